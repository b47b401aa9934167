"""`make bench`, or `python -m benchmarks PART...` for some of it."""

import sys

from benchmarks import fairness, national, returning, standard, throughput
from benchmarks.table import HEAD
from tests.support.brokers import MOSQUITTO
from tests.support.postgres import INITDB

PARTS = {
    "standard": standard.beside_the_echo,
    "network": national.network,
    "day": national.day,
    "doors": standard.other_doors,
    "fairness": fairness.beside_a_heavy_train,
    "mosquitto": throughput.on_mosquitto,
    "embedded": throughput.on_the_embedded_broker,
    "growth": throughput.growth,
    "postgresql": throughput.on_postgres,
    "returning": returning.cabs,
}


def main() -> None:
    names = sys.argv[1:] or list(PARTS)
    if unknown := set(names) - set(PARTS):
        sys.exit(f"no such part: {', '.join(unknown)}; there are {', '.join(PARTS)}")
    if MOSQUITTO is None or (INITDB is None and "postgresql" in names):
        sys.exit("the benchmarks need the system's packages `mosquitto` and `postgresql`")
    print(HEAD, flush=True)
    for name in names:
        for row in PARTS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()

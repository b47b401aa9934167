"""`make bench`, or `python -m benchmarks PART...` for some of it."""

import sys

from benchmarks import door, national, returning, throughput
from benchmarks.table import HEAD
from tests.support.brokers import MOSQUITTO
from tests.support.postgres import INITDB

PARTS = {
    "mosquitto": throughput.on_mosquitto,
    "network": national.network,
    "embedded": throughput.on_the_embedded_broker,
    "returning": returning.cabs,
    "door": door.with_tokens_and_tls,
    "postgresql": throughput.on_postgres,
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

"""Kills, freezes, cut lines and full disks under load. Exits with 1 if a promise is broken."""

import argparse
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import tests.conftest  # noqa: F401  (It keeps the user's SFERA_* settings from the servers.)
from tests.faults.campaign.disks import SizeLimit, Tmpfs
from tests.faults.campaign.plan import KINDS
from tests.faults.campaign.run import Run
from tests.faults.campaign.sites import Cluster, Lone
from tests.support import brokers, postgres


def _options():
    parser = argparse.ArgumentParser("python -m tests.faults.campaign", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1, help="fixes the faults, though not their timing against the load (1)")
    add("--faults", type=int, default=1000, help="how many in all (1000)")
    add("--clusters", type=int, default=4, help="sites with two gateways, two doors and PostgreSQL (4)")
    add("--lone", type=int, default=1, help="sites with one gateway on SQLite (1)")
    add("--only", metavar="SITE", help="run just this site's share, such as cluster-2")
    add("--no-mount", action="store_true", help="limit the size of files, even if a tmpfs can be mounted")
    add("--logs", type=Path, help="keep the logs in this folder, even if all goes well")
    options = parser.parse_args()
    sites = {f"cluster-{n + 1}": Cluster for n in range(options.clusters)}
    sites |= {f"lone-{n + 1}": Lone for n in range(options.lone)}
    if not 0 < len(sites) <= options.faults:
        parser.error("it takes a site, and a fault for each")
    if options.only not in (None, *sites):
        parser.error(f"--only must be one of {', '.join(sites)}")
    if options.clusters and not (brokers.MOSQUITTO and postgres.INITDB):
        parser.error("install the system's packages `mosquitto` and `postgresql`, or give --clusters 0")
    return options, sites


def _run(set_up, directory, disk, seed, faults):
    return Run(set_up, directory, disk, f"{seed} {directory.name}").through(faults)


def _print_totals(outcomes):
    faults = sum((each.faults for each in outcomes), Counter())
    for kind in KINDS:
        parts = Counter()
        for (each, part), count in faults.items():
            parts[re.sub(r"-\d", "", part)] += count * (each == kind)
        print(f"{parts.total():7} {kind}: {', '.join(f'{name} {n}' for name, n in sorted((+parts).items()))}")
    for name in sorted({name for each in outcomes for name in each.traffic}):
        print(f"{sum(each.traffic[name] for each in outcomes):7} {name}")
    print(f"{max(each.longest_recovery for each in outcomes):7.1f} s for the longest recovery")
    return faults.total()


def main():
    options, sites = _options()
    disk = SizeLimit if options.no_mount or not Tmpfs.is_possible() else Tmpfs
    if options.logs:
        options.logs.mkdir(parents=True, exist_ok=True)
    logs = Path(tempfile.mkdtemp(prefix="sfera-faults-", dir=options.logs)).resolve()
    print(f"Seed {options.seed}. A full disk is {disk.description}. Logs: {logs}", flush=True)
    started = time.monotonic()
    with ProcessPoolExecutor(len(sites)) as pool:
        runs = [
            pool.submit(
                _run, set_up, logs / name, disk, options.seed, len(range(n, options.faults, len(sites)))
            )
            for n, (name, set_up) in enumerate(sites.items())
            if options.only in (None, name)
        ]
        outcomes = [each.result() for each in runs]
    faults, failed = _print_totals(outcomes), sum(each.failed_rounds for each in outcomes)
    verdict = f"{failed} rounds FAILED; see {logs}" if failed else "nothing was lost, doubled or out of order"
    print(f"Seed {options.seed}, {faults} faults in {time.monotonic() - started:.0f} s: {verdict}")
    if not failed and not options.logs:
        shutil.rmtree(logs)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())

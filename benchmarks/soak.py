"""Memory and disk under steady load: `python -m benchmarks.soak [MINUTES]`.

10,000 devices report every 10 s, ten JPs a second are replaced, and every device reconnects once a minute.
The feed and the journal are kept short, so that retention is at work within the run.
"""

import sys

from benchmarks.national import DEVICES, INTERVAL, connect_all, meanwhile, national_site
from benchmarks.table import spread

_KEPT = 100_000


def main() -> None:
    minutes = int(sys.argv[1]) if sys.argv[1:] else 15
    retention = {"feed_entries": _KEPT, "journal_entries": _KEPT}
    with national_site(DEVICES, retention=retention) as (site, doors):

        def push(count: int) -> None:
            site.gateway.push(site.journey.jp(count % DEVICES, count), renumber=True)

        print("| Minute | Memory | Data directory | Reports |\n|---|---|---|---|")
        for minute in range(1, minutes + 1):
            with site.cabs(doors, range(DEVICES)) as cabs:
                connect_all(cabs)
                with meanwhile(push, 0.1):
                    latencies = cabs.report(DEVICES // INTERVAL, lambda seconds: seconds >= 60)
            stored = sum(file.stat().st_size for file in site.gateway.data.iterdir()) / 1e6
            print(
                f"| {minute} | {site.rig.megabytes():.0f} MB | {stored:.0f} MB | {spread(latencies)} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

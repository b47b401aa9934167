"""Rates in the standard's set-up, beside the echo on the same path, and what the door costs."""

from collections.abc import Callable, Iterator

import psutil

from benchmarks.cabs import Cabs
from benchmarks.rig import cpu_seconds
from benchmarks.site import ECHO_PREFIX, Site
from benchmarks.table import Row
from benchmarks.throughput import SECONDS, TARGETS, TRAINS, alternate, compared
from benchmarks.traffic import WORK
from benchmarks.window import IN_FLIGHT, Throughput

CROWD = 10_000
_AT_ONCE = 80


def _round(
    site: Site, cabs: Cabs, work: str, processes: list[psutil.Process], is_echo: bool = False
) -> Callable[[], Throughput]:
    make, expected = WORK[work][0](site.journey), b"" if is_echo else WORK[work][1]

    def run() -> Throughput:
        cpu = cpu_seconds(processes)
        rate = cabs.exchange(make, expected, SECONDS, IN_FLIGHT)
        return Throughput(rate, (cpu_seconds(processes) - cpu) / len(cabs.waits) * 1e6, cabs.reply_bytes)

    return run


def _connected(site: Site, port: int, numbers: range = range(TRAINS), prefix: str = "") -> Cabs:
    cabs = site.enter_context(site.cabs([port], numbers, prefix))
    cabs.connect(_AT_ONCE, shakes_hands=not prefix)
    return cabs


def beside_the_echo() -> Iterator[Row]:
    with Site() as site:
        site.start_broker()
        site.start_gateway()
        site.rig.store_journeys(TRAINS)
        cabs = _connected(site, door := site.start_door())
        echoed = _connected(site, site.start_echo_door(), prefix=ECHO_PREFIX)
        for work, target in TARGETS.items():
            ours = _round(site, cabs, work, site.rig.processes)
            with site.echo(ours().reply_bytes) as echo:
                text, rate = compared(*alternate(ours, _round(site, echoed, work, echo, is_echo=True)))
            yield Row(work, text, str(target), rate >= target)
            others = {"the door": site.doors[door], "Mosquitto": site.mosquitto}
            costs = (
                f"{name} {_round(site, cabs, work, [each])().cpu_microseconds:.0f} µs"
                for name, each in others.items()
            )
            yield Row(f"{work}, CPU of the others", ", ".join(costs))


def _rates(site: Site, port: int, name: str) -> Iterator[Row]:
    site.rig.store_journeys(TRAINS)
    with site.cabs([port], range(TRAINS)) as cabs:
        cabs.connect(_AT_ONCE)
        rates = alternate(*(_round(site, cabs, work, []) for work in WORK))
    yield Row(
        name,
        "; ".join(f"{work}, {rate.per_second:,.0f} a second" for work, rate in zip(WORK, rates, strict=True)),
    )


def _megabytes(site: Site, port: int, megabytes: Callable[[], float], count: int) -> float:
    """Of `CROWD` connections, once each device has shaken hands."""
    with site.cabs([port], range(count)) as cabs:
        cabs.connect(_AT_ONCE)
        return megabytes() * CROWD / count


def other_doors() -> Iterator[Row]:
    for name, has_tls_inside in (("`sfera door`", False), ("`sfera door` with TLS to the broker too", True)):
        with Site() as site:
            broker = site.start_broker(has_tls_inside=has_tls_inside)
            site.start_gateway()
            yield from _rates(site, door := site.start_door(), name)
            if not has_tls_inside:
                yield from _rates(site, broker, "No door: Mosquitto's own TLS port, which checks no tokens")
            # Each takes two of the door's open files.
            megabytes = _megabytes(
                site,
                door,
                lambda door=door: site.doors[door].memory_info().rss / 1e6,
                min(CROWD, (site.files - 200) // 2),
            )
            yield Row(f"{CROWD:,} connections, {name}", f"{megabytes:.0f} MB", "400 MB", megabytes < 400)
    with Site() as site:
        site.start_broker()
        yield from _rates(site, site.start_gateway(front_door=True), "`sfera serve --front-door`")
    with Site() as site:
        yield from _rates(site, port := site.start_gateway(), "The embedded broker")
        megabytes = _megabytes(site, port, site.rig.megabytes, CROWD)
        yield Row(f"{CROWD:,} connections at the embedded broker", f"{megabytes:.0f} MB, with the gateway")

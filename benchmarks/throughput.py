"""Rates and costs. Rounds alternate between the two things compared, and the median round counts."""

import itertools
import statistics
from collections.abc import Callable, Iterator
from dataclasses import astuple

from benchmarks.release import RELEASE, released
from benchmarks.rig import Rig, echo, rig
from benchmarks.table import Row
from benchmarks.traffic import AGREED, WORK
from benchmarks.window import Throughput, exchange, for_seconds

ROUNDS, SECONDS, TRAINS = 5, 2.0, 1000
# Of the echo's rate.
TARGETS = {"JP requests": 0.8, "Status reports": 0.7}


def populate(site: Rig, trains: int = TRAINS) -> None:
    site.store_journeys(trains)
    exchange(site, site.journey.handshakes(), range(trains), AGREED, in_flight=100)


def _rounds(site: Rig, work: str, **options: object) -> Callable[..., Throughput]:
    make, expected = WORK[work][0](site.journey), WORK[work][1]
    numbers = itertools.cycle(range(site.trains))
    return lambda **more: exchange(site, make, for_seconds(SECONDS, numbers), expected, **options, **more)


def alternate(*runs: Callable[[], Throughput]) -> list[Throughput]:
    rounds = [[run() for run in runs] for _ in range(ROUNDS)]
    return [
        Throughput(*map(statistics.median, zip(*map(astuple, results), strict=True)))
        for results in zip(*rounds, strict=True)
    ]


def compared(ours: Throughput, theirs: Throughput, name: str = "the echo") -> tuple[str, float]:
    rate = ours.per_second / theirs.per_second
    text = (
        f"{rate:.2f} times the rate of {name} ({ours.per_second:,.0f} to {theirs.per_second:,.0f} a second);"
        f" CPU {ours.cpu_microseconds:.0f} to {theirs.cpu_microseconds:.0f} µs"
    )
    return text, rate


def _beside_echo(site: Rig, work: str, **options: object) -> tuple[str, float]:
    run = _rounds(site, work, **options)
    with echo(site.port, run().reply_bytes) as processes:
        return compared(*alternate(run, lambda: run(echo=processes)))


def on_mosquitto() -> Iterator[Row]:
    with rig() as site:
        populate(site)
        for work, target in TARGETS.items():
            text, rate = _beside_echo(site, work)
            yield Row(work, text, str(target), rate >= target)
        for work in WORK:
            yield Row(f"{work}, QoS 2", _beside_echo(site, work, qos=2)[0])


def _alone(site: Rig, work: str, **options: object) -> str:
    (result,) = alternate(_rounds(site, work, **options))
    return f"{result.per_second:,.0f} a second"


def on_the_embedded_broker() -> Iterator[Row]:
    with rig(embedded=True) as site, released() as source, rig(embedded=True, source=source) as before:
        populate(site)
        populate(before)
        for work in WORK:
            rates = alternate(_rounds(site, work, qos=2), _rounds(before, work, qos=2))
            text, rate = compared(*rates, f"commit {RELEASE}")
            yield Row(f"{work}, embedded broker, QoS 2", text, "2", rate >= 2)


def on_postgres() -> Iterator[Row]:
    for count, name in ((1, "one gateway"), (2, "two gateways")):
        with rig(on_postgres=count) as site:
            populate(site)
            for work in WORK:
                yield Row(f"{work}, PostgreSQL, {name}, 128 in flight", _alone(site, work, in_flight=128))


def growth() -> Iterator[Row]:
    with rig() as small, rig() as large:
        populate(small)
        populate(large, 10 * TRAINS)
        for work in WORK:
            few, many = alternate(_rounds(small, work), _rounds(large, work))
            ratio = many.cpu_microseconds / few.cpu_microseconds
            yield Row(
                f"{work}, {large.trains:,} journeys and sessions against {small.trains:,}",
                f"{ratio:.2f} times the CPU ({many.cpu_microseconds:.0f} to {few.cpu_microseconds:.0f} µs)",
                "1.2",
                ratio <= 1.2,
            )

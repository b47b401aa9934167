"""Rates and costs. Rounds alternate between the two things compared, and the median round counts."""

import itertools
import statistics
from collections.abc import Callable, Iterator
from dataclasses import astuple

from benchmarks.rig import Rig, rig
from benchmarks.table import Row
from benchmarks.window import Throughput, exchange, for_seconds

ROUNDS, SECONDS, TRAINS = 5, 2.0, 1000
_JP, _OK = b'<JourneyProfile JP_Status="Valid"', b'result="OK"'


def populate(site: Rig, trains: int = TRAINS) -> None:
    site.store_journeys(trains)
    exchange(site, site.journey.handshakes(), range(trains), b"HandshakeAcknowledgement", in_flight=100)


def _rounds(site: Rig, work: str, **options: object) -> Callable[..., Throughput]:
    make, expected = (
        (site.journey.jp_requests(), _JP) if work == "JP requests" else (site.journey.reports(), _OK)
    )
    numbers = itertools.cycle(range(site.trains))
    return lambda **more: exchange(site, make, for_seconds(SECONDS, numbers), expected, **options, **more)


def _alternate(*runs: Callable[[], Throughput]) -> list[Throughput]:
    rounds = [[run() for run in runs] for _ in range(ROUNDS)]
    return [
        Throughput(*map(statistics.median, zip(*map(astuple, results), strict=True)))
        for results in zip(*rounds, strict=True)
    ]


def _beside_echo(site: Rig, work: str, **options: object) -> tuple[str, float, float]:
    run = _rounds(site, work, **options)
    with site.echo(run().reply_bytes) as echo:
        ours, theirs = _alternate(run, lambda: run(echo=echo))
    rate, cpu = ours.per_second / theirs.per_second, ours.cpu_microseconds / theirs.cpu_microseconds
    text = (
        f"{rate:.2f} of the echo's rate ({ours.per_second:,.0f} to {theirs.per_second:,.0f} a second),"
        f" {cpu:.1f} times its CPU ({ours.cpu_microseconds:.0f} to {theirs.cpu_microseconds:.0f} µs)"
    )
    return text, rate, cpu


def on_mosquitto() -> Iterator[Row]:
    with rig() as site:
        populate(site)
        text, rate, cpu = _beside_echo(site, "JP requests")
        yield Row(
            f"JP requests ({site.journey.name})", text, "0.7, and twice its CPU", rate >= 0.7 and cpu <= 2
        )
        text, rate, _ = _beside_echo(site, "Status reports")
        yield Row("Status reports", text, "0.5", rate >= 0.5)
        yield Row("Status reports, 128 in flight", _beside_echo(site, "Status reports", in_flight=128)[0])
        for work in ("JP requests", "Status reports"):
            yield Row(f"{work}, QoS 2", _beside_echo(site, work, qos=2)[0])


def _alone(site: Rig, work: str, **options: object) -> str:
    (result,) = _alternate(_rounds(site, work, **options))
    return f"{result.per_second:,.0f} a second"


def on_the_embedded_broker() -> Iterator[Row]:
    with rig(embedded=True) as site:
        populate(site)
        for work in ("JP requests", "Status reports"):
            yield Row(
                f"{work}, embedded broker", f"{_alone(site, work)}; at QoS 2, {_alone(site, work, qos=2)}"
            )


def on_postgres() -> Iterator[Row]:
    for count, name in ((1, "one gateway"), (2, "two gateways")):
        with rig(on_postgres=count) as site:
            populate(site)
            for work in ("JP requests", "Status reports"):
                yield Row(f"{work}, PostgreSQL, {name}, 128 in flight", _alone(site, work, in_flight=128))


def growth(large: Rig) -> Iterator[Row]:
    with rig() as small:
        populate(small, large.trains // 10)
        for work in ("JP requests", "Status reports"):
            few, many = _alternate(_rounds(small, work), _rounds(large, work))
            ratio = many.cpu_microseconds / few.cpu_microseconds
            yield Row(
                f"{work}, {large.trains:,} journeys and sessions against {small.trains:,}",
                f"{ratio:.2f} times the CPU ({many.cpu_microseconds:.0f} to {few.cpu_microseconds:.0f} µs)",
                "1.2",
                ratio <= 1.2,
            )

"""A national network: 10,000 devices on connections of their own."""

import json
import random
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from benchmarks import throughput
from benchmarks.fleet import Fleet
from benchmarks.rig import Rig, rig
from benchmarks.table import Row, percentile, spread
from tests.support import xml
from tests.support.reference import SAMPLES

DEVICES, RATE, SECONDS = 10_000, 1000, 40


@contextmanager
def meanwhile(job: Callable[[int], None], pause: float) -> Iterator[None]:
    """Does `job` again and again on another thread."""
    done = threading.Event()

    def repeat() -> None:
        count = 0
        while not done.wait(pause):
            job(count := count + 1)

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(repeat)
        try:
            yield
        finally:
            done.set()
        future.result()


def _slow_work(site: Rig) -> dict[str, tuple[Callable[[int], None], float]]:
    gateway, plans = site.gateway, SAMPLES / "plans"
    for name in ("infrastructure.json", "map.json"):
        gateway.http.put("/v1/infrastructure/1.0", content=(plans / name).read_bytes()).raise_for_status()
    gateway.post("/v1/infrastructure/1.0/activate", b"")
    plan = json.loads((plans / "train-4711.json").read_bytes())
    kind, (movement,) = next((name, value) for name, value in plan.items() if isinstance(value, list))
    movement = json.dumps(movement)
    large = [
        xml.payload(*map(site.journey.jp, range(start, start + 500))) for start in (DEVICES, DEVICES + 500)
    ]

    def push(count: int) -> None:
        gateway.push(large[count % 2], renumber=True)

    def compile_plans(count: int) -> None:
        movements = [json.loads(movement.replace("4711", str(200_000 + 100 * count + n))) for n in range(100)]
        gateway.post("/v1/plans", json.dumps(plan | {kind: movements}), company=xml.RU)

    def look(count: int) -> None:
        gateway.get("/v1/trains", limit=50, search=str(count))
        gateway.get(f"/v1/console/trains/{site.journey.company}/{site.journey.train(count)}/exchanges")

    return {
        f"during pushes of 500 JPs ({len(large[0]) / 1e6:.0f} MB)": (push, 1),
        "while 100 plans at a time are compiled": (compile_plans, 1),
        "while the console searches": (look, 0.1),
    }


def network() -> Iterator[Row]:
    with rig() as site:
        started = time.perf_counter()
        site.store_journeys(DEVICES)
        yield Row("Storing JPs, 100 in a push", f"{DEVICES / (time.perf_counter() - started):.0f} a second")
        fleet = Fleet(site, DEVICES)
        seconds = fleet.storm()
        work = f"{DEVICES:,} devices connect, shake hands and fetch their JP at once"
        yield Row(work, f"all served in {seconds:.1f} s", "15 s", seconds <= 15)

        trains, pushed_at = random.Random(1).sample(range(DEVICES), DEVICES), {}

        def push(count: int) -> None:
            jp = site.journey.jp(trains[count], 2)
            pushed_at[trains[count]] = time.perf_counter()
            site.gateway.push(jp)

        with meanwhile(push, 0.1):
            latencies = fleet.report(RATE, SECONDS)
        fleet.report(RATE, 1)
        megabytes = site.megabytes()
        yield Row(
            f"{DEVICES:,} sessions, {RATE:,} reports a second",
            f"{spread(latencies)}, {megabytes:.0f} MB",
            "p99 50 ms, 500 MB",
            percentile(latencies, 0.99) < 50 and megabytes < 500,
        )
        arrivals = [fleet.updated_at[train] - at for train, at in pushed_at.items()]
        work = "JP push to arrival, under that load"
        yield Row(work, spread(arrivals), "p99 100 ms", percentile(arrivals, 0.99) < 100)
        for name, (job, pause) in _slow_work(site).items():
            with meanwhile(job, pause):
                latencies = fleet.report(RATE, SECONDS / 2)
            yield Row(f"Those reports, {name}", spread(latencies))
        fleet.disconnect()
        yield from throughput.growth(site)

"""What plans cost the trains that are running: `python -m benchmarks.live_plans`.

`sfera serve` runs on SQLite with the embedded broker and tokens off. The network and the plans are those of
`benchmarks.plans`. During each step a train sends status reports, one at a time, and times the answers.
"""

import random
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.plans import ELEMENTS, PLANS, _movement, _network, _restriction
from tests.support import xml
from tests.support.device import Device
from tests.support.gateway import GatewayProcess

INTERVAL = 0.05


def measure(cab: Device, step: Callable[[], str]) -> None:
    waits = []
    with ThreadPoolExecutor(1) as pool:
        started, running = time.perf_counter(), pool.submit(step)
        while not waits or not running.done():
            message, sent = cab.message("Event", xml.report(xml.position())), time.perf_counter()
            cab.exchange(message, timeout=300)
            waits.append((time.perf_counter() - sent) * 1000)
            time.sleep(INTERVAL)
    seconds, median = time.perf_counter() - started, statistics.median(waits)
    print(f"| {running.result()} | {seconds:.1f} s | {median:.0f} ms | {max(waits):.0f} ms |", flush=True)


def main() -> None:
    chance, network = random.Random(1), _network()
    plans = b"[%s]" % b",".join(_movement(number, chance)[0] for number in range(PLANS))
    with tempfile.TemporaryDirectory() as folder, GatewayProcess(Path(folder) / "data") as gateway:
        gateway.http.timeout = 600

        def preload(version: str, data: bytes) -> str:
            gateway.http.put(f"/v1/infrastructure/{version}", content=data).raise_for_status()
            return f"Preload {ELEMENTS:,} elements"

        def activate(version: str) -> str:
            result = gateway.post(f"/v1/infrastructure/{version}/activate", None).json()
            return f"Activation that recompiles {len(result['recompiled']):,} journeys"

        def push(what: str, data: bytes) -> str:
            results = gateway.post("/v1/plans", data, company=xml.RU).json()["plans"]
            assert {each["result"] for each in results} == {"accepted"}
            jps = sum(profile["kind"] == "JP" for each in results for profile in each["profiles"])
            return f"{what}: {jps:,} JPs"

        cab = gateway.connect()
        print("| Step | Lasts | Median answer | Slowest answer |\n|---|---|---|---|")
        measure(cab, lambda: preload("1", network))
        measure(cab, lambda: activate("1"))
        measure(cab, lambda: push(f"{PLANS:,} plans in one document", plans))
        measure(cab, lambda: push("One restriction", _restriction()))
        # The first of 25 lines, and then all of them, get another speed.
        for version, count in (("2", ELEMENTS // 25), ("3", -1)):
            preload(version, network.replace(b'"speed": 120', b'"speed": 110', count))
            measure(cab, partial(activate, version))


if __name__ == "__main__":
    main()

"""A gateway with one train, which sends status reports, one at a time, and times the answers."""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.support import xml
from tests.support.gateway import GatewayProcess
from tests.support.postgres import Postgres

INTERVAL = 0.05
# What has been done, and of how many things.
Step = Callable[[], tuple[str, int]]


def _megabytes(gateway: psutil.Process) -> tuple[float, float]:
    workers = 0
    for each in gateway.children(recursive=True):
        with suppress(psutil.Error):
            workers += each.memory_info().rss
    return gateway.memory_info().rss / 1e6, workers / 1e6


@contextmanager
def measuring() -> Iterator[tuple[GatewayProcess, Callable[[Step], None]]]:
    """With the embedded broker and tokens off. On SQLite, unless the command line says `postgres`."""
    with ExitStack() as stack:
        folder, settings = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        if "postgres" in sys.argv:
            settings["database"] = stack.enter_context(Postgres(settings=())).new_database()
        gateway = stack.enter_context(GatewayProcess(folder / "data", **settings))
        gateway.http.timeout = 600
        cab, process = gateway.connect(), psutil.Process(gateway.process.pid)

        def measure(step: Step) -> None:
            waits, sizes = [], []
            with ThreadPoolExecutor(1) as pool:
                started, running = time.perf_counter(), pool.submit(step)
                while not waits or not running.done():
                    message, sent = cab.message("Event", xml.report(xml.position())), time.perf_counter()
                    cab.exchange(message, timeout=300)
                    waits.append((time.perf_counter() - sent) * 1000)
                    if len(waits) % 20 == 1:
                        sizes.append(_megabytes(process))
                    time.sleep(INTERVAL)
            seconds, (what, count) = time.perf_counter() - started, running.result()
            own, workers = map(max, zip(*sizes, strict=True))
            rate = f"{count / seconds:,.0f}" if count > 1 else ""
            print(
                f"| {what} | {seconds:.1f} s | {rate} | {statistics.median(waits):.0f} ms"
                f" | {max(waits):.0f} ms | {own:.0f} + {workers:.0f} MB |",
                flush=True,
            )

        print("| Step | Lasts | A second | Median answer | Slowest answer | Gateway + workers |")
        print("|---" * 6 + "|")
        yield gateway, measure

"""The processes under measurement: Mosquitto, `sfera serve`, and the echo beside it."""

import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from benchmarks.traffic import Journey
from tests.support import xml
from tests.support.brokers import Mosquitto
from tests.support.gateway import GatewayProcess
from tests.support.postgres import Postgres

_JPS_PER_PUSH = 100


@dataclass
class Rig:
    journey: Journey
    gateways: list[GatewayProcess]
    trains: int = 0

    @property
    def gateway(self) -> GatewayProcess:
        return self.gateways[0]

    @property
    def port(self) -> int:
        return urlsplit(self.gateway.broker_url).port

    @property
    def processes(self) -> list[psutil.Process]:
        return [psutil.Process(gateway.process.pid) for gateway in self.gateways]

    def megabytes(self) -> float:
        """Of the largest gateway, with the processes that it has started."""
        return max(sum(each.memory_info().rss for each in _family(one)) for one in self.processes) / 1e6

    def store_journeys(self, total: int) -> None:
        for start in range(self.trains, total, _JPS_PER_PUSH):
            numbers = range(start, min(start + _JPS_PER_PUSH, total))
            self.gateway.push(xml.payload(*map(self.journey.jp, numbers)))
        self.trains = total


@contextmanager
def echo(port: int, size: int, level: int = 4) -> Iterator[list[psutil.Process]]:
    command = [sys.executable, "-m", "benchmarks.echo", str(port), str(size), str(level)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"ready\n"
            yield [psutil.Process(process.pid)]
        finally:
            process.kill()


def _family(process: psutil.Process) -> list[psutil.Process]:
    return [process, *process.children(recursive=True)]


def cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(each.cpu_times()[:4]) for process in processes for each in _family(process))


def allow_many_files() -> int:
    """Each device is an open file, here and in Mosquitto. Gives the most that a process can have."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))
    return most


@contextmanager
def rig(
    *, embedded: bool = False, on_postgres: int = 0, source: Path | None = None, **settings: object
) -> Iterator[Rig]:
    """One gateway on SQLite, or `on_postgres` gateways on one PostgreSQL with its default durability.

    They run from the folder `source`, if there is one.
    """
    allow_many_files()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sfera-bench-")))
        if not embedded:
            settings["broker"] = stack.enter_context(
                Mosquitto(folder / "mosquitto", settings=["log_type error"])
            ).url
        if on_postgres:
            settings["database"] = stack.enter_context(Postgres(settings=())).new_database()
        # `python -m` looks in its working directory first.
        with chdir(source or Path.cwd()):
            gateways = [
                stack.enter_context(GatewayProcess(folder / f"gateway-{number}", **settings))
                for number in range(on_postgres or 1)
            ]
        made = Rig(Journey(), gateways)
        for profile in made.journey.profiles:
            made.gateway.push(profile)
        yield made

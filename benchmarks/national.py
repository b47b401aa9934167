"""A national network in the standard's set-up: 10,000 devices at once, and a day of 50,000 journeys."""

import gc
import multiprocessing
import random
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from benchmarks.cabs import Cabs
from benchmarks.rig import cpu_seconds
from benchmarks.site import Site
from benchmarks.table import Row, percentile, spread

DEVICES, SECONDS = 10_000, 40
# Each device reports every ten seconds.
INTERVAL = 10
JOURNEYS, RUNNING, HISTORY = 50_000, 5000, 1_000_000
_WATCHING = 20
# With more, the one process that plays all devices would keep them waiting longer than the doors do.
_WAITING_AT_ONCE = 160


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


@contextmanager
def national_site(journeys: int, **settings: object) -> Iterator[tuple[Site, list[int]]]:
    """With two doors, since a device takes two open files and a process may be allowed only 20,000."""
    with Site() as site:
        site.start_broker()
        site.start_gateway(**settings)
        site.rig.store_journeys(journeys)
        yield site, [site.start_door(), site.start_door()]


def connect_all(cabs: Cabs) -> float:
    # A full collection of so many devices would show in the figures as the gateway's delay.
    gc.freeze()
    return cabs.connect(_WAITING_AT_ONCE, fetches=True)


@contextmanager
def _watched(cabs: Cabs) -> Iterator[list[float]]:
    """They report from a process of their own, which the crowd's work does not hold up. Gives their waits."""
    fork, waits = multiprocessing.get_context("fork"), []
    near, far = fork.Pipe()

    def watch() -> None:
        cabs.renew_selector()
        cabs.connect(_WATCHING)
        far.send(None)
        far.send(cabs.report(_WATCHING, lambda _: far.poll()))

    process = fork.Process(target=watch)
    process.start()
    far.close()
    near.recv()
    try:
        yield waits
        near.send(None)
        waits += near.recv()
    finally:
        process.kill()
        process.join()


def _steadily(site: Site, cabs: Cabs, count: int) -> tuple[list[float], list[float]]:
    """The waits of reports, and those of JPs from push to cab, of which up to ten a second are replaced."""
    trains, pushed_at = random.Random(1).sample(range(count), count), {}

    def push(index: int) -> None:
        jp = site.journey.jp(trains[index], 2)
        pushed_at[trains[index]] = time.perf_counter()
        site.gateway.push(jp)

    with meanwhile(push, 0.1):
        waits = cabs.report(count // INTERVAL, lambda seconds: seconds >= SECONDS)
    cabs.report(count // INTERVAL, lambda seconds: seconds >= 1)
    return waits, [cabs.updated_at[train] - at for train, at in pushed_at.items()]


@contextmanager
def _cpu(site: Site) -> Iterator[dict[str, float]]:
    """The seconds that the block has taken of each part."""
    parts = {"doors": list(site.doors.values()), "gateway": site.rig.processes, "Mosquitto": [site.mosquitto]}
    spent = {name: cpu_seconds(each) for name, each in parts.items()}
    yield spent
    spent.update({name: cpu_seconds(each) - spent[name] for name, each in parts.items()})


def _storm(site: Site, doors: list[int], cabs: Cabs) -> tuple[str, bool]:
    with _watched(site.cabs(doors, range(DEVICES, DEVICES + _WATCHING))) as waits, _cpu(site) as spent:
        seconds = connect_all(cabs)
    costs = ", ".join(f"{name} {each / DEVICES * 1000:.1f} ms" for name, each in spent.items())
    longest = f"those connected before wait {max(waits):.2f} s at most, newcomers {max(cabs.waits):.2f} s"
    return f"{seconds:.1f} s; {longest}; CPU for each: {costs}", seconds <= 30 and max(
        *waits, *cabs.waits
    ) <= 1


def network() -> Iterator[Row]:
    with national_site(DEVICES) as (site, doors):
        with site.cabs(doors, range(DEVICES)) as cabs:
            text, is_met = _storm(site, doors, cabs)
            yield Row(
                f"{DEVICES:,} devices connect, shake hands and fetch their JP", text, "30 s, 1 s", is_met
            )
            with _cpu(site) as spent:
                waits, arrivals = _steadily(site, cabs, DEVICES)
        cores = ", ".join(f"{name} {each / (SECONDS + 1):.2f}" for name, each in spent.items())
        megabytes = site.rig.megabytes()
        yield Row(
            f"Those send {DEVICES // INTERVAL:,} reports a second",
            f"{spread(waits)}, {megabytes:.0f} MB; cores: {cores}",
            "p99 50 ms, 500 MB",
            percentile(waits, 0.99) < 50 and megabytes < 500,
        )
        yield Row(
            "JP push to arrival, meanwhile", spread(arrivals), "p99 100 ms", percentile(arrivals, 0.99) < 100
        )
        with site.cabs(doors, range(DEVICES), curve="secp384r1") as cabs:
            yield Row("They connect again, with P-384 in place of X25519", _storm(site, doors, cabs)[0])


def _add_history(site: Site) -> None:
    """Copies of its last report fill the feed and the journal, as if they came from all trains in turn."""
    rows = f"WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {HISTORY})"
    train = f"(100000 + i % {JOURNEYS}) || '_{site.journey.day}'"
    with closing(sqlite3.connect(site.gateway.data / "sfera.db")) as database, database:
        database.executescript(
            "PRAGMA synchronous = OFF; PRAGMA journal_mode = OFF; PRAGMA cache_size = -500000"
        )
        for table, columns, values in (
            ("feed", "at, company, train, type, entry", f"at, company, {train}, type, entry"),
            ("journal", "at, lookup, exchange", "at, abs(random() / 2), exchange"),
        ):
            last = f"(SELECT * FROM {table} ORDER BY seq DESC LIMIT 1)"
            database.execute(
                f"INSERT INTO {table} ({columns}) {rows} SELECT {values} FROM {last} CROSS JOIN n"
            )
        # They count as published.
        database.execute(
            "UPDATE records SET value = CAST(CASE key WHEN 'published' THEN json_array('', 0, last)"
            " ELSE last END AS BLOB) FROM (SELECT max(seq) AS last FROM feed)"
            " WHERE kind = 'feed' AND key LIKE 'published%'"
        )


def day() -> Iterator[Row]:
    retention = {"feed_entries": HISTORY, "journal_entries": HISTORY}
    with (
        national_site(JOURNEYS, retention=retention) as (site, doors),
        site.cabs(doors, range(RUNNING)) as cabs,
    ):
        connect_all(cabs)
        cabs.report(RUNNING // INTERVAL, lambda seconds: seconds >= 3)
        megabytes = site.rig.megabytes()
        site.gateway.stop()
        _add_history(site)
        site.gateway.start()
        cabs.report(RUNNING // INTERVAL, lambda seconds: seconds >= INTERVAL)
        waits, _ = _steadily(site, cabs, RUNNING)
        megabytes = max(megabytes, site.rig.megabytes())
        site.gateway.kill()
        started = time.perf_counter()
        site.gateway.start()
        cabs.report(1, lambda seconds: seconds > 0)
        seconds = time.perf_counter() - started
        gigabytes = sum(file.stat().st_size for file in site.gateway.data.iterdir()) / 1e9
        yield Row(
            f"A day of {JOURNEYS:,} journeys, {RUNNING:,} of them running",
            f"Reports {spread(waits)}; {megabytes:.0f} MB; answers {seconds:.1f} s after a kill;"
            f" {gigabytes:.1f} GB on disk",
            "p99 50 ms, 600 MB, 10 s",
            percentile(waits, 0.99) < 50 and megabytes < 600 and seconds <= 10,
        )

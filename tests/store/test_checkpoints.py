"""SQLite's write-ahead log is moved beside the writer, and never while it can be started afresh."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from sfera.store import checkpoints
from sfera.store.database import Connection, database_url
from sfera.store.soundness import find_damage
from sfera.store.store import SqlStore


@pytest.fixture
def store(tmp_path):
    with closing(SqlStore(database_url(tmp_path))) as opened:
        yield opened


def write(store, key, size=10_000):
    with store.unit() as unit:
        unit.put_record("kind", str(key), os.urandom(size // 2).hex().encode())
        unit.commit()


def restarts(store):
    """The log's header counts them."""
    with Path(f"{store.database.file}-wal").open("rb") as log:
        return int.from_bytes(log.read(16)[12:])


def test_a_commit_that_starts_the_log_afresh_as_a_checkpoint_begins_is_not_lost(store):
    """Without the guard, SQLite 3.40 corrupts this database within a few rounds."""
    with ExitStack() as stack:
        writer, mover, guard = (stack.enter_context(closing(Connection(store.database))) for _ in range(3))
        pool = stack.enter_context(ThreadPoolExecutor())
        writer.text("PRAGMA synchronous = OFF")
        writer.text("CREATE TABLE ballast (b)")
        writer.text("CREATE TABLE kept (b)")
        numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 25000)"
        writer.text(f"{numbers} INSERT INTO ballast SELECT zeroblob(3900) FROM n")
        # A checkpoint unmaps the file just where the race is, and so a large map holds the race open.
        mover.text("PRAGMA mmap_size = 1000000000")
        commits = 0
        for _ in range(40):
            writer.text("PRAGMA wal_checkpoint(TRUNCATE)")
            mover.text("SELECT count(*) FROM ballast WHERE length(b)")
            writer.text("UPDATE ballast SET b = randomblob(3900) WHERE rowid <= 20")
            writer.text("PRAGMA wal_checkpoint(PASSIVE)")
            moving, enough = pool.submit(checkpoints.move_log, mover, guard), commits + 30
            while not moving.done() or commits < enough:
                writer.text("INSERT INTO kept VALUES (randomblob(3000))")
                commits += 1
            moving.result()
            writer.text("PRAGMA wal_checkpoint(TRUNCATE)")
            assert guard.text("SELECT count(*), sum(length(b)) FROM kept") == [(commits, 3000 * commits)]


def test_the_log_stays_bounded_under_steady_writing(store, monkeypatch):
    monkeypatch.setattr(checkpoints, "LONG_LOG", 100)
    stop, written = threading.Event(), []

    def keep_writing():
        while not stop.is_set():
            write(store, len(written))
            written.append(None)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        while restarts(store) < 20:
            store.checkpoint()
    finally:
        stop.set()
        writer.join()
    with store.view() as view:
        assert len(view.records("kind", limit=10**6)) == len(written)
    assert find_damage(store.database) is None


def test_no_commit_has_to_move_a_long_log(store):
    store.checkpoint()
    before = store.database.file.stat().st_size
    for key in range(12):
        write(store, key, 4_000_000)
    assert store.database.file.stat().st_size == before
    store.checkpoint()
    assert store.database.file.stat().st_size > 48_000_000

"""SQLite's write-ahead log is moved beside the writer, and never while it can be started afresh."""

import os
import threading
from contextlib import closing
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


@pytest.mark.parametrize("is_all_moved", [False, True])
def test_no_checkpoint_moves_pages_of_a_log_that_is_started_afresh_meanwhile(store, is_all_moved):
    class Overtaken(Connection):
        """The writer gets in just as the checkpoint begins, and could then start the log afresh."""

        def text(self, statement):
            super().text(statement)
            write(store, "meanwhile")
            return super().text(statement)

    write(store, "before")
    if is_all_moved:
        store.checkpoint()
    before = restarts(store)
    with closing(Overtaken(store.database)) as mover, closing(Connection(store.database)) as guard:
        _, moved = checkpoints.move_log(mover, guard)
    assert restarts(store) == before or moved == 0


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


def test_no_commit_moves_what_a_long_reader_has_left_in_the_log(store):
    store.checkpoint()
    before = store.database.file.stat().st_size
    for key in range(12):
        write(store, key, 4_000_000)
    assert store.database.file.stat().st_size == before
    store.checkpoint()
    assert store.database.file.stat().st_size > 48_000_000

"""Copies of a whole store, page by page or row by row."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Final

import sqlalchemy as sa

from sfera.gateway.state.damage import Damaged
from sfera.store import tables
from sfera.store.database import CannotOpen, Database, first_line, is_damage, read_only
from sfera.store.handover import sync
from sfera.store.reading import FEED_REMOVED
from sfera.store.soundness import pages

# So many go to the disk at a time. A gateway's commit on the same disk may have to wait for them.
_PAGES: Final = 2000


@contextmanager
def explained(subject: object) -> Iterator[None]:
    """Raises Damaged or CannotOpen in place of the errors of drivers and files."""
    try:
        yield
    except UnicodeDecodeError:  # SQLite's message quotes it.
        raise Damaged("its schema cannot be read") from None
    except (sqlite3.Error, sa.exc.DBAPIError) as error:
        cause = getattr(error, "orig", error)
        if is_damage(cause):
            raise Damaged(first_line(cause)) from None
        raise CannotOpen(f"{subject}: {first_line(cause)}") from None
    except OSError as error:
        raise CannotOpen(f"{subject}: {error.strerror}") from None


@contextmanager
def scratch_file(directory: Path | None = None) -> Iterator[Path]:
    """A file that only its owner can reach, and that is gone afterwards."""
    with tempfile.TemporaryDirectory(dir=directory, prefix=".sfera-") as folder:
        scratch = Path(folder, "scratch.db")
        scratch.touch(0o600)
        yield scratch


def copy_sqlite(source: Path, target: Path) -> None:
    """One consistent state of `source`, which may be in use, as one file without a log."""
    with closing(read_only(source)) as reading, closing(sqlite3.connect(target)) as writing:
        # Outside a transaction, each of the gateway's commits would make the copy start again.
        reading.execute("BEGIN")
        reading.execute("PRAGMA schema_version")
        reading.backup(writing, pages=_PAGES, progress=lambda *_: sync(target))
    drop_log(target)


def drop_log(file: Path) -> None:
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("PRAGMA journal_mode = DELETE")


def copy_rows(source: Database, target: Database, writing: sa.Connection) -> None:
    """One consistent state of `source` in place of all that `target` holds, in the transaction `writing`."""
    with source.transaction() as reading:
        if not source.sql.is_sqlite:
            reading.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        for table in tables.metadata.sorted_tables:
            writing.execute(sa.delete(table))
            for rows in pages(reading, table):
                writing.execute(sa.insert(table), rows)
        _continue_counters(writing, target)


def _continue_counters(connection: sa.Connection, database: Database) -> None:
    """The feed must go on from its last cursor, even where retention has removed that entry."""
    records = tables.records
    removed = connection.scalar(
        sa.select(records.c.value).where(sa.tuple_(records.c.kind, records.c.key) == FEED_REMOVED)
    )
    for table, floor in ((tables.feed, int(removed or 0)), (tables.journal, 0)):
        last = max(connection.scalar(sa.select(sa.func.max(table.c.seq))) or 0, floor)
        values = {"name": table.name, "last": last}
        if not database.sql.is_sqlite:
            connection.execute(
                sa.text("SELECT setval(pg_get_serial_sequence(:name, 'seq'), :last + 1, false)"), values
            )
        elif table is tables.feed:
            connection.execute(sa.text("DELETE FROM sqlite_sequence WHERE name = :name"), values)
            connection.execute(sa.text("INSERT INTO sqlite_sequence VALUES (:name, :last)"), values)

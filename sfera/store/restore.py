"""Puts a backup in the place of all that a database holds, however damaged that is."""

import os
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Final

import sqlalchemy as sa

from sfera.archives.wrappings import HEAD_BYTES, wrapping_of
from sfera.gateway.state.damage import Damaged
from sfera.store import tables
from sfera.store.copying import copy_rows, copy_sqlite, explained, scratch_file
from sfera.store.database import CannotOpen, Database, InUse, file_url, lock_file_of, read_only
from sfera.store.handover import handover_of, kept_aside, switch_over
from sfera.store.soundness import find_damage

# The record by which gateways on PostgreSQL notice a restore.
RESTORED: Final = ("restored", "")
# The tables whose rows make a store one that is in use.
_CONTENT: Final = (tables.trains, tables.profiles, tables.feed)
_HANDOVER_SECONDS: Final = 60


@dataclass(frozen=True, slots=True)
class Restored:
    database: str
    # Where the data that was there is now.
    aside: str | None


def restore(file: Path, url: sa.URL, replace: bool) -> Restored:
    """All of it or nothing. Raises CannotOpen."""
    with _opened_backup(file) as backup, ExitStack() as stack:
        try:
            target, is_running = stack.enter_context(closing(Database(url))), False
        except InUse:
            target, is_running = stack.enter_context(closing(Database(url, exclusive=False))), True
        try:
            with explained(f"cannot restore to {target}"):
                if not replace:
                    _demand_no_data(url)
                if target.sql.is_sqlite:
                    return Restored(str(target), _replace_file(backup, target.file, is_running))
                return Restored(str(target), _replace_tables(backup, target))
        except Damaged as damage:
            remedy = "" if replace else "; --replace puts the backup in its place, and keeps it aside"
            raise CannotOpen(f"{target} is damaged: {damage}{remedy}") from None


@contextmanager
def _opened_backup(file: Path) -> Iterator[Database]:
    """A checked copy of a backup, brought up to this release's format. Raises CannotOpen."""
    unusable = f"{file} is not a usable backup"
    with ExitStack() as stack:
        try:
            with explained(unusable):
                with file.open("rb") as opened:
                    if wrapping := wrapping_of(opened.read(HEAD_BYTES)):
                        raise sqlite3.DatabaseError(f"it is a {wrapping}; unpack it first")
                copy_sqlite(file, scratch := stack.enter_context(scratch_file()))
                with closing(read_only(scratch)) as copy:
                    if not copy.execute("SELECT 1 FROM sqlite_master WHERE name = 'journal'").fetchone():
                        raise sqlite3.DatabaseError("it holds no data of sfera-gateway")
                database = stack.enter_context(closing(Database(file_url(scratch))))
                with database.transaction() as connection:
                    database.upgrade(connection)
                if cause := find_damage(database):
                    raise Damaged(cause)
        except Damaged as damage:
            raise CannotOpen(f"{unusable}: it is damaged ({damage})") from None
        yield database


def _demand_no_data(url: sa.URL) -> None:
    """No train, profile or report."""
    with closing(Database(url, exclusive=False)) as database:
        if database.sql.is_sqlite and not database.file.exists():
            return
        with database.engine.connect() as connection:
            for table in _CONTENT:
                query = sa.select(1).select_from(table).limit(1)
                if sa.inspect(connection).has_table(table.name) and connection.execute(query).first():
                    raise CannotOpen(f"{database} holds data already; --replace puts the backup in its place")


def _replace_file(backup: Database, file: Path, is_running: bool) -> str | None:
    """A running gateway's caches must change with its data, so it makes the change itself."""
    handover, before = handover_of(file), kept_aside(file)
    with scratch_file(handover.parent) as scratch:
        copy_sqlite(backup.file, scratch)
        for made in scratch, lock_file_of(file):
            _give_to_owner(made, file if file.exists() else file.parent)
        scratch.replace(handover)
    if not is_running:
        switch_over(file)
    deadline = time.monotonic() + _HANDOVER_SECONDS
    while handover.exists():
        if time.monotonic() > deadline:
            handover.unlink(missing_ok=True)
            raise CannotOpen("the running gateway did not take the backup; see its log")
        time.sleep(0.05)
    return next(map(str, kept_aside(file) - before), None)


def _give_to_owner(file: Path, like: Path) -> None:
    """The gateway must be able to use a file that root has restored."""
    facts = like.stat()
    with suppress(PermissionError):
        os.chown(file, facts.st_uid, facts.st_gid)
        if like.is_file():
            file.chmod(facts.st_mode & 0o777)


def _replace_tables(backup: Database, target: Database) -> str | None:
    """Sound tables are refilled. Damaged ones may not even let their rows be deleted, and are moved."""
    with suppress(Damaged), explained(f"cannot restore to {target}"):
        target.refuse_pooler()
        with target.transaction() as writing:
            target.upgrade(writing)
        if find_damage(target) is None:
            with target.transaction() as writing:
                _fill(backup, target, writing)
            return None
    schema = f"sfera_replaced_{time.strftime('%Y%m%d_%H%M%S', time.gmtime())}_{secrets.token_hex(2)}"
    with target.transaction() as writing:
        writing.exec_driver_sql(f"CREATE SCHEMA {schema}")
        for name in (*tables.metadata.tables, "alembic_version"):
            writing.exec_driver_sql(f"ALTER TABLE IF EXISTS {name} SET SCHEMA {schema}")
        target.upgrade(writing)
        _fill(backup, target, writing)
    return f"the schema {schema}"


def _fill(backup: Database, target: Database, writing: sa.Connection) -> None:
    copy_rows(backup, target, writing)
    mark = dict(zip(("kind", "key"), RESTORED, strict=True), value=secrets.token_hex(8).encode())
    writing.execute(target.sql.upsert(tables.records, "value"), mark)

"""The gateway's store on SQLite or PostgreSQL."""

import hashlib
import os
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial

import sqlalchemy as sa
import structlog
from lz4.block import LZ4BlockError

from sfera.files import file_errors
from sfera.gateway.state.damage import Damaged
from sfera.gateway.state.lru import Lru
from sfera.gateway.state.storage import Contention, StoreDown
from sfera.protocol.identity import TrainKey
from sfera.store.checkpoints import Checkpoints, move_log
from sfera.store.database import END_FROZEN, CannotOpen, Connection, Database, damage_report, first_line
from sfera.store.handover import handover_of, switch_over
from sfera.store.reading import SqlView
from sfera.store.restore import RESTORED
from sfera.store.soundness import glance
from sfera.store.tables import trains
from sfera.store.unit import Caches, SqlUnit
from sfera.store.writer import Writer

log = structlog.get_logger()


class SqlStore:
    def __init__(self, url: sa.URL, cache_bytes: int = 64_000_000) -> None:
        """Raises CannotOpen."""
        self.database = Database(url)
        self.shared = not self.database.sql.is_sqlite
        # The first that was met. Only a restore takes it back.
        self.damage: str | None = None
        self._writer: Writer | None = None
        self._writing = threading.RLock()
        self._readers: set[Connection] = set()
        self._connecting = threading.Lock()
        self._checkpoints: Checkpoints | None = None
        self._last_restore: bytes | None = None
        # SQLite's file, and what stood under that name when it was opened.
        self._opened: tuple[str, os.stat_result] | None = None
        # Sizes are those of the stored form, of which the objects take about three times as much.
        self._caches = Caches(Lru(cache_bytes // 2), Lru(cache_bytes // 4))
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        file = self.database.file
        with file_errors(kind=CannotOpen):
            if not self.shared and handover_of(file).exists():
                switch_over(file)
            self.database.migrate()
            if self.shared:
                with suppress(StoreDown), self.view() as view:
                    self._last_restore = view.record(*RESTORED)
            else:
                self._opened = str(file), file.stat()

    def _demand_its_file(self) -> None:
        """SQLite would go on writing to one that has no name any more, and all of that would be lost."""
        if self._opened is None:
            return
        name, facts = self._opened
        with suppress(OSError):
            if os.path.samestat(os.stat(name), facts):  # noqa: PTH116
                return
        cause = f"{name} has been removed or replaced while the gateway ran. Stop it, and start it again"
        self.damage = f"{cause} after `sfera restore` if the data is gone"
        raise StoreDown(self.damage)

    def look_for_damage(self) -> None:
        """As much as a start has time for."""
        try:
            if cause := glance(self.database):
                self._note_damage(cause)
        except sa.exc.DBAPIError as error:
            raise StoreDown(first_line(error.orig)) from None

    def _note_damage(self, cause: object) -> None:
        if self.damage is None:
            self.damage = damage_report("the database", cause)
            log.error(self.damage, database=str(self.database))

    def _failure(self, error: BaseException) -> BaseException:
        if isinstance(error, LZ4BlockError):
            error = Damaged("a stored document cannot be unpacked")
        if isinstance(error, Damaged):
            self._note_damage(error)
        return error

    @contextmanager
    def unit(self) -> Iterator[SqlUnit]:
        with self._writing:
            self._demand_its_file()
            unit, was_held_up = None, False
            try:
                writer = self._writer = self._writer or Writer(Connection(self.database))
                yield (unit := SqlUnit(writer, None if self.shared else self._caches))
            except BaseException as error:
                if unit is not None:
                    unit.forget()
                was_held_up = self.shared and isinstance(error, Contention)
                if isinstance(error, StoreDown) and not isinstance(error, Contention | Damaged):
                    self._drop_writer()
                if (failure := self._failure(error)) is not error:
                    raise failure from None
                raise
            finally:
                self._release(was_held_up)

    def _release(self, was_held_up: bool) -> None:
        if self._writer is not None:
            try:
                self._writer.end("ROLLBACK")
                self._writer.unlock()
                if was_held_up:
                    self._writer.connection.text(END_FROZEN)
            except StoreDown:
                # Closing the connection rolls back and unlocks.
                self._drop_writer()

    def _drop_writer(self) -> None:
        if self._writer is not None:
            self._writer.connection.close(broken=True)
            self._writer = None
            if self.shared:
                # The idle ones lead to the same server, which may no longer be the one that writes.
                self.database.engine.dispose()

    @contextmanager
    def _reader(self) -> Iterator[Connection]:
        connection, broken = None, False
        try:
            with nullcontext() if self.shared else self._connecting:
                self._demand_its_file()
                self._readers.add(connection := Connection(self.database))
            yield connection
        except (StoreDown, LZ4BlockError) as error:
            broken = True
            raise self._failure(error) from None
        finally:
            if connection is not None:
                connection.close(broken=broken)
                self._readers.discard(connection)

    @contextmanager
    def view(self) -> Iterator[SqlView]:
        with self._reader() as connection:
            yield SqlView(connection)

    def identity(self, purpose: str) -> str:
        """Eight characters that stay the same for this data and purpose. Call it before any other use."""
        seed = secrets.token_bytes(8)
        with suppress(Damaged), self.unit() as unit:
            if (known := unit.record("identity", "")) is None:
                unit.put_record("identity", "", seed)
                unit.commit()
            seed = known or seed
        return hashlib.sha256(seed + purpose.encode()).hexdigest()[:8]

    def server_time(self) -> float | None:
        """By PostgreSQL's clock, which all its gateways have in common."""
        if not self.shared:
            return None
        with self._reader() as connection:
            return float(connection.text("SELECT extract(epoch FROM clock_timestamp())")[0][0])

    def train_keys(self, after: TrainKey, limit: int) -> list[TrainKey]:
        key = trains.c.company, trains.c.name
        query = sa.select(*key).where(sa.tuple_(*key) > tuple(after)).order_by(*key).limit(limit)
        with self._reader() as connection:
            return [TrainKey(*row) for row in connection.query(query)]

    def checkpoint(self) -> None:
        """For SQLite, on a thread other than the one that writes."""
        with self._reader() as mover, self._reader() as guard:
            self._checkpoints = self._checkpoints or Checkpoints(self.database.file, self._writing)
            self._checkpoints.make(partial(move_log, mover, guard))

    def take_restore(self) -> bool:
        """Whether a backup has taken the place of the data since the last call. Raises CannotOpen."""
        if self.shared:
            with self.view() as view:
                before, self._last_restore = self._last_restore, view.record(*RESTORED)
            if before == self._last_restore:
                return False
        elif not self._take_handover():
            return False
        self.damage = None
        return True

    def _take_handover(self) -> bool:
        """Only between two units, and while nothing is being read."""
        deadline = time.monotonic() + 1
        while handover_of(self.database.file).exists() and time.monotonic() < deadline:
            with self._writing, self._connecting:
                if not self._readers:
                    self._disconnect()
                    self._caches.trains.clear()
                    self._caches.profiles.clear()
                    self._open()
                    return True
            time.sleep(0.005)
        return False

    def _disconnect(self) -> None:
        self._drop_writer()
        self.database.engine.dispose()
        if self._checkpoints is not None:
            self._checkpoints.close()
            self._checkpoints = None

    def close(self) -> None:
        self._disconnect()
        self.database.close()

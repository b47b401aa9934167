"""The gateway's store on SQLite or PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager

from cachetools import LRUCache

from sfera.gateway.storage import Contention, StoreDown
from sfera.store.database import Connection, Database
from sfera.store.reading import SqlView
from sfera.store.unit import Caches, SqlUnit, Writer


class SqlStore:
    def __init__(self, url: str, cache_bytes: int = 64_000_000) -> None:
        """Raises CannotOpen."""
        self.database = Database(url)
        try:
            self.database.migrate()
        except BaseException:
            self.database.close()
            raise
        self.shared = not self.database.sql.is_sqlite
        self._writer: Writer | None = None
        # Sizes are those of the stored form, of which the objects take about three times as much.
        self._caches = Caches(
            LRUCache(cache_bytes // 2, lambda row: row.size + 300),
            LRUCache(
                cache_bytes // 4,
                lambda found: 200 + sum(300 + 30 * len(each.timing_points) for each in found),
            ),
        )

    @contextmanager
    def unit(self) -> Iterator[SqlUnit]:
        writer = self._writer = self._writer or Writer(Connection(self.database))
        unit = SqlUnit(writer, None if self.shared else self._caches)
        try:
            yield unit
        except BaseException as error:
            unit.forget()
            if isinstance(error, StoreDown) and not isinstance(error, Contention):
                self._drop_writer()
            raise
        finally:
            self._release()

    def _release(self) -> None:
        if self._writer is not None:
            try:
                self._writer.end("ROLLBACK")
                self._writer.unlock()
            except StoreDown:
                # Closing the connection does both.
                self._drop_writer()

    def _drop_writer(self) -> None:
        if self._writer is not None:
            self._writer.connection.close(broken=True)
            self._writer = None

    @contextmanager
    def view(self) -> Iterator[SqlView]:
        connection, broken = Connection(self.database), False
        try:
            yield SqlView(connection)
        except StoreDown:
            broken = True
            raise
        finally:
            connection.close(broken=broken)

    def close(self) -> None:
        self._drop_writer()
        self.database.close()

"""Retention. Each step removes a bounded number of rows, so that it never holds up a train for long."""

from collections.abc import Callable
from functools import cache
from typing import Any, Final

import sqlalchemy as sa
from sqlalchemy import bindparam, delete, func, select

from sfera.store import tables
from sfera.store.database import Connection, Statement

_STEP: Final = 300


@cache
def _expiry(table: sa.Table) -> tuple[Statement, Statement]:
    key = list(table.primary_key)
    is_past = table.c.expires_at <= bindparam("now")
    is_row = sa.and_(*(column == bindparam(column.name) for column in key))
    extra = [table.c.document] if table is tables.profiles else []
    return (
        lambda _: select(*key, *extra).where(is_past).limit(_STEP),
        lambda _: delete(table).where(is_row, is_past).returning(key[0]),
    )


@cache
def _log(table: sa.Table) -> tuple[Statement, Statement, Statement]:
    return (
        lambda _: select(func.max(table.c.seq)),
        lambda _: select(table.c.seq, table.c.at).order_by(table.c.seq).limit(bindparam("limit")),
        lambda _: delete(table).where(table.c.seq <= bindparam("last")),
    )


_DELETE_DOCUMENT: Final[Statement] = lambda _: delete(tables.documents).where(
    tables.documents.c.id == bindparam("id")
)


class Sweep:
    def __init__(self, connection: Connection, begin: Callable[[], None]) -> None:
        self._connection = connection
        self._begin = begin
        self.has_more = False

    def _remove_expired(self, table: sa.Table, now: float) -> list[Any]:
        find, remove = _expiry(table)
        rows = self._connection.run(find, now=now)
        self.has_more |= len(rows) == _STEP
        if rows:
            self._begin()
        names = table.primary_key.columns.keys()
        # Another gateway may have renewed a row since it was found.
        return [
            row
            for row in rows
            if self._connection.run(remove, now=now, **dict(zip(names, row, strict=False)))
        ]

    def expired_profiles(self, now: float) -> list[str]:
        """Gives the names that have lost a version."""
        rows = self._remove_expired(tables.profiles, now)
        self._connection.run_many(_DELETE_DOCUMENT, [{"id": document} for _, _, document in rows])
        return [name for name, _, _ in rows]

    def expired_rows(self, now: float) -> None:
        self._remove_expired(tables.documents, now)
        self._remove_expired(tables.records, now)

    def feed(self, older_than: float, entries: int) -> int | None:
        """Gives the last cursor that it removed."""
        return self._trim(tables.feed, older_than, entries)

    def journal(self, older_than: float, entries: int) -> None:
        self._trim(tables.journal, older_than, entries)

    def _trim(self, table: sa.Table, older_than: float, entries: int) -> int | None:
        newest, oldest, remove = _log(table)
        surplus = (self._connection.run(newest)[0][0] or 0) - entries

        def removable(limit: int) -> list[int]:
            return [
                seq
                for seq, at in self._connection.run(oldest, limit=limit)
                if at < older_than or seq <= surplus
            ]

        if not removable(1) or not (found := removable(_STEP)):
            return None
        self.has_more |= len(found) == _STEP
        self._begin()
        self._connection.run(remove, last=found[-1])
        return found[-1]

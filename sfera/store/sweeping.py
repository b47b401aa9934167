"""Retention. Each step removes a bounded number of rows and bytes, so that it holds up no train long."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import takewhile
from typing import Any, Final

import sqlalchemy as sa
from sqlalchemy import bindparam, delete, func, select

from sfera.store import tables
from sfera.store.database import Connection, Statement

_STEP: Final = 300
_STEP_BYTES: Final = 4_000_000
# Both databases know a value's length without reading it.
_SIZES: Final[dict[sa.Table, sa.ColumnElement[Any]]] = {
    tables.documents: func.length(tables.documents.c.packed),
    tables.profiles: select(func.length(tables.documents.c.packed))
    .where(tables.documents.c.id == tables.profiles.c.document)
    .scalar_subquery(),
    tables.records: func.length(tables.records.c.value),
    tables.feed: func.length(tables.feed.c.entry),
    tables.journal: func.length(tables.journal.c.exchange),
}


@cache
def _expiry(table: sa.Table) -> tuple[Statement, Statement]:
    key = list(table.primary_key)
    is_past = table.c.expires_at <= bindparam("now")
    is_row = sa.and_(*(column == bindparam(column.name) for column in key))
    extra = [table.c.document] if table is tables.profiles else []
    return (
        lambda _: select(*key, *extra, _SIZES[table]).where(is_past).limit(_STEP),
        lambda _: delete(table).where(is_row, is_past).returning(key[0]),
    )


@cache
def _log(table: sa.Table) -> tuple[Statement, Statement, Statement]:
    rows = select(table.c.seq, table.c.at, _SIZES[table]).where(
        table.c.seq > bindparam("after", type_=sa.BigInteger)
    )
    return (
        lambda _: select(table.c.seq, table.c.at).where(
            table.c.seq == select(func.max(table.c.seq)).scalar_subquery()
        ),
        lambda _: rows.order_by(table.c.seq).limit(bindparam("limit")),
        lambda _: delete(table).where(table.c.seq <= bindparam("last")),
    )


_DELETE_DOCUMENT: Final[Statement] = lambda _: delete(tables.documents).where(
    tables.documents.c.id == bindparam("id")
)


class Sweep:
    def __init__(self, connection: Connection, begin: Callable[[], None]) -> None:
        self._connection = connection
        self._begin = begin
        self._room = _STEP_BYTES
        self.has_more = False

    def _fitting(self, rows: Iterable[Any]) -> list[Any]:
        """Those that this step still has room for. Each ends with its size."""
        taken: list[Any] = []
        for row in rows:
            if self._room <= 0:
                self.has_more = True
                break
            self._room -= row[-1] or 0
            taken.append(row)
        self.has_more |= len(taken) == _STEP
        return taken

    def _remove_expired(self, table: sa.Table, now: float) -> list[Any]:
        find, remove = _expiry(table)
        rows = self._fitting(self._connection.run(find, now=now))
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
        self._connection.run_many(_DELETE_DOCUMENT, [{"id": document} for _, _, document, _ in rows])
        return [name for name, *_ in rows]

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
        ends = [*self._connection.run(oldest, after=0, limit=1), *self._connection.run(newest)]
        if len(ends) < 2:
            return None
        (first, first_at, _), (end, end_at) = ends
        surplus = end - entries
        if first_at > end_at:
            surplus = max(surplus, self._later_but_old(oldest, first, end_at, older_than))
        if first_at >= older_than and first > surplus:
            return None
        rows = self._connection.run(oldest, after=0, limit=_STEP)
        if not (
            found := self._fitting(takewhile(lambda row: row[1] < older_than or row[0] <= surplus, rows))
        ):
            return None
        self._begin()
        last: int = found[-1][0]
        self._connection.run(remove, last=last)
        return last

    def _later_but_old(self, oldest: Statement, first: int, latest: float, older_than: float) -> int:
        """Rows that were written while the clock ran ahead are as old as those after them.

        Gives one of those if it is old, or else 0.
        """
        stride = 1
        while rows := self._connection.run(oldest, after=first + stride - 1, limit=1):
            seq, at, _ = rows[0]
            if at <= latest:
                return int(seq) if at < older_than else 0
            stride *= 2
        return 0

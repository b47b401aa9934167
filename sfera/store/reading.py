"""Queries: those that a unit of work shares with a view, and those of the back office alone."""

import zlib
from collections.abc import Collection
from functools import cache
from typing import Any, Final

import msgspec
import sqlalchemy as sa
from sqlalchemy import bindparam, func, select

from sfera.gateway.state.damage import stored
from sfera.gateway.state.model import Document, Exchange, Profile, Train
from sfera.gateway.state.storage import FeedFilter, TrainFilter
from sfera.protocol.identity import TrainKey
from sfera.store.database import Connection, Statement
from sfera.store.tables import documents, feed, journal, profiles, records, trains

decode_train: Final = stored("a train", msgspec.json.Decoder(Train).decode)
decode_profile: Final = stored("an SP's or TC's entry", msgspec.json.Decoder(Profile).decode)
decode_exchange: Final = stored("an entry of the journal", msgspec.msgpack.Decoder(Exchange).decode)

FEED_REMOVED: Final = ("feed", "removed")
IS_TRAIN: Final = sa.and_(trains.c.company == bindparam("of"), trains.c.name == bindparam("named"))
IS_RECORD: Final = sa.and_(records.c.kind == bindparam("kind"), records.c.key == bindparam("key"))


def journal_lookup(train: str, message_id: str) -> int:
    return (zlib.crc32(train.encode()) >> 1) << 32 | zlib.crc32(message_id.encode())


_DOCUMENT: Final[Statement] = lambda _: select(
    documents.c.owner, documents.c.edition, documents.c.packed
).where(documents.c.id == bindparam("id"))
_PROFILES: Final[Statement] = lambda sql: select(profiles.c.name, profiles.c.state).where(
    sql.among(profiles.c.name, "names")
)
_TRAIN: Final[Statement] = lambda _: select(trains.c.state).where(IS_TRAIN)
_TRAINS_ON: Final[Statement] = lambda sql: (
    select(trains.c.state).where(sql.among(trains.c.position, "names")).limit(bindparam("limit"))
)
_RECORD: Final[Statement] = lambda _: select(records.c.value).where(IS_RECORD)
_RECORDS: Final[Statement] = lambda _: (
    select(records.c.key, records.c.value)
    .where(records.c.kind == bindparam("kind"), records.c.key > bindparam("after"))
    .order_by(records.c.key)
    .limit(bindparam("limit"))
)
_TRAINS_AMONG: Final[Statement] = lambda sql: select(trains.c.name, trains.c.state).where(
    trains.c.company == bindparam("of"), sql.among(trains.c.name, "names")
)
_RECORDS_NAMED: Final[Statement] = lambda sql: select(records.c.key, records.c.value).where(
    records.c.kind == bindparam("kind"), sql.among(records.c.key, "keys")
)
_RECORDS_OF: Final[Statement] = lambda sql: (
    select(records.c.kind, records.c.key, records.c.value)
    .where(sql.among(records.c.kind, "kinds"))
    .limit(bindparam("limit"))
)
_COUNT_RECORDS: Final[Statement] = lambda sql: select(func.count()).select_from(
    select(records.c.key).where(sql.among(records.c.kind, "kinds")).limit(bindparam("limit")).subquery()
)
_FEED_PAGE: Final[Statement] = lambda _: (
    select(feed.c.seq, feed.c.entry)
    .where(feed.c.seq > bindparam("after"))
    .order_by(feed.c.seq)
    .limit(bindparam("limit"))
)
_FEED_END: Final[Statement] = lambda _: select(func.max(feed.c.seq))


@cache
def _names_between(ranges: int) -> Statement:
    """Each range is a search of the primary key, where LIKE would walk all of an undertaking's trains."""
    return lambda _: sa.union_all(
        *(
            select(sa.literal_column(str(index)), trains.c.name).where(
                trains.c.company == bindparam("of"),
                trains.c.name >= bindparam(f"first{index}"),
                trains.c.name <= bindparam(f"last{index}"),
            )
            for index in range(ranges)
        )
    )


class SqlReader:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._listed = connection.sql.listed

    def document(self, document_id: str) -> Document | None:
        rows = self._connection.run(_DOCUMENT, id=document_id)
        return Document(document_id, *rows[0]) if rows else None

    def profiles(self, names: Collection[str]) -> dict[str, list[Profile]]:
        found: dict[str, list[Profile]] = {name: [] for name in names}
        if names:
            for name, state in self._connection.run(_PROFILES, names=self._listed(names)):
                found[name].append(decode_profile(state))
        return found

    def peek(self, key: TrainKey) -> Train | None:
        rows = self._connection.run(_TRAIN, of=key.company, named=key.train)
        return decode_train(rows[0][0]) if rows else None

    def train_names(self, company: str, starts: Collection[str]) -> list[str]:
        bounds = {f"first{index}": start for index, start in enumerate(starts)}
        bounds |= {f"last{index}": f"{start}\U0010ffff" for index, start in enumerate(starts)}
        rows = self._connection.run(_names_between(len(starts)), of=company, **bounds)
        return [name for _, name in sorted(rows)]

    def trains_on(self, sp_names: Collection[str], limit: int) -> list[Train]:
        rows = self._connection.run(_TRAINS_ON, names=self._listed(sp_names), limit=limit)
        return [decode_train(state) for (state,) in rows]

    def record(self, kind: str, key: str) -> bytes | None:
        rows = self._connection.run(_RECORD, kind=kind, key=key)
        return rows[0][0] if rows else None

    def records(self, kind: str, after: str = "", limit: int = 1000) -> list[tuple[str, bytes]]:
        return self._connection.run(_RECORDS, kind=kind, after=after, limit=limit)


class SqlView(SqlReader):
    def _one(self, query: sa.Select[Any]) -> int:
        return int(self._connection.query(query)[0][0] or 0)

    def peek_all(self, keys: Collection[TrainKey]) -> dict[TrainKey, Train]:
        found = {}
        for company in {key.company for key in keys}:
            names = self._listed([key.train for key in keys if key.company == company])
            for name, state in self._connection.run(_TRAINS_AMONG, of=company, names=names):
                found[TrainKey(company, name)] = decode_train(state)
        return found

    def records_named(self, kind: str, keys: Collection[str]) -> dict[str, bytes]:
        return dict(self._connection.run(_RECORDS_NAMED, kind=kind, keys=self._listed(keys)))

    def records_of(self, kinds: Collection[str], limit: int) -> list[tuple[str, str, bytes]]:
        return self._connection.run(_RECORDS_OF, kinds=self._listed(kinds), limit=limit)

    def count_records(self, kinds: Collection[str], limit: int) -> int:
        return int(self._connection.run(_COUNT_RECORDS, kinds=self._listed(kinds), limit=limit)[0][0])

    def trains(self, where: TrainFilter, offset: int, limit: int) -> list[Train]:
        # The page is found in the listing index alone; only its own rows are read.
        order = (trains.c.company, trains.c.name)
        page = (
            select(*order).where(*_conditions(where)).order_by(*order).offset(offset).limit(limit).subquery()
        )
        query = select(trains.c.state).join(page, sa.and_(*(page.c[each.name] == each for each in order)))
        return [decode_train(state) for (state,) in self._connection.query(query.order_by(*page.c))]

    def count_trains(self, where: TrainFilter) -> int:
        return self._one(select(func.count()).select_from(trains).where(*_conditions(where)))

    def count_sessions(self) -> int:
        return self._one(select(func.sum(trains.c.sessions)))

    def feed(
        self, where: FeedFilter, after: int, limit: int, *, newest: bool = False
    ) -> list[tuple[int, bytes]]:
        if where == FeedFilter() and not newest:
            return self._connection.run(_FEED_PAGE, after=after, limit=limit)
        wanted = ((feed.c.company, where.company), (feed.c.train, where.train), (feed.c.type, where.type))
        query = select(feed.c.seq, feed.c.entry).where(feed.c.seq > after)
        query = query.where(*(column == value for column, value in wanted if value is not None))
        return sorted(
            self._connection.query(query.order_by(feed.c.seq.desc() if newest else feed.c.seq).limit(limit))
        )

    def feed_bounds(self) -> tuple[int, int]:
        removed = int(self.record(*FEED_REMOVED) or 0)
        return removed, max(removed, self._connection.run(_FEED_END)[0][0] or 0)

    def _exchanges(
        self, *conditions: sa.ColumnElement[bool], limit: int, before: int | None
    ) -> list[tuple[int, Exchange]]:
        page = select(journal.c.seq).where(
            *conditions, *([] if before is None else [journal.c.seq + 0 < before])
        )
        # The sum keeps the planner from walking the whole journal in the order of its primary key.
        page = page.order_by((journal.c.seq + 0).desc()).limit(limit)
        query = (
            select(journal.c.seq, journal.c.exchange).where(journal.c.seq.in_(page)).order_by(journal.c.seq)
        )
        return [(number, decode_exchange(exchange)) for number, exchange in self._connection.query(query)]

    def journal(
        self, trains: Collection[str], limit: int, before: int | None = None
    ) -> list[tuple[int, Exchange]]:
        starts = [journal_lookup(train, "") for train in trains]
        of_train = sa.or_(*(journal.c.lookup.between(start, start + 0xFFFFFFFF) for start in starts))
        return [
            found
            for found in self._exchanges(of_train, limit=limit, before=before)
            if found[1].train in trains
        ]

    def exchange(self, number: int) -> Exchange | None:
        rows = self._connection.query(select(journal.c.exchange).where(journal.c.seq == number))
        return decode_exchange(rows[0][0]) if rows else None

    def refusals(
        self, company: str | None, limit: int, before: int | None = None
    ) -> list[tuple[int, Exchange]]:
        conditions = [journal.c.refused.is_not(None), *([journal.c.refused == company] if company else [])]
        return self._exchanges(*conditions, limit=limit, before=before)[::-1]


def _conditions(where: TrainFilter) -> list[sa.ColumnElement[bool]]:
    conditions = [trains.c.sessions >= int(where.connected)]
    if where.company is not None:
        conditions.append(trains.c.company == where.company)
    if where.search:
        conditions.append((trains.c.company + "/" + trains.c.name).icontains(where.search, autoescape=True))
    return conditions

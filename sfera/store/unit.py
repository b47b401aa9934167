"""A unit of work. Trains, the journal and the feed are written at the commit, in few statements."""

import math
import zlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final

import msgspec
import sqlalchemy as sa
from sqlalchemy import bindparam, delete, select, update

from sfera.gateway.state.lru import Lru
from sfera.gateway.state.model import Document, Exchange, FeedEntry, Profile, Train
from sfera.gateway.state.storage import Contention
from sfera.protocol.identity import TrainKey
from sfera.store import sweeping
from sfera.store.database import Sql, Statement
from sfera.store.reading import (
    FEED_REMOVED,
    IS_RECORD,
    IS_TRAIN,
    SqlReader,
    decode_exchange,
    decode_profile,
    decode_train,
    journal_lookup,
)
from sfera.store.tables import documents, feed, journal, profiles, records, trains
from sfera.store.writer import Writer

_to_json: Final = msgspec.json.Encoder().encode
_to_msgpack: Final = msgspec.msgpack.Encoder().encode

# PostgreSQL's advisory locks. Trains share a fixed number of them, as the server's lock table is finite.
_TRAIN_LOCKS: Final = 1024
_TRAINS, _NAMES, _FEED = 90941, 90942, 90943
# What an entry of a cache takes beside its content.
_ROW_BYTES: Final = 300

Columns = tuple[int | None, str | None, float]


@dataclass(slots=True)
class Row:
    """A train with what its row holds. `columns` is None until it has one."""

    train: Train | None
    columns: Columns | None = None


@dataclass(frozen=True, slots=True)
class Caches:
    """Only a gateway that has its database to itself keeps these from one unit to the next."""

    trains: Lru[TrainKey, Row]
    profiles: Lru[str, list[Profile]]


def _put_profile(sql: Sql) -> sa.ClauseElement:
    insert = sql.insert(profiles)
    return insert.on_conflict_do_update(
        index_elements=list(profiles.primary_key),
        set_={name: insert.excluded[name] for name in ("document", "expires_at", "state")},
        where=sa.or_(
            profiles.c.document == insert.excluded.document, profiles.c.document == bindparam("in_place_of")
        ),
    ).returning(profiles.c.name)


def _load_trains(sql: Sql) -> sa.ClauseElement:
    wanted = sa.and_(sql.among(trains.c.company, "companies"), sql.among(trains.c.name, "names"))
    return select(trains).where(wanted)


def _append(table: sa.Table) -> Statement:
    return lambda _: (
        sa.insert(table).values({each.name: bindparam(each.name) for each in table.c[1:]}).inline()
    )


_TRAIN_COLUMNS: Final = trains.c.keys()
_PUT_TRAIN: Final[Statement] = lambda sql: sql.upsert(trains, "sessions", "position", "due_at", "state")
_PUT_STATE: Final[Statement] = lambda _: update(trains).where(IS_TRAIN).values(state=bindparam("state"))
_DELETE_TRAIN: Final[Statement] = lambda _: delete(trains).where(IS_TRAIN)
_DELETE_OWNED: Final[Statement] = lambda _: delete(documents).where(documents.c.owner == bindparam("owner"))
_DUE: Final[Statement] = lambda _: (
    select(trains.c.company, trains.c.name)
    .where(trains.c.due_at <= bindparam("now"))
    .order_by(trains.c.due_at)
    .limit(bindparam("limit"))
)
_PUT_DOCUMENT: Final[Statement] = lambda sql: sql.upsert(documents, "expires_at")
_RETIRE: Final[Statement] = lambda sql: (
    update(documents).where(sql.among(documents.c.id, "ids")).values(expires_at=bindparam("at"))
)
_OF_ROLLING_STOCK: Final[Statement] = lambda _: select(profiles.c.state).where(
    profiles.c.rolling_stock == bindparam("type")
)
_EXCHANGES: Final[Statement] = lambda sql: select(journal.c.seq, journal.c.exchange).where(
    sql.among(journal.c.lookup, "lookups")
)
_ADD_EXCHANGE: Final = _append(journal)
_ADD_TO_FEED: Final = _append(feed)
_PUT_RECORD: Final[Statement] = lambda sql: sql.upsert(records, "expires_at", "value")
_DELETE_RECORD: Final[Statement] = lambda _: delete(records).where(IS_RECORD)


class SqlUnit(SqlReader):
    def __init__(self, writer: Writer, caches: Caches | None) -> None:
        super().__init__(writer.connection)
        self._writer = writer
        self._is_shared = caches is None
        self._caches = caches or Caches(Lru(0), Lru(math.inf))
        self._rows: dict[TrainKey, Row] = {}
        self._due: dict[TrainKey, float] = {}
        self._changed_profiles: set[str] = set()
        self._exchanges: dict[tuple[str, str], list[Exchange]] = {}
        self._journal: list[dict[str, Any]] = []
        self._feed: list[dict[str, Any]] = []

    def _write(self, statement: Statement, **values: object) -> list[Any]:
        self._writer.begin()
        return self._connection.run(statement, **values)

    def hold(self, keys: Iterable[TrainKey]) -> None:
        missing = set()
        for key in keys:
            if key not in self._rows:
                if (row := self._caches.trains.get(key)) is None:
                    missing.add(key)
                else:
                    self._rows[key] = row
        if not missing:
            return
        if self._is_shared:
            self._writer.lock(_TRAINS, {zlib.crc32(str(key).encode()) % _TRAIN_LOCKS for key in missing})
        companies, names = ({key[part] for key in missing} for part in (0, 1))
        found = self._connection.run(
            _load_trains, companies=self._listed(companies), names=self._listed(names)
        )
        self._rows.update((key, Row(None)) for key in missing)
        for company, name, sessions, position, due_at, state in found:
            if (key := TrainKey(company, name)) in missing:
                self._rows[key] = row = Row(decode_train(state), (sessions, position, due_at))
                self._caches.trains.put(key, row, len(state) + _ROW_BYTES)

    def lock(self, name: str) -> None:
        if self._is_shared:
            self._writer.lock(_NAMES, [zlib.crc32(name.encode()) >> 1])

    def train(self, key: TrainKey) -> Train | None:
        if key not in self._rows:
            self.hold([key])
        return self._rows[key].train

    def save(self, train: Train, due_at: float) -> None:
        key = train.key
        if key not in self._rows:
            self.hold([key])
        self._rows[key].train = train
        self._due[key] = due_at

    def delete(self, key: TrainKey) -> None:
        self.hold([key])
        self._write(_DELETE_TRAIN, of=key.company, named=key.train)
        self._write(_DELETE_OWNED, owner=str(key))
        self._rows[key] = Row(None)
        self._due.pop(key, None)
        self._caches.trains.forget(key)

    def due_trains(self, now: float, limit: int) -> list[TrainKey]:
        return [TrainKey(*row) for row in self._connection.run(_DUE, now=now, limit=limit)]

    def put_document(self, document: Document) -> None:
        self._write(_PUT_DOCUMENT, **msgspec.structs.asdict(document), expires_at=None)

    def retire_documents(self, document_ids: Collection[str], at: float) -> None:
        if document_ids:
            self._write(_RETIRE, ids=self._listed(document_ids), at=at)

    def profiles(self, names: Collection[str]) -> dict[str, list[Profile]]:
        cache = self._caches.profiles
        found = {name: versions for name in names if (versions := cache.get(name)) is not None}
        if len(found) < len(names):
            loaded = super().profiles([name for name in names if name not in found])
            for name, versions in loaded.items():
                self._remember_profiles(name, versions)
            found |= loaded
        return found

    def _remember_profiles(self, name: str, versions: list[Profile]) -> None:
        size = sum(_ROW_BYTES + 30 * len(each.timing_points) for each in versions)
        self._caches.profiles.put(name, versions, size + _ROW_BYTES)

    def put_profile(self, profile: Profile, in_place_of: str | None = None) -> None:
        ref = profile.ref
        others = [each for each in self.profiles([ref.name])[ref.name] if each.ref != ref]
        stored = self._write(
            _put_profile,
            name=ref.name,
            version=_to_json([ref.major, ref.minor, ref.nid_c]).decode(),
            document=profile.document,
            rolling_stock=profile.rolling_stock and f"{ref.owner}/{profile.rolling_stock}",
            expires_at=profile.expires_at,
            state=_to_json(profile),
            in_place_of=in_place_of or profile.document,
        )
        if not stored:
            raise Contention(f"another gateway has just stored {ref}")
        self._changed_profiles.add(ref.name)
        self._remember_profiles(ref.name, [*others, profile])

    def tc_for_rolling_stock(self, owner: str, rolling_stock: str) -> list[Profile]:
        rows = self._connection.run(_OF_ROLLING_STOCK, type=f"{owner}/{rolling_stock}")
        return [decode_profile(state) for (state,) in rows]

    def look_up_exchanges(self, keys: Collection[tuple[str, str]]) -> None:
        wanted: dict[tuple[str, str], list[Exchange]] = {
            key: [] for key in keys if key not in self._exchanges
        }
        if wanted:
            lookups = self._listed([journal_lookup(*key) for key in wanted])
            for _, stored in sorted(self._connection.run(_EXCHANGES, lookups=lookups)):
                exchange = decode_exchange(stored)
                wanted.get((exchange.train, exchange.message_id), []).append(exchange)
            self._exchanges |= wanted

    def exchanges(self, train: str, message_id: str) -> list[Exchange]:
        if (train, message_id) not in self._exchanges:
            self.look_up_exchanges([(train, message_id)])
        return self._exchanges[train, message_id]

    def add_exchange(self, exchange: Exchange) -> None:
        self._exchanges.get((exchange.train, exchange.message_id), []).append(exchange)
        self._journal.append(
            {
                "at": exchange.at,
                "lookup": journal_lookup(exchange.train, exchange.message_id),
                "refused": exchange.train.partition("/")[0] if exchange.error else None,
                "exchange": _to_msgpack(exchange),
            }
        )

    def add_to_feed(self, entry: FeedEntry, at: float) -> None:
        self._feed.append(
            {
                "at": at,
                "company": entry.company,
                "train": entry.train,
                "type": entry.type,
                "entry": _to_json(entry),
            }
        )

    def put_record(self, kind: str, key: str, value: bytes, expires_at: float | None = None) -> None:
        self._write(_PUT_RECORD, kind=kind, key=key, value=value, expires_at=expires_at)

    def put_records(self, rows: Sequence[tuple[str, str, bytes | None, float | None]]) -> None:
        self._writer.begin()
        named = [dict(zip(("kind", "key", "value", "expires_at"), row, strict=True)) for row in rows]
        self._connection.run_many(_PUT_RECORD, [row for row in named if row["value"] is not None])
        self._connection.run_many(_DELETE_RECORD, [row for row in named if row["value"] is None])

    def delete_record(self, kind: str, key: str) -> None:
        self._write(_DELETE_RECORD, kind=kind, key=key)

    def sweep(self, now: float, feed: tuple[float, int], journal: tuple[float, int]) -> bool:
        sweep = sweeping.Sweep(self._connection, lambda: self._writer.begin(durable=False))
        for name in sweep.expired_profiles(now):
            self._caches.profiles.forget(name)
        sweep.expired_rows(now)
        sweep.journal(*journal)
        if (removed := sweep.feed(*feed)) is not None:
            self.put_record(*FEED_REMOVED, str(removed).encode())
        return sweep.has_more

    def commit(self) -> None:
        if self._due or self._feed or self._journal:
            self._writer.begin(durable=bool(self._due or self._feed))
            self._write_trains()
            self._connection.run_many(_ADD_EXCHANGE, self._journal)
            if self._feed and self._is_shared:
                # Held to the commit, so that cursors become visible in their order and no reader skips one.
                self._connection.text(f"SELECT pg_advisory_xact_lock({_FEED})")
            self._connection.run_many(_ADD_TO_FEED, self._feed)
        self._writer.end("COMMIT")

    def _write_trains(self) -> None:
        whole, state_only = [], []
        for key, due_at in self._due.items():
            before, train = self._rows[key].columns, self._rows[key].train
            assert train is not None
            is_followed = train.sessions or train.sighted_until is not None
            position = train.position.sp.name if is_followed and train.position else None
            columns = (None if train.same_as else len(train.sessions), position, due_at)
            state = _to_json(train)
            # Most changes leave the indexed columns alone, and then no index page need be written.
            if columns == before:
                state_only.append({"of": key.company, "named": key.train, "state": state})
            else:
                whole.append(dict(zip(_TRAIN_COLUMNS, (*key, *columns, state), strict=True)))
            self._caches.trains.put(key, Row(train, columns), len(state) + _ROW_BYTES)
        self._connection.run_many(_PUT_STATE, state_only)
        self._connection.run_many(_PUT_TRAIN, whole)

    def forget(self) -> None:
        """After a failure: what this unit touched may differ from what is stored."""
        for key in self._rows:
            self._caches.trains.forget(key)
        for name in self._changed_profiles:
            self._caches.profiles.forget(name)

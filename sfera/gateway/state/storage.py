"""What the gateway needs from a store."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from sfera.gateway.state.model import Document, Exchange, FeedEntry, Profile, Train
from sfera.protocol.identity import TrainKey

# Kind, key, value and expiry. With no value, the record is deleted.
RecordRow = tuple[str, str, bytes | None, float | None]


class StoreDown(Exception):
    """The database cannot be reached or written. Nothing of the unit of work was kept."""


class Contention(StoreDown):
    """Another gateway got in the way. The same unit of work will succeed when it is tried again."""


@dataclass(frozen=True, slots=True)
class TrainFilter:
    company: str | None = None
    # Part of `<company>/<train>`, in any case.
    search: str = ""
    connected: bool = False


@dataclass(frozen=True, slots=True)
class FeedFilter:
    company: str | None = None
    train: str | None = None
    type: str | None = None


class Reader(Protocol):
    def document(self, document_id: str) -> Document | None: ...

    def profiles(self, names: Collection[str]) -> dict[str, list[Profile]]:
        """All versions under each `ProfileRef.name`; an empty list where there is none."""

    def peek(self, key: TrainKey) -> Train | None:
        """A train as it was last committed, to be looked at and not changed."""

    def train_names(self, company: str, starts: Collection[str]) -> list[str]:
        """The committed names of trains, aliases too, that begin with one of `starts`; in that order."""

    def trains_on(self, sp_names: Collection[str], limit: int) -> list[Train]:
        """Trains that are followed, and whose last position is on one of these SPs; as `peek` gives them."""

    def record(self, kind: str, key: str) -> bytes | None: ...

    def records(self, kind: str, after: str = "", limit: int = 1000) -> list[tuple[str, bytes]]:
        """By key, from after `after`."""


class View(Reader, Protocol):
    """Reads on a connection of its own, so that it never holds up a train."""

    def peek_all(self, keys: Collection[TrainKey]) -> dict[TrainKey, Train]: ...

    def records_named(self, kind: str, keys: Collection[str]) -> dict[str, bytes]: ...

    def records_of(self, kinds: Collection[str], limit: int) -> list[tuple[str, str, bytes]]:
        """Kind, key and value, in no order."""

    def count_records(self, kinds: Collection[str], limit: int) -> int:
        """It stops counting at `limit`."""

    def trains(self, where: TrainFilter, offset: int, limit: int) -> list[Train]: ...

    def count_trains(self, where: TrainFilter) -> int: ...

    def count_sessions(self) -> int: ...

    def feed(
        self, where: FeedFilter, after: int, limit: int, *, newest: bool = False
    ) -> list[tuple[int, bytes]]:
        """Cursors with their entries as JSON, oldest first; with `newest`, the last ones."""

    def feed_bounds(self) -> tuple[int, int]:
        """The last cursor that retention has removed, and the last one given out."""

    def journal(
        self, trains: Collection[str], limit: int, before: int | None = None
    ) -> list[tuple[int, Exchange]]:
        """The last exchanges of these trains, oldest first."""

    def exchange(self, number: int) -> Exchange | None: ...

    def refusals(
        self, company: str | None, limit: int, before: int | None = None
    ) -> list[tuple[int, Exchange]]:
        """The last exchanges that ended in an error, newest first."""


class Unit(Reader, Protocol):
    """A unit of work. It reads its own writes, and all of them are committed or none."""

    def hold(self, keys: Iterable[TrainKey]) -> None:
        """Keep other gateways off these trains until the unit ends. `train` does this one at a time."""

    def lock(self, name: str) -> None:
        """The same for anything else that has a name."""

    def train(self, key: TrainKey) -> Train | None: ...

    def save(self, train: Train, due_at: float) -> None: ...

    def delete(self, key: TrainKey) -> None:
        """Removes the train and the documents that it owns."""

    def due_trains(self, now: float, limit: int) -> list[TrainKey]: ...

    def put_document(self, document: Document) -> None: ...

    def retire_documents(self, document_ids: Collection[str], at: float) -> None: ...

    def put_profile(self, profile: Profile, in_place_of: str | None = None) -> None:
        """Adds a version, or changes its expiry.

        Raises Contention if it is there with another document than its own or `in_place_of`.
        """

    def tc_for_rolling_stock(self, owner: str, rolling_stock: str) -> list[Profile]: ...

    def look_up_exchanges(self, keys: Collection[tuple[str, str]]) -> None:
        """Fetches in one query what `exchanges` will be asked for."""

    def exchanges(self, train: str, message_id: str) -> list[Exchange]: ...

    def add_exchange(self, exchange: Exchange) -> None: ...

    def add_to_feed(self, entry: FeedEntry, at: float) -> None: ...

    def put_record(self, kind: str, key: str, value: bytes, expires_at: float | None = None) -> None: ...

    def put_records(self, rows: Sequence[RecordRow]) -> None: ...

    def delete_record(self, kind: str, key: str) -> None: ...

    def sweep(self, now: float, feed: tuple[float, int], journal: tuple[float, int]) -> bool:
        """Removes some of what is past its time, or past (age, entries). True if there is more to do."""

    def commit(self) -> None:
        """On disk when it returns, unless the unit wrote nothing but the journal."""


class Store(Protocol):
    # Other gateways may be working on the same data.
    shared: bool

    def unit(self) -> AbstractContextManager[Unit]:
        """For one thread only. What is held stays held until the block ends, which is after the commit."""

    def view(self) -> AbstractContextManager[View]: ...

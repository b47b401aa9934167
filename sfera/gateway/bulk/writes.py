"""The small steps that a change consists of. Those of a large change are stored until they have been made."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, ClassVar, Final, TypeVar

from msgspec import Struct, structs

from sfera.gateway.profiles import held, journeys, versions
from sfera.gateway.profiles.pushed import NewJourney, PushOptions, PushResult
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.model import Document, PlanLink, Profile
from sfera.gateway.state.storage import RecordRow
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import execution_reports
from sfera.protocol.faults import Fault
from sfera.protocol.identity import TrainKey

T = TypeVar("T")

# A weight of 1 takes the trains' thread about 0.05 ms.
_BYTES_OF_A_WEIGHT: Final = 4000
_WEIGHT_OF_A_WRITE: Final = 50
_LARGE_DOCUMENT: Final = 1_000_000

# A train, its plan, and the revision of that. A train that the plan has left has None.
Link = tuple[TrainKey, str, str | None]
# A profile with no document is stored already, and its expiry is put off.
NewProfile = tuple[Profile, Document | None]


class Overtaken(VersionConflict):
    """An SP or TC is no longer stored as it was when the change was prepared."""


class Stage(IntEnum):
    """Writes are made in this order. No train's journey changes before all that it needs is there."""

    FIRST = 0
    PROFILES = 1
    RECORDS = 2
    TRAINS = 3
    RELEASES = 4
    FEED = 5
    LAST = 6


class _Write(Struct, frozen=True, tag=True):
    @property
    def trains(self) -> list[TrainKey]:
        return []

    @property
    def profile_names(self) -> list[str]:
        return []


class PutDocument(_Write, frozen=True):
    """That of a very large profile, which follows with an empty one."""

    stage: ClassVar[Stage] = Stage.PROFILES
    document: Document

    @property
    def weight(self) -> float:
        return len(self.document.packed) / _BYTES_OF_A_WEIGHT

    def apply(self, txn: Transaction, *, is_decided: bool) -> PushResult:
        txn.unit.put_document(self.document)
        return PushResult()


class AddProfiles(_Write, frozen=True):
    """Its result has an entry for each profile that comes with its document."""

    stage: ClassVar[Stage] = Stage.PROFILES
    profiles: list[NewProfile]

    @classmethod
    def of(cls, profiles: Iterable[NewProfile]) -> Iterator["AddProfiles | PutDocument"]:
        for some in in_parts((each, _of_profile(each)) for each in profiles):
            profile, document = some[0]
            if document is not None and len(document.packed) > _LARGE_DOCUMENT:
                yield PutDocument(document)
                yield cls([(profile, structs.replace(document, packed=b""))])
            else:
                yield cls(some)

    @property
    def profile_names(self) -> list[str]:
        return [profile.ref.name for profile, _ in self.profiles]

    @property
    def weight(self) -> float:
        return sum(map(_of_profile, self.profiles))

    def apply(self, txn: Transaction, *, is_decided: bool) -> PushResult:
        result = PushResult()
        txn.unit.profiles(set(self.profile_names))
        for profile, document in self.profiles:
            if (outcome := add_profile(txn, profile, document)) is None:
                fault = Fault(f"{profile.ref} has just been stored with other content, or removed")
                if not is_decided:
                    raise Overtaken(fault)
                result.warnings.append(fault)
            result.profiles += [{"result": outcome or "unchanged"}] if document else []
        return result


def add_profile(txn: Transaction, profile: Profile, document: Document | None) -> str | None:
    """None if its version is taken by other content, or if it is gone and has no document."""
    twin = versions.stored_twin(txn, profile.ref)
    if document is not None:
        txn.library.note_available(profile)
        if twin is None or not txn.library.is_available(twin):
            if twin is not None:
                txn.unit.put_profile(profile, in_place_of=twin.document)
                txn.unit.retire_documents([twin.document], twin.expires_at)
            if document.packed:
                txn.unit.put_document(document)
            versions.renew(txn, profile)
            return "stored"
    if twin is None or twin.document != profile.document:
        return None
    versions.renew(txn, twin)
    return "unchanged"


class ChangeTrain(_Write, frozen=True):
    """A JP; or the JPs of one plan, with its links and the record of the journey that those name."""

    stage: ClassVar[Stage] = Stage.TRAINS
    journeys: list[NewJourney]
    options: PushOptions
    links: list[Link] = []
    rows: list[RecordRow] = []

    @property
    def trains(self) -> list[TrainKey]:
        return [*(key for each in self.journeys for key in each.keys), *(key for key, _, _ in self.links)]

    @property
    def weight(self) -> float:
        size = sum(len(each.packed) for each in self.journeys)
        return 4 + size / _BYTES_OF_A_WEIGHT + sum(map(_of_row, self.rows))

    def apply(self, txn: Transaction, *, is_decided: bool) -> PushResult:
        result = PushResult()
        options = replace(self.options, strict=False, is_decided=True) if is_decided else self.options
        if self.rows:
            txn.unit.put_records(self.rows)
        for journey in self.journeys:
            journeys.store_journey(txn, journey, options, result)
        for link in self.links:
            _link(txn, *link)
        return result


def _link(txn: Transaction, key: TrainKey, plan_id: str, revision: str | None) -> None:
    if (train := txn.train(key)) is None:
        return
    own = train.plan if train.plan and train.plan.id == plan_id else None
    if revision is None:
        # The plan may go on under the train's other name; it is linked again then, with its progress.
        if own:
            own.revision = ""
    else:
        train.plan = PlanLink(plan_id, revision, *((own.progress, own.executed) if own else ()))
        train.used_at = txn.now
    txn.save(train)


class Release(_Write, frozen=True):
    """Sends a JP that has waited for these SPs and TCs, if it now has all."""

    stage: ClassVar[Stage] = Stage.RELEASES
    weight: ClassVar[float] = 10
    train: TrainKey
    names: list[str]

    @property
    def trains(self) -> list[TrainKey]:
        return [self.train]

    def apply(self, txn: Transaction, *, is_decided: bool) -> PushResult:
        held.stop_waiting(txn, self.train, self.names)
        return journeys.release_held(txn, self.train)


class PutRecords(_Write, frozen=True):
    rows: list[RecordRow]
    stage: Stage = Stage.RECORDS

    @classmethod
    def of(cls, rows: Iterable[RecordRow]) -> list["PutRecords"]:
        return [cls(some) for some in in_parts((row, _of_row(row)) for row in rows)]

    @property
    def weight(self) -> float:
        return sum(map(_of_row, self.rows))

    def apply(self, txn: Transaction, *, is_decided: bool) -> PushResult:
        txn.unit.put_records(self.rows)
        return PushResult()


class Tell(_Write, frozen=True):
    """A message for upstream."""

    stage: ClassVar[Stage] = Stage.FEED
    weight: ClassVar[float] = 2
    kind: str
    body: dict[str, Any]
    company: str
    train: TrainKey | None

    @property
    def trains(self) -> list[TrainKey]:
        return [self.train] if self.train else []

    def apply(self, txn: Transaction, *, is_decided: bool) -> PushResult:
        train = txn.train(self.train) if self.train else None
        company, name = (train.company, train.name) if train else (self.company, None)
        execution_reports.tell(txn, self.kind, self.body, company, name)
        return PushResult()


Write = PutDocument | AddProfiles | ChangeTrain | Release | PutRecords | Tell


def trains_of(writes: Sequence[Write]) -> set[TrainKey]:
    """All the names that storing them looks up."""
    keys = {key for write in writes for key in write.trains}
    return {each for key in keys for each in (*key.spellings(), *key.but_for_zeros())}


def in_parts(weighed: Iterable[tuple[T, float]], most: float = _WEIGHT_OF_A_WRITE) -> Iterator[list[T]]:
    """A part is heavier than `most` only if it has one item."""
    part: list[T] = []
    total = 0.0
    for item, weight in weighed:
        if part and total + weight > most:
            yield part
            part, total = [], 0.0
        part.append(item)
        total += weight
    if part:
        yield part


def _of_profile(new: NewProfile) -> float:
    profile, document = new
    return (
        1 + (len(document.packed if document else b"") + 20 * len(profile.timing_points)) / _BYTES_OF_A_WEIGHT
    )


def _of_row(row: RecordRow) -> float:
    return 0.2 + len(row[2] or b"") / _BYTES_OF_A_WEIGHT

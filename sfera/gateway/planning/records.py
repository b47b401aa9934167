"""The planner's `Records`, read from the store, with the changes that have not been committed on top."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Final

from sfera.gateway.state import stored_plans
from sfera.gateway.state.lookup import follow
from sfera.gateway.state.model import PlanLink
from sfera.gateway.state.storage import Reader, RecordRow, View
from sfera.gateway.state.stored_plans import JOURNEYS, SEGMENTS, StoredJourney, StoredPlan, key_of
from sfera.gateway.trains.execution_reports import latest_progress
from sfera.plans import Journey, Plan, PlanKind, Progress, SegmentState
from sfera.plans.compile.records import ALWAYS
from sfera.plans.track.network import segment_id
from sfera.protocol.identity import TrainKey
from sfera.protocol.times import DAY

_INDEXES_IN_A_QUERY: Final = 128
_PLANS_IN_A_QUERY: Final = 50
_ROWS_IN_A_QUERY: Final = 5000

# A value with its expiry. None deletes the record.
_Row = tuple[bytes, float | None] | None


class StoreRecords:
    """Lasts for one change, so only a train's progress can be stale without the commit noticing."""

    def __init__(self, reader: View, keep: float, pause: Callable[[], None]) -> None:
        self._reader, self._keep, self._pause = reader, keep, pause
        self._rows: dict[str, dict[str, _Row]] = defaultdict(dict)
        self._plans: dict[tuple[PlanKind, str], StoredPlan | None] = {}
        self._journeys: dict[str, StoredJourney | None] = {}
        self._segments: dict[str, SegmentState | None] = {}
        self._progress: dict[str, Progress | None] = {}
        self._indexes: dict[str, dict[str, bytes]] = {}
        self._by_train: dict[TrainKey, str] = {}

    def stored_plan(self, kind: PlanKind, plan_id: str) -> StoredPlan | None:
        self._pause()
        if (kind, plan_id) not in self._plans:
            self._plans[kind, plan_id] = stored_plans.read_plan(self._reader, kind, plan_id)
        return self._plans[kind, plan_id]

    def stored_journey(self, plan_id: str) -> StoredJourney | None:
        self._pause()
        if plan_id not in self._journeys:
            self._journeys[plan_id] = stored_plans.read_journey(self._reader, plan_id)
        return self._journeys[plan_id]

    def read_ahead(self, plan_ids: Iterable[str]) -> None:
        """For movements that are about to be compiled: a few queries in place of two for each."""
        names = list(plan_ids)
        for start in range(0, len(names), _PLANS_IN_A_QUERY):
            self._pause()
            some = names[start : start + _PLANS_IN_A_QUERY]
            plans = [name for name in some if ("movement", name) not in self._plans]
            for name, value in self._values(stored_plans.plans_of("movement"), plans):
                self._plans["movement", name] = stored_plans.decode_plan(value) if value else None
            for name, value in self._values(JOURNEYS, [name for name in some if name not in self._journeys]):
                self._journeys[name] = stored_plans.decode_journey(value) if value else None

    def _values(self, kind: str, names: list[str]) -> list[tuple[str, bytes | None]]:
        keys = [*map(key_of, names)]
        found = self._reader.records_named(kind, keys) if keys else {}
        return [*zip(names, map(found.get, keys), strict=True)]

    def plan(self, kind: PlanKind, plan_id: str) -> Plan | None:
        found = self.stored_plan(kind, plan_id)
        return found.plan if found else None

    def journey(self, plan_id: str) -> Journey | None:
        found = self.stored_journey(plan_id)
        return found.journey if found else None

    def journey_of(self, train: TrainKey) -> Journey | None:
        if train in self._by_train:
            return self.journey(self._by_train[train])
        link = _link(self._reader, train)
        return self.journey(link.id) if link else None

    def progress(self, plan_id: str) -> Progress | None:
        if plan_id not in self._progress and (journey := self.journey(plan_id)):
            self._progress[plan_id] = progress_of(self._reader, journey)
        return self._progress.get(plan_id)

    def segment(self, sp_id: str) -> SegmentState | None:
        if sp_id not in self._segments:
            self._read_segments([sp_id])
        return self._segments[sp_id]

    def _read_segments(self, sp_ids: Iterable[str]) -> None:
        for sp_id, value in self._values(SEGMENTS, [each for each in sp_ids if each not in self._segments]):
            self._segments[sp_id] = SegmentState.model_validate_json(value) if value else None

    def restrictions_on(self, elements: set[str]) -> list[Plan]:
        # A journey is being compiled, whose SPs will be asked for next.
        self._read_segments({segment_id(element) for element in elements})
        names = self.names_on("restriction", elements)
        return [plan for name in names if (plan := self.plan("restriction", name))]

    def journeys_on(self, elements: set[str], during: tuple[float, float] = ALWAYS) -> Iterator[Journey]:
        self.read_ahead(names := self.names_on("movement", elements, during))
        return (journey for name in names if (journey := self.journey(name)))

    def names_on(self, kind: PlanKind, elements: set[str], during: tuple[float, float] = ALWAYS) -> list[str]:
        entries: set[bytes] = set()
        indexes = [stored_plans.index_of(kind, element) for element in elements]
        self._read_indexes([index for index in indexes if index not in self._indexes])
        for index in indexes:
            changed = self._rows.get(index, {})
            entries.update(value for key, value in self._indexes[index].items() if key not in changed)
            entries.update(row[0] for row in changed.values() if row)
        return sorted(
            name
            for name, *days in map(json.loads, entries)
            if not days or (days[0] * DAY <= during[1] and (days[1] + 1) * DAY >= during[0])
        )

    def _read_indexes(self, indexes: list[str]) -> None:
        self._indexes |= {index: {} for index in indexes}
        for start in range(0, len(indexes), _INDEXES_IN_A_QUERY):
            self._pause()
            some = indexes[start : start + _INDEXES_IN_A_QUERY]
            if len(rows := self._reader.records_of(some, _ROWS_IN_A_QUERY)) == _ROWS_IN_A_QUERY:
                rows = [(index, *each) for index in some for each in stored_plans.scan(self._reader, index)]
            for index, key, value in rows:
                self._indexes[index][key] = value

    def all_names(self, kind: PlanKind) -> Iterator[str]:
        for _, value in stored_plans.scan(self._reader, stored_plans.plans_of(kind)):
            self._pause()
            yield StoredPlan.model_validate_json(value).plan.id

    def get(self, kind: str, key: str) -> bytes | None:
        if key not in self._rows.get(kind, ()):
            return self._reader.record(kind, key)
        return None if (row := self._rows[kind][key]) is None else row[0]

    def put(self, kind: str, key: str, value: bytes | None, expires_at: float | None = None) -> None:
        self._rows[kind][key] = None if value is None else (value, expires_at)

    def put_plan(self, new: StoredPlan) -> None:
        plan = new.plan
        old, expiry = self.plan(plan.kind, plan.id), None if new.until is None else new.until + self._keep
        self._plans[plan.kind, plan.id] = new
        self.put(stored_plans.plans_of(plan.kind), key_of(plan.id), new.model_dump_json().encode(), expiry)
        if plan.kind == "restriction":
            row = json.dumps([plan.id]).encode(), expiry
            self._index(plan.kind, plan.id, (old.elements if old else set(), None), (plan.elements, row))

    def put_journey(self, new: StoredJourney) -> RecordRow:
        """Gives the journey's own row, which is not among `rows`."""
        journey, value = new.journey, new.model_dump_json().encode()
        old = self.stored_journey(journey.plan_id)
        self._journeys[journey.plan_id] = new
        self._by_train |= dict.fromkeys(journey.trains, journey.plan_id)
        before = (old.journey.elements, _index_row(old)) if old else (set(), None)
        self._index("movement", journey.plan_id, before, (journey.elements, _index_row(new)))
        return JOURNEYS, key_of(journey.plan_id), value, new.until + self._keep

    def put_segment(self, sp_id: str, state: SegmentState) -> None:
        self._segments[sp_id] = state
        self.put(SEGMENTS, key_of(sp_id), state.model_dump_json().encode())

    def pass_over(self, sp_id: str, major: int) -> None:
        """The SP's next version will be above `major`, as if the infrastructure had changed it."""
        state = self.segment(sp_id)
        self._segments[sp_id] = SegmentState(
            major=major, minor=0, digest="", added=state.added if state else {}
        )

    def _index(
        self, kind: PlanKind, plan_id: str, old: tuple[set[str], _Row], new: tuple[set[str], _Row]
    ) -> None:
        key = key_of(plan_id)
        for element in old[0] - new[0]:
            self._rows[stored_plans.index_of(kind, element)][key] = None
        for element in new[0] - old[0] if old[1] == new[1] else new[0]:
            self._rows[stored_plans.index_of(kind, element)][key] = new[1]

    def rows(self) -> Iterator[RecordRow]:
        for kind, rows in self._rows.items():
            for key, row in rows.items():
                value, expires_at = row or (None, None)
                yield kind, key, value, expires_at


def _link(reader: Reader, train: TrainKey) -> PlanLink | None:
    found = follow(reader.peek, train)
    return found.plan if found else None


def progress_of(reader: Reader, journey: Journey) -> Progress | None:
    link = _link(reader, journey.trains[-1])
    return latest_progress(link) if link and link.id == journey.plan_id else None


def _index_row(entry: StoredJourney) -> _Row:
    """In whole days, so that a delay seldom rewrites it. A day after its end, nothing touches a journey."""
    calls = entry.journey.calls
    if not calls:
        return None
    days = min(placed.earliest for placed in calls) // DAY, max(placed.latest for placed in calls) // DAY
    return json.dumps([entry.journey.plan_id, *days]).encode(), (entry.until // DAY + 2) * DAY

"""What the planner reads of the gateway's store, and what it hands back to be stored."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final, NamedTuple, Protocol

from sfera.plans.compile.journey import Journey
from sfera.plans.compile.markup import Profile
from sfera.plans.compile.progress import Progress
from sfera.plans.compile.segment_profile import SegmentState
from sfera.plans.model import Plan, PlanKind
from sfera.plans.read.nodes import shown
from sfera.protocol.faults import Fault
from sfera.protocol.identity import TrainKey

ALWAYS: Final = (-math.inf, math.inf)


class Records(Protocol):
    """Look-ups that the planner makes as it needs them. `MemoryRecords` shows what each must do."""

    def plan(self, kind: PlanKind, plan_id: str) -> Plan | None:
        """The last accepted version, cancelled or not."""

    def journey(self, plan_id: str) -> Journey | None: ...

    def journey_of(self, train: TrainKey) -> Journey | None:
        """The last one stored with `train` among its `trains`."""

    def progress(self, plan_id: str) -> Progress | None:
        """What `status_messages` last gave for the plan's train."""

    def segment(self, sp_id: str) -> SegmentState | None: ...

    def restrictions_on(self, elements: set[str]) -> Iterable[Plan]:
        """The restriction plans with any of these among their `elements`. More do no harm."""

    def journeys_on(self, elements: set[str], during: tuple[float, float] = ALWAYS) -> Iterable[Journey]:
        """The journeys that run on any of these at some time `during`, each once. More do no harm."""


class Alert(NamedTuple):
    """An accepted movement that cannot reach `event` as planned: an `eventWarning` upstream."""

    journey: Journey
    event: str
    text: str


@dataclass(slots=True)
class Outcome:
    """What comes of one plan. Nothing has been stored or sent.

    If it is accepted and not `unchanged`, store `plan`, `journeys`, `segments` (by `SP_ID`) and
    `profiles` in one transaction, and let no other outcome be made or stored in between. `profiles` has
    each SP and TC before the JP that refers to it, and a JP only for a train whose JP changes.
    `recompiled` names the movements that were compiled, and `touched` those that are still to be.
    A rejected plan has `faults`, and nothing to store.
    """

    plan: Plan
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    unchanged: bool = False
    journeys: list[Journey] = field(default_factory=list)
    segments: dict[str, SegmentState] = field(default_factory=dict)
    profiles: list[Profile] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    recompiled: list[str] = field(default_factory=list)
    touched: list[str] = field(default_factory=list)

    @property
    def accepted(self) -> bool:
        return not self.faults


def note_unreached(outcome: Outcome, journey: Journey, fault: Fault) -> None:
    """For a restriction that touches a train whose plan no longer compiles."""
    text = f"the restriction {shown(outcome.plan.id)} does not reach the train: {fault}"
    outcome.alerts.append(Alert(journey, journey.calls[0].event, text))
    outcome.warnings.append(outcome.plan.fault(None, f"{shown(journey.plan_id)}: {text}"))


class MemoryRecords:
    """`Records` for one process and one run, as `sfera plan compile` has them."""

    def __init__(self) -> None:
        self._plans: dict[tuple[PlanKind, str], Plan] = {}
        self._journeys: dict[str, Journey] = {}
        self._segments: dict[str, SegmentState] = {}
        self._by_train: dict[TrainKey, str] = {}
        self._progress: dict[str, Progress] = {}
        # Entries are never taken out: look-ups may give more than was asked for.
        self._restrictions_on: dict[str, set[str]] = defaultdict(set)
        self._journeys_on: dict[str, set[str]] = defaultdict(set)

    def save(self, outcome: Outcome) -> None:
        if not outcome.accepted or outcome.unchanged:
            return
        plan = outcome.plan
        self._plans[plan.kind, plan.id] = plan
        self._segments |= outcome.segments
        for element in plan.elements if plan.kind == "restriction" else ():
            self._restrictions_on[element].add(plan.id)
        for journey in outcome.journeys:
            self._journeys[journey.plan_id] = journey
            self._by_train |= dict.fromkeys(journey.trains, journey.plan_id)
            for element in journey.elements:
                self._journeys_on[element].add(journey.plan_id)

    def save_progress(self, plan_id: str, progress: Progress) -> None:
        self._progress[plan_id] = progress

    def progress(self, plan_id: str) -> Progress | None:
        return self._progress.get(plan_id)

    def plan(self, kind: PlanKind, plan_id: str) -> Plan | None:
        return self._plans.get((kind, plan_id))

    def journey(self, plan_id: str) -> Journey | None:
        return self._journeys.get(plan_id)

    def journey_of(self, train: TrainKey) -> Journey | None:
        return self._journeys[self._by_train[train]] if train in self._by_train else None

    def segment(self, sp_id: str) -> SegmentState | None:
        return self._segments.get(sp_id)

    def restrictions_on(self, elements: set[str]) -> Iterable[Plan]:
        return [self._plans["restriction", name] for name in _indexed(self._restrictions_on, elements)]

    def journeys_on(self, elements: set[str], during: tuple[float, float] = ALWAYS) -> Iterable[Journey]:
        return [self._journeys[name] for name in _indexed(self._journeys_on, elements)]


def _indexed(index: dict[str, set[str]], elements: set[str]) -> list[str]:
    return sorted({name for element in elements for name in index.get(element, ())})

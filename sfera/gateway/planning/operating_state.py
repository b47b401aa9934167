"""Plan execution's own reports, as input: the trains that it sees, and the areas that it works."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Final

from sfera.gateway.planning import area_reports
from sfera.gateway.planning.change import PlanChange, Step
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.decisions import LISTED_OF_A_PLAN, carry_out, reach_trains
from sfera.gateway.state.stored_plans import AREAS, StoredPlan, key_of
from sfera.gateway.state.transaction import FURTHEST_AHEAD, Transaction
from sfera.gateway.trains import sightings
from sfera.plans import Outcome, PlanKind
from sfera.plans.compile.planner import touched_by
from sfera.plans.compile.restrictions import place
from sfera.plans.read.execution.model import Report
from sfera.plans.read.nodes import shown
from sfera.plans.report import executed
from sfera.protocol.faults import Fault
from sfera.protocol.listing import listed_json

# Trains wait while a commit lasts.
_TRAINS_IN_A_COMMIT: Final = 50
_NO_EFFECT: Final = "it says nothing that the gateway acts on"


@dataclass(frozen=True, slots=True)
class Taken:
    """`effect` is the change that a report on an area makes, or else why a report makes none."""

    report: Report
    effect: Step | str | None

    def as_json(self) -> dict[str, Any]:
        step = self.effect if isinstance(self.effect, Step) else None
        faults, warnings = (step.outcome.faults, step.outcome.warnings) if step else ([], [])
        if isinstance(self.effect, str):
            warnings = [Fault(f"it changes nothing: {self.effect}", self.report.at or None)]
        is_idle = isinstance(self.effect, str) or (step and step.outcome.unchanged)
        return {
            "type": self.report.type,
            "plan": step.outcome.plan.id if step else self.report.plan,
            "result": "rejected" if faults else "unchanged" if is_idle else "accepted",
            "faults": listed_json(faults, LISTED_OF_A_PLAN),
            "warnings": listed_json(warnings, LISTED_OF_A_PLAN),
            "profiles": [each for train in (step.followers if step else ()) for each in train.entries()],
        }


def take(queue: ChangeQueue, reports: Sequence[Report]) -> list[Taken]:
    """Those on trains first. Those on areas go in together, so that each train gets one JP."""
    effects: dict[int, Step | str | None] = {}
    of_trains = [index for index, report in enumerate(reports) if report.is_of_a_train]
    of_areas = [index for index, report in enumerate(reports) if report.state and not report.is_of_a_train]

    def make(change: PlanChange) -> dict[int, Step | str]:
        made = {index: _area(queue, change, reports[index]) for index in of_areas}
        steps = (each for each in made.values() if isinstance(each, Step))
        reach_trains(change, queue.load(change, change.head.active)[1], steps)
        return made

    for start in range(0, len(of_trains), _TRAINS_IN_A_COMMIT):
        part = {index: reports[index] for index in of_trains[start : start + _TRAINS_IN_A_COMMIT]}
        effects |= queue.engine.run(partial(_sight, part))
    effects |= queue.commit(make) if of_areas else {}
    return [Taken(report, effects.get(index, _NO_EFFECT)) for index, report in enumerate(reports)]


def _sight(reports: dict[int, Report], txn: Transaction) -> dict[int, str | None]:
    return {index: sightings.take(txn, report) for index, report in reports.items()}


def _area(queue: ChangeQueue, change: PlanChange, report: Report) -> Step | str:
    if (active := change.head.active) is None:
        return "no infrastructure version is active"
    (infrastructure, planner), time = queue.load(change, active), report.time or 0
    stored, report = _planned(change, report)
    if stored is None or stored.plan.unplanned:
        if report.kind != "restriction" or not (report.area or (stored and report.state == "removed")):
            return f"the plan {shown(report.plan)} is not known" if report.plan else "the area is not known"
        plan = executed.unplanned(report, time, active.name)
        decision = partial(planner.submit, plan, change.records, defer=True)
        return carry_out(queue, change, planner, decision, None)
    if (measure := executed.measure_of(report, time, stored.plan)) is None:
        return f"the plan {shown(stored.plan.id)} has no such event or area"
    if report.area and (faults := place(report.area, infrastructure.tracks)[1]):
        return Step(Outcome(stored.plan, faults))
    if isinstance(after := executed.plan_after(report, time, stored.plan, measure), str):
        return after
    if report.area_name:
        value = None if report.state == "removed" else json.dumps([after.id, measure.id]).encode()
        change.records.put(AREAS, key_of(report.area_name), value, change.now + FURTHEST_AHEAD)
    touched = touched_by(after, stored.plan, change.records) if after.kind == "restriction" else []
    outcome = Outcome(after, unchanged=after == stored.plan, touched=touched)
    step = carry_out(queue, change, planner, lambda: outcome, stored.company)
    area_reports.report(change, after.kind, after.id)
    return step


def _planned(change: PlanChange, report: Report) -> tuple[StoredPlan | None, Report]:
    """The plan that a report is on, and the report with its event. A later one may give only the area."""
    if not report.plan and (value := change.records.get(AREAS, key_of(report.area_name))):
        plan, event = json.loads(value)
        report = replace(report, plan=plan, event=event)
    kinds: list[PlanKind] = [report.kind] if report.kind else ["restriction", "warningMeasure"]
    found = (
        change.records.stored_plan(kind, name) for name in (report.plan, report.area_name) for kind in kinds
    )
    return next(filter(None, found), None), report

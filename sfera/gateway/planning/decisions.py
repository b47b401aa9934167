"""Deciding on one plan within a change, and answering it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

from sfera.gateway.planning import area_reports
from sfera.gateway.planning.change import MANY_PLANS, PlanChange, Step
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.plans import Message, Outcome, Plan, Planner, execution_response
from sfera.plans.compile import trains
from sfera.plans.compile.records import note_unreached
from sfera.protocol.faults import Fault
from sfera.protocol.listing import listed, listed_json
from sfera.protocol.topics import COMPANY_CODE

LISTED_OF_A_PLAN: Final = 100


@dataclass(frozen=True, slots=True)
class Decision:
    step: Step
    # None for one of the many rejections of a document that are only counted.
    response: Message | None
    # It is rejected for its version: stale, or in force with other content.
    conflicts: bool = False
    # The infrastructure version that it has been accepted for, if that is not active yet.
    waits_for: str | None = None

    @property
    def result(self) -> str:
        outcome = self.step.outcome
        return "rejected" if outcome.faults else "unchanged" if outcome.unchanged else "accepted"

    def as_json(self) -> dict[str, Any]:
        outcome, steps = self.step.outcome, (self.step, *self.step.followers)
        # A place in a compiled profile would mean nothing to the sender of the plan.
        reasons = (warning.reason for step in steps for warning in step.stored.warnings)
        warnings = [*outcome.warnings, *(outcome.plan.fault(None, reason) for reason in reasons)]
        return {
            "kind": outcome.plan.kind,
            "id": outcome.plan.id,
            "version": outcome.plan.version,
            "result": self.result,
            "faults": listed_json(outcome.faults, LISTED_OF_A_PLAN),
            "warnings": listed_json(warnings, LISTED_OF_A_PLAN),
            "profiles": [profile for step in steps for profile in step.entries()],
        } | ({"waits_for": self.waits_for} if self.waits_for else {})


def carry_out(
    queue: ChangeQueue,
    change: PlanChange,
    planner: Planner,
    decision: Callable[[], Outcome],
    company: str | None,
) -> Step:
    step = change.decide(planner, decision, losses=True)
    outcome, limit = step.outcome, queue.settings.open_ended_plans
    if not outcome.accepted or outcome.unchanged:
        return step
    old = change.records.stored_plan(outcome.plan.kind, outcome.plan.id)
    more = (change.end_of(outcome) is None) - (old is not None and old.until is None)
    if more > 0 and change.head.open_ended >= limit:
        reason = f"{limit} plans with no end are in force, which is the limit (plans.open_ended_plans)"
        outcome.faults.append(outcome.plan.fault(None, reason))
    else:
        change.head.open_ended += more
        change.keep(planner, step, company_of(change, outcome.plan, company))
    return step


def company_of(change: PlanChange, plan: Plan, given: str | None) -> str:
    """Whose upstream topic the response goes to: the undertaking's if it is known, or else our own."""
    old = change.records.stored_plan(plan.kind, plan.id)
    company = (old.company if old else None) if plan.cancelled or not given else given
    if plan.units and not plan.cancelled:
        company = trains.undertaking(plan, company)[0]
    return company if company and COMPANY_CODE.fullmatch(company) else given or change.im


def answer(change: PlanChange, step: Step, given: str | None, *, conflicts: bool = False) -> Decision:
    outcome = step.outcome
    response = respond(change, outcome, company_of(change, outcome.plan, given))
    if outcome.accepted and not outcome.unchanged:
        area_reports.report(change, outcome.plan.kind, outcome.plan.id)
    return Decision(step, response, conflicts)


def respond(change: PlanChange, outcome: Outcome, company: str) -> Message | None:
    if outcome.faults and (rejections := change.rejections):
        rejections.count += 1
        if rejections.count > rejections.answered:
            return None
        if rejections.count > rejections.in_full:
            outcome.faults = listed(outcome.faults, 1)
    plan, response = outcome.plan, execution_response(outcome, change.now)
    journey = change.records.journey(plan.id) if plan.kind == "movement" else None
    train = journey.trains[0] if journey and journey.company == company else None
    change.tell(response.type, response.body, company, train)
    return response


def reach_trains(change: PlanChange, planner: Planner, steps: Iterable[Step]) -> None:
    """Compiles each train once that these restrictions touch, unless one of these steps has compiled it."""
    steps = [step for step in steps if step.outcome.accepted]
    done = {journey.plan_id for step in steps for journey in step.outcome.journeys}
    faults: dict[str, Fault] = {}
    change.is_one_of_many |= sum(len(step.outcome.touched) for step in steps) > MANY_PLANS
    for step in steps:
        for name in step.outcome.touched:
            if name not in done and (movement := change.records.plan("movement", name)):
                done.add(name)
                again = change.decide(planner, partial(planner.refit, movement, change.records), losses=True)
                if again.outcome.faults:
                    faults[name] = again.outcome.faults[0]
                else:
                    change.keep(planner, again)
                    step.followers.append(again)
            if name in faults and (journey := change.records.journey(name)):
                note_unreached(told := Outcome(step.outcome.plan), journey, faults[name])
                step.outcome.warnings += told.warnings
                change.alert(told)

"""Plans for a version of the infrastructure that is not active yet. The plan in force stays until it is."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from sfera.gateway.planning.change import PlanChange, Step
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.decisions import Decision, company_of, respond
from sfera.gateway.state import stored_plans
from sfera.gateway.state.storage import Reader
from sfera.gateway.state.stored_plans import Head, Version, WaitingPlan, waiting_for, waiting_key
from sfera.gateway.state.transaction import FURTHEST_AHEAD
from sfera.plans import Outcome, Plan, PlanKind
from sfera.plans.compile import checks
from sfera.plans.read.nodes import shown


def is_awaited(version: Version) -> bool:
    return version.state == "preloaded" or version.activate_at is not None


def submit(
    queue: ChangeQueue,
    change: PlanChange,
    plan: Plan,
    version: Version,
    company: str | None,
    linked: Sequence[Plan],
) -> Decision | None:
    """None for a plan that means the same on the active version, and so need not wait."""
    planner = queue.load(change, version)[1]
    place = waiting_for(version.name), waiting_key(plan.kind, plan.id)
    decision = partial(
        planner.submit, plan, change.records, company=company, alongside=linked, now=change.now, defer=True
    )
    outcome = change.decide(planner, decision).outcome
    if outcome.unchanged or (outcome.accepted and _means_the_same(queue, change, outcome, version)):
        return None
    waiting = WaitingPlan.model_validate_json(value).plan if (value := change.records.get(*place)) else None
    conflicts = list(checks.version_faults(plan, waiting))
    unchanged = not plan.faults and checks.standing(plan, waiting) == "same"
    result = Outcome(plan, [] if unchanged else outcome.faults + conflicts, outcome.warnings, unchanged)
    owner = company_of(change, plan, company)
    if result.accepted:
        remark = f"it runs once the infrastructure version {shown(version.name)} is active"
        result.warnings.append(checks.on_infrastructure(plan, remark))
        until = min(change.end_of(outcome) or float("inf"), change.now + FURTHEST_AHEAD)
        kept = WaitingPlan(plan=stored_plans.without_warnings(plan), company=owner).model_dump_json().encode()
        change.records.put(*place, kept, until + change.keep_for)
    conflicts += checks.version_faults(plan, change.records.plan(plan.kind, plan.id))
    waits_for = version.name if result.accepted else None
    return Decision(Step(result), respond(change, result, owner), bool(conflicts), waits_for)


def _means_the_same(queue: ChangeQueue, change: PlanChange, outcome: Outcome, version: Version) -> bool:
    """A restriction need only keep its place. A train would get other SPs from anything that differs."""
    (active, planner), later = queue.load(change, change.head.active), queue.load(change, version)[0]
    plan = outcome.plan
    if plan.kind != "movement":
        carried = planner.carried_over(plan, later)
        return not carried.moved and planner.refit(carried, change.records).accepted
    return not planner.carried_over(plan, later).moved and all(
        element in active.tracks
        and replace(active.tracks[element], coordinates=[]) == replace(later.tracks[element], coordinates=[])
        for journey in outcome.journeys
        for element in journey.elements
    )


def take(change: PlanChange, version: Version) -> list[WaitingPlan]:
    """All that wait for a version, movements last. They no longer do."""
    found = []
    for key, value in stored_plans.scan(change.view, waiting_for(version.name)):
        change.pause()
        change.records.put(waiting_for(version.name), key, None)
        found.append(WaitingPlan.model_validate_json(value))
    return sorted(found, key=lambda each: (each.plan.kind == "movement", each.plan.id))


def call_off(change: PlanChange, version: Version, why: str) -> list[Step]:
    """Rejects all that wait for a version."""
    steps = []
    for each in take(change, version):
        fault = checks.on_infrastructure(each.plan, f"the infrastructure version {shown(version.name)} {why}")
        steps.append(Step(Outcome(each.plan, [fault])))
        respond(change, steps[-1].outcome, each.company)
    return steps


def versions_of(reader: Reader, head: Head, kind: PlanKind, plan_id: str) -> Iterator[WaitingPlan]:
    for version in filter(is_awaited, head.versions):
        if value := reader.record(waiting_for(version.name), waiting_key(kind, plan_id)):
            yield WaitingPlan.model_validate_json(value)


def cancel(change: PlanChange, plan: Plan, *, whatever_its_version: bool = False) -> list[WaitingPlan]:
    """Drops the versions of a plan that wait and are not later than `plan`, and gives them."""
    found = versions_of(change.view, change.head, plan.kind, plan.id)
    dropped = [each for each in found if whatever_its_version or checks.standing(plan, each.plan) == "newer"]
    for each in dropped:
        change.records.put(
            waiting_for(each.plan.infrastructure_version), waiting_key(plan.kind, plan.id), None
        )
    return dropped

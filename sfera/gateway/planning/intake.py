"""Plans that come in, and cancellations."""

from collections.abc import Sequence
from functools import partial
from typing import Final

from sfera.gateway.planning import waiting
from sfera.gateway.planning.change import MANY_PLANS, PlanChange, Rejections, Step
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.decisions import Decision, answer, carry_out, reach_trains, respond
from sfera.gateway.state import stored_plans
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.storage import Reader
from sfera.gateway.state.stored_plans import StoredPlan, WaitingPlan
from sfera.plans import Outcome, Plan, PlanKind
from sfera.plans.compile import checks
from sfera.plans.model import PLAN_KINDS
from sfera.plans.read.nodes import shown
from sfera.protocol.faults import Fault, InvalidInput

# So that other changes get in between, a document is stored in parts of about this many events.
_EVENTS_IN_A_COMMIT: Final = 200
# A response is far longer than a scrap of a plan. No usable plan is shorter than `_BYTES_OF_A_PLAN`.
_REJECTED_IN_FULL: Final = 50
_ALWAYS_ANSWERED: Final = 200
_BYTES_OF_A_PLAN: Final = 400


def submit(queue: ChangeQueue, plans: Sequence[Plan], company: str | None, size: int) -> list[Decision]:
    """Each plan is stored whole or not at all, with its JPs and its response.

    The restrictions go in together, with the movements that they touch, so that each train gets one JP.
    `size` is that of the document in bytes.
    """
    by_name = {(plan.kind, plan.id): plan for plan in reversed(plans)}
    decisions: dict[int, Decision] = {}
    answered, rejected = max(_ALWAYS_ANSWERED, size // _BYTES_OF_A_PLAN), 0

    def decide(change: PlanChange, plan: Plan) -> Decision:
        links = [link for event in plan.events for link in event.links]
        links += [link for measure in plan.measures for link in measure.links]
        linked = [
            other for link in links for kind in PLAN_KINDS if (other := by_name.get((kind, link.plan or "")))
        ]
        return _submit(queue, change, plan, company, linked)

    def make(part: Sequence[int], others: Sequence[int], change: PlanChange) -> dict[int, Decision]:
        change.rejections = Rejections(_REJECTED_IN_FULL, answered, rejected)
        change.is_one_of_many = len(plans) > MANY_PLANS
        change.records.read_ahead(plans[index].id for index in part if plans[index].kind == "movement")
        made = {index: decide(change, plans[index]) for index in part}
        touched = {name for each in made.values() for name in each.step.outcome.touched}
        made |= {index: decide(change, plans[index]) for index in others if plans[index].id in touched}
        if touched:
            reach_trains(
                change, queue.load(change, change.head.active)[1], (each.step for each in made.values())
            )
        return made

    def commit(part: Sequence[int], others: Sequence[int] = ()) -> None:
        nonlocal rejected
        try:
            decisions.update(made := queue.commit(partial(make, part, others)) if part else {})
            rejected += sum(each.result == "rejected" for each in made.values())
        except InvalidInput as error:
            # The store has refused a profile. Only the plan that it came from is rejected.
            if len(part) > 1 or others:
                for index in part:
                    commit([index])
                return
            plan = plans[part[0]]
            step = Step(Outcome(plan, [plan.fault(None, each.reason) for each in error.faults]))
            decisions[part[0]] = queue.commit(lambda change: answer(change, step, company, conflicts=True))

    of_kind = {kind: [index for index, plan in enumerate(plans) if plan.kind == kind] for kind in PLAN_KINDS}
    commit(of_kind["restriction"], of_kind["movement"])
    part: list[int] = []
    events = 0
    for index in [index for index in range(len(plans)) if index not in decisions]:
        if plans[index].faults and rejected >= answered:
            decisions[index] = Decision(Step(Outcome(plans[index], list(plans[index].faults))), None)
            continue
        part.append(index)
        events += 10 + len(plans[index].events)
        if events >= _EVENTS_IN_A_COMMIT:
            commit(part)
            part, events = [], 0
    commit(part)
    return [decisions[index] for index in range(len(plans))]


def _submit(
    queue: ChangeQueue, change: PlanChange, plan: Plan, company: str | None, linked: list[Plan]
) -> Decision:
    active, named = change.head.active, plan.infrastructure_version
    made_for = change.head.version(named)
    is_for_another = (
        made_for is not None and made_for.state not in ("active", "aborted") and not plan.cancelled
    )
    awaited = made_for if made_for and is_for_another and waiting.is_awaited(made_for) else None
    if awaited and (decision := waiting.submit(queue, change, plan, awaited, company, linked)):
        return decision
    if active is None and not plan.cancelled:
        reason = "no infrastructure version is active; load one and activate it"
        if named and not made_for:
            reason = f"unknown infrastructure version {shown(named)}: {reason}"
        faults = [*plan.faults, checks.on_infrastructure(plan, reason)]
        return answer(change, Step(Outcome(plan, faults)), company)
    planner, old = queue.load(change, active)[1], change.records.plan(plan.kind, plan.id)
    if plan.cancelled and not plan.faults and (dropped := waiting.cancel(change, plan)) and old is None:
        return _only_waited(change, plan, dropped)
    if is_for_another:
        plan = planner.carried_over(plan, queue.load(change, made_for)[0])
    known = {each.name for each in change.head.versions if each.state != "aborted"}
    submitted = partial(
        planner.submit,
        plan,
        change.records,
        company=company,
        versions=known,
        alongside=linked,
        now=change.now,
        defer=True,
    )
    step = carry_out(queue, change, planner, submitted, company)
    if active and is_for_another:
        remark = f"made for the infrastructure version {shown(named)}, but tried on {shown(active.name)}"
        step.outcome.warnings.append(checks.on_infrastructure(plan, f"{remark}, which is active"))
    conflicts = bool(step.outcome.faults) and any(checks.version_faults(plan, old))
    return answer(change, step, company, conflicts=conflicts)


def _only_waited(change: PlanChange, plan: Plan, dropped: list[WaitingPlan]) -> Decision:
    """The cancellation of a plan that has not been in force."""
    step = Step(Outcome(plan))
    return Decision(step, respond(change, step.outcome, dropped[0].company))


def cancel(queue: ChangeQueue, plan_id: str, kind: PlanKind | None) -> Decision:
    def make(change: PlanChange) -> Decision:
        plan = find(change.view, plan_id, kind).plan
        dropped = waiting.cancel(change, plan, whatever_its_version=True)
        if change.records.plan(plan.kind, plan_id) is None:
            return _only_waited(change, plan, dropped)
        planner = queue.load(change, change.head.active)[1]
        step = carry_out(queue, change, planner, partial(planner.cancel, plan, change.records), None)
        return answer(change, step, None)

    return queue.commit(make)


def find(reader: Reader, plan_id: str, kind: PlanKind | None, company: str | None = None) -> StoredPlan:
    """With `company`, among that undertaking's plans. One that only waits does not fit yet."""
    head, found = stored_plans.read_head(reader), []
    for each in [kind] if kind else PLAN_KINDS:
        waits = (
            StoredPlan(plan=one.plan, company=one.company, until=None, fits=False)
            for one in waiting.versions_of(reader, head, each, plan_id)
        )
        if plan := stored_plans.read_plan(reader, each, plan_id) or next(waits, None):
            found.append(plan)
    found = [each for each in found if company in (None, each.company)]
    if not found:
        raise NotFound(f"there is no {kind or 'plan'} {shown(plan_id)}")
    if len(found) > 1:
        kinds = " and a ".join(each.plan.kind for each in found)
        raise InvalidInput(Fault(f"{shown(plan_id)} is a {kinds}; name the kind", "query.kind"))
    return found[0]

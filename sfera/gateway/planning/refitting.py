"""What other track data does to the plans: those that have waited for it, and those in force."""

from collections.abc import Iterable
from functools import partial

from sfera.gateway.planning import area_reports
from sfera.gateway.planning.change import PlanChange, Step
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.decisions import carry_out, respond
from sfera.gateway.state.stored_plans import StoredPlan, WaitingPlan
from sfera.plans import Infrastructure, Outcome, Plan, PlanKind, Planner
from sfera.plans.compile import checks
from sfera.plans.compile.records import Alert
from sfera.plans.model import PLAN_KINDS
from sfera.plans.report.areas import area_warning
from sfera.plans.track.versions import changed_elements
from sfera.protocol.listing import in_words

# Movements come last, so that each is compiled once and with all restrictions.
_ORDER: tuple[PlanKind, ...] = ("restriction", "warningMeasure", "movement")


def refit(
    queue: ChangeQueue, change: PlanChange, old: Infrastructure | None, waited: Iterable[WaitingPlan] = ()
) -> list[Step]:
    """For the version that is now active. Gives each plan that was tried."""
    new, planner = queue.load(change, change.head.active)
    # An element that is back may make a plan fit again.
    changed = changed_elements(old.tracks if old else {}, new.tracks)
    steps, waited = list[Step](), list(waited)
    for kind in _ORDER:
        started = [_start(queue, change, planner, each) for each in waited if each.plan.kind == kind]
        names = set(_affected(change, kind, changed, is_first=old is None))
        if kind == "movement":
            names.update(name for step in steps for name in step.outcome.touched)
            change.records.read_ahead(names)
        names -= {step.outcome.plan.id for step in started if step.outcome.accepted}
        stored = filter(None, (change.records.stored_plan(kind, name) for name in sorted(names)))
        steps += started
        # By version, so that each is loaded once.
        for kept in sorted(stored, key=lambda each: each.plan.infrastructure_version):
            steps.append(
                _try_again(change, planner, kept, _carried_over(queue, change, planner, kept.plan, old))
            )
    return sorted(steps, key=lambda step: PLAN_KINDS.index(step.outcome.plan.kind))


def _affected(change: PlanChange, kind: PlanKind, changed: set[str], *, is_first: bool) -> Iterable[str]:
    if not changed:
        return ()
    is_indexed = not is_first and kind != "warningMeasure"
    return change.records.names_on(kind, changed) if is_indexed else change.records.all_names(kind)


def _start(queue: ChangeQueue, change: PlanChange, planner: Planner, waited: WaitingPlan) -> Step:
    """It has had its response, and gets another only if it cannot run after all."""
    plan, company = waited.plan, waited.company
    decision = partial(
        planner.submit, plan, change.records, company=company, now=change.now, defer=True, accepted=True
    )
    step = carry_out(queue, change, planner, decision, company)
    if step.outcome.accepted:
        area_reports.report(change, plan.kind, plan.id)
    else:
        respond(change, step.outcome, company)
    return step


def _carried_over(
    queue: ChangeQueue, change: PlanChange, planner: Planner, plan: Plan, old: Infrastructure | None
) -> Plan:
    if made_for := change.head.version(plan.infrastructure_version):
        return planner.carried_over(plan, queue.load(change, made_for)[0])
    # Its version has made room for another. What has moved since then stays moved.
    moved = planner.carried_over(plan, old).moved if old else {}
    return plan.model_copy(update={"moved": moved | plan.moved})


def _try_again(change: PlanChange, planner: Planner, kept: StoredPlan, plan: Plan) -> Step:
    step = change.decide(planner, partial(planner.refit, plan, change.records))
    fits, has_moved = step.outcome.accepted, plan.moved != kept.plan.moved
    if fits and not step.outcome.unchanged:
        change.keep(planner, step)
    if has_moved or fits != kept.fits:
        change.records.put_plan(kept.model_copy(update={"plan": plan, "fits": fits}))
    if not (fits and kept.fits) and not plan.unplanned:
        respond(change, step.outcome, kept.company)
    if fits and has_moved and (doubt := in_words(list(checks.moved_offsets(plan, certain=False)))):
        _warn(change, step.outcome, kept.company, doubt)
    return step


def _warn(change: PlanChange, outcome: Outcome, company: str, text: str) -> None:
    plan = outcome.plan
    if plan.kind == "movement":
        alerts = [Alert(journey, journey.calls[0].event, text) for journey in outcome.journeys]
        change.alert(Outcome(plan, alerts=alerts))
    elif not plan.unplanned:
        message = area_warning(plan, text, change.now)
        change.tell(message.type, message.body, company)

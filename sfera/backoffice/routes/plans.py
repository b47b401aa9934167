"""SCI-OP plans in, execution responses out.

These calls wait for their turn in the queue on threads of their own, and leave the server's to other calls.
"""

import asyncio
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Final

from fastapi import APIRouter, Query, Response
from fastapi.responses import JSONResponse

from sfera.access.policy import Action
from sfera.backoffice.caller import Body, Caller, CurrentCaller, Json, allowed_to
from sfera.backoffice.problems import with_faults
from sfera.backoffice.routes.profiles import count_profiles
from sfera.gateway.planning import intake, operating_state, waiting
from sfera.gateway.planning.decisions import Decision
from sfera.gateway.planning.records import progress_of
from sfera.gateway.state import stored_plans
from sfera.plans import Journey, PlanKind, Progress
from sfera.plans.compile.progress import running
from sfera.protocol.faults import Fault
from sfera.protocol.times import format_time, time_or_none
from sfera.protocol.topics import COMPANY_CODE

router = APIRouter(prefix="/v1", tags=["plans"])

_TEXT: Final = {"schema": {"type": "string"}}
JSON_OR_XML: Final = {
    "requestBody": {"required": True, "content": {"application/json": _TEXT, "application/xml": _TEXT}}
}
_AUDITED_PLANS: Final = 20

Company = Annotated[
    str | None,
    Query(pattern=COMPANY_CODE.pattern, description="The undertaking, for plans with no TAF/TAP identifier."),
]
Kind = Annotated[
    PlanKind | None, Query(description="Needed only if plans of two kinds share the identifier.")
]


@router.post(
    "/plans",
    dependencies=[allowed_to(Action.PUSH)],
    openapi_extra=JSON_OR_XML,
    responses={409: {"description": "Every plan is stale, or its version is in force with other content"}},
)
async def push_plans(caller: CurrentCaller, body: Body, company: Company = None) -> Response:
    """CCS/TMS or RCA plans. Each is accepted or rejected by itself; it is an error if none is accepted.

    The body may hold plan execution's reports in place of plans.
    """

    def submit() -> Response:
        with caller.rejection_audited("push"):
            plans, reports = caller.upload(body).plans_or_reports()
        if reports:
            return _answer_reports(caller, operating_state.take(caller.office.plan_queue, reports))
        return _answer(caller, "push", intake.submit(caller.office.plan_queue, plans, company, len(body)))

    return await asyncio.to_thread(submit)


@router.delete("/plans/{plan_id:path}", dependencies=[allowed_to(Action.PUSH)])
async def cancel_plan(caller: CurrentCaller, plan_id: str, kind: Kind = None) -> Response:
    """Cancels a movement, or withdraws a restriction or a warning measure."""
    return await asyncio.to_thread(
        lambda: _answer(caller, "cancel", [intake.cancel(caller.office.plan_queue, plan_id, kind)])
    )


@router.get("/plans/{plan_id:path}")
def get_plan(caller: CurrentCaller, plan_id: str, kind: Kind = None) -> Json:
    """The version in force, and the train that runs it."""
    own = caller.visible_company()
    with caller.engine.view() as (view, _):
        found = intake.find(view, plan_id, kind, own)
        plan = found.plan
        journey = stored_plans.read_journey(view, plan_id) if plan.kind == "movement" else None
        progress = progress_of(view, journey.journey) if journey else None
        later = list(waiting.versions_of(view, stored_plans.read_head(view), plan.kind, plan_id))
    return {
        "kind": plan.kind,
        "id": plan.id,
        "version": plan.version,
        "dialect": plan.dialect,
        "company": found.company,
        "trains": [key.train for key in journey.journey.trains] if journey else [],
        "cancelled": plan.cancelled,
        "fits": found.fits,
        "waiting": [
            {"version": each.plan.version, "waits_for": each.plan.infrastructure_version} for each in later
        ],
        "progress": _progress_json(journey.journey, progress) if journey and progress else None,
        "reported": {
            name: {"state": each.state, "time": format_time(each.time)}
            for name, each in plan.reported.items()
        },
    }


def _progress_json(journey: Journey, progress: Progress) -> Json:
    position = progress.position
    return {
        "time": time_or_none(progress.reported_at),
        "event": progress.event,
        "handling": progress.handling,
        "position": position and {"element": position[0], "offset": position[1] / 1000},
        "delay": round(running(journey, progress).delay),
    }


def _answer_reports(caller: Caller, taken: Sequence[operating_state.Taken]) -> Response:
    reports = [each.as_json() for each in taken]
    count_profiles(caller.engine, (profile for report in reports for profile in report["profiles"]))
    # Positions come every few seconds, and would crowd all else out of the audit log.
    if areas := [
        f"{each['plan'][:100]} {each['result']}"
        for each, one in zip(reports, taken, strict=True)
        if not one.report.is_of_a_train and each["result"] != "unchanged"
    ]:
        caller.audit("push", reports=len(areas), names=areas[:_AUDITED_PLANS])
    if all(report["result"] == "rejected" for report in reports):
        return with_faults(
            422, [Fault(**each) for report in reports for each in report["faults"]], reports=reports
        )
    return JSONResponse({"reports": reports})


def _answer(caller: Caller, action: str, decisions: Sequence[Decision]) -> Response:
    plans = [each.as_json() for each in decisions if each.response]
    content: Json = {"responses": [each.response.body for each in decisions if each.response], "plans": plans}
    if unanswered := len(decisions) - len(plans):
        content["more_rejected"] = unanswered
    count_profiles(caller.engine, (profile for plan in plans for profile in plan["profiles"]))
    counts = Counter(each.result for each in decisions)
    names = [
        f"{plan['id'][:100]} {plan['version'][:100]} {plan['result']}" for plan in plans[:_AUDITED_PLANS]
    ]
    if counts["rejected"] < len(decisions):
        caller.audit(action, plans=dict(counts), names=names)
        return JSONResponse(content)
    faults = [fault for each in decisions for fault in each.step.outcome.faults]
    caller.audit(f"{action} rejected", plans=dict(counts), names=names, reason=str(faults[0]))
    return with_faults(409 if all(each.conflicts for each in decisions) else 422, faults, **content)

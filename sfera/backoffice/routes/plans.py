"""SCI-OP plans in, execution responses out.

These calls wait for their turn in the queue on threads of their own, and leave the server's to other calls.
"""

import asyncio
from functools import partial
from typing import Annotated, Final

from fastapi import APIRouter, Query, Response

from sfera.access.policy import Action
from sfera.backoffice.answering import respond
from sfera.backoffice.caller import Body, CurrentCaller, Json, allowed_to
from sfera.backoffice.work import plans
from sfera.gateway.planning import intake, waiting
from sfera.gateway.planning.records import progress_of
from sfera.gateway.state import stored_plans
from sfera.plans import Journey, PlanKind, Progress
from sfera.plans.compile.progress import running
from sfera.protocol.times import format_time, time_or_none
from sfera.protocol.topics import COMPANY_CODE

router = APIRouter(prefix="/v1", tags=["plans"])

_TEXT: Final = {"schema": {"type": "string"}}
JSON_OR_XML: Final = {
    "requestBody": {"required": True, "content": {"application/json": _TEXT, "application/xml": _TEXT}}
}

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
            answer = caller.office.plan_queue.workshop.on_plans(
                partial(plans.take_document, body, company), body
            )
        return respond(caller, "push", answer)

    return await asyncio.to_thread(submit)


@router.delete("/plans/{plan_id:path}", dependencies=[allowed_to(Action.PUSH)])
async def cancel_plan(caller: CurrentCaller, plan_id: str, kind: Kind = None) -> Response:
    """Cancels a movement, or withdraws a restriction or a warning measure."""
    work = partial(plans.cancel, plan_id, kind)
    return respond(
        caller, "cancel", await asyncio.to_thread(caller.office.plan_queue.workshop.on_plans, work)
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

"""Versions of the infrastructure: preload, activate, commit or abort."""

import asyncio
from functools import partial
from typing import Annotated

import structlog
from fastapi import APIRouter, Query, Response

from sfera.access.policy import Action
from sfera.backoffice.answering import note, respond
from sfera.backoffice.caller import Body, Caller, CurrentCaller, Json, Office, allowed_to
from sfera.backoffice.routes.plans import JSON_OR_XML
from sfera.backoffice.work import infrastructure as work
from sfera.backoffice.work.answers import Answer
from sfera.gateway.planning import infrastructure
from sfera.plans import MapUnit
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.times import parse_time

log = structlog.get_logger()

router = APIRouter(prefix="/v1/infrastructure", tags=["infrastructure"])

_PUSH = [allowed_to(Action.PUSH)]

Epsg = Annotated[
    int | None, Query(ge=2, le=10**6, description="A map's true system, if it declares another.")
]
Unit = Annotated[MapUnit | None, Query(description="The unit of a map's positions, if not mm.")]
Base = Annotated[str | None, Query(description="The version that the body is an incremental update of.")]
At = Annotated[str | None, Query(description="A time such as 2027-03-02T01:30:00Z. Default: now.")]


@router.get("")
def list_versions(caller: CurrentCaller) -> Json:
    """Oldest first."""
    caller.visible_company()
    head = caller.office.plan_queue.head()
    return {
        "active": head.active.name if head.active else None,
        "versions": [infrastructure.describe(each) for each in head.versions],
    }


@router.get("/{version}")
def get_version(caller: CurrentCaller, version: str) -> Json:
    caller.visible_company()
    return infrastructure.describe(infrastructure.named(caller.office.plan_queue.head(), version))


@router.put("/{version}", dependencies=_PUSH, openapi_extra=JSON_OR_XML)
async def put_version(
    caller: CurrentCaller, version: str, body: Body, epsg: Epsg = None, unit: Unit = None, base: Base = None
) -> Response:
    """Preloads track data, or adds a map to the version's track data."""
    order = partial(work.put, version=version, body=body, epsg=epsg, unit=unit, base=base)
    return await _carry_out(caller, "push", version, order, body)


@router.post("/{version}/activate", dependencies=_PUSH)
async def activate_version(caller: CurrentCaller, version: str, at: At = None) -> Response:
    """In one step, with the JPs that it changes. Plans that no longer fit keep their last JP."""
    # A plus sign that was not escaped arrives as a space.
    time = None if at is None else parse_time(at.replace(" ", "+"))
    if at is not None and time is None:
        raise InvalidInput(Fault("this is not a time such as 2027-03-02T01:30:00Z", "query.at"))
    return await _carry_out(
        caller, "activate", version, partial(infrastructure.activate, name=version, at=time)
    )


@router.post("/{version}/commit", dependencies=_PUSH)
async def commit_version(caller: CurrentCaller, version: str) -> Response:
    """Makes the activation final."""
    return await _carry_out(caller, "commit", version, partial(infrastructure.commit, name=version))


@router.post("/{version}/abort", dependencies=_PUSH)
async def abort_version(caller: CurrentCaller, version: str) -> Response:
    """Calls off an activation that is not committed. The version before it is in force again."""
    return await _carry_out(caller, "abort", version, partial(infrastructure.abort, name=version))


async def _carry_out(
    caller: Caller, action: str, version: str, order: work.Order, body: bytes = b""
) -> Response:
    def run() -> Response:
        with caller.rejection_audited(action, infrastructure=version[:100]):
            answer = carried_out(caller.office, action, order, body)
        assert answer is not None, "only a chore may find nothing to do"
        return respond(caller, action, answer)

    return await asyncio.to_thread(run)


def carried_out(office: Office, action: str, order: work.Order, body: bytes = b"") -> Answer | None:
    answer = office.plan_queue.workshop.on_plans(partial(work.carried_out, order), body)
    # An activation may have no caller to answer. The warnings of a push are many, and about its file.
    if answer and answer.audited and action != "push":
        for warning in answer.faults:
            log.warning(warning.reason, action=action, infrastructure=answer.audited["infrastructure"])
    return answer


def activate_due(office: Office) -> None:
    """A chore."""
    if infrastructure.is_any_due(office.plan_queue) and (
        answer := carried_out(office, "activate", infrastructure.activate_due)
    ):
        note(office, "activate", None, answer, cause="its time has come")

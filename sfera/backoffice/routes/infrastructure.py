"""Versions of the infrastructure: preload, activate, commit or abort."""

import asyncio
from collections.abc import Callable
from typing import Annotated

import structlog
from fastapi import APIRouter, Query

from sfera.access.policy import Action
from sfera.access.principal import Principal
from sfera.archives.unpacking import faults_in
from sfera.backoffice.caller import Body, Caller, CurrentCaller, Json, Office, allowed_to
from sfera.backoffice.routes.plans import JSON_OR_XML
from sfera.backoffice.routes.profiles import count_profiles
from sfera.gateway.planning import infrastructure, sources
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.infrastructure import VersionResult
from sfera.gateway.state.stored_plans import Source
from sfera.plans import MapUnit, document_kind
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
) -> Json:
    """Preloads track data, or adds a map to the version's track data."""

    def put(queue: ChangeQueue) -> VersionResult:
        name, data = caller.upload(body).only_file()
        with faults_in(name):
            return put_file(queue, data)

    def put_file(queue: ChangeQueue, data: bytes) -> VersionResult:
        kind: Source = "map" if document_kind(data) == "map" else "infrastructure"
        data = data if base is None else sources.updated(queue, base, kind, data)
        if kind == "map":
            return infrastructure.put_map(queue, version, data, epsg, unit)
        if epsg or unit:
            raise InvalidInput(Fault("epsg and unit are for a map, and this is none", "query"))
        return infrastructure.preload(queue, version, data)

    return await _carry_out(caller, "push", version, put)


@router.post("/{version}/activate", dependencies=_PUSH)
async def activate_version(caller: CurrentCaller, version: str, at: At = None) -> Json:
    """In one step, with the JPs that it changes. Plans that no longer fit keep their last JP."""
    # A plus sign that was not escaped arrives as a space.
    time = None if at is None else parse_time(at.replace(" ", "+"))
    if at is not None and time is None:
        raise InvalidInput(Fault("this is not a time such as 2027-03-02T01:30:00Z", "query.at"))
    return await _carry_out(
        caller, "activate", version, lambda queue: infrastructure.activate(queue, version, time)
    )


@router.post("/{version}/commit", dependencies=_PUSH)
async def commit_version(caller: CurrentCaller, version: str) -> Json:
    """Makes the activation final."""
    return await _carry_out(caller, "commit", version, lambda queue: infrastructure.commit(queue, version))


@router.post("/{version}/abort", dependencies=_PUSH)
async def abort_version(caller: CurrentCaller, version: str) -> Json:
    """Calls off an activation that is not committed. The version before it is in force again."""
    return await _carry_out(caller, "abort", version, lambda queue: infrastructure.abort(queue, version))


async def _carry_out(
    caller: Caller, action: str, version: str, change: Callable[[ChangeQueue], VersionResult]
) -> Json:
    def run() -> Json:
        with caller.rejection_audited(action, infrastructure=version[:100]):
            return noted(caller.office, action, caller.principal, change(caller.office.plan_queue))

    return await asyncio.to_thread(run)


def noted(office: Office, action: str, by: Principal | None, change: VersionResult, **details: str) -> Json:
    """Enters a change in the audit log and the metrics."""
    result = change.as_json()
    count_profiles(office.engine, result["profiles"])
    counts = {name: len(result[name]) for name in ("recompiled", "no_longer_fit", "in_doubt") if result[name]}
    office.audit.add(
        action, by, infrastructure=change.version.name, result=change.result, **counts, **details
    )
    # An activation may have no caller to answer. The warnings of a push are many, and about its file.
    for warning in change.warnings if action != "push" else ():
        log.warning(warning.reason, action=action, infrastructure=change.version.name)
    return result


def activate_due(office: Office) -> None:
    """A chore."""
    if change := infrastructure.activate_due(office.plan_queue):
        noted(office, "activate", None, change, cause="its time has come")

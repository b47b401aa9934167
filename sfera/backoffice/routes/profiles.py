"""Pushing and checking profiles."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response

from sfera.access.policy import Action
from sfera.access.refusals import redact
from sfera.backoffice.answering import respond
from sfera.backoffice.caller import XML_BODY, Body, CurrentCaller, EditionNamed, allowed_to
from sfera.backoffice.work import profiles
from sfera.gateway.profiles.pushed import PushOptions

router = APIRouter(prefix="/v1", tags=["profiles"])

Renumber = Annotated[
    bool,
    Query(description="Give each JP the next version, and a new one to each SP or TC whose own is taken."),
]
Pedantic = Annotated[bool, Query(description="Refuse the push if it draws any warning.")]
Strict = Annotated[bool, Query(description="Refuse a JP whose SP, TC or timing point is missing.")]


@router.post("/profiles", dependencies=[allowed_to(Action.PUSH)], openapi_extra=XML_BODY)
def push_profiles(
    caller: CurrentCaller,
    body: Body,
    edition: EditionNamed,
    renumber: Renumber = False,
    strict: Strict = False,
    pedantic: Pedantic = False,
    cancel: Annotated[bool, Query(description="Take an Invalid JP as the train's cancellation.")] = False,
) -> Response:
    """Stores a bare JP, SP or TC, or all those in a payload, message, archive or form. All or nothing."""
    options = PushOptions(renumber, strict, pedantic=pedantic, cancel=cancel)
    work = partial(profiles.take_push, body, edition, options, caller.receipt_name(body))
    with caller.rejection_audited("push", redact):
        answer = caller.office.plan_queue.workshop.on_profiles(work, body)
    return respond(caller, "push", answer)


@router.post("/validate", dependencies=[allowed_to(Action.VALIDATE)], openapi_extra=XML_BODY)
def validate(caller: CurrentCaller, body: Body, edition: EditionNamed) -> Response:
    """Checks any SFERA XML against the schema in force, and stores nothing."""
    work = partial(profiles.validate, body, edition)
    return respond(caller, "validate", caller.office.plan_queue.workshop.on_profiles(work, body))

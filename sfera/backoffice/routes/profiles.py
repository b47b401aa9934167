"""Pushing and checking profiles."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated

from fastapi import APIRouter, Query

from sfera.access.policy import Action
from sfera.access.refusals import redact
from sfera.backoffice.caller import XML_BODY, Body, Caller, CurrentCaller, EditionNamed, Json, allowed_to
from sfera.gateway.engine import Engine
from sfera.gateway.profiles import push
from sfera.gateway.profiles.checks import PushChecks
from sfera.gateway.profiles.pushed import Push, PushOptions
from sfera.protocol.editions import Edition
from sfera.protocol.faults import InvalidInput
from sfera.protocol.xmlio import Element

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
) -> Json:
    """Stores a bare JP, SP or TC, or all those in a payload, message, archive or form. All or nothing."""
    with caller.rejection_audited("push", redact):
        files = caller.upload(body).xml_files(caller.engine.context.schemas, edition)
        parts = files.profiles()
        if pedantic and files.warnings:
            raise InvalidInput(files.warnings)
    options = PushOptions(renumber, strict, pedantic=pedantic, cancel=cancel)
    return files.with_warnings(store_profiles(caller, parts, options, body))


def count_profiles(engine: Engine, profiles: Iterable[Json]) -> Counter[tuple[str, str]]:
    """Enters them in the metrics, by kind and result."""
    counts = Counter((each["kind"], each["result"]) for each in profiles)
    for labels, count in counts.items():
        engine.metrics.profiles.labels(*labels).inc(count)
    return counts


def store_profiles(
    caller: Caller, parts: Sequence[tuple[Sequence[Element], Edition]], options: PushOptions, body: bytes
) -> Json:
    """`parts` has the profiles of each file, with its edition."""
    engine, im = caller.engine, caller.engine.context.rules.company
    with caller.rejection_audited("push", redact):
        prepared = Push()
        for elements, edition in parts:
            part = push.prepare(elements, edition, im, pause=engine.pause)
            prepared.profiles += part.profiles
            prepared.journeys += part.journeys
        with engine.view() as (view, library):
            push.examine(prepared, options, view, library, im, engine.pause)
        result = caller.run(lambda txn: push.store(txn, prepared, options).as_json(), body)
    if push.can_be_checked_later(prepared, options):
        with engine.view() as (view, library):
            found = PushChecks(view, library, im, engine.pause).warnings(prepared, own_first=False)
        result = result | {"warnings": [*result["warnings"], *(each.as_json() for each in found)]}
    counts = count_profiles(engine, result["profiles"])
    journeys = [
        f"{each['company']}/{each['train']} {each['version']}"
        for each in result["profiles"]
        if each["kind"] == "JP"
    ]
    caller.audit(
        "push", profiles={" ".join(labels): count for labels, count in counts.items()}, journeys=journeys[:20]
    )
    return {"edition": parts[0][1].name, **result}


@router.post("/validate", dependencies=[allowed_to(Action.VALIDATE)], openapi_extra=XML_BODY)
def validate(caller: CurrentCaller, body: Body, edition: EditionNamed) -> Json:
    """Checks any SFERA XML against the schema in force, and stores nothing."""
    return (
        caller.upload(body)
        .xml_files(caller.engine.context.schemas, edition)
        .as_json(caller.engine.context.schemas)
    )

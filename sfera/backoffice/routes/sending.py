"""Events and requests to a train."""

import asyncio
import time
from functools import partial
from typing import Annotated, Final

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from sfera.access.policy import Action
from sfera.access.refusals import redact
from sfera.backoffice.answering import respond
from sfera.backoffice.caller import (
    XML_BODY,
    Body,
    Caller,
    CurrentCaller,
    EditionNamed,
    Json,
    Name,
    TrainNamed,
    allowed_to,
    find_train,
)
from sfera.backoffice.problems import problem
from sfera.backoffice.routes.profiles import Pedantic, Renumber, Strict
from sfera.backoffice.work import profiles
from sfera.backoffice.work.answers import Answer
from sfera.gateway.bulk.desk import Desk
from sfera.gateway.delivery.retention import KEPT_ADVICE
from sfera.gateway.planning.workshop import is_large
from sfera.gateway.profiles.pushed import PushOptions
from sfera.gateway.state.library import translation_report
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.model import ADVICE
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import g2b, related
from sfera.gateway.trains.g2b import Sending
from sfera.gateway.uploads import Upload
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST, Edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import TrainKey, identification_xml, required_train_keys
from sfera.protocol.messages import EVENT, REQUEST, UUID, plaintext_message
from sfera.protocol.profiles import JP
from sfera.protocol.times import format_time
from sfera.protocol.translate.differences.journeys import UNKNOWN_TIME
from sfera.protocol.xmlio import Element, fault_at

router = APIRouter(
    prefix="/v1/trains/{company}/{train}", tags=["to a train"], dependencies=[allowed_to(Action.SEND)]
)

_HOLDERS: Final = {
    EVENT: ("G2B_EventPayload", "G2B_FTC_EventPayload"),
    REQUEST: ("G2B_Request", "G2B_FTC_Request"),
}
_ITEMS_IN_ONE: Final = 100
_TEXT: Final = "PlaintextMessage"
Device = Annotated[Name, Query(description="One device, as it stands in its topics.")]


def _sending(
    root: Element,
    edition: Edition,
    kind: str,
    key: TrainKey,
    device: str | None,
    correlation: str | None = None,
) -> Sending:
    """From a payload, a whole message, or one bare item."""
    holder = next(root.iter(*_HOLDERS[kind]), None)
    items = [root] if holder is None else holder[:]
    for_ftc = holder is not None and "FTC" in str(holder.tag)
    if for_ftc and kind == EVENT:
        # The schema demands a JP before the texts. It is no push.
        items = [item for item in items if item.tag != JP]
    known = (*g2b.EVENTS, JP) if kind == EVENT else g2b.REQUESTS
    if not items or items[0].tag not in known:
        raise InvalidInput(
            fault_at(root, f"a {_HOLDERS[kind][0]} is expected here, with one of {', '.join(known)}")
        )
    if len(items) > (most := KEPT_ADVICE if items[0].tag == ADVICE else _ITEMS_IN_ONE):
        raise InvalidInput(fault_at(root, f"there are more than {most} items, which is the limit"))
    if (header := root.find("MessageHeader")) is not None:
        device = device or header.get("destinationDevice")
        correlation = correlation or header.get("correlation_ID")
    for item in items:
        xmlio.drop_schema_hints(item)
    return Sending(key, items, edition, device, correlation and correlation.lower(), for_ftc)


@router.post("/events", openapi_extra=XML_BODY, response_model=None)
def send_event(
    caller: CurrentCaller,
    key: TrainNamed,
    body: Body,
    edition: EditionNamed,
    device: Device = None,
    correlation: Annotated[
        str | None,
        Query(pattern=f"^{UUID.pattern}$", description="The message that a DeleteAdvice deletes."),
    ] = None,
    renumber: Renumber = False,
    strict: Strict = False,
    pedantic: Pedantic = False,
) -> Json | Response:
    """Sends a `G2B_EventPayload` to the devices that take it. A JP in it is stored as by a push."""
    options, receipt = PushOptions(renumber, strict, pedantic=pedantic), caller.receipt_name(body)
    if is_large(body):
        work = partial(_push_if_jp, body, edition, key, options, receipt)
        with caller.rejection_audited("push", redact):
            answer = caller.office.plan_queue.workshop.on_profiles(work, body)
        if answer is not None:
            return respond(caller, "push", answer)
    sending = _sending(*caller.valid_xml(body, edition), EVENT, key, device, correlation)
    if sending.what != JP:
        return _send(caller, sending, body)
    with caller.rejection_audited("push", redact):
        return respond(caller, "push", _push(caller.engine, sending, options, receipt))


def _push_if_jp(
    body: bytes, edition: Edition | None, key: TrainKey, options: PushOptions, receipt: str | None, desk: Desk
) -> Answer | None:
    root, found = Upload(body, desk.context.rules.limits).only_xml(desk.context.schemas, edition)
    sending = _sending(root, found, EVENT, key, None)
    return _push(desk, sending, options, receipt) if sending.what == JP else None


def _push(desk: Desk, sending: Sending, options: PushOptions, receipt: str | None) -> Answer:
    for jp in sending.items:
        if not any(sending.train.covers(name) for name in required_train_keys(jp)):
            raise InvalidInput(
                fault_at(jp, f"this is the JP of {required_train_keys(jp)[0]}, not of {sending.train}")
            )
    return profiles.store(desk, [(sending.items, sending.edition)], options, receipt)


def _send(caller: Caller, sending: Sending, body: bytes) -> Json:
    result = caller.run(lambda txn: g2b.send_event(txn, sending).as_json(), body)
    # Related train information comes every few seconds for every train, and would drown the rest.
    if sending.what != related.WHAT:
        caller.audit("event", train=str(sending.train), type=sending.what, message_id=result["message_id"])
    reports = (_losses(item, sending.edition) for item in sending.items)
    return result | next(filter(None, reports), {})


def _losses(item: Element, edition: Edition) -> Json:
    report = translation_report(item, edition)
    if item.tag == _TEXT:  # See `Library.item`.
        for loss in (loss for each in report.get("editions", {}).values() for loss in each["losses"]):
            loss["reason"] = loss["reason"].replace(repr(UNKNOWN_TIME), "the time of sending")
            if "needs identifier;" in loss["reason"]:
                loss["reason"] = f"{loss['reason'].partition(';')[0]}; a new one is written"
    return report


class Text(BaseModel):
    model_config = ConfigDict(extra="forbid")

    text: Annotated[str, Field(min_length=1, max_length=10_000)]
    language: Annotated[str, Field(pattern="^[a-z]{2}$")] = "en"
    contact: Annotated[str, Field(max_length=200, description="Who on the ground sends it.")] = "dispatcher"


@router.post("/texts")
def send_text(caller: CurrentCaller, key: TrainNamed, text: Text, device: Device = None) -> Json:
    """Sends a `PlaintextMessage` without the need to write its XML."""
    named = key
    if key.is_short:
        with caller.engine.view() as (view, _):
            named = key.in_full(find_train(view, key).names)
    train = identification_xml(named, LATEST) or "<TrainIdentification/>"
    xml = plaintext_message("G2B", train, text.text, text.language, text.contact, caller.engine.clock())
    message, _ = caller.valid_xml(xml.encode(), LATEST)
    return _send(caller, Sending(key, [message], LATEST, device), ascii(text).encode())


@router.post(
    "/requests",
    openapi_extra=XML_BODY,
    response_class=Response,
    responses={504: {"description": "No reply in time"}},
)
async def send_request(
    caller: CurrentCaller,
    key: TrainNamed,
    body: Body,
    edition: EditionNamed,
    device: Device = None,
    timeout: Annotated[
        float | None, Query(gt=0, le=120, description="Seconds to wait for the reply.")
    ] = None,
) -> Response:
    """Sends a `G2B_Request` to one device, and answers with that device's reply as XML."""

    def send() -> Json:
        sending = _sending(*caller.valid_xml(body, edition), REQUEST, key, device)
        sent = caller.run(lambda txn: g2b.send_request(txn, sending).as_json(), body)
        caller.audit("request", train=str(key), type=sending.what, message_id=sent["message_id"])
        return sent

    sent = await run_in_threadpool(send)
    patience = timeout or caller.engine.context.rules.sessions.reply_timeout
    deadline, interval = time.monotonic() + patience, 0.01
    # The reply may come in at another gateway, so the store is the only place to look for it.
    while time.monotonic() < deadline and not caller.office.closing.is_set():
        await asyncio.sleep(interval)
        interval = min(interval * 1.5, 0.2)
        if reply := await run_in_threadpool(_reply, caller, key, sent["message_id"]):
            return Response(reply, media_type="application/xml")
    detail = f"device {sent['sent_to'][0]} did not reply within {patience:g} s"
    if cause := await run_in_threadpool(_cause, caller, key, sent["message_id"]):
        detail += f", and the request has not left: {cause}"
    return problem(504, detail, message_id=sent["message_id"])


def _cause(caller: Caller, key: TrainKey, message_id: str) -> str | None:
    with caller.engine.view() as (view, _):
        deliveries = find_train(view, key).deliveries
    return next((each.cause for each in deliveries if each.id == message_id and each.refusals), None)


def _reply(caller: Caller, key: TrainKey, message_id: str) -> bytes | None:
    with caller.engine.view() as (view, _):
        deliveries = find_train(view, key).deliveries
        reply = next((each.reply for each in deliveries if each.id == message_id and each.reply), None)
        xml = document.xml if reply and (document := view.document(reply)) else None
    caller.office.authority.confirm(caller.principal)
    return xml


class Availability(BaseModel):
    model_config = ConfigDict(extra="forbid")

    dataFirstAvailable: AwareDatetime | None


@router.put("/availability")
def set_availability(caller: CurrentCaller, key: TrainNamed, availability: Availability) -> Json:
    """Until its JP is pushed, the train's JP requests get error 48 with this time. Null takes it back."""
    if identification_xml(key, LATEST) is None:
        raise NotFound(f"{key.train} is not the name of a train: <number>_<YYYY-MM-DD> is expected")
    moment = availability.dataFirstAvailable

    def announce(txn: Transaction) -> None:
        if (cause := key.ambiguity) and txn.train(key) is None:
            raise InvalidInput(Fault(cause))
        train = txn.train_or_new(key)
        if train.journeys:
            raise InvalidInput(Fault(f"train {key} has a JP already"))
        train.available_at, train.used_at = None if moment is None else moment.timestamp(), txn.now
        txn.save(train)

    caller.engine.run(announce)
    return {"dataFirstAvailable": moment and format_time(moment.timestamp())}

"""A device's reply, and the event or request that it answers (handbook Table 2)."""

from collections.abc import Sequence
from typing import Final

from sfera.gateway.b2g.message import B2GMessage
from sfera.gateway.delivery import outbox
from sfera.gateway.state.model import ACKNOWLEDGED, NOT_DRIVING, QUEUED, REJECTED, SENT, UNANSWERED, Delivery
from sfera.gateway.trains import modes, reports
from sfera.protocol.data import as_data
from sfera.protocol.errors import MissingInformation, OtherData, Refusal
from sfera.protocol.messages import EVENT
from sfera.protocol.xmlio import Element, path_of

_RESPONSE: Final = "B2G_MessageResponse"
# What answers each request for data, besides a message response. A 2.01 report may hold a mode or a text.
_EXPECTED: Final = {
    "StatusReportRequest": ("B2G_StatusReport",),
    "DAS_DrivingModeRequest": ("Reported_DAS_DrivingMode", "B2G_StatusReport"),
    "FTC_DrivingModeRequest": ("Reported_FTC_DrivingMode",),
    "PlaintextMessageRequest": ("PlaintextMessage", "B2G_StatusReport"),
    "NetworkSpecificEventRequest": ("NetworkSpecificEvent",),
    "SessionTerminationRequest": ("SessionTermination",),
}


def take(b2g: B2GMessage, message: Element, elements: Sequence[Element]) -> None:
    """A refusal that it raises is for the journal and the delivery, since a reply is never answered."""
    correlation = b2g.header.get("correlation_ID", "").lower()
    delivery = next(
        (
            each
            for each in b2g.train.deliveries
            if each.id == correlation and each.session == b2g.session.key and each.answered_at is None
        ),
        None,
    )
    try:
        if not correlation and all(each.tag == _RESPONSE for each in elements):
            text = "The reply has no correlation_ID, and so answers nothing."
            raise MissingInformation(text, path_of(b2g.header))
        reports.take(b2g, elements)
        if delivery is not None:
            _check_kind(delivery, elements)
    except Refusal as refusal:
        if delivery is not None:
            _settle(b2g, delivery, message, [], refusal)
        raise
    if delivery is not None:
        _settle(b2g, delivery, message, [each for each in elements if each.tag == _RESPONSE], None)


def _check_kind(delivery: Delivery, elements: Sequence[Element]) -> None:
    """What the device has said holds all the same, as it would in an event."""
    expected = _EXPECTED.get(delivery.what)
    if expected and elements and not any(each.tag in (_RESPONSE, *expected) for each in elements):
        text = f"A {delivery.what} is answered with {elements[0].tag!s}, and not with {expected[0]}."
        raise OtherData(text, path_of(elements[0]))


def _settle(
    b2g: B2GMessage, delivery: Delivery, message: Element, responses: Sequence[Element], fault: Refusal | None
) -> None:
    txn, train, session = b2g.txn, b2g.train, b2g.session
    failed = fault is not None or any(each.get("result") == "ERROR" for each in responses)
    if delivery.state in (QUEUED, SENT, UNANSWERED):
        delivery.state = REJECTED if failed else ACKNOWLEDGED
    delivery.due_at, delivery.answered_at = None, txn.now
    outbox.settle(delivery)
    delivery.cause = None if fault is None else f"its reply has error {fault.code}: {fault.text}"
    session.acknowledges |= delivery.kind == EVENT
    if failed or delivery.kind != EVENT or delivery.mode:
        delivery.reply = txn.keep(train, b2g.edition, message)
    if delivery.mode and not failed and (delivery.mode in NOT_DRIVING or not b2g.packet.read_only):
        modes.set_mode(txn, train, session, delivery.mode, b2g.made_at)
    for response in responses:
        b2g.tell(response, {**as_data(response), "correlation_ID": delivery.id, "answers": delivery.what})
    txn.save(train)

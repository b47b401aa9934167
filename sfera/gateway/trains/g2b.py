"""Events and requests that the back office sends to a train (handbook Table 2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Final

from sfera.gateway.b2g.message import check_train
from sfera.gateway.delivery import outbox
from sfera.gateway.delivery.outbox import Skipped
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state import namesakes
from sfera.gateway.state.library import stand_in_identifier
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.model import ADVICE, NOT_DRIVING, Delivery, Held, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import advice, modes, related
from sfera.gateway.trains.advice import GROUND
from sfera.protocol.editions import BY_MAJOR, Edition
from sfera.protocol.errors import OtherTrain
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import TrainKey, train_keys
from sfera.protocol.messages import DAS, EVENT, FTC, REQUEST, new_message_id
from sfera.protocol.xmlio import Element, fault_at

_FORCED_MODES: Final = ("ForceDrivingModeChange", "FTC_ForceDrivingModeChange")
_ASK_FOR_REPORTS: Final = ("StatusReportRequest", "PlaintextMessageRequest", "NetworkSpecificEventRequest")


# The sessions that take something, and what another one lacks.
Takers = tuple[Callable[[Session], bool], str]
_DAS: Final[Takers] = (lambda session: session.service == DAS, "it has no DAS session")
_FTC: Final[Takers] = (lambda session: session.service == FTC, "it has no FTC session")
_TEXTS: Final[Takers] = (
    lambda session: (session.service == FTC) == BY_MAJOR[session.edition].has_ftc,
    "it has no FTC session, which texts need in 4.00",
)
EVENTS: Final[dict[str, Takers]] = {
    "PlaintextMessage": _TEXTS,
    ADVICE: (lambda session: session.architecture == GROUND, f"its session is not {GROUND}"),
    related.WHAT: (
        lambda session: bool(session.related),
        "it did not ask for related trains in its handshake",
    ),
    "NetworkSpecificEvent": _DAS,
    "ForceDrivingModeChange": _DAS,
}
REQUESTS: Final[dict[str, Takers]] = {
    "DAS_DrivingModeRequest": _DAS,
    "StatusReportRequest": _DAS,
    "NetworkSpecificEventRequest": _DAS,
    "ForceDrivingModeChange": _DAS,
    "SessionTerminationRequest": _DAS,
    "PlaintextMessageRequest": _TEXTS,
    "FTC_DrivingModeRequest": _FTC,
    "FTC_ForceDrivingModeChange": _FTC,
}


@dataclass(frozen=True, slots=True)
class Sending:
    """Valid elements of one kind, for one message."""

    train: TrainKey
    items: Sequence[Element]
    edition: Edition
    device: str | None = None
    # The message that a DeleteAdvice deletes.
    correlation: str | None = None
    # It stood in an FTC message, which matters for a request that both services have.
    for_ftc: bool = False

    @property
    def what(self) -> str:
        return str(self.items[0].tag)


@dataclass(slots=True)
class Sent:
    message_id: str
    sent_to: list[str] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    # For a DeleteAdvice, the identifiers of what it has deleted.
    deleted: list[str] | None = None

    def as_json(self) -> dict[str, Any]:
        skipped = [{"device": each.device, "reason": each.reason} for each in self.skipped]
        deleted = {} if self.deleted is None else {"deleted": self.deleted}
        return {"message_id": self.message_id, "sent_to": self.sent_to, "skipped": skipped, **deleted}


def send_event(txn: Transaction, sending: Sending) -> Sent:
    """Sends to all devices that take it, or to the one named, and keeps it for those that ask later."""
    train, sent = _train(txn, sending), Sent(new_message_id())
    sessions = _takers(train, sending, *EVENTS[sending.what], sent, events=True)
    if sending.what in _FORCED_MODES:
        for session in sessions if sending.device else [_likeliest(sessions)] if sessions else []:
            _force(txn, train, session, sending, sent)
        return _finish(txn, train, sent)
    if sending.what == ADVICE:
        series = advice.Series(txn, train, sending.edition, sending.device)
        series.take(sending.items, sent.message_id, sending.correlation)
        sent.skipped += series.send(sessions)
        sent.deleted = series.deleted
        return _finish(txn, train, sent)
    documents = tuple(_hold(txn, train, item, sending, sent.message_id) for item in sending.items)
    if sending.what == related.WHAT:
        train.related_digest = None
        sent.skipped += related.send(
            txn, train, sending.items[-1], sending.edition, sent.message_id, sessions
        )
    else:
        template = Delivery(
            sent.message_id, "", EVENT, sending.what, txn.now, documents, shared=not sending.device
        )
        sent.skipped += outbox.send(txn, train, template, sessions)
    return _finish(txn, train, sent)


def send_request(txn: Transaction, sending: Sending) -> Sent:
    """Asks the device named, or else the driving one, or else the one that was heard last."""
    train, sent = _train(txn, sending), Sent(new_message_id())
    takers = _FTC if sending.for_ftc else REQUESTS[sending.what]
    sessions = _takers(train, sending, *takers, sent, events=False)
    if sessions and sending.what in _FORCED_MODES:
        _force(txn, train, _likeliest(sessions), sending, sent)
    elif sessions:
        documents = tuple(txn.keep(train, sending.edition, item) for item in sending.items)
        template = Delivery(sent.message_id, "", REQUEST, sending.what, txn.now, documents)
        sent.skipped += outbox.send(txn, train, template, [_likeliest(sessions)])
    if not _finish(txn, train, sent).sent_to:
        reasons = "".join(f"; device {each.device}: {each.reason}" for each in sent.skipped)
        raise NotFound(f"train {sending.train} has no device that can be asked{reasons}")
    return sent


def _train(txn: Transaction, sending: Sending) -> Train:
    train = txn.train(sending.train)
    if train is None:
        raise NotFound(f"there is no train {sending.train}")
    if both := namesakes.rivals(txn, train, sending.train):
        named = [
            key
            for item in sending.items
            for each in item.findall("TrainIdentification")
            for key in train_keys(each)
        ]
        train = namesakes.named_among(namesakes.sharing(txn, train, sending.train), named)
        if train is None:
            raise VersionConflict(Fault(f"{sending.train} stands for {both}, so name one of these"))
    for item in sending.items:
        try:
            check_train(item, sending.train, train)
        except OtherTrain:
            raise InvalidInput(fault_at(item, f"this names another train than {sending.train}")) from None
    return train


def _takers(
    train: Train, sending: Sending, takes: Callable[[Session], bool], lack: str, sent: Sent, *, events: bool
) -> list[Session]:
    sessions = [
        each for each in train.sessions.values() if sending.device in (None, each.device, each.source)
    ]
    if sending.device and not sessions:
        raise NotFound(f"device {sending.device} has no session for train {sending.train}")

    def obstacle(session: Session) -> str | None:
        if train.is_astray(session):
            return f"it has asked for train {session.named}"
        if not takes(session):
            return lack
        if events and not session.connected:
            return "it is Standalone, and takes no events"
        return (
            "its token is read-only" if session.read_only and _needs_active_token(sending, session) else None
        )

    takers = [each for each in sessions if not obstacle(each)]
    reached = {each.device for each in takers}
    left_out = {each.device: obstacle(each) for each in sessions if each.device not in reached}
    sent.skipped += (Skipped(device, reason) for device, reason in left_out.items() if reason)
    return takers


def _needs_active_token(sending: Sending, session: Session) -> bool:
    if sending.what in _FORCED_MODES:
        return _forced_mode(sending, session) not in NOT_DRIVING
    return sending.what in _ASK_FOR_REPORTS


def _forced_mode(sending: Sending, session: Session) -> str:
    return sending.items[-1].get(f"{session.service}_drivingMode", "")


def _likeliest(sessions: Sequence[Session]) -> Session:
    return max(sessions, key=lambda each: (each.is_driving, not each.read_only, each.connected, each.seen_at))


def _force(txn: Transaction, train: Train, session: Session, sending: Sending, sent: Sent) -> None:
    item, mode = sending.items[-1], _forced_mode(sending, session)
    if session.service == DAS and not modes.is_allowed(txn, mode):
        raise InvalidInput(fault_at(item, f"the mode {mode} is not among sessions.driving_modes"))
    modes.force(txn, train, session, mode, sent.message_id, item.get("identifier"))


def _finish(txn: Transaction, train: Train, sent: Sent) -> Sent:
    sent.sent_to = [
        train.sessions[each.session].device for each in train.deliveries if each.id == sent.message_id
    ]
    train.used_at = txn.now
    txn.save(train)
    return sent


def _hold(txn: Transaction, train: Train, item: Element, sending: Sending, message_id: str) -> str:
    ends_at = None
    if sending.what == related.WHAT:
        for earlier in train.held:
            if (earlier.what, earlier.device) == (related.WHAT, sending.device):
                earlier.ends_at = txn.now
        ends_at = txn.now + txn.rules.sessions.related_validity
    document = txn.keep(train, sending.edition, item)
    identifier = item.get("identifier") or stand_in_identifier(document, txn.now)
    train.held.append(Held(message_id, sending.what, document, txn.now, identifier, sending.device, ends_at))
    return document

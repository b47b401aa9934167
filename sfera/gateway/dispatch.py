"""From a device's message to its answer: repeats, the session, the handler, and the journal."""

from typing import Final

import structlog

from sfera.gateway.b2g import read_only, replies
from sfera.gateway.b2g.instalments import Unfinished
from sfera.gateway.b2g.message import B2GMessage, check_train
from sfera.gateway.b2g.screening import Received
from sfera.gateway.state.library import DocumentGone
from sfera.gateway.state.model import Exchange, Message, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import device_replies, presence, reports, requests, sessions
from sfera.protocol import messages
from sfera.protocol.errors import (
    CannotProcess,
    InvalidValue,
    MessageIdReused,
    OtherTrain,
    Refusal,
    ReplyTooLarge,
)
from sfera.protocol.messages import DAS, REPLY, REQUEST
from sfera.protocol.packets import Inbound
from sfera.protocol.xmlio import Element

log = structlog.get_logger()

_JOURNALLED_OF_OVERSIZE: Final = 16_384
_UNREADABLE: Final = "unreadable"


def handle(txn: Transaction, received: Received, turn_ends_at: float) -> str | None:
    """Answers the message, and gives `ok`, `repeat` or its error code. None if it needs another turn."""
    packet, was_begun, received.is_unfinished = received.packet, received.is_unfinished, False
    exchange = Exchange(
        str(received.key), txn.now, _UNREADABLE, [], received.message_id.lower(), received.device
    )
    exchange.reader = read_only.reader_of(packet)
    train = None if received.refusal else presence.before_message(txn, received)
    earlier = txn.unit.exchanges(exchange.train, exchange.message_id) if received.message_id else []
    is_reused = False
    if earlier:
        earlier = [
            each
            for each in earlier
            if (each.device, each.reader) == (received.device, exchange.reader)
            and each.error != CannotProcess.code
        ]
        same = [each for each in earlier if _is_same(each.received, packet)]
        if same and _answer_again(txn, received, train, same[-1]):
            if train is not None:
                presence.after_message(txn, received, train)
            return "repeat"
        is_reused = not same and any(each.error is None for each in earlier)
    try:
        if received.refusal is not None:
            raise received.refusal
        if is_reused:
            text = f"The message_ID {received.message_id} has been used for a message with other content."
            raise MessageIdReused(text, f"/{_root(received).tag!s}/MessageHeader/@message_ID")
        train = _dispatch(txn, received, train, exchange, turn_ends_at, was_begun=was_begun)
    except Unfinished:
        received.is_unfinished = True
        return None
    except Refusal as refusal:
        exchange.error, exchange.reason = refusal.code, refusal.text[:1000]
        exchange.sent = replies.refuse(txn.rules, received, refusal, txn.now)
        if received.root is not None and exchange.what == _UNREADABLE:
            exchange.what = str(received.root.tag)[:100]
        if not received.is_flood:
            log.warning("refused", code=refusal.code, reason=exchange.reason, **log_context(received))
    else:
        log.debug(
            "answered",
            what=exchange.what,
            train=exchange.train,
            device=received.device,
            message_id=received.message_id,
        )
    sequence = None if exchange.jp_number is None else _sequence(received, train)
    replies.publish(txn, received, exchange.sent, sequence)
    if not received.is_flood:
        oversize = len(packet.payload) > txn.rules.limits.message_bytes
        payload = packet.payload[:_JOURNALLED_OF_OVERSIZE] if oversize else packet.payload
        exchange.received = Message(packet.topic, packet.qos, [payload])
        txn.unit.add_exchange(exchange)
    if train is not None:
        presence.after_message(txn, received, train)
    return str(exchange.error or "ok")


def _is_same(earlier: Message | None, packet: Inbound) -> bool:
    return earlier is not None and earlier.parts == [packet.payload] and earlier.topic == packet.topic


def log_context(received: Received) -> dict[str, str]:
    return {"train": str(received.key), "device": received.device, "message_id": received.message_id}


def _root(received: Received) -> Element:
    assert received.root is not None
    return received.root


def _sequence(received: Received, train: Train | None) -> str:
    return str(received.key if train is None else train.key)


def _answer_again(txn: Transaction, received: Received, train: Train | None, earlier: Exchange) -> bool:
    """Gives the same answer, unless it holds a JP that has been replaced, or no longer fits."""
    sequence = None
    if earlier.jp_number is not None:
        sequence = _sequence(received, train)
        if earlier.jp_number != (train.journey.number if train and train.journey else requests.NO_JP):
            return False
    published = len(txn.out)
    try:
        replies.publish(txn, received, earlier.sent, sequence)
    except DocumentGone:
        del txn.out[published:]
        return False
    largest = received.packet.largest_reply
    # Only a request can be carried out twice, and only its answer can be split anew.
    if (
        largest is not None
        and received.kind == REQUEST
        and any(len(each.payload) > largest for each in txn.out[published:])
    ):
        del txn.out[published:]
        return False
    return True


def _dispatch(
    txn: Transaction,
    received: Received,
    train: Train | None,
    exchange: Exchange,
    turn_ends_at: float,
    *,
    was_begun: bool,
) -> Train | None:
    """Gives the train, which a handshake may have made."""
    root, key, edition = _root(received), received.key, received.edition
    header, body = root[0], root[1]
    if not edition.wraps_b2g_events:
        # Only 2.01 can name a train in the header.
        check_train(header, key, train)
    if received.is_handshake:
        exchange.what = str(body.tag)
        check_train(body, key, train)
        if train is None and (cause := key.ambiguity):
            raise InvalidValue(f"No train can have this name: {cause}.")
        train = train or txn.train_or_new(key)
        exchange.sent = [_shake_hands(txn, received, train, body)]
        return train

    elements = root[1:] if received.kind == messages.EVENT and not edition.wraps_b2g_events else body[:]
    exchange.what = str((elements[0] if elements else body).tag)
    session = sessions.find_session(txn, train, received) if train else None
    if train is None or session is None:
        if received.kind == REPLY and exchange.what == "SessionTermination":
            # As it was asked to when its session timed out.
            return train
        handshake = messages.handshake_name(edition, received.service, "Request")
        raise CannotProcess(f"This device has no session for train {key}. Send a {handshake} first.")
    if len(elements) > txn.rules.limits.items_per_message:
        raise CannotProcess(
            f"The message has more than {txn.rules.limits.items_per_message} items, which is the limit."
        )
    if received.kind != REQUEST:
        read_only.check(received.packet, session, body, elements)
    for element in () if was_begun else elements:
        check_train(element, key, train)
    if session.named and train.is_astray(session) and exchange.what != "SessionTermination":
        raise OtherTrain(f"This device has asked for train {session.named}, and {key} is another train.")

    envelope = replies.envelope(txn.rules, received, txn.now)
    b2g = B2GMessage(txn, train, session, edition, header, envelope, received, turn_ends_at)
    if received.kind == REPLY:
        device_replies.take(b2g, root, elements)
        exchange.is_aside = b2g.is_aside
        return train
    if received.kind == REQUEST:
        requests.answer(b2g, elements)
    else:
        reports.take(b2g, elements)
    exchange.jp_number, exchange.is_aside = b2g.jp_number, b2g.is_aside
    exchange.sent = replies.answer(b2g, received)
    if oversize := next((each for each in b2g.errors if isinstance(each, ReplyTooLarge)), None):
        exchange.error, exchange.reason = oversize.code, oversize.text
        log.warning("refused", code=oversize.code, reason=oversize.text, **log_context(received))
    return train


def _shake_hands(txn: Transaction, received: Received, train: Train, request: Element) -> Message:
    key, now = received.key, txn.now
    session = Session(
        received.device,
        received.service,
        received.edition.major,
        key.company,
        key.train,
        received.source or received.device[:128],
        received.packet.qos,
        started_at=now,
        seen_at=now,
        holder=received.packet.holder,
        read_only=received.packet.read_only,
    )
    accepted, content = sessions.shake_hands(txn, train, session, request)
    log.info("handshake", accepted=accepted, edition=received.edition.name, **log_context(received))
    payload = replies.envelope(txn.rules, received, now).around(content, in_payload=received.service != DAS)
    return replies.reply(received, [payload])

"""From a device's message to its answer: repeats, the session, the handler, and the journal."""

import re
from typing import Final

import structlog

from sfera.gateway import answers, read_only, reports, requests, sessions
from sfera.gateway.call import REPLY_ORDER, RESPONSE, Call, Item, check_train
from sfera.gateway.library import DocumentGone
from sfera.gateway.model import Exchange, Message, Part, Session
from sfera.gateway.screening import Received
from sfera.gateway.settings import Rules
from sfera.gateway.work import Work
from sfera.protocol import messages, topics
from sfera.protocol.errors import CannotProcess, MessageIdReused, Refusal
from sfera.protocol.messages import DAS, REPLY, REQUEST, Envelope, new_message_id
from sfera.protocol.packets import Inbound
from sfera.protocol.xmlio import Element

log = structlog.get_logger()

_COMPANY: Final = re.compile("[0-9A-Z]{4}")
_JOURNALLED_OF_OVERSIZE: Final = 16_384
_LISTED_ERRORS: Final = 20
_UNREADABLE: Final = "unreadable"


def handle(work: Work, received: Received) -> Exchange | None:
    """Answers the message. Gives its line in the journal, or None for a repeat, which has none."""
    packet = received.packet
    exchange = Exchange(
        str(received.key), work.now, _UNREADABLE, [], received.message_id.lower(), received.device
    )
    exchange.reader = read_only.reader_of(packet)
    earlier = work.unit.exchanges(exchange.train, exchange.message_id) if received.message_id else []
    is_reused = False
    if earlier:
        earlier = [
            each
            for each in earlier
            if (each.device, each.reader) == (received.device, exchange.reader)
            and each.error != CannotProcess.code
        ]
        same = [each for each in earlier if _is_same(each.received, packet)]
        if same and _answer_again(work, received, same[-1]):
            return None
        is_reused = not same and any(each.error is None for each in earlier)
    try:
        if received.refusal is not None:
            raise received.refusal
        if is_reused:
            text = f"The message_ID {received.message_id} has been used for a message with other content."
            raise MessageIdReused(text, f"/{_root(received).tag!s}/MessageHeader/@message_ID")
        _dispatch(work, received, exchange)
    except Refusal as refusal:
        exchange.error, exchange.reason = refusal.code, refusal.text[:1000]
        exchange.sent = refuse(work.rules, received, refusal, work.now)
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
    sequence = None if exchange.jp_number is None else _sequence(work, received)
    for message in exchange.sent:
        work.publish(message, sequence=sequence)
    if not received.is_flood:
        oversize = len(packet.payload) > work.rules.limits.message_bytes
        payload = packet.payload[:_JOURNALLED_OF_OVERSIZE] if oversize else packet.payload
        exchange.received = Message(packet.topic, packet.qos, [payload])
        work.unit.add_exchange(exchange)
    return exchange


def _is_same(earlier: Message | None, packet: Inbound) -> bool:
    return earlier is not None and earlier.parts == [packet.payload] and earlier.topic == packet.topic


def log_context(received: Received) -> dict[str, str]:
    return {"train": str(received.key), "device": received.device, "message_id": received.message_id}


def _root(received: Received) -> Element:
    assert received.root is not None
    return received.root


def _sequence(work: Work, received: Received) -> str:
    train = work.train(received.key)
    return str(received.key if train is None else train.key)


def _answer_again(work: Work, received: Received, earlier: Exchange) -> bool:
    """Gives the same answer, unless that would put a replaced JP after the one that replaced it."""
    sequence = None
    if earlier.jp_number is not None:
        train, sequence = work.train(received.key), _sequence(work, received)
        if earlier.jp_number != (train.journey.number if train and train.journey else requests.NO_JP):
            return False
    published = len(work.out)
    try:
        for message in earlier.sent:
            work.publish(message, sequence=sequence)
    except DocumentGone:
        del work.out[published:]
        return False
    return True


def _envelope(rules: Rules, received: Received, message_id: str, now: float, recipient: str) -> Envelope:
    return Envelope(
        received.edition,
        received.service,
        REPLY,
        message_id,
        now,
        rules.company,
        rules.device,
        recipient,
        received.source,
        received.message_id,
    )


def _reply(rules: Rules, received: Received, parts: list[Part]) -> Message:
    major, _, company, train, device = received.topic
    return Message(
        topics.Topic(major, topics.G2B, company, train, device).name(rules.topic_prefix),
        received.packet.qos,
        parts,
    )


def refuse(rules: Rules, received: Received, refusal: Refusal, now: float) -> list[Message]:
    """The error for a message. A reply is never answered, so it gets none."""
    if received.kind == REPLY:
        return []
    company = received.topic.company
    envelope = _envelope(
        rules, received, new_message_id(), now, company if _COMPANY.fullmatch(company) else "0000"
    )
    return [_reply(rules, received, [envelope.around(messages.error_response([refusal], received.edition))])]


def _dispatch(work: Work, received: Received, exchange: Exchange) -> None:
    root, key, edition = _root(received), received.key, received.edition
    header, body = root[0], root[1]
    train = work.train(key)
    if not edition.wraps_b2g_events:
        # Only 2.01 can name a train in the header.
        check_train(header, key, train)
    if received.kind == REQUEST and str(body.tag).endswith("HandshakeRequest"):
        exchange.what = str(body.tag)
        check_train(body, key, train)
        exchange.sent = [_shake_hands(work, received, body)]
        return

    elements = root[1:] if received.kind == messages.EVENT and not edition.wraps_b2g_events else body[:]
    exchange.what = str((elements[0] if elements else body).tag)
    session = sessions.find_session(work, train, received) if train else None
    if train is None or session is None:
        handshake = messages.handshake_name(edition, received.service, "Request")
        raise CannotProcess(f"This device has no session for train {key}. Send a {handshake} first.")
    if len(elements) > work.rules.limits.items_per_message:
        raise CannotProcess(
            f"The message has more than {work.rules.limits.items_per_message} items, which is the limit."
        )
    if received.kind != REQUEST:
        read_only.check(received.packet, session, body, elements)
    for element in elements:
        check_train(element, key, train)

    call = Call(work, train, session, edition, header, new_message_id(), received.packet.read_only)
    if received.kind == REPLY:
        answers.take(call, root, elements)
        return
    if received.kind == REQUEST:
        requests.answer(call, elements)
    else:
        reports.take(call, elements)
    exchange.jp_number = call.jp_number
    exchange.sent = _replies(call, received)


def _shake_hands(work: Work, received: Received, request: Element) -> Message:
    key, now = received.key, work.now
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
    train = work.train_or_new(key)
    accepted, content = sessions.shake_hands(work, train, session, request)
    log.info("handshake", accepted=accepted, edition=received.edition.name, **log_context(received))
    envelope = _envelope(work.rules, received, new_message_id(), now, key.company)
    return _reply(work.rules, received, [envelope.around(content, in_payload=received.service != DAS)])


def _replies(call: Call, received: Received) -> list[Message]:
    """As few replies as keep each under the cap. A profile that is larger by itself goes alone."""
    rules, items = call.work.rules, call.items
    if call.errors:
        call.add(RESPONSE, messages.error_response(call.errors[:_LISTED_ERRORS], call.edition))
    elif call.is_current or not items:
        call.add(RESPONSE, messages.OK)
    envelope = _envelope(rules, received, call.reply_id, call.work.now, received.key.company)
    if len(items) == 1:
        head, tail = envelope.ends()
        return [_reply(rules, received, [head, *items[0].parts, tail])]
    order = REPLY_ORDER[received.service]
    items.sort(key=lambda item: order.index(item.what))
    start, replies = 0, []
    while start < len(items):
        envelope.message_id = new_message_id() if start else call.reply_id
        head, tail = envelope.ends()
        end = _end_of_reply(items, start, rules.limits.reply_bytes - len(head) - len(tail))
        parts = [part for item in items[start:end] for part in item.parts]
        replies.append(_reply(rules, received, [head, *parts, tail]))
        start = end
    return replies


def _end_of_reply(items: list[Item], start: int, room: int) -> int:
    room -= items[start].size
    for index in range(start + 1, len(items)):
        room -= items[index].size
        if room < 0:
            return index
    return len(items)

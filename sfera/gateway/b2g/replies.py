"""The replies to a device's message, each small enough to reach it."""

from collections.abc import Iterator, Sequence
from typing import Final

import msgspec

from sfera.gateway.b2g.message import LISTED_ERRORS, REPLY_ORDER, RESPONSE, B2GMessage, Item
from sfera.gateway.b2g.screening import Received, address_of
from sfera.gateway.settings import Rules
from sfera.gateway.state.model import Message, Part
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import messages, topics
from sfera.protocol.editions import Edition
from sfera.protocol.errors import CannotProcess, Refusal
from sfera.protocol.messages import REPLY, Envelope, new_message_id
from sfera.protocol.packets import Inbound, Outbound

# Stands in a receipt where a delivery's has its train.
OF_A_REPLY: Final = ""
# Where a smaller reply is refused, an error would be too.
_WORTH_A_RECEIPT: Final = 2000


def envelope(rules: Rules, received: Received, now: float) -> Envelope:
    company = received.topic.company
    return Envelope(
        received.edition,
        received.service,
        REPLY,
        new_message_id(),
        now,
        rules.company,
        rules.device,
        company if topics.COMPANY_CODE.fullmatch(company) else "0000",
        received.source,
        received.message_id,
    )


def reply(received: Received, parts: list[Part]) -> Message:
    return Message(received.reply_topic, received.packet.qos, parts)


def refuse(rules: Rules, received: Received, refusal: Refusal, now: float) -> list[Message]:
    """The error for a message. A reply is never answered, so it gets none."""
    if received.kind == REPLY:
        return []
    around = envelope(rules, received, now).around
    room = _cap(rules, received) - len(around(b""))
    return [reply(received, [around(_error_response([refusal], received.edition, room))])]


def answer(b2g: B2GMessage, received: Received) -> list[Message]:
    """As few replies as keep each under the cap. A profile that is larger by itself goes alone."""
    rules, items = b2g.txn.rules, b2g.items
    head, tail = b2g.envelope.ends()
    room = _cap(rules, received) - len(head) - len(tail)
    if b2g.errors or b2g.is_current or not items:
        response = _error_response(b2g.errors, b2g.edition, room) if b2g.errors else messages.OK
        items.append(Item(RESPONSE, [response], len(response)))
    if len(items) == 1:
        return [reply(received, [head, *items[0].parts, tail])]
    order = REPLY_ORDER[received.service]
    items.sort(key=lambda item: order.index(item.what))
    replies = []
    for parts in _split(items, room):
        replies.append(reply(received, [head, *parts, tail]))
        head, tail = envelope(rules, received, b2g.txn.now).ends()
    return replies


def publish(txn: Transaction, received: Received, sent: Sequence[Message], sequence: str | None) -> None:
    """A broker may have a limit that it does not announce, so a large reply says whom to tell of that."""
    for message in sent:
        txn.publish(message, sequence=sequence)
        published = txn.out[-1]
        published.can_wait = len(sent) > 1 and sequence is None
        if (size := len(published.payload)) > _WORTH_A_RECEIPT:
            facts = received.topic, message.qos, received.service, received.message_id, received.source, size
            published.receipt = (OF_A_REPLY, msgspec.json.encode(facts).decode())


def in_place_of(rules: Rules, receipt: tuple[str, str], cause: str, now: float) -> Outbound:
    """The error for a request whose reply the broker has not taken."""
    levels, qos, service, message_id, source, size = msgspec.json.decode(receipt[1])
    topic = topics.Topic(*levels)
    received = Received(
        Inbound(topic.name(rules.topic_prefix), b"", qos),
        *address_of(topic, rules.topic_prefix),
        service,
        message_id=message_id,
        source=source,
    )
    refusal = CannotProcess(f"A reply of {size} bytes could not be sent: {cause}.")
    return without_store(refuse(rules, received, refusal, now)[0])


def without_store(error: Message) -> Outbound:
    """An error refers to no stored document."""
    return Outbound(error.topic, b"".join(part for part in error.parts if isinstance(part, bytes)), error.qos)


def _cap(rules: Rules, received: Received) -> int:
    largest = received.packet.largest_reply
    return rules.limits.reply_bytes if largest is None else min(largest, rules.limits.reply_bytes)


def _split(items: Sequence[Item], room: int) -> Iterator[list[Part]]:
    parts: list[Part] = []
    size = 0
    for item in items:
        if parts and size + item.size > room:
            yield parts
            parts, size = [], 0
        parts += item.parts
        size += item.size
    yield parts


def _error_response(refusals: Sequence[Refusal], edition: Edition, room: int) -> bytes:
    """As many as fit. If not even the first does, its words are cut."""
    for count in range(min(len(refusals), LISTED_ERRORS), 0, -1):
        if len(response := messages.error_response(refusals[:count], edition)) <= room:
            return response
    first = refusals[0]
    text = first.text
    while text and len(response) > room:
        text = text[: len(text) * 3 // 4]
        response = messages.error_response([type(first)(text, available_at=first.available_at)], edition)
    return response

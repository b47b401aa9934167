"""From a delivery to the messages that carry it: their topics, header and content."""

import zlib
from collections.abc import Sequence

from sfera.gateway.settings import Rules
from sfera.gateway.state.library import jp_parts
from sfera.gateway.state.model import Delivery, Exchange, Message, Part, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import topics
from sfera.protocol.editions import BY_MAJOR, Edition
from sfera.protocol.identity import TrainKey, identification_xml
from sfera.protocol.messages import EVENT, FTC, Envelope
from sfera.protocol.profiles import JP


def publish(txn: Transaction, train: Train, deliveries: Sequence[Delivery], *, to_train: bool) -> None:
    """One message for all of `deliveries` on the train's topic, or the one delivery to its device.

    Each is left with the tickets that it awaits from the broker.
    """
    first, sessions = deliveries[0], [train.sessions[each.session] for each in deliveries]
    session, rules, name = sessions[0], txn.rules, str(train.key)
    channel = topics.EVENT if first.kind == EVENT else topics.G2B
    places = [
        topics.Topic(str(session.edition), channel, session.company, session.train, device)
        for device in ([None] if to_train else _device_levels(rules, first, session))
    ]
    tickets = {_ticket(first, place): place for place in places}
    # Of two copies, one that the broker has taken does not go again.
    tickets = {ticket: place for ticket, place in tickets.items() if ticket in first.awaited} or tickets
    for delivery in deliveries:
        delivery.awaited = tuple(tickets)
    parts = _parts(txn, train, first, session)
    # At QoS 0 the broker would not say that it has the message.
    qos = max(1, *(each.qos for each in sessions))
    for ticket, place in tickets.items():
        receipt = (name, ticket)
        is_repeat_to_all = first.shared and not to_train and place.device is None
        if is_repeat_to_all and any(each.receipt == receipt for each in txn.out):
            continue
        message = Message(place.name(rules.topic_prefix), qos, parts)
        txn.publish(message, sequence=name if first.what == JP else None, receipt=receipt)
        if not first.refusals:
            device = None if to_train else session.device
            txn.unit.add_exchange(
                Exchange(str(session.train_key), txn.now, first.what, [message], device=device)
            )


def _device_levels(rules: Rules, delivery: Delivery, session: Session) -> list[str | None]:
    """None stands for the train's topic. A door takes an event from the device's topic to either."""
    if delivery.kind != EVENT or session.holder is not None:
        return [session.device]
    levels: dict[str, list[str | None]] = {
        "device": [session.device],
        "train": [None],
        "both": [None, session.device],
    }
    return levels[rules.device_events]


def _ticket(delivery: Delivery, topic: topics.Topic) -> str:
    """Tells apart the copies of one message, since the broker may take some and refuse others."""
    copy = f"{topic.name()} {'' if delivery.shared else delivery.session}"
    return f"{delivery.id} {zlib.crc32(copy.encode()):08x}"


def _parts(txn: Transaction, train: Train, delivery: Delivery, session: Session) -> list[Part]:
    edition, rules = BY_MAJOR[session.edition], txn.rules
    envelope = Envelope(
        edition,
        session.service,
        delivery.kind,
        delivery.id,
        delivery.at,
        sender=rules.company,
        source=rules.device,
        recipient=session.company,
        # The repeat of an event for all names nobody either: one message_ID means one content.
        destination=None if delivery.shared else session.source,
        correlation=delivery.correlation,
    )
    head, tail = envelope.ends()
    if delivery.what == JP:
        journey = train.journey_numbered(delivery.jp_number)
        return [head, *jp_parts(journey, edition, journey.status), tail]
    items = [txn.library.item(each, edition.major, delivery.at) or b"" for each in delivery.documents]
    if session.service == FTC and delivery.kind == EVENT:
        # The schema wants a JP before the texts of an FTC event. This one leaves earlier ones in force.
        items.insert(0, unavailable_jp(session.train_key.in_full(train.names), edition))
    return [head, *items, tail]


def unavailable_jp(key: TrainKey, edition: Edition) -> bytes:
    identification = identification_xml(key, edition) or "<TrainIdentification/>"
    return f'<{JP} JP_Status="Unavailable">{identification}</{JP}>'.encode()

"""The checks on a device's message that need no store: size, XML, edition, schema and addresses."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Final

import structlog

from sfera.gateway.b2g.strays import StrayLog
from sfera.gateway.settings import Rules
from sfera.gateway.state.transaction import Context
from sfera.protocol import errors, topics, xmlio
from sfera.protocol.editions import BY_DIGITS, EDITION_NAMES, LATEST, Edition, find_edition
from sfera.protocol.faults import InvalidInput, TooLarge
from sfera.protocol.identity import TrainKey
from sfera.protocol.messages import DAS, DI, EVENT, FTC, REPLY, REQUEST, UUID, infix
from sfera.protocol.packets import Inbound
from sfera.protocol.topics import spellings
from sfera.protocol.xmlio import Element

log = structlog.get_logger()

_ROOTS: Final[dict[object, tuple[str, str]]] = {
    f"SFERA_B2G_{infix(service)}{kind}Message": (service, kind)
    for service in (DAS, FTC, DI)
    for kind in (REQUEST, EVENT, REPLY)
}
_ID_IN_BYTES: Final = re.compile(rf"""\smessage_ID\s*=\s*["']({UUID.pattern})["']""".encode())
_ROOT_IN_BYTES: Final = re.compile(rb"<SFERA_(?:B2G|G2B)_(FTC|DI|)_?(Request|Event|Reply)Message")


@dataclass(slots=True)
class Received:
    """A message on a B2G topic, with as much as could be read of it."""

    packet: Inbound
    topic: topics.Topic
    key: TrainKey
    # `key` as it is stored.
    train: TrainKey
    device: str
    edition: Edition
    reply_topic: str
    service: str = DAS
    kind: str = REQUEST
    message_id: str = ""
    source: str | None = None
    root: Element | None = None
    refusal: errors.Refusal | None = None
    # Refused unread, and so not worth a line in the journal.
    is_flood: bool = False
    # For a message that takes several turns: see `instalments.py`.
    prepared: int = 0
    is_unfinished: bool = False

    def refuse_as_flood(self, text: str) -> None:
        if not self.packet.is_subscription:
            self.refusal = errors.CannotProcess(text)
            _salvage(self)
        self.is_flood = True

    @property
    def is_handshake(self) -> bool:
        """For one that has passed all checks."""
        return (
            self.kind == REQUEST
            and self.root is not None
            and str(self.root[1].tag).endswith("HandshakeRequest")
        )


# The fields of `Received` that follow from the topic.
_Address = tuple[topics.Topic, TrainKey, TrainKey, str, Edition, str]


def address_of(topic: topics.Topic, prefix: str) -> _Address:
    key, edition = TrainKey(topic.company, topic.train), BY_DIGITS.get(topic.major, LATEST)
    train, reply_topic = TrainKey.of(*key), topic._replace(channel=topics.G2B).name(prefix)
    return topic, key, key if train == key else train, topic.device or "", edition, reply_topic


def _read_topic(name: str, prefix: str) -> tuple[_Address | None, str | None]:
    """Its address, and what is wrong with it."""
    topic = topics.parse_topic(name, prefix)
    if topic is None or topic.channel != topics.B2G or topic.device is None:
        shape = topics.Topic("<major>", topics.B2G, "<company>", "<train>", "<device>")
        return None, f"it is ignored, as only {shape.name(prefix)} can be answered"
    if max(len(level or "") for level in topic) > topics.MAX_LEVEL:
        return None, f"it is ignored, as a level has more than {topics.MAX_LEVEL} characters"
    unknown = "no JP can have this train's name; <number>_<YYYY-MM-DD> is the usual form"
    return address_of(topic, prefix), unknown if spellings.read(topic.train) is None else None


_read_usual_topic: Final = lru_cache(maxsize=16_384)(_read_topic)


def addressed(rules: Rules, packet: Inbound, strays: StrayLog, now: float) -> Received | None:
    """None for a message whose topic gives no address to answer to."""
    read = _read_usual_topic if len(packet.topic) < topics.MAX_LEVEL else _read_topic
    address, fault = read(packet.topic, rules.topic_prefix)
    if fault and not packet.is_subscription:
        strays.note(packet.topic, fault, now)
    return address and Received(packet, *address)


def screen(context: Context, batch: Iterable[Received]) -> None:
    """Gives each message its `root` or its `refusal`, unless it has one."""
    unread = [each for each in batch if each.root is None and not each.packet.is_subscription]
    # One step for all messages, then the next: the code of each stays in the processor's cache.
    for step in (_parse, _validate, _check_parties):
        for received in unread:
            try:
                if received.refusal is None:
                    step(context, received)
            except errors.Refusal as refusal:
                received.refusal = refusal.with_traceback(None)
                _salvage(received)
            except Exception:
                log.exception("a message could not be screened", topic=received.packet.topic)
                received.refusal = errors.CannotProcess("The gateway failed on this message.")
                _salvage(received)


def _parse(context: Context, received: Received) -> None:
    limits, payload = context.rules.limits, received.packet.payload
    if len(payload) > limits.message_bytes:
        raise errors.CannotProcess(
            f"The message has {len(payload)} bytes; the limit is {limits.message_bytes}."
        )
    try:
        received.root = xmlio.parse(payload, max_depth=limits.depth)
    except TooLarge as error:
        raise errors.CannotProcess(f"The message is past a limit: {error}.") from None
    except InvalidInput as error:
        raise errors.InvalidXml(f"The message cannot be read: {error}.") from None


def _validate(context: Context, received: Received) -> None:
    root, topic, edition = received.root, received.topic, received.edition
    assert root is not None
    header = root[0] if len(root) and root[0].tag == "MessageHeader" else None
    version = None if header is None else header.get("SFERA_version")
    if topic.major not in BY_DIGITS or (
        version is not None and version != edition.name and find_edition(version) is not edition
    ):
        raise errors.UnsupportedEdition(
            f"The message has SFERA_version {version} and its topic has {topic.major}. They must name the"
            f" same edition, one of {EDITION_NAMES}.",
            f"/{root.tag!s}/MessageHeader/@SFERA_version",
        )
    if root.tag not in _ROOTS:
        raise errors.InvalidXml(f"{root.tag!s} is not a message that a device sends.", xmlio.path_of(root))
    if fault := context.schemas.first_fault(root, edition, len(received.packet.payload)):
        where = f"Line {fault.line}: " if fault.line else ""
        raise errors.InvalidXml(f"{where}{fault.reason}", fault.path)


def _check_parties(context: Context, received: Received) -> None:
    root, topic = received.root, received.topic
    assert root is not None
    header = root[0]
    received.service, received.kind = _ROOTS[root.tag]
    received.message_id, received.source = header.get("message_ID", ""), header.get("sourceDevice")
    # Backwards, so that a message for somebody else is refused as that.
    for party in header[::-1]:
        name = party.tag
        if name == "Recipient" and party.text != context.rules.company:
            text = (
                f"The Recipient is {party.text}, but this infrastructure manager is {context.rules.company}."
            )
            raise errors.WrongRecipient(text, xmlio.path_of(party))
        if name == "Sender" and party.text != topic.company:
            text = f"The Sender is {party.text}, but the topic belongs to {topic.company}."
            raise errors.NotAuthorised(text, xmlio.path_of(party))
    if received.service == DI:
        raise errors.CannotProcess(
            "Digital Instructions are safety-related, and this gateway does not handle them.",
            xmlio.path_of(root),
        )


def _salvage(received: Received) -> None:
    """Reads what a refusal needs from a message that may not even be XML."""
    # Without its zero bytes, the start of UTF-16 reads as ASCII.
    start = received.packet.payload[:8192].replace(b"\0", b"")
    if found := _ROOT_IN_BYTES.search(start):
        received.service = found[1].decode() if found[1] and received.edition.has_ftc else DAS
        received.kind = found[2].decode()
    header = None if received.root is None else received.root.find("{*}MessageHeader")
    if header is not None:
        message_id = header.get("message_ID", "")
        received.message_id = message_id if UUID.fullmatch(message_id) else ""
        received.source = header.get("sourceDevice", "")[:128]
    elif found := _ID_IN_BYTES.search(start):
        received.message_id = found[1].decode()

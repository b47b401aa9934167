"""Bytes to packets. Whatever comes, the only error is Breach, and time and memory grow with the bytes."""

from collections.abc import Callable
from typing import Any, Final

from sfera.mqtt.codec import packets, reasons
from sfera.mqtt.codec.packets import (
    Ack,
    Breach,
    ConnAck,
    Connect,
    Disconnect,
    Packet,
    Ping,
    Properties,
    Publish,
    SubAck,
    Subscribe,
    Unsubscribe,
)
from sfera.mqtt.codec.properties import BINARY, FORMS, NEVER_ZERO, PAIR, REPEATABLE, TEXT, VARIABLE

# Any packet of a client but PUBLISH. The largest is a CONNECT with a will and a token.
MAX_CONTROL_BYTES: Final = 128 * 1024
_MAX_PROPERTIES: Final = 100
# Three of four packets at QoS 2 are these, with nothing but an identifier, so they take a short cut.
_PLAIN_ACKS: Final = {packets.PUBACK << 4, packets.PUBREC << 4, packets.PUBREL << 4 | 2, packets.PUBCOMP << 4}
_LEVELS: Final = {("MQIsdp", packets.V31), ("MQTT", packets.V311), ("MQTT", packets.V5)}


def _malformed(cause: str) -> Breach:
    return Breach(reasons.MALFORMED_PACKET, cause)


class Decoder:
    """One direction of one connection. A CONNECT sets `level`.

    With `largest`, the size limit of a PUBLISH, it reads a client, and is strict. Without, it reads a
    broker, and puts up with what that may have let through from others: a message that ended the
    connection would come again, and end the next. While `largest` is 0, it takes only a CONNECT.
    """

    __slots__ = ("_buffer", "largest", "level")

    def __init__(self, level: int = packets.V5, largest: int | None = None) -> None:
        self.level, self.largest = level, largest
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def next(self) -> Packet | None:
        """None until a whole packet has come. One that is too large is refused by its first bytes."""
        buffer = self._buffer
        if len(buffer) < 2:
            return None
        first, length, start = buffer[0], buffer[1] & 127, 2
        if self.largest == 0 and first >> 4 != packets.CONNECT:
            raise Breach(reasons.PROTOCOL_ERROR, "the first packet is not MQTT's CONNECT")
        if buffer[1] == 2 and first in _PLAIN_ACKS and len(buffer) >= 4 and (buffer[2] or buffer[3]):
            ack = Ack(first >> 4, buffer[2] << 8 | buffer[3])
            del buffer[:4]
            return ack
        while buffer[start - 1] > 127:
            if start == 5:
                raise _malformed("a packet's length has more than four bytes")
            if start == len(buffer):
                return None
            length |= (buffer[start] & 127) << 7 * (start - 1)
            start += 1
        kind, end = first >> 4, start + length
        if self.largest is not None and end > (
            limit := self.largest if kind == packets.PUBLISH else MAX_CONTROL_BYTES
        ):
            raise Breach(reasons.PACKET_TOO_LARGE, f"a packet of {end} bytes is past the limit of {limit}")
        if len(buffer) < end:
            return None
        body = bytes(memoryview(buffer)[start:end])
        del buffer[:end]
        fields = _Fields(body, self.level, self.largest is not None)
        return (
            _publish(first & 15, fields)
            if kind == packets.PUBLISH
            else self._packet(kind, first & 15, fields)
        )

    def _packet(self, kind: int, flags: int, fields: "_Fields") -> Packet:
        if kind not in _READERS:
            raise _malformed(f"packet type {kind} is not one that is used here")
        read, fixed_flags = _READERS[kind]
        # MQTT 3.1 has a DUP flag on any packet that is sent again.
        if (flags & 7 if self.level == packets.V31 else flags) != fixed_flags:
            raise _malformed(f"a packet of type {kind} has the wrong flags")
        packet = read(kind, fields)
        if fields.has_more:
            raise _malformed(f"a packet of type {kind} is longer than its fields")
        if isinstance(packet, Connect):
            self.level = packet.level
        return packet


class _Fields:
    __slots__ = ("_at", "_body", "_is_strict", "level")

    def __init__(self, body: bytes, level: int, is_strict: bool) -> None:
        self._body, self._at, self.level, self._is_strict = body, 0, level, is_strict

    @property
    def has_more(self) -> bool:
        return self._at < len(self._body)

    def take(self, size: int) -> bytes:
        start = self._at
        self._at = end = start + size
        if end > len(self._body):
            raise _malformed("a packet is shorter than its fields")
        return self._body[start:end]

    def rest(self) -> bytes:
        start, self._at = self._at, len(self._body)
        return self._body[start:]

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def packet_id(self) -> int:
        if packet_id := int.from_bytes(self.take(2)):
            return packet_id
        raise _malformed("a packet identifier is 0")

    def variable(self) -> int:
        number = 0
        for shift in 0, 7, 14, 21:
            digit = self.take(1)[0]
            number |= (digit & 127) << shift
            if digit < 128:
                return number
        raise _malformed("a number has more than four bytes")

    def binary(self) -> bytes:
        # Each message has up to nine of these, so it does without `take`.
        body, start = self._body, self._at + 2
        self._at = end = start + int.from_bytes(body[start - 2 : start])
        if end > len(body):
            raise _malformed("a packet is shorter than its fields")
        return body[start:end]

    def text(self) -> str:
        try:
            text = self.binary().decode()
        except UnicodeDecodeError:
            if self._is_strict:
                raise _malformed("a text is not UTF-8") from None
            return ""
        if self._is_strict and "\0" in text:
            raise _malformed("a text holds the character U+0000")
        return text

    def properties(self) -> Properties:
        found: Properties = {}
        if self.level != packets.V5:
            return found
        count, end = 0, self.variable() + self._at
        while self._at < end:
            identifier, count = self.take(1)[0], count + 1
            if identifier not in FORMS:
                raise _malformed(f"there is no property 0x{identifier:02X}")
            form = FORMS[identifier]
            value = (self.text(), self.text()) if form == PAIR else self._value(form)
            if self._is_strict:
                _check_property(identifier, value, found, count)
            if identifier in REPEATABLE:
                found.setdefault(identifier, []).append(value)
            else:
                found[identifier] = value
        if self._at != end:
            raise _malformed("the properties are longer than their length says")
        return found

    def _value(self, form: int) -> Any:
        if form == TEXT:
            return self.text()
        if form == BINARY:
            return self.binary()
        return self.variable() if form == VARIABLE else self.integer(form)


def _check_property(identifier: int, value: object, earlier: Properties, count: int) -> None:
    if count > _MAX_PROPERTIES:
        raise Breach(reasons.QUOTA_EXCEEDED, f"a packet has more than {_MAX_PROPERTIES} properties")
    if identifier in earlier and identifier not in REPEATABLE:
        raise Breach(reasons.PROTOCOL_ERROR, f"property 0x{identifier:02X} is given twice")
    if identifier in NEVER_ZERO and not value:
        raise Breach(reasons.PROTOCOL_ERROR, f"property 0x{identifier:02X} cannot be 0")


def _qos(bits: int) -> int:
    if bits & packets.QOS == 3:
        raise _malformed("there is no QoS 3")
    return bits & packets.QOS


def _publish(flags: int, fields: _Fields) -> Publish:
    qos, topic = _qos(flags >> 1), fields.text()
    packet_id, properties = fields.packet_id() if qos else 0, fields.properties()
    return Publish(topic, fields.rest(), qos, packet_id, properties, bool(qos and flags & 8), bool(flags & 1))


def _connect(_: int, fields: _Fields) -> Connect:
    name, fields.level = fields.text(), fields.integer(1)
    if (name, fields.level) not in _LEVELS:
        cause = (
            f"the protocol level is {fields.level} under the name {name[:10]!r}; MQTT 3.1 is level 3 under"
            " 'MQIsdp', and MQTT 3.1.1 and 5 are levels 4 and 5 under 'MQTT'"
        )
        raise Breach(reasons.UNSUPPORTED_PROTOCOL_VERSION, cause)
    flags, keep_alive, properties = fields.integer(1), fields.integer(2), fields.properties()
    if flags & 1:
        raise _malformed("the reserved flag of CONNECT is set")
    packet = Connect(fields.level, fields.text(), bool(flags & 2), keep_alive, properties=properties)
    if flags & 0x04:
        own, topic, payload = fields.properties(), fields.text(), fields.binary()
        packet.will = Publish(topic, payload, _qos(flags >> 3), 0, own, retain=bool(flags & 0x20))
    # MQTT 3.1 lets a client announce these and leave them out.
    if flags & 0x80 and (fields.has_more or fields.level != packets.V31):
        packet.username = fields.text()
    if flags & 0x40 and (fields.has_more or fields.level != packets.V31):
        packet.password = fields.binary()
    return packet


def _connack(_: int, fields: _Fields) -> ConnAck:
    present, code = fields.integer(1), fields.integer(1)
    # A broker without MQTT 5 refuses it in the words of MQTT 3.
    reason = code if code >= reasons.FAILURE else reasons.of_return_code(code)
    return ConnAck(reason, bool(present & 1), fields.properties() if fields.has_more else {})


def _ack(kind: int, fields: _Fields) -> Ack:
    return Ack(kind, fields.packet_id(), _outcome(fields)[0] if fields.has_more else 0)


def _outcome(fields: _Fields) -> tuple[int, Properties]:
    """MQTT 5 may leave out the properties, or both."""
    reason = fields.integer(1) if fields.level == packets.V5 and fields.has_more else 0
    return reason, fields.properties() if fields.has_more else {}


def _subscribe(_: int, fields: _Fields) -> Subscribe:
    packet = Subscribe(fields.packet_id(), [], fields.properties())
    while fields.has_more or not packet.filters:
        name, options = fields.text(), fields.integer(1)
        if options >= (0x30 if fields.level == packets.V5 else 3) or options & packets.QOS == 3:
            raise _malformed("a subscription has options that do not exist")
        packet.filters.append((name, options))
    return packet


def _unsubscribe(_: int, fields: _Fields) -> Unsubscribe:
    packet = Unsubscribe(fields.packet_id(), [])
    fields.properties()
    while fields.has_more or not packet.filters:
        packet.filters.append(fields.text())
    return packet


def _suback(kind: int, fields: _Fields) -> SubAck:
    packet_id, properties = fields.packet_id(), fields.properties()
    return SubAck(kind, packet_id, list(fields.rest()), properties)


# How each packet is read, and the flags that it must have [2.1.3].
_READERS: Final[dict[int, tuple[Callable[[int, _Fields], Packet], int]]] = {
    packets.CONNECT: (_connect, 0),
    packets.CONNACK: (_connack, 0),
    packets.PUBACK: (_ack, 0),
    packets.PUBREC: (_ack, 0),
    packets.PUBREL: (_ack, 2),
    packets.PUBCOMP: (_ack, 0),
    packets.SUBSCRIBE: (_subscribe, 2),
    packets.SUBACK: (_suback, 0),
    packets.UNSUBSCRIBE: (_unsubscribe, 2),
    packets.UNSUBACK: (_suback, 0),
    packets.PINGREQ: (lambda kind, _: Ping(kind), 0),
    packets.PINGRESP: (lambda kind, _: Ping(kind), 0),
    packets.DISCONNECT: (lambda _, fields: Disconnect(*_outcome(fields)), 0),
}

"""Packets to bytes."""

from typing import Any

from sfera.mqtt.codec import packets, reasons
from sfera.mqtt.codec.packets import (
    Ack,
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
from sfera.mqtt.codec.properties import BINARY, FORMS, PAIR, REPEATABLE, TEXT, VARIABLE


def encode(packet: Packet, level: int = packets.V5) -> bytes:
    """What MQTT 3 has no room for, properties and most reason codes, is left out."""
    is_v5 = level == packets.V5
    if isinstance(packet, Ack):
        first = packet.kind << 4 | (2 if packet.kind == packets.PUBREL else 0)
        if packet.reason and is_v5:
            return b"%c\3%b%c" % (first, packet.packet_id.to_bytes(2), packet.reason)
        return b"%c\2%b" % (first, packet.packet_id.to_bytes(2))
    if isinstance(packet, Publish):
        first = packets.PUBLISH << 4 | packet.dup << 3 | packet.qos << 1 | packet.retain
        return _framed(first, _publish_head(packet, is_v5), packet.payload)
    match packet:
        case Ping():
            return _framed(packet.kind << 4)
        case Connect():
            return _connect(packet)
        case ConnAck() if is_v5:
            head = bytes((packet.session_present, packet.reason))
            return _framed(packets.CONNACK << 4, head, _properties(packet.properties))
        case ConnAck():
            present = packet.session_present and level != packets.V31
            return _framed(packets.CONNACK << 4, bytes((present, reasons.as_return_code(packet.reason))))
        case Subscribe():
            head = packet.packet_id.to_bytes(2) + (_properties(packet.properties) if is_v5 else b"")
            filters = (
                b"%b%c" % (_text(name), how if is_v5 else how & packets.QOS) for name, how in packet.filters
            )
            return _framed(packets.SUBSCRIBE << 4 | 2, head, b"".join(filters))
        case Unsubscribe():
            head = packet.packet_id.to_bytes(2) + b"\0" * is_v5
            return _framed(packets.UNSUBSCRIBE << 4 | 2, head, b"".join(map(_text, packet.filters)))
        case SubAck() if is_v5:
            head = packet.packet_id.to_bytes(2) + _properties(packet.properties)
            return _framed(packet.kind << 4, head, bytes(packet.reasons))
        case SubAck():
            codes = (
                [min(each, reasons.FAILURE) for each in packet.reasons]
                if packet.kind == packets.SUBACK
                else []
            )
            return _framed(packet.kind << 4, packet.packet_id.to_bytes(2), bytes(codes))
        case Disconnect() if is_v5 and (packet.reason or packet.properties):
            return _framed(packets.DISCONNECT << 4, bytes((packet.reason,)), _properties(packet.properties))
        case Disconnect():
            return _framed(packets.DISCONNECT << 4)


def size_of(message: Publish) -> int:
    """Its whole size in MQTT 5, which is what a Maximum Packet Size bounds."""
    length = len(_publish_head(message, True)) + len(message.payload)
    return 1 + len(_variable(length)) + length


def _publish_head(message: Publish, is_v5: bool) -> bytes:
    head = _text(message.topic) + (message.packet_id.to_bytes(2) if message.qos else b"")
    return head + _properties(message.properties) if is_v5 else head


def _connect(packet: Connect) -> bytes:
    def properties(values: Properties) -> bytes:
        return _properties(values) if packet.level == packets.V5 else b""

    flags, fields = packet.clean_start << 1, [_text(packet.client_id)]
    if will := packet.will:
        flags |= 0x04 | will.qos << 3 | will.retain << 5
        fields += [properties(will.properties), _text(will.topic), _binary(will.payload)]
    if packet.username is not None:
        flags |= 0x80
        fields.append(_text(packet.username))
    if packet.password is not None:
        flags |= 0x40
        fields.append(_binary(packet.password))
    name = _text("MQIsdp" if packet.level == packets.V31 else "MQTT")
    head = name + bytes((packet.level, flags)) + packet.keep_alive.to_bytes(2) + properties(packet.properties)
    return _framed(packets.CONNECT << 4, head, b"".join(fields))


def _framed(first: int, head: bytes = b"", rest: bytes = b"") -> bytes:
    return b"%c%b%b%b" % (first, _variable(len(head) + len(rest)), head, rest)


def _variable(number: int) -> bytes:
    digits = b""
    while number > 127:
        digits += b"%c" % (number & 127 | 128)
        number >>= 7
    return b"%b%c" % (digits, number)


def _binary(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def _text(text: str) -> bytes:
    return _binary(text.encode())


def _properties(values: Properties) -> bytes:
    if not values:
        return b"\0"
    data = b""
    for identifier, value in values.items():
        form = FORMS[identifier]
        if form == PAIR:
            data += b"".join([_pair(identifier, name.encode(), text.encode()) for name, text in value])
        else:
            each = value if identifier in REPEATABLE else (value,)
            data += b"".join([b"%c%b" % (identifier, _value(form, one)) for one in each])
    return _variable(len(data)) + data


def _pair(identifier: int, name: bytes, text: bytes) -> bytes:
    return b"%c%b%b%b%b" % (identifier, len(name).to_bytes(2), name, len(text).to_bytes(2), text)


def _value(form: int, value: Any) -> bytes:
    if form == TEXT:
        return _text(value)
    if form == BINARY:
        return _binary(value)
    return _variable(value) if form == VARIABLE else int(value).to_bytes(form)

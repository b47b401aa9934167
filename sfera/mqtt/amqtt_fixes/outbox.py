"""What waits for one client: in order, bounded, and kept until it is acknowledged.

amqtt starts a task for each delivery, without limit, and gives a message up if its acknowledgement takes
five seconds, which a train in a tunnel easily does.
"""

import asyncio
from collections import deque
from dataclasses import dataclass
from typing import Final

from amqtt.mqtt.publish import PublishPacket
from amqtt.mqtt.pubrel import PubrelPacket

from sfera.mqtt.amqtt_fixes.wire import Wire

_IN_FLIGHT: Final = 1000
_SHARE_MESSAGES: Final = 100
_SHARE_BYTES: Final = 4 * 2**20


class Share:
    """One sender's part of the gateway's queue. A sender that has used it up is not read from, so the
    next train's message never stands behind a flood."""

    def __init__(self) -> None:
        self._messages = self._bytes = 0
        self.has_room = asyncio.Event()
        self.has_room.set()

    def change(self, messages: int, size: int) -> None:
        self._messages += messages
        self._bytes += size
        if self._messages < _SHARE_MESSAGES and self._bytes < _SHARE_BYTES:
            self.has_room.set()
        else:
            self.has_room.clear()


@dataclass(slots=True)
class Delivery:
    topic: str
    data: bytes
    qos: int
    share: Share | None = None
    released: bool = False  # QoS 2 only: PUBREC has come, and PUBREL is what to repeat.

    def packet(self, packet_id: int | None, *, again: bool = False) -> bytes:
        if self.released and packet_id:
            return PubrelPacket.build(packet_id).to_bytes()
        return PublishPacket.build(self.topic, self.data, packet_id, again, self.qos, retain=False).to_bytes()


class Outbox:
    def __init__(self, max_messages: int, max_bytes: int) -> None:
        self._max_messages, self._max_bytes = max_messages, max_bytes
        self._waiting: deque[Delivery] = deque()
        self._in_flight: dict[int, Delivery] = {}
        self._bytes = self._packet_id = 0
        self._wire: Wire | None = None

    def attach(self, wire: Wire) -> None:
        """Repeats what an earlier connection left unacknowledged [MQTT-4.4.0-1], and carries on."""
        self._wire, wire.on_drained = wire, self._send_more
        for packet_id, delivery in self._in_flight.items():
            wire.write(delivery.packet(packet_id, again=True))
        self._send_more()

    def detach(self) -> None:
        self._wire = None

    def put(self, delivery: Delivery) -> bool:
        """False if there is no room."""
        if self._wire is None and delivery.qos == 0:
            return True
        if len(self._waiting) >= self._max_messages or self._bytes >= self._max_bytes:
            return False
        self._count(delivery, +1)
        self._waiting.append(delivery)
        self._send_more()
        return True

    def received(self, packet_id: int) -> None:
        if (delivery := self._in_flight.get(packet_id)) and self._wire:
            delivery.released = True
            self._wire.write(delivery.packet(packet_id))

    def completed(self, packet_id: int) -> None:
        if delivery := self._in_flight.pop(packet_id, None):
            self._count(delivery, -1)
            self._send_more()

    def clear(self) -> None:
        for delivery in (*self._in_flight.values(), *self._waiting):
            self._count(delivery, -1)
        self._in_flight.clear()
        self._waiting.clear()

    def _count(self, delivery: Delivery, sign: int) -> None:
        size = sign * (len(delivery.topic) + len(delivery.data))
        self._bytes += size
        if delivery.share:
            delivery.share.change(sign, size)

    def _send_more(self) -> None:
        wire = self._wire
        while wire and self._waiting and len(self._in_flight) < _IN_FLIGHT and not wire.is_busy:
            delivery = self._waiting.popleft()
            if delivery.qos == 0:
                self._count(delivery, -1)
                wire.write(delivery.packet(None))
                continue
            while (packet_id := self._packet_id % 65535 + 1) in self._in_flight:
                self._packet_id = packet_id
            self._packet_id, self._in_flight[packet_id] = packet_id, delivery
            wire.write(delivery.packet(packet_id))

"""What waits for one client: in order, bounded, and kept until it is acknowledged [MQTT 5, 4.3 and 4.9].

waiting   -> sent       there is a connection, and room in the client's Receive Maximum
sent      -> gone       at QoS 0 at once; PUBACK; a PUBREC that refuses
sent      -> released   PUBREC
released  -> gone       PUBCOMP
sent, released          are repeated, as PUBLISH and as PUBREL, when the session is resumed
"""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Final

from msgspec.structs import replace

from sfera.mqtt.codec.encoding import size_of
from sfera.mqtt.codec.packets import LAST_PACKET_ID, PUBREC, PUBREL, Ack, Publish
from sfera.mqtt.codec.properties import MESSAGE_EXPIRY
from sfera.mqtt.codec.reasons import FAILURE, PACKET_IDENTIFIER_NOT_FOUND
from sfera.mqtt.transport.lines import Line

_LARGEST_WINDOW: Final = 1000
_SHARE_MESSAGES: Final = 100
_SHARE_BYTES: Final = 4 * 2**20


class Share:
    """One sender's part of the gateway's queue. A sender that has used it up is not read from, so the
    next train's message never stands behind a flood."""

    def __init__(self) -> None:
        self.lines: set[Line] = set()
        self.is_used_up = False
        self._messages = self._bytes = 0

    def change(self, messages: int, size: int) -> None:
        self._messages += messages
        self._bytes += size
        if self.is_used_up != (self._messages >= _SHARE_MESSAGES or self._bytes >= _SHARE_BYTES):
            self.is_used_up = not self.is_used_up
            for line in self.lines:
                line.pause(self.is_used_up)


@dataclass(slots=True)
class Delivery:
    message: Publish
    size: int
    share: Share | None = None
    expires_at: float = math.inf
    is_released: bool = False


class Outbox:
    def __init__(self, max_messages: int, max_bytes: int) -> None:
        self._max_messages, self._max_bytes = max_messages, max_bytes
        self._waiting: deque[Delivery] = deque()
        self._in_flight: dict[int, Delivery] = {}
        # Those in flight that this connection has not seen yet, last first.
        self._to_repeat: list[int] = []
        self._bytes = self._packet_id = self._window = 0
        self._largest: int | None = None
        self._line: Line | None = None

    def attach(self, line: Line, receive_maximum: int, largest: int | None) -> None:
        self._line, self._window, self._largest = line, min(receive_maximum, _LARGEST_WINDOW), largest
        self._to_repeat = list(reversed(self._in_flight))
        self.send_more()

    def detach(self) -> None:
        self._line = None

    def put(self, delivery: Delivery) -> bool:
        """False if there is no room."""
        if self._line is None and delivery.message.qos == 0:
            return True
        if len(self._waiting) >= self._max_messages or self._bytes >= self._max_bytes:
            return False
        self._count(delivery, +1)
        self._waiting.append(delivery)
        self.send_more()
        return True

    def acknowledged(self, line: Line, ack: Ack) -> None:
        delivery = self._in_flight.get(ack.packet_id)
        if ack.kind == PUBREC and ack.reason < FAILURE:
            line.send(Ack(PUBREL, ack.packet_id, 0 if delivery else PACKET_IDENTIFIER_NOT_FOUND))
            if delivery:
                delivery.is_released = True
        elif delivery:
            self._count(self._in_flight.pop(ack.packet_id), -1)
            if ack.packet_id in self._to_repeat:
                self._to_repeat.remove(ack.packet_id)
            self.send_more()

    def clear(self) -> None:
        for delivery in (*self._in_flight.values(), *self._waiting):
            self._count(delivery, -1)
        self._in_flight.clear()
        self._waiting.clear()

    def _count(self, delivery: Delivery, sign: int) -> None:
        self._bytes += sign * delivery.size
        if delivery.share:
            delivery.share.change(sign, sign * delivery.size)

    def send_more(self) -> None:
        line = self._line
        while line and not line.is_busy and len(self._in_flight) - len(self._to_repeat) < self._window:
            if self._to_repeat:
                self._repeat(line, self._to_repeat.pop())
            elif self._waiting:
                self._send(line, self._waiting.popleft())
            else:
                return

    def _repeat(self, line: Line, packet_id: int) -> None:
        delivery = self._in_flight[packet_id]
        if delivery.is_released:
            line.send(Ack(PUBREL, packet_id))
        elif self._fits(delivery.message):
            line.send(replace(delivery.message, dup=True))
        else:
            self._count(self._in_flight.pop(packet_id), -1)

    def _fits(self, message: Publish) -> bool:
        """One that is larger than the client takes counts as delivered [MQTT-3.1.2-25]."""
        return self._largest is None or size_of(message) <= self._largest

    def _send(self, line: Line, delivery: Delivery) -> None:
        message, left = delivery.message, delivery.expires_at - time.monotonic()
        is_wanted = left > 0 and self._fits(message)
        if is_wanted and message.qos:
            while (packet_id := self._packet_id % LAST_PACKET_ID + 1) in self._in_flight:
                self._packet_id = packet_id
            self._packet_id = message.packet_id = packet_id
            self._in_flight[packet_id] = delivery
        else:
            self._count(delivery, -1)
        if is_wanted:
            if left < math.inf:
                message.properties = message.properties | {MESSAGE_EXPIRY: math.ceil(left)}
            line.send(message)

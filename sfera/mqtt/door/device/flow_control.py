"""Keeps a device's messages within the broker's Receive Maximum, which MQTT 3 has no way to be told of."""

from collections import deque
from typing import Final

from sfera.mqtt.codec import reasons
from sfera.mqtt.codec.encoding import size_of
from sfera.mqtt.codec.packets import LAST_PACKET_ID, PUBACK, PUBREC, Ack, Breach, Publish

_HELD_BYTES: Final = 4 * 2**20
_WEIGHT: Final = 1024
_MOST_OF_OURS: Final = 100


class Window:
    """Messages that must wait are held here, since the device's PUBRELs come behind them."""

    __slots__ = ("_held", "_held_bytes", "_in_flight", "_ours", "_size")

    def __init__(self, size: int) -> None:
        self._size = size
        # For each packet identifier, whether the next step is the broker's.
        self._in_flight: dict[int, bool] = {}
        # Those of the door's own messages. One of the device's that has the same must wait.
        self._ours: tuple[int, ...] = ()
        self._held: deque[Publish] | None = None
        self._held_bytes = 0

    def admits(self, message: Publish) -> bool:
        """If not, it is held."""
        if not message.qos:
            return True
        has_room = len(self._in_flight) < self._size or message.packet_id in self._in_flight
        if self._held is None and has_room and message.packet_id not in self._ours:
            self._in_flight[message.packet_id] = True
            return True
        self._held = self._held or deque()
        self._held.append(message)
        self._held_bytes += _weight(message)
        return False

    def released(self, packet_id: int) -> None:
        self._in_flight[packet_id] = True

    def is_ours(self, ack: Ack) -> bool:
        return ack.packet_id in self._ours and ack.kind == PUBACK

    def answered(self, ack: Ack) -> list[Publish]:
        """Takes the broker's PUBACK, PUBREC or PUBCOMP, and gives the messages that may go now."""
        if ack.kind == PUBREC and ack.reason < reasons.FAILURE:
            self._in_flight[ack.packet_id] = False
            return []
        self._in_flight.pop(ack.packet_id, None)
        if self.is_ours(ack):
            self._ours = tuple(each for each in self._ours if each != ack.packet_id)
        free = []
        while self._held and len(self._in_flight) < self._size and self._held[0].packet_id not in self._ours:
            free.append(message := self._held.popleft())
            self._held_bytes -= _weight(message)
            self._in_flight[message.packet_id] = True
        self._held = self._held or None
        return free

    @property
    def is_overfull(self) -> bool:
        """The device should not be read from. Raises Breach if only reading on could make room."""
        if self._held_bytes <= _HELD_BYTES:
            return False
        if not any(self._in_flight.values()):
            cause = f"it has far more than the broker's {self._size} messages unacknowledged"
            raise Breach(reasons.RECEIVE_MAXIMUM_EXCEEDED, cause)
        return True

    def take_id(self) -> int:
        """For a message of the door's own at QoS 1. If there is no room it is 0, and that goes at QoS 0."""
        if len(self._in_flight) >= self._size or len(self._ours) >= _MOST_OF_OURS:
            return 0
        packet_id = next(each for each in range(LAST_PACKET_ID, 0, -1) if each not in self._in_flight)
        self._in_flight[packet_id] = True
        self._ours += (packet_id,)
        return packet_id


def _weight(message: Publish) -> int:
    return _WEIGHT + size_of(message)

"""How much work a device may ask for."""

from typing import Final

from sfera.gateway.settings import Limits
from sfera.protocol.packets import Inbound

_TRACKED_DEVICES: Final = 100_000
# Each of these counts as one more message. An ordinary report or JP reply has less.
_TAGS: Final = 50
_BYTES: Final = 10_000
_REPLY_BYTES: Final = 100_000


class RateLimiter:
    """Two token buckets for each device of each train.

    All messages are taken from the first, and only read-only ones have to wait for it. The others have the
    second to themselves. So a read-only holder cannot use up the rate of a driver whose name it takes, and
    nobody gains a higher rate by marking some of its messages.

    A message is admitted while anything is left, whatever it costs, so no legal one is too large for good.
    """

    def __init__(self, limits: Limits) -> None:
        self._rate, self._burst = limits.messages_per_second, limits.message_burst
        self._buckets: dict[str, tuple[float, float, float]] = {}
        self.explanation = (
            f"This device sends more than {self._rate:g} messages a second, which is the limit."
            " A large message or reply counts as several."
        )

    def admits(self, packet: Inbound, now: float) -> bool:
        if not self._rate:
            return True
        # Taken out and put back, so that the first entry is always the one that was used longest ago.
        common, own, last = self._buckets.pop(packet.topic, (self._burst, self._burst, now))
        earned = max(now - last, 0) * self._rate
        common, own = min(self._burst, common + earned), min(self._burst, own + earned)
        self._buckets[packet.topic] = (common, own, now)
        if admitted := (common if packet.read_only else own) >= 1:
            self._charge(packet, 1 + len(packet.payload) // _BYTES + packet.payload.count(b"<") // _TAGS)
        if len(self._buckets) > _TRACKED_DEVICES:
            self._buckets = dict(list(self._buckets.items())[_TRACKED_DEVICES // 2 :])
        return admitted

    def charge_reply(self, packet: Inbound, size: int) -> None:
        if size >= _REPLY_BYTES and packet.topic in self._buckets:
            self._charge(packet, size // _REPLY_BYTES)

    def _charge(self, packet: Inbound, messages: int) -> None:
        common, own, last = self._buckets[packet.topic]
        # No debt outlasts the time in which a whole burst is earned.
        own = own if packet.read_only else max(own - messages, -self._burst)
        self._buckets[packet.topic] = (max(common - messages, -self._burst), own, last)

"""SUBSCRIBE and UNSUBSCRIBE: each filter is judged, and the broker is asked for those that pass."""

from collections.abc import Awaitable, Callable
from typing import Final

from sfera.mqtt.codec import packets, reasons
from sfera.mqtt.codec.packets import Properties, Publish, SubAck, Subscribe, Unsubscribe
from sfera.mqtt.codec.properties import SUBSCRIPTION_IDENTIFIER
from sfera.mqtt.door.device.events import StandIns, Subscription, stand_in
from sfera.mqtt.door.device.listening import Listening
from sfera.mqtt.door.device.rights import Rights
from sfera.mqtt.filters import is_filter

# The broker gets twice the device's subscription identifier, and one more for a stand-in.
_LARGEST_IDENTIFIER: Final = packets.LARGEST_PACKET // 2

# Sends a packet to the broker, and gives the reason codes of its answer.
Ask = Callable[[Subscribe | Unsubscribe], Awaitable[list[int]]]
# Takes the cause and the filter.
Refuse = Callable[[str, str], None]


class Subscriptions:
    """The device is not read from meanwhile, so its packet's identifier is free for all that is asked."""

    __slots__ = ("_filters", "_has_identifiers", "_limit", "_listening", "_rights", "_stand_ins")

    def __init__(
        self, rights: Rights, stand_ins: StandIns, listening: Listening, limit: int, has_identifiers: bool
    ) -> None:
        self._rights, self._stand_ins, self._listening = rights, stand_ins, listening
        self._limit, self._has_identifiers = limit, has_identifiers
        # Those made on this connection.
        self._filters: set[str] = set()

    async def subscribe(self, packet: Subscribe, ask: Ask, refuse: Refuse) -> SubAck:
        identifier = packet.properties.get(SUBSCRIPTION_IDENTIFIER, [0])[0]
        if len(self._filters) + len(packet.filters) > self._limit and self._rights.is_train:
            past = [name for name in self._filters if not self._rights.covers(name)]
            await self.unsubscribe(Unsubscribe(packet.packet_id, past), ask)
        answer, allowed = SubAck(packets.SUBACK, packet.packet_id, []), {}
        for index, (name, options) in enumerate(packet.filters):
            obstacle = self._rights.against_subscribing(name) or self._beyond_limits(name, identifier)
            answer.reasons.append(obstacle[0] if obstacle else reasons.FAILURE)
            if obstacle:
                refuse(obstacle[1], name)
            else:
                self._filters.add(name)
                allowed[index] = name, options & (packets.QOS | packets.NO_LOCAL) | packets.NO_RETAINED
        if allowed:
            wish = Subscribe(packet.packet_id, list(allowed.values()), self._identified(2 * identifier))
            for (index, (name, options)), reason in zip(allowed.items(), await ask(wish), strict=False):
                answer.reasons[index] = reason
                if reason < reasons.FAILURE:
                    self._stand_ins.note(name, Subscription(options, identifier), self._device)
                    self._listening.granted(name, reason)
                else:
                    self._filters.discard(name)
                    refuse(f"the broker refused it: {reasons.described(reason)}", name)
            await self._mend_stand_ins(packet.packet_id, ask, refuse)
        return answer

    def _beyond_limits(self, name: str, identifier: int) -> tuple[int, str] | None:
        if identifier > (largest := _LARGEST_IDENTIFIER if self._has_identifiers else 0):
            return reasons.SUBSCRIPTION_IDENTIFIERS_NOT_SUPPORTED, f"the largest identifier is {largest}"
        if len(self._filters) >= self._limit and name not in self._filters:
            return (
                reasons.QUOTA_EXCEEDED,
                f"the connection has {self._limit} subscriptions, which is the limit",
            )
        return None

    async def unsubscribe(self, packet: Unsubscribe, ask: Ask) -> SubAck:
        # A broker may hang up on what is no filter.
        names = [name for name in packet.filters if is_filter(name) and not name.startswith("$")]
        outcomes = (
            dict(zip(names, await ask(Unsubscribe(packet.packet_id, names)), strict=False)) if names else {}
        )
        for name, reason in outcomes.items():
            self._filters.discard(name)
            if reason == reasons.SUCCESS:
                self._stand_ins.note(name, None, self._device)
                self._listening.ended(name)
        await self._mend_stand_ins(packet.packet_id, ask, lambda *_: None)
        ended = [outcomes.get(name, reasons.NO_SUBSCRIPTION_EXISTED) for name in packet.filters]
        return SubAck(packets.UNSUBACK, packet.packet_id, ended)

    @property
    def _device(self) -> str:
        principal = self._rights.principal
        return (principal and principal.scope.device) or self._rights.client_id

    def _identified(self, identifier: int) -> Properties:
        return {SUBSCRIPTION_IDENTIFIER: [identifier]} if identifier and self._has_identifiers else {}

    async def _mend_stand_ins(self, packet_id: int, ask: Ask, refuse: Refuse) -> None:
        for topic, wish in self._stand_ins.changes(self._device):
            if not self._rights.may_stand_in(topic):
                continue
            if wish is None:
                await ask(Unsubscribe(packet_id, [stand_in(topic)]))
                self._listening.ended(stand_in(topic), is_replaced=True)
                continue
            filters = [(stand_in(topic), wish.options | packets.NO_RETAINED)]
            granted = await ask(Subscribe(packet_id, filters, self._identified(2 * wish.identifier + 1)))
            if (reason := max(granted, default=0)) < reasons.FAILURE:
                self._listening.granted(stand_in(topic), reason)
            else:
                refuse(
                    "the broker refused it, so events for this device alone will not come", stand_in(topic)
                )

    def as_subscribed(self, message: Publish) -> tuple[str, list[int]]:
        """The topic and the subscription identifiers under which the device expects it."""
        if self._has_identifiers:
            ours = message.properties.get(SUBSCRIPTION_IDENTIFIER, ())
            stands_in, own = any(each & 1 for each in ours), [each // 2 for each in ours if each > 1]
        else:
            principal = self._rights.principal
            own = []
            stands_in = self._stand_ins.is_for(message.topic, bool(principal and principal.is_standard))
        return message.topic.rpartition("/")[0] if stands_in else message.topic, own

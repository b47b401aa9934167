"""One admitted device, and its line to the broker: what passes between them, and what does not.

The broker does all acknowledging, so the door keeps nothing that a reconnection could not rebuild.

    from the device   PUBLISH        checked, stripped of its token, marked
                      (UN)SUBSCRIBE  see `subscriptions`
                      PINGREQ        answered here; the door keeps its own line alive
                      the rest       passed on
    from the broker   PUBLISH        checked against the tokens that are good now, stripped of marks
                      the rest       passed on
    from the door     PUBLISH        a will, or a notice; see `listening`
"""

import asyncio
import math
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Final

from sfera.access.refusals import Audit, Refusal, redact
from sfera.mqtt.codec import packets, properties, reasons
from sfera.mqtt.codec.encoding import size_of
from sfera.mqtt.codec.packets import (
    Ack,
    Breach,
    Disconnect,
    Packet,
    Ping,
    Properties,
    Publish,
    SubAck,
    Subscribe,
    Unsubscribe,
    receipt_for,
)
from sfera.mqtt.door.device.flow_control import Window
from sfera.mqtt.door.device.listening import Listening
from sfera.mqtt.door.device.rights import Rights
from sfera.mqtt.door.device.subscriptions import Subscriptions
from sfera.mqtt.marks import UserProperty, is_bearer, unmarked, with_line
from sfera.mqtt.transport.lines import Line, Stream
from sfera.mqtt.transport.wire import Closed

# A connection that keeps trying does not get to fill the audit log.
_MAX_AUDITED: Final = 20
_LONGEST_UNWATCHED: Final = 30
# What a device may send while it leaves our answers unread.
_UNANSWERABLE_PACKETS: Final = 1000
# A response topic would have a receiver publish where the sender may not.
_PASSED_ON: Final = (
    properties.PAYLOAD_FORMAT,
    properties.MESSAGE_EXPIRY,
    properties.CONTENT_TYPE,
    properties.CORRELATION_DATA,
)
# What DISCONNECT says in place of the reason codes that only CONNACK has.
_AT_DISCONNECT: Final = {
    reasons.SERVER_UNAVAILABLE: reasons.SERVER_BUSY,
    reasons.CLIENT_IDENTIFIER_NOT_VALID: reasons.NOT_AUTHORIZED,
    reasons.UNSUPPORTED_PROTOCOL_VERSION: reasons.PROTOCOL_ERROR,
}


@dataclass(frozen=True, slots=True)
class Terms:
    """What was agreed at CONNECT. Times are in seconds; a keep-alive of 0 is none."""

    level: int
    peer: str
    keep_alive: int
    # The largest that the device takes.
    largest_packet: int | None
    # Whether it takes a reason string on an acknowledgement.
    wants_reasons: bool
    longest_session: int
    # Whether the session outlasts the connection.
    is_kept: bool
    will: Publish | None
    broker_keep_alive: int
    broker_window: int
    notice_topic: str
    broker_takes_notices: bool


def explanation(cause: str, largest_packet: int | None) -> Properties:
    """A reason string, if the client has room for it."""
    text = "".join(each if each.isprintable() else "?" for each in redact(cause))
    is_wanted = text and (largest_packet is None or len(text.encode()) + 32 <= largest_packet)
    return {properties.REASON_STRING: text} if is_wanted else {}


class Relay:
    """`on_end` is called once."""

    def __init__(
        self,
        device: Stream,
        broker: Line,
        terms: Terms,
        rights: Rights,
        subscriptions: Subscriptions,
        listening: Listening,
        audit: Audit,
        on_end: Callable[[], None],
    ) -> None:
        self._device, self._broker, self._terms, self._rights = device, broker, terms, rights
        self._subscriptions, self._audit, self._on_end = subscriptions, audit, on_end
        self._listening, listening.notify = listening, self._notify
        self._window = Window(terms.broker_window)
        # Messages at QoS 2 that ended here, by who sent them, whose PUBREL is to end here too.
        self._ended: set[tuple[Line, int]] = set()
        self._errand: asyncio.Task[None] | None = None
        self._answer: asyncio.Future[list[int]] | None = None
        self._audited = self._unanswerable = 0
        self._is_over = self._is_held_up = self._owes_pong = False
        self._pinged_at = self.watch_at = time.monotonic()
        device.on_packet, device.on_drained, device.on_end = self._from_device, self._pace, self._device_ended
        broker.on_packet, broker.on_drained, broker.on_end = self._from_broker, self._pace, self._broker_ended
        self._pace()

    def _pace(self) -> None:
        """Neither side is read faster than the other takes it."""
        if self._is_over:
            return
        device = self._device
        if not device.is_busy:
            self._unanswerable = 0
        was_held_up = self._is_held_up
        self._is_held_up = self._broker.is_busy or self._errand is not None or self._window.is_overfull
        if was_held_up and not device.is_busy:
            device.heard_at = time.monotonic()  # Its silence was our doing.
        device.pause(self._is_held_up or self._unanswerable > _UNANSWERABLE_PACKETS)
        self._broker.pause(device.is_busy)

    def _from_device(self, packet: Packet) -> None:
        self._unanswerable += self._device.is_busy
        if isinstance(packet, Ack):
            self._pass_ack(packet, self._device, self._broker)
        elif isinstance(packet, Publish):
            if (token := _bearer(packet.properties)) is None or self._rights.show_again(token):
                self._publish(packet)
            else:
                self._run(self._publish_with(token, packet))
        elif isinstance(packet, Subscribe):
            self._run(self._subscribe(packet))
        elif isinstance(packet, Unsubscribe):
            self._run(self._unsubscribe(packet))
        elif packet == Ping(packets.PINGREQ):
            self._device.send(Ping(packets.PINGRESP))
        elif isinstance(packet, Disconnect):
            self._say_goodbye(packet)
        else:
            raise Breach(reasons.PROTOCOL_ERROR, f"a client sent a {type(packet).__name__} that it may not")
        self._pace()

    def _pass_ack(self, ack: Ack, sender: Line, receiver: Line) -> None:
        if ack.kind != packets.PUBREL:
            receiver.send(ack)
        elif (sender, ack.packet_id) in self._ended:
            self._ended.remove((sender, ack.packet_id))
            sender.send(Ack(packets.PUBCOMP, ack.packet_id))
        else:
            if sender is self._device:
                self._window.released(ack.packet_id)
            receiver.send(ack)

    def _swallow(self, message: Publish, sender: Line) -> None:
        if message.qos:
            sender.send(receipt_for(message))
        if message.qos == 2:
            self._ended.add((sender, message.packet_id))

    def _publish(self, message: Publish) -> None:
        if properties.TOPIC_ALIAS in message.properties:
            raise Breach(reasons.TOPIC_ALIAS_INVALID, "topic aliases are not offered")
        if (cause := self._rights.against_publishing(message.topic)) is None:
            marked = self._marked(message, self._listening.line(message.topic))
            if self._window.admits(marked):
                self._broker.send(marked)
        elif self._terms.level == packets.V5 or self._rights.lapsed():
            self.end(reasons.NOT_AUTHORIZED, cause, "publish", message.topic)
        else:
            # MQTT 3 cannot say no, and a client that was cut off would send the message again for ever.
            self._refuse("publish", cause, message.topic)
            self._swallow(message, self._device)

    def _marked(self, message: Publish, line: str | None) -> Publish:
        values = _passed_on(message.properties, with_line(self._rights.current.marks, line))
        return Publish(message.topic, message.payload, message.qos, message.packet_id, values, message.dup)

    def _notify(self, topic: str, marks: list[UserProperty]) -> None:
        if self._terms.broker_takes_notices:
            packet_id, values = self._window.take_id(), {properties.USER_PROPERTY: marks}
            self._broker.send(
                Publish(self._terms.notice_topic, topic.encode(), min(packet_id, 1), packet_id, values)
            )

    async def _publish_with(self, token: str, message: Publish) -> None:
        try:
            await self._rights.show(token)
        except Breach as refusal:
            self.end(refusal.reason, str(refusal), "publish", message.topic)
        else:
            self._publish(message)

    async def _subscribe(self, packet: Subscribe) -> None:
        causes = []

        def refuse(cause: str, topic_filter: str) -> None:
            causes.append(cause)
            self._refuse("subscribe", cause, topic_filter)

        try:
            if (token := _bearer(packet.properties)) is not None and not self._rights.show_again(token):
                await self._rights.show(token)
        except Breach as refusal:
            if refusal.reason == reasons.SERVER_UNAVAILABLE:
                raise
            refuse(str(refusal), packet.filters[0][0])
            answer = SubAck(packets.SUBACK, packet.packet_id, [reasons.NOT_AUTHORIZED] * len(packet.filters))
        else:
            answer = await self._subscriptions.subscribe(packet, self._ask, refuse)
        if causes and self._terms.wants_reasons:
            largest = self._terms.largest_packet
            answer.properties = explanation(causes[0], largest and largest - len(answer.reasons))
        self._device.send(answer)
        self._listening.settle()

    async def _unsubscribe(self, packet: Unsubscribe) -> None:
        self._device.send(await self._subscriptions.unsubscribe(packet, self._ask))
        self._listening.settle()

    async def _ask(self, packet: Subscribe | Unsubscribe) -> list[int]:
        self._answer = asyncio.get_running_loop().create_future()
        self._broker.send(packet)
        return await self._answer

    def _run(self, errand: Coroutine[Any, Any, None]) -> None:
        """The device's next packet waits until this is done."""
        self._errand = asyncio.get_running_loop().create_task(errand)
        self._errand.add_done_callback(self._errand_done)

    def _errand_done(self, errand: "asyncio.Task[None]") -> None:
        self._errand = self._answer = None
        try:
            if not errand.cancelled():
                errand.result()
                self._pace()
        except Breach as breach:
            self._device_ended(breach)
        except Exception:
            self.end(reasons.FAILURE, "an internal failure")
            raise

    def _from_broker(self, packet: Packet) -> None:
        if isinstance(packet, Ack):
            self._acknowledged(packet)
        elif isinstance(packet, Publish):
            self._deliver(packet)
        elif isinstance(packet, SubAck) and self._answer and not self._answer.done():
            self._answer.set_result(packet.reasons)
        elif isinstance(packet, Ping):
            self._owes_pong = False
        elif isinstance(packet, Disconnect):
            is_usual = packet.reason == reasons.SESSION_TAKEN_OVER
            cause = f"the broker ended the connection: {reasons.described(packet.reason)}"
            self.end(packet.reason, "" if is_usual else cause)
        self._pace()

    def _acknowledged(self, ack: Ack) -> None:
        if not self._window.is_ours(ack):
            self._pass_brokers_ack(ack)
        if ack.kind != packets.PUBREL and not self._is_over:
            for message in self._window.answered(ack):
                self._broker.send(message)

    def _pass_brokers_ack(self, ack: Ack) -> None:
        if ack.kind not in (packets.PUBREL, packets.PUBCOMP) and ack.reason >= reasons.FAILURE:
            cause = f"the broker refused a message: {reasons.described(ack.reason)}"
            if self._terms.level != packets.V5:  # It would read this as a success.
                self.end(ack.reason, cause, "publish")
                return
            self._refuse("publish", cause)
        self._pass_ack(ack, self._broker, self._device)

    def _deliver(self, message: Publish) -> None:
        if message.topic == self._terms.notice_topic:  # Without tokens, any filter is granted.
            self._swallow(message, self._broker)
            return
        if not message.qos:
            self._listening.came_at_qos_0(message.topic)
        if not self._rights.covers(message.topic):
            if cause := self._rights.lapsed():
                # Unacknowledged, it stays in a kept session for when the device is back with a new token.
                self.end(reasons.NOT_AUTHORIZED, cause)
            else:
                self._withhold(message, "no token that is still good covers this subscription")
            return
        topic, identifiers = self._subscriptions.as_subscribed(message)
        values = _passed_on(message.properties, [])
        if identifiers:
            values[properties.SUBSCRIPTION_IDENTIFIER] = identifiers
        copy = Publish(topic, message.payload, message.qos, message.packet_id, values, message.dup)
        if (largest := self._terms.largest_packet) and (size := size_of(copy)) > largest:
            self._withhold(message, f"it has {size} bytes, and the device's Maximum Packet Size is {largest}")
        else:
            self._device.send(copy)

    def _withhold(self, message: Publish, cause: str) -> None:
        self._refuse("receive", cause, message.topic)
        self._listening.missed(message.topic)
        self._swallow(message, self._broker)

    def watch(self, now: float) -> None:
        """Called with `time.monotonic()`, soon after `watch_at` or any news of tokens."""
        terms, is_stuck = self._terms, self._device.is_busy
        if cause := self._rights.lapsed():
            self.end(reasons.NOT_AUTHORIZED, cause)
        elif 0 < 1.5 * terms.keep_alive < now - self._device.heard_at and (is_stuck or not self._is_held_up):
            self._send_will()
            self.end(reasons.KEEP_ALIVE_TIMEOUT)
        elif 0 < terms.broker_keep_alive / 2 < now - self._pinged_at:
            if self._owes_pong and not is_stuck:
                self.end(reasons.SERVER_UNAVAILABLE, "the broker does not answer")
            self._pinged_at, self._owes_pong = now, not is_stuck
            self._broker.send(Ping(packets.PINGREQ))
        self.watch_at = min(
            now + min(self._rights.sure_seconds(), _LONGEST_UNWATCHED),
            self._device.heard_at + 1.5 * (terms.keep_alive or math.inf),
            self._pinged_at + (terms.broker_keep_alive or math.inf) / 2,
        )

    def _say_goodbye(self, packet: Disconnect) -> None:
        if packet.reason != reasons.SUCCESS:
            self._send_will()
        wishes = {}
        if (expiry := packet.properties.get(properties.SESSION_EXPIRY)) is not None:
            wishes[properties.SESSION_EXPIRY] = min(expiry, self._terms.longest_session)
        self._close(wishes)

    def _send_will(self) -> None:
        """The broker never gets a will to keep, since it could not check the token when that is due."""
        if (will := self._terms.will) is None or self._is_over:
            return
        if cause := self._rights.against_publishing(will.topic):
            self._refuse("publish", f"its will is dropped: {cause}", will.topic)
            return
        # With a line, it would say that the device has heard all up to now.
        message = self._marked(will, None)
        # Nobody stays to complete QoS 2.
        message.packet_id = will.qos and self._window.take_id()
        message.qos = min(message.packet_id, 1)
        self._broker.send(message)

    def _device_ended(self, cause: Exception) -> None:
        self._send_will()
        if isinstance(cause, Breach):
            self.end(cause.reason, str(cause))
        else:
            self._close()

    def _broker_ended(self, cause: Exception) -> None:
        if isinstance(cause, Closed):
            # Some brokers do not say that a session has been taken over.
            why = str(cause) or "it has stopped, or the session has been taken over at another door"
            self.end(reasons.SERVER_UNAVAILABLE, f"the broker closed the connection: {why}")
        else:
            self._device_ended(cause)

    def end(self, reason: int, cause: str = "", action: str = "stay", topic: str = "") -> None:
        """Ends it from our side. With a `cause`, that is audited."""
        if self._is_over:
            return
        if cause:
            self._audited = 0
            self._refuse(action, cause, topic)
        if self._terms.level == packets.V5:
            told = explanation(cause, self._terms.largest_packet)
            self._device.send(Disconnect(_AT_DISCONNECT.get(reason, reason), told))
        self._close()

    def _close(self, wishes: Properties | None = None) -> None:
        if not self._is_over:
            self._is_over = True
            if self._errand:
                self._errand.cancel()
            self._listening.close(self._terms.is_kept)
            self._broker.send(Disconnect(properties=wishes or {}))
            self._broker.close()
            self._device.close()
            self._on_end()

    def _refuse(self, action: str, cause: str, topic: str = "") -> None:
        self._audited += 1
        if self._audited <= _MAX_AUDITED:
            rights = self._rights
            self._audit(Refusal(action, cause, rights.principal, topic, rights.client_id, self._terms.peer))


def _bearer(values: Properties) -> str | None:
    for name, value in values.get(properties.USER_PROPERTY, ()):
        if is_bearer(name):
            return str(value)
    return None


def _passed_on(values: Properties, marks: list[UserProperty]) -> Properties:
    if not values:
        return {properties.USER_PROPERTY: marks} if marks else {}
    kept = {name: value for name, value in values.items() if name in _PASSED_ON}
    if others := unmarked(values.get(properties.USER_PROPERTY, ())) + marks:
        kept[properties.USER_PROPERTY] = others
    return kept

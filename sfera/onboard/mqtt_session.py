"""One MQTT session, over one connection after another. Its owner drives it, from one thread at a time.

paho's client cannot serve here: it takes a PUBREC that refuses a message for one that accepts it.
"""

import socket
import time
from collections.abc import Callable, Sequence
from typing import Final

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec import properties, reasons
from sfera.mqtt.codec.encoding import size_of
from sfera.mqtt.codec.packets import (
    LARGEST_PACKET,
    LAST_PACKET_ID,
    PUBCOMP,
    PUBREC,
    PUBREL,
    V5,
    Ack,
    ConnAck,
    Connect,
    Disconnect,
    Properties,
    Publish,
    SubAck,
    Subscribe,
    receipt_for,
)
from sfera.mqtt.marks import BEARER
from sfera.onboard.breaks import Break, Cause, in_words
from sfera.onboard.broker_line import BrokerLine, Heard, place_of
from sfera.onboard.login import Login
from sfera.onboard.outbox import Outgoing
from sfera.protocol.recording import Recorded

# MQTT 3 does not say how many messages may be in flight. This is Mosquitto's default.
_WINDOW: Final = 20


class MqttSession:
    """`refused` gets the reason and a message that is given up. What waits for the broker raises Break."""

    def __init__(
        self,
        address: BrokerAddress,
        timeout: float,
        receive: Callable[[Recorded], None],
        refused: Callable[[str, Outgoing], None],
    ) -> None:
        # Each further packet carries its `bearer`.
        self.login = Login("", None, None, None)
        # What the broker allows, as of its last CONNACK.
        self.max_qos, self._window, self._largest_packet = 2, _WINDOW, LARGEST_PACKET
        self._address, self._place, self._timeout = address, place_of(address), timeout
        self._receive, self._refused = receive, refused
        self._line: BrokerLine | None = None
        self._last_id = 0
        # The client identifier under which the broker may have kept the session.
        self._kept_as: str | None = None
        # Ours, by packet identifier. None is one at QoS 2 that only remains to be released.
        self._in_flight: dict[int, Outgoing | None] = {}
        # The broker's at QoS 2 that have been handed over, and that it may yet send again.
        self._handed_over: set[int] = set()

    @property
    def is_open(self) -> bool:
        return self._line is not None

    @property
    def is_settled(self) -> bool:
        return not self._in_flight

    @property
    def has_room(self) -> bool:
        return len(self._in_flight) < self._window

    def connect(self, login: Login, level: int, expiry: int) -> bool:
        """Whether the broker has kept the session. MQTT 3 has no expiry, so it is asked to keep none."""
        self.login = login
        self._line = line = BrokerLine(self._address, level, self._timeout)
        is_clean = self._kept_as != login.client_id
        # MQTT 3 has no password without a user name.
        user = login.username or ("sfera" if login.password else None)
        try:
            password = login.password.encode() if login.password else None
            wishes = {properties.SESSION_EXPIRY: expiry}
            line.send(
                Connect(level, login.client_id, is_clean, line.keep_alive, user, password, None, wishes)
            )
        except (OverflowError, UnicodeError):
            self.drop()
            raise Break("MQTT takes a name or a token of at most 65535 bytes of UTF-8", Cause.LOGIN) from None
        answer, said = self._await(ConnAck)
        assert isinstance(answer, ConnAck)
        if answer.reason >= reasons.FAILURE:
            self.drop()
            raise Break.at_connect(self._place, answer.reason, said)
        offer = answer.properties
        self.max_qos = offer.get(properties.MAXIMUM_QOS, 2)
        self._window = min(offer.get(properties.RECEIVE_MAXIMUM) or _WINDOW, _WINDOW)
        self._largest_packet = offer.get(properties.MAXIMUM_PACKET_SIZE) or LARGEST_PACKET
        line.keep_alive = offer.get(properties.SERVER_KEEP_ALIVE) or line.keep_alive
        self._kept_as = login.client_id if level == V5 else None
        if not (is_kept := answer.session_present and not is_clean):
            self._handed_over.clear()
        return is_kept

    def subscribe(self, filters: Sequence[str], qos: int) -> list[int | str]:
        """For each filter the granted QoS, or why it is refused."""
        assert self._line is not None
        try:
            self._line.send(Subscribe(self._new_id(), [(each, qos) for each in filters], self._bearer()))
        except (OverflowError, UnicodeError):
            raise Break("MQTT takes a topic of at most 65535 bytes of UTF-8", Cause.SUBSCRIPTION) from None
        answer, said = self._await(SubAck)
        assert isinstance(answer, SubAck)
        codes = (answer.reasons + [reasons.FAILURE] * len(filters))[: len(filters)]
        return [in_words(each, said) if each > 2 else each for each in codes]

    def publish(self, message: Outgoing) -> None:
        """Only while it `has_room`."""
        self._send(message, self._new_id() if message.qos else 0, False)

    def send_again(self) -> None:
        """What was unfinished, into a session that the broker has kept."""
        assert self._line is not None
        for packet_id, message in list(self._in_flight.items()):
            if message is None:
                self._line.send(Ack(PUBREL, packet_id))
            else:
                self._send(message, packet_id, True)

    def _send(self, message: Outgoing, packet_id: int, is_repeat: bool) -> None:
        assert self._line is not None
        packet = Publish(message.topic, message.payload, message.qos, packet_id, self._bearer(), is_repeat)
        if (size := size_of(packet)) > self._largest_packet:
            self._in_flight.pop(packet_id, None)
            self._refused(
                f"a message on {message.topic} needs a packet of {size} bytes, "
                f"and the broker at {self._place} takes at most {self._largest_packet}",
                message,
            )
            return
        if packet_id:
            self._in_flight[packet_id] = message
        self._line.send(packet)

    def take_back(self, is_kept: bool) -> list[Outgoing]:
        """The messages that the broker has not answered, which are not sent again from here.

        A kept session may have got one at QoS 2 all the same, and holds its place until it is released.
        """
        unanswered = [each for each in self._in_flight.values() if each]
        held = [key for key, each in self._in_flight.items() if is_kept and (each is None or each.qos == 2)]
        self._in_flight = dict.fromkeys(held)
        return unanswered

    def _new_id(self) -> int:
        while True:
            self._last_id = self._last_id % LAST_PACKET_ID + 1
            if self._last_id not in self._in_flight:
                return self._last_id

    def _bearer(self) -> Properties:
        return {properties.USER_PROPERTY: [(BEARER, self.login.bearer)]} if self.login.bearer else {}

    def _await(self, kind: type[ConnAck | SubAck]) -> Heard:
        deadline = time.monotonic() + self._timeout
        while (left := deadline - time.monotonic()) > 0:
            if (heard := self.turn(left)) and isinstance(heard.packet, kind):
                return heard
        self.drop()
        raise Break(f"there is no answer in MQTT from {self._place}", Cause.NO_WORD)

    def turn(self, timeout: float, also: socket.socket | None = None) -> Heard | None:
        """Deals with the broker's next packet, or waits for that or for news on `also`."""
        line = self._line
        assert line is not None
        try:
            heard = line.receive(timeout, also)
            match heard:
                case Publish() as message, _:
                    self._arrived(line, message)
                case Ack() as ack, said:
                    self._acknowledged(line, ack, said)
                case Disconnect(reason=reason), said:
                    raise Break.at_disconnect(self._place, reason, said)
        except Break:
            self.drop()
            raise
        return heard

    def _arrived(self, line: BrokerLine, message: Publish) -> None:
        # SFERA retains nothing, so a retained message is an old one.
        if not (message.retain or (message.qos == 2 and message.packet_id in self._handed_over)):
            self._receive(Recorded(time.time(), message.topic, message.qos, message.payload))
        if message.qos == 2:
            self._handed_over.add(message.packet_id)
        if message.qos:
            line.send(receipt_for(message))

    def _acknowledged(self, line: BrokerLine, ack: Ack, said: str) -> None:
        is_refusal = ack.reason >= reasons.FAILURE
        if ack.kind == PUBREL:
            self._handed_over.discard(ack.packet_id)
            line.send(Ack(PUBCOMP, ack.packet_id))
        elif ack.kind == PUBREC and not is_refusal:
            if ack.packet_id in self._in_flight:
                self._in_flight[ack.packet_id] = None
            line.send(Ack(PUBREL, ack.packet_id))
        elif (message := self._in_flight.pop(ack.packet_id, None)) and is_refusal:
            words = in_words(ack.reason, said)
            self._refused(f"the broker refuses a message on {message.topic}: {words}", message)

    def drop(self, farewell: Disconnect | None = None) -> None:
        """Ends the connection. The broker keeps the session."""
        line, self._line = self._line, None
        if line is not None:
            line.close(farewell)

    def end(self) -> None:
        """Disconnects, and has the broker forget the session. Without a connection it is left to expire."""
        self._kept_as = None
        self.drop(Disconnect(properties={properties.SESSION_EXPIRY: 0}))

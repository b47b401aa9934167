"""One connection to a broker, driven by its owner's loop.

paho cannot serve here. It acknowledges a message at QoS 2 before its owner has stored it, and takes a
PUBREC that refuses for one that accepts.
"""

import select
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Final

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec import packets, properties, reasons
from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.encoding import encode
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
)
from sfera.mqtt.transport.dialling import dial
from sfera.mqtt.transport.wire import Closed, Wire

_KEEP_ALIVE: Final = 20
_PATIENCE: Final = 10.0
_SESSION_EXPIRY: Final = 300
_RECEIVE_MAXIMUM: Final = 1000
# MQTT 3.1.1 does not say how many messages may be in flight. This is Mosquitto's default.
_DEFAULT_WINDOW: Final = 20
# So few are used that a later run can release them all, whichever of them were left open.
_PACKET_IDS: Final = range(1, 1001)
_SUBSCRIBE_ID: Final = _PACKET_IDS.stop
_BACKED_UP_BYTES: Final = 2**20
_READ_AT_ONCE: Final = 8 * 2**20


class ConnectionFailed(Exception):
    """`reason` is the broker's code for it, if it gave one."""

    def __init__(self, cause: str, reason: int | None = None) -> None:
        super().__init__(cause)
        self.reason = reason


class Unanswered(ConnectionFailed):
    """The broker was reached, and then hung up or kept silent."""


class NotSubscribed(ConnectionFailed):
    """The broker let us in, and refused a subscription."""


class Connection:
    """`arrived` are the messages that have come. `taken` are the packet identifiers of ours that the broker
    is done with, each with its reason code. The owner empties both."""

    def __init__(
        self, address: BrokerAddress, client_id: str, level: int = packets.V5, *, persistent: bool = False
    ) -> None:
        self.level = level
        self.arrived: list[Publish] = []
        self.taken: list[tuple[int, int]] = []
        # What the broker allows.
        self.offer: Properties = {}
        self.qos, self.window, self.largest_packet = 2, _DEFAULT_WINDOW, packets.LARGEST_PACKET
        self.cause = "the broker closed the connection"
        self._address, self._client_id, self._persistent = address, client_id, persistent
        self._wire: Wire | None = None
        self._decoder = Decoder(level)
        self._answers: list[ConnAck | SubAck | Ping] = []
        self._free_ids = deque(_PACKET_IDS)
        self._in_flight: set[int] = set()
        self._is_starved = True
        self._keep_alive = _KEEP_ALIVE
        self._heard_at = self._pinged_at = time.monotonic()

    def open(self, filters: Sequence[str] = (), qos: int = 2) -> None:
        """Blocks until it is connected and subscribed. Raises ConnectionFailed."""
        try:
            self._wire = dial(self._address, self._address.tls_context(), _PATIENCE)
        except (Closed, ValueError) as error:
            raise ConnectionFailed(str(error)) from None
        try:
            self._connect(qos)
            if filters:
                self.qos = min(self.qos, self.subscribe(filters))
        except ConnectionFailed:
            self.close()
            raise

    def _connect(self, qos: int) -> None:
        wishes = {
            properties.RECEIVE_MAXIMUM: _RECEIVE_MAXIMUM,
            properties.SESSION_EXPIRY: _SESSION_EXPIRY if self._persistent else 0,
        }
        login, password = self._address.login, self._address.password
        secret = None if password is None else password.encode()
        answer = self._ask(
            Connect(
                self.level, self._client_id, not self._persistent, _KEEP_ALIVE, login, secret, None, wishes
            )
        )
        if not isinstance(answer, ConnAck):
            raise Unanswered("the broker does not answer in MQTT")
        if answer.reason >= reasons.FAILURE:
            raise ConnectionFailed(f"refused: {reasons.described(answer.reason)}", answer.reason)
        self.offer = offer = answer.properties
        self.qos = min(qos, offer.get(properties.MAXIMUM_QOS, 2))
        self.largest_packet = offer.get(properties.MAXIMUM_PACKET_SIZE) or packets.LARGEST_PACKET
        self._keep_alive = offer.get(properties.SERVER_KEEP_ALIVE) or _KEEP_ALIVE
        if self.level == packets.V5:
            self.window = min(offer.get(properties.RECEIVE_MAXIMUM) or len(_PACKET_IDS), len(_PACKET_IDS))
        if answer.session_present and self.qos == 2:
            self._release_all()

    def _release_all(self) -> None:
        """The broker holds each unfinished QoS 2 message of the session back, and counts it against our
        window, until it is released. It must answer a PUBREL that it has no message for, too."""
        self._in_flight.update(_PACKET_IDS)
        self._free_ids.clear()
        for packet_id in _PACKET_IDS:
            self._put(Ack(packets.PUBREL, packet_id))
        # The answer to this ends the wait, on a broker that keeps silent about identifiers it does not know.
        self._ask(Ping(packets.PINGREQ))
        self.until(lambda: not self._in_flight, 1)
        self._in_flight.clear()
        self._free_ids = deque(_PACKET_IDS)
        self.taken.clear()

    def subscribe(self, filters: Sequence[str]) -> int:
        """Gives the lowest QoS that was granted. Raises ConnectionFailed."""
        answer = self._ask(
            Subscribe(_SUBSCRIBE_ID, [(name, self.qos | packets.NO_RETAINED) for name in filters])
        )
        granted = answer.reasons if isinstance(answer, SubAck) and answer.reasons else [reasons.FAILURE]
        if (worst := max(granted)) >= reasons.FAILURE:
            raise NotSubscribed(f"may not subscribe to {', '.join(filters)}", worst)
        return min(granted)

    def _ask(self, packet: Packet) -> Packet:
        self._answers.clear()
        self._put(packet)
        if not self.until(lambda: bool(self._answers), _PATIENCE):
            raise Unanswered("the broker does not answer" if self.is_open else self.cause)
        return self._answers[0]

    def until(self, is_done: Callable[[], bool], seconds: float) -> bool:
        """Reads and writes until `is_done`, and says whether it came to that."""
        deadline = time.monotonic() + seconds
        while not is_done() and self.is_open and (left := deadline - time.monotonic()) > 0:
            self._flush()
            self.wait(min(left, 0.2))
            self.read(len(self.arrived) + _RECEIVE_MAXIMUM)
        return is_done()

    @property
    def is_open(self) -> bool:
        return self._wire is not None

    @property
    def has_room(self) -> bool:
        wire = self._wire
        return len(self._in_flight) < self.window and wire is not None and len(wire.unsent) < _BACKED_UP_BYTES

    def wait(self, timeout: float, also: socket.socket | None = None) -> None:
        """Until there is something to read, room to write what is unsent, or news on `also`."""
        if self._wire is None or not self._is_starved or self._wire.is_ending:
            return
        poll = select.poll()
        poll.register(self._wire.socket, select.POLLIN | (select.POLLOUT if self._wire.unsent else 0))
        if also is not None:
            poll.register(also, select.POLLIN)
        poll.poll(timeout * 1000)

    def read(self, most: int) -> None:
        """Takes in what has come, until `arrived` holds `most` messages, or it has read for long."""
        self._is_starved, size = False, 0
        try:
            while self._wire is not None and len(self.arrived) < most:
                if (packet := self._decoder.next()) is not None:
                    self._take(packet)
                elif size > _READ_AT_ONCE:
                    return
                elif (data := self._wire.read()) is not None:
                    self._heard_at, size = time.monotonic(), size + len(data)
                    self._decoder.feed(data)
                else:
                    self._is_starved = True
                    return
        except (Closed, Breach) as error:
            self.abort(str(error) or self.cause)

    def _take(self, packet: Packet) -> None:
        if isinstance(packet, Publish):
            # One that was retained is an old one, which every subscription would bring again.
            if not packet.retain:
                self.arrived.append(packet)
            elif packet.qos:
                self.acknowledge(packet.qos, packet.packet_id)
        elif isinstance(packet, Ack):
            if packet.kind == packets.PUBREL:
                self._put(Ack(packets.PUBCOMP, packet.packet_id))
            elif packet.kind == packets.PUBREC and packet.reason < reasons.FAILURE:
                self._put(Ack(packets.PUBREL, packet.packet_id))
            elif packet.packet_id in self._in_flight:
                self._in_flight.remove(packet.packet_id)
                self._free_ids.append(packet.packet_id)
                self.taken.append((packet.packet_id, packet.reason))
        elif isinstance(packet, Disconnect):
            raise Closed(f"the broker ended the connection: {reasons.described(packet.reason)}")
        elif isinstance(packet, ConnAck | SubAck | Ping):
            self._answers = [packet]

    def send(self, topic: str, payload: bytes, qos: int, values: Properties | None = None) -> int:
        """Gives its packet identifier, or 0 at QoS 0. Only while it `has_room`."""
        packet_id = 0
        if qos:
            self._in_flight.add(packet_id := self._free_ids.popleft())
        self._put(Publish(topic, payload, qos, packet_id, values or {}))
        return packet_id

    def acknowledge(self, qos: int, packet_id: int) -> None:
        self._put(Ack(packets.PUBACK if qos == 1 else packets.PUBREC, packet_id))

    def _put(self, packet: Packet) -> None:
        if self._wire is not None:
            self._wire.write(encode(packet, self.level))

    def write(self) -> None:
        """Sends what is unsent, and watches the keep-alive."""
        now = time.monotonic()
        if now - self._pinged_at > self._keep_alive / 2:
            if (
                self._is_starved
                and now - self._heard_at > self._keep_alive
                and self._heard_at < self._pinged_at
            ):
                self.abort("the broker does not answer")
            self._pinged_at = now
            self._put(Ping(packets.PINGREQ))
        self._flush()

    def _flush(self) -> None:
        if self._wire is not None:
            self._wire.flush()

    def reset(self, cause: str) -> None:
        """As `abort`, and the system drops what it has yet to send."""
        if self._wire is not None:
            with suppress(OSError):
                self._wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.abort(cause)

    def abort(self, cause: str) -> None:
        if self._wire is not None:
            self._wire.socket.close()
            self._wire, self.cause = None, cause

    def close(self) -> None:
        if self._wire is not None:
            self._put(Disconnect())
            self._wire.say_goodbye()
            self._wire.flush()
            # Unread bytes would turn the close into a reset, which may overtake our last acknowledgements.
            with suppress(Closed, Breach):
                self._wire.read()
            self.abort(self.cause)


class LevelFinder:
    """Finds the protocol level and QoS at which a broker will talk."""

    def __init__(self) -> None:
        self._has_spoken_5 = False

    def open(self, make: Callable[[int], Connection], filters: Sequence[str] = ()) -> Connection:
        """`make` gives a new connection at a level. Raises ConnectionFailed."""
        # A broker that is just starting or stopping hangs up too, and MQTT 3 would lose the door's marks.
        for is_last in False, True:
            try:
                (connection := make(packets.V5)).open(filters)
            except Unanswered:
                if self._has_spoken_5 or (is_last and connection.offer):
                    raise
            except ConnectionFailed as error:
                if error.reason != reasons.UNSUPPORTED_PROTOCOL_VERSION:
                    raise
                break
            else:
                self._has_spoken_5 = True
                return connection
        try:
            (connection := make(packets.V311)).open(filters)
        except Unanswered:
            # MQTT 3 has no way to say that QoS 2 is not to be had, and some brokers answer with silence.
            (connection := make(packets.V311)).open(filters, qos=1)
        return connection

"""Packets to and from a broker, over one connection that is kept alive."""

import selectors
import socket
import time
from contextlib import suppress
from dataclasses import replace
from typing import Final, NamedTuple

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec import reasons
from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.encoding import encode
from sfera.mqtt.codec.packets import PINGREQ, PUBLISH, V5, Ack, Breach, Disconnect, Packet, Ping, SubAck
from sfera.mqtt.codec.properties import REASON_STRING
from sfera.mqtt.transport.dialling import dial
from sfera.mqtt.transport.wire import Closed
from sfera.onboard.breaks import Break, Cause

_KEEP_ALIVE: Final = 30
_FAREWELL: Final = 1.0


class Heard(NamedTuple):
    packet: Packet
    # The broker's reason string, if it gave one.
    said: str


def place_of(address: BrokerAddress) -> str:
    return str(replace(address, username=None))


class BrokerLine:
    """Raises Break if the broker cannot be reached."""

    def __init__(self, address: BrokerAddress, level: int, timeout: float) -> None:
        self.keep_alive = _KEEP_ALIVE
        self._place, self._level = place_of(address), level
        try:
            self._wire = dial(address, address.tls_context(), timeout)
        except (Closed, ValueError) as error:
            raise Break(f"cannot reach the broker at {self._place}: {error}", Cause.AWAY) from None
        self._decoder, self._unread = Decoder(level), bytearray()
        self._heard_at = self._pinged_at = time.monotonic()

    def send(self, packet: Packet) -> None:
        """It leaves with the next `receive` or `close`."""
        self._wire.write(encode(packet, self._level))

    def receive(self, timeout: float, also: socket.socket | None = None) -> Heard | None:
        """The next packet. Without one, it waits for the broker or for news on `also`. Raises Break."""
        if time.monotonic() - self._pinged_at > self.keep_alive / 2:
            self._pinged_at = time.monotonic()
            self.send(Ping(PINGREQ))
        self._flush()
        try:
            while (heard := self._next()) is None and (data := self._wire.read()) is not None:
                self._heard_at = time.monotonic()
                self._unread += data
        except Closed as error:
            text = f"the broker at {self._place} has closed the connection: {error}"
            raise Break(text.rstrip(": "), Cause.NO_WORD) from None
        except Breach as error:
            raise Break(f"there is no answer in MQTT from {self._place}: {error}", Cause.NO_WORD) from None
        if heard is None:
            if time.monotonic() - self._heard_at > 2 * self.keep_alive:
                raise Break(f"the broker at {self._place} has fallen silent", Cause.AWAY)
            self._wait(min(timeout, self.keep_alive / 4), also)
        return heard

    def _next(self) -> Heard | None:
        """The decoder gets one packet at a time, as it drops the reason string of an acknowledgement."""
        length = 0
        for index, digit in enumerate(self._unread[1:5]):
            length |= (digit & 127) << 7 * index
            if digit < 128:
                break
        else:
            if len(self._unread) < 5:
                return None
            raise Breach(reasons.MALFORMED_PACKET, "a packet's length has more than four bytes")
        start = index + 2
        if len(self._unread) < start + length:
            return None
        data = bytes(self._unread[: start + length])
        del self._unread[: len(data)]
        self._decoder.feed(data)
        packet = self._decoder.next()
        assert packet is not None
        return Heard(packet, _reason_string(packet, data, start) if self._level == V5 else "")

    def _flush(self) -> None:
        try:
            self._wire.flush()
        except Closed:
            # The broker's last words are still to be read, and reading then finds the end.
            self._wire.unsent.clear()

    def _wait(self, timeout: float, also: socket.socket | None = None) -> None:
        wire = self._wire
        with selectors.DefaultSelector() as selector:
            selector.register(wire.socket, selectors.EVENT_READ | selectors.EVENT_WRITE * bool(wire.unsent))
            if also is not None:
                selector.register(also, selectors.EVENT_READ)
            selector.select(timeout)

    def close(self, farewell: Disconnect | None = None) -> None:
        with self._wire.socket, suppress(Closed, Breach):
            if farewell is not None:
                self.send(farewell)
                # To close with something unread would reset the connection, and the farewell could be lost.
                deadline = time.monotonic() + _FAREWELL
                while (left := deadline - time.monotonic()) > 0:
                    self._wire.flush()
                    if self._wire.read() is None:
                        self._wait(left)


def _reason_string(packet: Packet, data: bytes, body: int) -> str:
    is_refusal = isinstance(packet, Ack) and packet.reason >= reasons.FAILURE
    found: Packet | None = packet
    if is_refusal or isinstance(packet, SubAck):
        # With a topic in place of its identifier and any reason code, it reads as a PUBLISH.
        topic = b"\0\1x" if is_refusal else b"\0\0"
        decoder = Decoder()
        decoder.feed(bytes([PUBLISH << 4]) + data[1:body] + topic + data[body + len(topic) :])
        with suppress(Breach):  # It has no properties.
            found = decoder.next()
    return str(getattr(found, "properties", {}).get(REASON_STRING, ""))

"""Devices as Appendix B has them: each on a TLS connection of its own, with its token on every message."""

import selectors
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from benchmarks.traffic import Journey
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec import packets as mqtt
from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.encoding import encode
from sfera.mqtt.codec.properties import USER_PROPERTY
from sfera.mqtt.transport.dialling import dial
from sfera.mqtt.transport.wire import Wire

_PATIENCE = 60
_NEXT_STEP = {mqtt.PUBREC: mqtt.PUBREL, mqtt.PUBREL: mqtt.PUBCOMP}


class _Cab:
    def __init__(self, wire: Wire, number: int, token: str, journey: Journey) -> None:
        self.wire, self.number, self.decoder = wire, number, Decoder()
        self._topic, self._bearer = journey.topic("B2G", number), {USER_PROPERTY: [("bearer", token)]}
        self._packet_id = 1
        topics = journey.topic("G2B", number), journey.topic("event", number).rpartition("/")[0]
        self.subscription = mqtt.Subscribe(1, [(each, 2) for each in topics], self._bearer)

    def send(self, packet: mqtt.Packet) -> None:
        self.wire.write(encode(packet))

    def publish(self, payload: bytes) -> None:
        self._packet_id = self._packet_id % 1000 + 1
        self.send(mqtt.Publish(self._topic, payload, 2, self._packet_id, self._bearer))


class Cabs:
    """One for each token, on the train of that number. Each has one message in flight at most."""

    def __init__(self, address: BrokerAddress, journey: Journey, tokens: list[str], is_door: bool) -> None:
        self._selector, self._cabs, self._subscribed = selectors.DefaultSelector(), [], 0
        tls = address.tls_context()
        with ThreadPoolExecutor(4) as pool:
            for start in range(0, len(tokens), 50):
                batch = tokens[start : start + 50]
                wires = pool.map(lambda _: dial(address, tls, _PATIENCE), batch)
                for number, (wire, token) in enumerate(zip(wires, batch, strict=True), start):
                    self._cabs.append(cab := _Cab(wire, number, token, journey))
                    # A door keeps the holders of one client identifier apart, and a broker does not.
                    name = "tablet" if is_door else f"tablet-{number}"
                    cab.send(mqtt.Connect(mqtt.V5, name, username="JWT", password=token.encode()))
                    wire.flush()
                    self._selector.register(wire.socket, selectors.EVENT_READ, cab)
                self._run(lambda: self._subscribed == len(self._cabs), lambda *_: None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for cab in self._cabs:
            cab.wire.socket.close()
        self._selector.close()

    def _run(self, is_done: Callable[[], bool], on_reply: Callable[[_Cab, bytes], None]) -> None:
        while not is_done():
            ready = self._selector.select(_PATIENCE)
            assert ready, "an answer did not come"
            for key, _ in ready:
                cab = key.data
                cab.decoder.feed(cab.wire.read() or b"")
                for packet in iter(cab.decoder.next, None):
                    self._take(cab, packet, on_reply)
                cab.wire.flush()

    def _take(self, cab: _Cab, packet: mqtt.Packet, on_reply: Callable[[_Cab, bytes], None]) -> None:
        if isinstance(packet, mqtt.Publish):
            assert packet.qos == 2
            cab.send(mqtt.receipt_for(packet))
            on_reply(cab, packet.payload)
        elif isinstance(packet, mqtt.SubAck):
            assert packet.reasons == [2, 2], packet
            self._subscribed += 1
        else:
            assert packet.reason < 0x80, packet
            if isinstance(packet, mqtt.ConnAck):
                cab.send(cab.subscription)
            elif packet.kind in _NEXT_STEP:
                cab.send(mqtt.Ack(_NEXT_STEP[packet.kind], packet.packet_id))

    def exchange(self, make: Callable[[int], bytes], expected: bytes, seconds: float = 0) -> float:
        """Each asks once, and again on each reply until `seconds` are over. Gives the replies a second."""
        started, idle, waiting, answered = time.perf_counter(), deque(self._cabs), 0, 0

        def ask(cab: _Cab) -> None:
            nonlocal waiting
            waiting += 1
            cab.publish(make(cab.number))
            cab.wire.flush()

        def on_reply(cab: _Cab, payload: bytes) -> None:
            nonlocal waiting, answered
            assert expected in payload, payload[:2000]
            waiting, answered = waiting - 1, answered + 1
            if time.perf_counter() - started < seconds:
                idle.append(cab)
            if idle:
                ask(idle.popleft())

        for _ in range(min(len(idle), 100)):
            ask(idle.popleft())
        self._run(lambda: not waiting, on_reply)
        return answered / (time.perf_counter() - started)

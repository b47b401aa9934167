"""Devices as Appendix B has them: MQTT 5 at QoS 2, each on a TLS connection of its own, with its token on
every message."""

import re
import selectors
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Self

from benchmarks.traffic import AGREED, JP, OK, Journey
from sfera.mqtt.codec import packets as mqtt
from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.encoding import encode
from sfera.mqtt.codec.properties import USER_PROPERTY
from sfera.mqtt.transport.wire import Wire, tune

_PATIENCE = 60
_NEXT_STEP = {mqtt.PUBREC: mqtt.PUBREL, mqtt.PUBREL: mqtt.PUBCOMP}
_MESSAGE_ID = re.compile(rb'message_ID="([^"]+)"')


class _Cab:
    def __init__(self, number: int, token: str, journey: Journey, prefix: str) -> None:
        self.number, self.token, self.decoder = number, token, Decoder()
        self.wire: Wire | None = None
        # When each of its unanswered messages was due.
        self.due: deque[float] = deque()
        self._topic, self._bearer = (
            prefix + journey.topic("B2G", number),
            {USER_PROPERTY: [("bearer", token)]},
        )
        self._packet_id = 1
        topics = journey.topic("G2B", number), journey.topic("event", number).rpartition("/")[0]
        self.subscription = mqtt.Subscribe(1, [(prefix + each, 2) for each in topics], self._bearer)

    def send(self, packet: mqtt.Packet) -> None:
        self.wire.write(encode(packet))

    def publish(self, payload: bytes) -> None:
        self._packet_id = self._packet_id % 1000 + 1
        self.send(mqtt.Publish(self._topic, payload, 2, self._packet_id, self._bearer))
        self.wire.flush()

    def ask(self, payload: bytes, due: float | None = None) -> None:
        self.due.append(due or time.perf_counter())
        self.publish(payload)


class Cabs:
    """One for each token, on the train of that number. They take the ports in turn."""

    def __init__(
        self, ports: Sequence[int], tls: ssl.SSLContext, journey: Journey, tokens: dict[int, str], prefix: str
    ) -> None:
        self._ports, self._tls, self._journey = ports, tls, journey
        self._cabs = [_Cab(number, token, journey, prefix) for number, token in tokens.items()]
        self._selector, self._turns = selectors.DefaultSelector(), deque(self._cabs)
        self._report, self._acknowledgement = journey.reports(), journey.acknowledgements()
        self._on_subscribed: Callable[[_Cab], None]
        self._on_reply: Callable[[_Cab, bytes], None]
        # How long each answer of the last run took, and when each train's last JP event came.
        self.waits: list[float] = []
        self.updated_at: dict[int, float] = {}
        self.reply_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()
        self._selector.close()

    def renew_selector(self) -> None:
        """In a forked process, which shares that of its parent."""
        self._selector = selectors.DefaultSelector()

    def connect(self, at_once: int, *, shakes_hands: bool = True, fetches: bool = False) -> float:
        """Gives the seconds until the last is done. `at_once` of them may be waiting to be let in."""
        started, outside, done = time.perf_counter(), deque(self._cabs), 0
        handshake, request = self._journey.handshakes(), self._journey.jp_requests()

        def on_subscribed(cab: _Cab) -> None:
            nonlocal done
            if outside:
                self._dial(outside.popleft())
            if shakes_hands:
                cab.ask(handshake(cab.number))
            done += not shakes_hands

        def on_reply(cab: _Cab, payload: bytes) -> None:
            nonlocal done
            if fetches and AGREED in payload:
                cab.ask(request(cab.number))
            else:
                assert (JP if fetches else AGREED) in payload, payload[:2000]
                done += 1

        self._on_subscribed, self._on_reply, self.waits = on_subscribed, on_reply, []
        for _ in range(min(at_once, len(outside))):
            self._dial(outside.popleft())
        self._run(lambda: done == len(self._cabs))
        return time.perf_counter() - started

    def _dial(self, cab: _Cab) -> None:
        plain = socket.socket()
        plain.setblocking(False)
        tune(plain)
        plain.connect_ex(("127.0.0.1", self._ports[cab.number % len(self._ports)]))
        self._selector.register(plain, selectors.EVENT_WRITE, cab)

    def _open(self, cab: _Cab, sock: socket.socket) -> None:
        if not isinstance(sock, ssl.SSLSocket):
            self._selector.unregister(sock)
            sock = self._tls.wrap_socket(sock, server_hostname="127.0.0.1", do_handshake_on_connect=False)
            self._selector.register(sock, selectors.EVENT_READ, cab)
        try:
            sock.do_handshake()
        except ssl.SSLWantReadError:
            return
        cab.wire = Wire(sock)
        cab.send(
            mqtt.Connect(
                mqtt.V5, self._journey.device(cab.number), username="JWT", password=cab.token.encode()
            )
        )
        cab.wire.flush()

    def _run(self, is_done: Callable[[], bool]) -> None:
        while not is_done():
            assert self._poll(_PATIENCE), "an answer did not come"

    def _poll(self, timeout: float) -> bool:
        ready = self._selector.select(timeout)
        for key, _ in ready:
            if (cab := key.data).wire is None:
                self._open(cab, key.fileobj)
                continue
            cab.decoder.feed(cab.wire.read() or b"")
            for packet in iter(cab.decoder.next, None):
                self._take(cab, packet)
            cab.wire.flush()
        return bool(ready)

    def _take(self, cab: _Cab, packet: mqtt.Packet) -> None:
        if isinstance(packet, mqtt.Publish):
            assert packet.qos == 2
            cab.send(mqtt.receipt_for(packet))
            if "/event/" in packet.topic:
                self.updated_at[cab.number] = time.perf_counter()
                cab.publish(self._acknowledgement(_MESSAGE_ID.search(packet.payload)[1]))
            else:
                self.waits.append(time.perf_counter() - cab.due.popleft())
                self.reply_bytes = len(packet.payload)
                self._on_reply(cab, packet.payload)
        elif isinstance(packet, mqtt.SubAck):
            assert packet.reasons == [2, 2], packet
            self._on_subscribed(cab)
        else:
            assert packet.reason < 0x80, packet
            if isinstance(packet, mqtt.ConnAck):
                cab.send(cab.subscription)
            elif packet.kind in _NEXT_STEP:
                cab.send(mqtt.Ack(_NEXT_STEP[packet.kind], packet.packet_id))

    def _next(self) -> _Cab:
        self._turns.rotate(-1)
        return self._turns[-1]

    def exchange(
        self, make: Callable[[int], bytes], expected: bytes, seconds: float, in_flight: int
    ) -> float:
        """They ask in turn until `seconds` are over. Gives the replies a second."""
        started, asked = time.perf_counter(), 0

        def ask() -> None:
            nonlocal asked
            asked += 1
            (cab := self._next()).ask(make(cab.number))

        def on_reply(_: _Cab, payload: bytes) -> None:
            assert expected in payload, payload[:2000]
            if time.perf_counter() - started < seconds:
                ask()

        self._on_reply, self.waits = on_reply, []
        for _ in range(in_flight):
            ask()
        self._run(lambda: len(self.waits) == asked)
        return asked / (time.perf_counter() - started)

    def report(self, per_second: int, is_over: Callable[[float], bool]) -> list[float]:
        """Gives each report's seconds to its answer, from when it was due, however late it left."""

        def on_reply(_: _Cab, payload: bytes) -> None:
            assert OK in payload, payload

        self._on_reply, self.waits = on_reply, []
        started, count = time.perf_counter(), 0
        while not is_over(count / per_second):
            due = started + count / per_second
            while (wait := due - time.perf_counter()) > 0:
                self._poll(wait)
            (cab := self._next()).ask(self._report(cab.number), due)
            count += 1
        self._run(lambda: len(self.waits) == count)
        return self.waits

"""Many devices, each a plain paho client with a connection of its own, on one loop."""

import gc
import itertools
import re
import resource
import selectors
import socket
import time
from collections import defaultdict, deque

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTMessage

from benchmarks.rig import Rig

_MESSAGE_ID = re.compile(rb'message_ID="([^"]+)"')
_PATIENCE = 120
# Mosquitto's queue of connections to accept holds 100.
_CONNECTING = 80


class Fleet:
    def __init__(self, rig: Rig, size: int) -> None:
        limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        assert limit > size + 100, f"{size} devices need a higher limit on open files than {limit}"
        self.size, self._rig, journey = size, rig, rig.journey
        self._handshake, self._request = journey.handshakes(), journey.jp_requests()
        self._report, self._acknowledgement = journey.reports(), journey.acknowledgements()
        self._selector = selectors.DefaultSelector()
        self._accepted = self._served = 0
        self._due: dict[int, deque[float]] = defaultdict(deque)
        self._latencies: list[float] = []
        self._turns = itertools.cycle(range(size))
        self._clients = [self._client(number) for number in range(size)]
        # A full collection of so many clients would show in the figures as the gateway's delay.
        gc.freeze()
        # When each train's last JP event came.
        self.updated_at: dict[int, float] = {}

    def _client(self, number: int) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, f"device-{number}", userdata=number)
        client.on_connect, client.on_message = self._connected, self._received
        client.on_subscribe = lambda *_: self._send(number, self._handshake(number))
        return client

    def _connected(self, client: Client, number: int, *_: object) -> None:
        self._accepted += 1
        own = self._rig.journey.topic("event", number)
        topics = (self._rig.journey.topic("G2B", number), own, own.rpartition("/")[0])
        client.subscribe([(topic, 1) for topic in topics])

    def _send(self, number: int, payload: bytes) -> None:
        self._clients[number].publish(self._rig.journey.topic("B2G", number), payload, 1)

    def _received(self, _client: Client, number: int, message: MQTTMessage) -> None:
        now, start = time.perf_counter(), message.payload[:1000]
        if b"<G2B_EventPayload><JourneyProfile" in start:
            self.updated_at[number] = now
            self._send(number, self._acknowledgement(_MESSAGE_ID.search(start)[1]))
        elif b"HandshakeAcknowledgement" in start:
            self._send(number, self._request(number))
        elif b'<JourneyProfile JP_Status="Valid"' in start:
            self._served += 1
        else:
            assert b'result="OK"' in start, start
            self._latencies.append(now - self._due[number].popleft())

    def _poll(self, timeout: float) -> None:
        for key, _ in self._selector.select(timeout):
            assert key.data.loop_read() == 0, "a device lost its connection"
            if key.data.want_write():
                key.data.loop_write()

    def storm(self) -> float:
        """All connect, subscribe, shake hands and fetch their JP. Gives the seconds until the last has it."""
        self._accepted = self._served = 0
        started = time.perf_counter()
        for count, client in enumerate(self._clients):
            while count - self._accepted >= _CONNECTING:
                self._poll(0.01)
            client.connect("127.0.0.1", self._rig.port, keepalive=0)
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(client.socket(), selectors.EVENT_READ, client)
        while self._served < self.size:
            assert time.perf_counter() - started < _PATIENCE, f"only {self._served} devices were served"
            self._poll(0.01)
        return time.perf_counter() - started

    def report(self, per_second: int, seconds: float) -> list[float]:
        """Gives each report's seconds to its acknowledgement, from when it was due, however late it left."""
        self._latencies, total = [], int(per_second * seconds)
        started = time.perf_counter()
        for count in range(total):
            due = started + count / per_second
            while (wait := due - time.perf_counter()) > 0:
                self._poll(wait)
            number = next(self._turns)
            self._due[number].append(due)
            self._send(number, self._report(number))
        while len(self._latencies) < total:
            assert time.perf_counter() - started < seconds + _PATIENCE, "a report was not acknowledged"
            self._poll(0.01)
        return self._latencies

    def disconnect(self) -> None:
        for key in list(self._selector.get_map().values()):
            self._selector.unregister(key.fileobj)
            key.data.disconnect()

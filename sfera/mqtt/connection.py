"""One connection to a broker, driven by its owner's loop."""

import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.batching import V5, BatchingClient

_KEEPALIVE: Final = 20
_PATIENCE: Final = 10.0
_SESSION_EXPIRY: Final = 300
_RECEIVE_MAXIMUM: Final = 1000
# MQTT 3.1.1 does not say how many messages may be in flight. This is Mosquitto's default.
_DEFAULT_WINDOW: Final = 20
_LARGEST_WINDOW: Final = 1000


class ConnectionFailed(Exception):
    def __init__(self, cause: str, *, maybe_older_broker: bool = False) -> None:
        super().__init__(cause)
        self.maybe_older_broker = maybe_older_broker


class Connection(BatchingClient):
    def __init__(
        self, address: BrokerAddress, client_id: str, version: MQTTProtocolVersion, persistent: bool
    ) -> None:
        clean_session = None if version == V5 else not persistent
        super().__init__(
            client_id, clean_session=clean_session, protocol=version, transport=address.transport
        )
        self.window = _DEFAULT_WINDOW
        self.largest_packet = 1 << 28
        self._address, self._persistent = address, persistent
        self._answers: list[list[ReasonCode]] = []
        address.configure(self)
        self.on_connect = self._connected
        self.on_subscribe = lambda _client, _data, _mid, reasons, _properties: self._answers.append(reasons)
        self.on_disconnect = self._disconnected
        self.on_socket_open = _without_delay

    def _connected(
        self, _client: Client, _data: object, _flags: object, reason: ReasonCode, properties: Any
    ) -> None:
        if self.protocol == V5:
            self.window = min(getattr(properties, "ReceiveMaximum", _LARGEST_WINDOW), _LARGEST_WINDOW)
            self.largest_packet = getattr(properties, "MaximumPacketSize", self.largest_packet)
        self._answers.append([reason])

    def _disconnected(
        self, _client: Client, _data: object, flags: Any, reason: ReasonCode, _properties: object
    ) -> None:
        if flags.is_disconnect_packet_from_server:
            self.cause = f"the broker ended the connection: {reason}"

    def open(self, filters: Sequence[str]) -> None:
        """Blocks until it is connected and subscribed. Raises ConnectionFailed."""
        options: dict[str, Any] = {}
        if self.protocol == V5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _RECEIVE_MAXIMUM
            properties.SessionExpiryInterval = _SESSION_EXPIRY if self._persistent else 0
            options = {"clean_start": not self._persistent, "properties": properties}
        try:
            self.connect(self._address.host, self._address.port, _KEEPALIVE, **options)
        except (OSError, ValueError) as error:
            raise ConnectionFailed(getattr(error, "strerror", None) or str(error)) from None
        answer = self._await_answer()
        if answer is None or answer[0].is_failure:
            self.close()
            older = answer is None or answer[0] == "Unsupported protocol version"
            raise ConnectionFailed(
                self.cause if answer is None else f"refused: {answer[0]}", maybe_older_broker=older
            )
        if not filters:
            return
        self.subscribe([(topic, 2) for topic in filters])
        answer = self._await_answer()
        if answer is None or any(reason.is_failure for reason in answer):
            self.close()
            raise ConnectionFailed(
                self.cause if answer is None else f"may not subscribe to {', '.join(filters)}"
            )

    def _await_answer(self) -> list[ReasonCode] | None:
        deadline = time.monotonic() + _PATIENCE
        while not self._answers and self.is_open:
            if time.monotonic() > deadline:
                self.cause = "the broker does not answer"
                return None
            self.write()
            self.wait(0.2)
            self.read(_RECEIVE_MAXIMUM)
        return self._answers.pop() if self._answers else None

    @property
    def is_open(self) -> bool:
        return self._sock is not None

    def wait(self, timeout: float, also: socket.socket | None = None) -> None:
        """Until there is something to read, room to write what is unsent, or news on `also`."""
        if self._sock is None or not self.is_starved or getattr(self._sock, "pending", int)():
            timeout = 0
        poll = select.poll()
        if self._sock is not None:
            poll.register(self._sock.fileno(), select.POLLIN | (select.POLLOUT if self.has_unsent else 0))
        if also is not None:
            poll.register(also, select.POLLIN)
        poll.poll(timeout * 1000)


def _without_delay(_client: Client, _data: object, sock: Any) -> None:
    with suppress(OSError, AttributeError):
        getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

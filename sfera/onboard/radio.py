"""A client's connection to a broker, on a thread of its own. It reconnects and resubscribes by itself."""

import secrets
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Final, Self

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from sfera.access.refusals import Unauthenticated
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.dynamic_security import login_name
from sfera.onboard.errors import BrokerError
from sfera.protocol.recording import Recorded

_KEEPALIVE: Final = 30
_LOGIN_REFUSALS: Final = ("Not authorized", "Bad user name or password", "Client identifier not valid")


def with_token(address: BrokerAddress, token: str | None) -> BrokerAddress:
    """The token as the password. Unless the address has a user name, the one that Mosquitto knows it by."""
    if not token:
        return address
    try:
        name = address.username or login_name(token)
    except Unauthenticated:  # Another DAS-TS may take any password.
        name = None
    return replace(address, username=name, password=token.strip())


class Radio:
    """`receive` and `resumed` are called on the connection's thread, and must not wait for the broker."""

    def __init__(
        self,
        address: BrokerAddress,
        filters: Sequence[str],
        receive: Callable[[Recorded], None],
        *,
        resumed: Callable[[], None] = lambda: None,
        timeout: float = 10,
    ) -> None:
        self.address = address
        # Why the broker turned us away, the last time that it did and until it lets us in again.
        self.refusal: str | None = None
        self._filters, self._receive, self._resumed, self._timeout = filters, receive, resumed, timeout
        self._client: Client | None = None
        self._settled = threading.Event()
        self._is_subscribed = self._was_subscribed = False
        self._last: MQTTMessageInfo | None = None

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def is_connected(self) -> bool:
        return self._is_subscribed

    def open(self) -> None:
        """Returns once it is subscribed. Raises BrokerError."""
        try:
            self._open(f"sfera-{secrets.token_hex(8)}")
        except BrokerError:
            # Mosquitto binds a token's account to one client identifier. That is tried second, since
            # on other brokers it would make two clients with one token push each other off.
            if not (self.address.username and (self.refusal or "").endswith(_LOGIN_REFUSALS)):
                raise
            self._open(self.address.username)

    def _open(self, client_id: str) -> None:
        address = self.address
        client = self._client = Client(CallbackAPIVersion.VERSION2, client_id, transport=address.transport)
        address.configure(client)
        client.connect_timeout = self._timeout
        client.reconnect_delay_set(1, 5)
        client.on_socket_open = _send_at_once
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_subscribe, client.on_message = self._subscribed, self._arrived
        self.refusal, self._was_subscribed = None, False
        self._settled.clear()
        try:
            client.connect(address.host, address.port, _KEEPALIVE)
        except (OSError, ValueError) as error:
            self._client = None
            cause = getattr(error, "strerror", None) or error
            raise BrokerError(f"cannot reach the broker at {self._place}: {cause}") from None
        client.loop_start()
        self._settled.wait(self._timeout)
        if not self._is_subscribed:
            refusal = self.refusal
            self.close()
            raise BrokerError(refusal or f"there is no answer in MQTT from {self._place}")

    @property
    def _place(self) -> str:
        return str(replace(self.address, username=None))

    def _connected(
        self, client: Client, _data: object, _flags: object, reason: ReasonCode, _: object
    ) -> None:
        if reason.is_failure:
            self.refusal = f"the broker at {self._place} refuses the connection: {reason}"
            self._settled.set()
        else:
            client.subscribe([(topic, 2) for topic in self._filters])

    def _subscribed(self, _client: Client, _data: object, _mid: int, reasons: list[Any], _: object) -> None:
        refused = [topic for topic, reason in zip(self._filters, reasons, strict=False) if reason.is_failure]
        self.refusal = f"the broker does not let this token subscribe to {refused[0]}" if refused else None
        self._is_subscribed = not refused
        if self._is_subscribed and self._was_subscribed:
            self._resumed()
        self._was_subscribed |= self._is_subscribed
        self._settled.set()

    def _disconnected(self, *_: object) -> None:
        self._is_subscribed = False
        self._settled.set()

    def _arrived(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        # SFERA retains nothing, so a retained message is an old one.
        if not message.retain:
            self._receive(Recorded(time.time(), message.topic, message.qos, bytes(message.payload)))

    def publish(self, topic: str, payload: bytes, qos: int) -> None:
        """While there is no connection, a message at QoS 1 or 2 waits for the next."""
        if (client := self._client) is None:
            raise BrokerError("there is no connection to the broker: it has not been opened, or is closed")
        self._last = client.publish(topic, payload, qos)

    def close(self) -> None:
        client, self._client = self._client, None
        if client is None:
            return
        if self._last is not None and self._is_subscribed:
            with suppress(RuntimeError, ValueError):
                self._last.wait_for_publish(min(self._timeout, 2))
        client.disconnect()
        client.loop_stop()
        self._is_subscribed = False


def _send_at_once(_client: Client, _data: object, sock: Any) -> None:
    """With Nagle's algorithm, each step of QoS 2 would wait 40 ms."""
    with suppress(OSError, AttributeError):
        getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

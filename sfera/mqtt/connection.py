"""One connection to a broker: paho's client, driven by its owner's loop and acknowledging on demand."""

import select
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final, Literal

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from sfera.mqtt.address import BrokerAddress

V5: Final = MQTTProtocolVersion.MQTTv5
V311: Final = MQTTProtocolVersion.MQTTv311

_KEEPALIVE: Final = 20
_PATIENCE: Final = 10.0
_SESSION_EXPIRY: Final = 300
_RECEIVE_MAXIMUM: Final = 1000
# MQTT 3.1.1 does not say how many messages may be in flight. This is Mosquitto's default.
_DEFAULT_WINDOW: Final = 20
_LARGEST_WINDOW: Final = 1000
_CHUNK: Final = 1 << 17
_SUCCESS: Final = (ReasonCode(PacketTypes.PUBACK), Properties(PacketTypes.PUBACK))  # type: ignore[no-untyped-call]


class ConnectionFailed(Exception):
    def __init__(self, cause: str, *, maybe_older_broker: bool = False) -> None:
        super().__init__(cause)
        self.maybe_older_broker = maybe_older_broker


class Connection(Client):
    """It is used once. A new connection is a new object, so that paho never repeats an old message.

    The overrides of paho's private methods do two things that it has no option for: they hold back the
    acknowledgement of a QoS 2 message as well as a QoS 1 one, and they read and write many packets in
    one system call.
    """

    def __init__(
        self, address: BrokerAddress, client_id: str, version: MQTTProtocolVersion, persistent: bool
    ) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if version == V5 else not persistent,
            protocol=version,
            transport=address.transport,
            reconnect_on_failure=False,
        )
        self.arrived: list[MQTTMessage] = []
        self.taken: list[tuple[int, ReasonCode]] = []
        self.window = _DEFAULT_WINDOW
        self.largest_packet = 1 << 28
        self.cause = "the broker closed the connection"
        self._address, self._persistent = address, persistent
        self._answers: list[list[ReasonCode]] = []
        self._read, self._read_at, self._starved = b"", 0, False
        self._unsent, self._sending = bytearray(), memoryview(b"")
        address.configure(self)
        self.max_inflight_messages = 0
        self.on_connect = self._connected
        self.on_subscribe = lambda _client, _data, _mid, reasons, _properties: self._answers.append(reasons)
        self.on_publish = lambda _client, _data, mid, reason, _properties: self.taken.append((mid, reason))
        self.on_disconnect = self._disconnected
        # With this callback set, paho queues what it has to write until `loop_write`.
        self.on_socket_register_write = lambda *_: None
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

    @property
    def has_unsent(self) -> bool:
        return bool(self._sending or self._unsent)

    @property
    def is_backed_up(self) -> bool:
        return len(self._unsent) > 32 * _CHUNK

    def wait(self, timeout: float, also: socket.socket | None = None) -> None:
        """Until there is something to read, room to write what is unsent, or news on `also`."""
        if self._sock is None or not self._starved or getattr(self._sock, "pending", int)():
            timeout = 0
        poll = select.poll()
        if self._sock is not None:
            poll.register(self._sock.fileno(), select.POLLIN | (select.POLLOUT if self.has_unsent else 0))
        if also is not None:
            poll.register(also, select.POLLIN)
        poll.poll(timeout * 1000)

    def read(self, limit: int) -> None:
        """Takes in what has come, until `arrived` holds `limit` messages."""
        self._starved = False
        try:
            for _ in range(4 * limit):
                if self._starved or self._sock is None or len(self.arrived) >= limit:
                    break
                result = self._packet_read()
                if result is not None and result > 0:
                    self._loop_rc_handle(result)
            self.loop_misc()
        except Exception as error:  # paho raises all kinds of things at a packet that it cannot read.
            if self._sock is not None:
                self.abort(f"the broker sent something unreadable: {error!r}")

    def write(self) -> None:
        self.loop_write()
        try:
            while self._sock is not None and self.has_unsent:
                if not self._sending:
                    # TLS and WebSocket want a write that fell short to be repeated with the same bytes.
                    self._sending = memoryview(bytes(self._unsent[:_CHUNK]))
                    del self._unsent[:_CHUNK]
                written = super()._sock_send(self._sending)  # type: ignore[arg-type]
                if not written:
                    return
                self._sending = self._sending[written:]
        except BlockingIOError:
            return
        except OSError as error:
            self.abort(error.strerror or str(error))

    def acknowledge(self, mid: int, qos: int) -> None:
        if qos == 1:
            super()._send_puback(mid)
        else:
            super()._send_pubrec(mid)

    def abort(self, cause: str) -> None:
        self.cause = cause
        self._sock_close()

    def close(self) -> None:
        if self._sock is not None:
            # A DISCONNECT, after whatever is unsent. paho's own would close the socket before the write.
            self.loop_write()
            self._unsent += b"\xe0\x00"
            self.write()
            self._sock_close()

    def _send_puback(self, mid: int) -> MQTTErrorCode:
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _send_pubrec(self, mid: int) -> MQTTErrorCode:
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle_on_message(self, message: MQTTMessage) -> None:
        self.arrived.append(message)

    def _handle_publish(self) -> MQTTErrorCode:
        # paho would say that it has a QoS 2 message at once, and hand it over only on the broker's
        # release. A crash in between would lose it. A repeat is harmless, since the gateway knows it.
        result = super()._handle_publish()
        if self._in_messages:
            self.arrived.append(self._in_messages.popitem()[1])
        return result

    def _handle_pubackcomp(self, cmd: Literal["PUBACK", "PUBCOMP"]) -> MQTTErrorCode:
        # Making a ReasonCode for a plain success costs as much as validating a message.
        packet = self._in_packet["packet"]
        if len(packet) == 2 and (mid := int.from_bytes(packet)) in self._out_messages:
            return self._do_on_publish(mid, *_SUCCESS)
        return super()._handle_pubackcomp(cmd)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._read_at >= len(self._read):
            try:
                self._read, self._read_at = super()._sock_recv(_CHUNK), 0
            except BlockingIOError:
                self._starved = True
                raise
        start = self._read_at
        self._read_at += bufsize
        return self._read[start : self._read_at]

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self._unsent += buf
        return len(buf)


def _without_delay(_client: Client, _data: object, sock: Any) -> None:
    with suppress(OSError, AttributeError):
        getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

"""paho's client, made to move many packets in one system call and to acknowledge on demand.

paho connects, subscribes, keeps the connection alive and encodes all packets. It has no option to hold back
the acknowledgement of a QoS 2 message, and it spends more on each packet that it reads than the gateway does
on the answer. So this class takes PUBLISH and its four acknowledgements over from paho's private methods.
"""

import time
from typing import Any, Final

from paho.mqtt.client import PUBACK, PUBCOMP, PUBLISH, PUBREC, PUBREL, Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.properties import VariableByteIntegers

from sfera.protocol.packets import Inbound

V5: Final = MQTTProtocolVersion.MQTTv5
V311: Final = MQTTProtocolVersion.MQTTv311
# Reason codes from this one on are failures.
FAILURE: Final = 0x80

_CHUNK: Final = 1 << 17
_OK: Final = MQTTErrorCode.MQTT_ERR_SUCCESS


class BatchingClient(Client):
    """For one thread and one connection. Nothing is sent again, as a new connection is a new object."""

    def __init__(self, client_id: str, **options: Any) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False, **options)
        self.arrived: list[Inbound] = []
        # The packet identifier and reason code of each message that the broker has taken or refused.
        self.taken: list[tuple[int, int]] = []
        self.cause = "the broker closed the connection"
        # All that has come has been read.
        self.is_starved = False
        self._unread, self._unsent, self._sending = bytearray(), bytearray(), memoryview(b"")

    @property
    def has_unsent(self) -> bool:
        return bool(self._sending or self._unsent)

    @property
    def is_backed_up(self) -> bool:
        return len(self._unsent) > 32 * _CHUNK

    def send(self, topic: str, payload: bytes, qos: int) -> int:
        """Queues a message until `write`, and gives its packet identifier."""
        mid = self._mid_generate()
        self._send_publish(mid, topic.encode(), payload, qos)
        return mid

    def acknowledge(self, message: Inbound) -> None:
        self._send_command_with_mid(PUBACK if message.qos == 1 else PUBREC, message.packet_id, False)

    def read(self, limit: int) -> None:
        """Takes in what has come, until `arrived` holds `limit` messages."""
        self.is_starved = False
        try:
            for _ in range(4 * limit):
                if self._sock is None or len(self.arrived) >= limit:
                    break
                if not self._take_packet():
                    self._receive()
            self.loop_misc()
        except BlockingIOError:
            self.is_starved = True
            self.loop_misc()
        except OSError as error:
            self.abort(error.strerror or str(error))
        except Exception as error:  # paho raises all kinds of things at a packet that it cannot read.
            if self._sock is not None:
                self.abort(f"the broker sent something unreadable: {error!r}")

    def write(self) -> None:
        try:
            while self._sock is not None and (self._sending or self._unsent):
                if not self._sending:
                    # TLS and WebSocket want a write that fell short to be repeated with the same bytes.
                    self._sending = memoryview(self._unsent[:_CHUNK])
                    del self._unsent[:_CHUNK]
                written = self._sock_send(self._sending)  # type: ignore[arg-type]
                if not written:
                    return
                self._sending = self._sending[written:]
        except BlockingIOError:
            return
        except OSError as error:
            self.abort(error.strerror or str(error))

    def abort(self, cause: str) -> None:
        self.cause = cause
        self._sock_close()

    def close(self) -> None:
        if self._sock is not None:
            self._send_disconnect()
            self.write()
            self._sock_close()

    def _receive(self) -> None:
        if data := self._sock_recv(_CHUNK):
            self._unread += data
            self._last_bytes_received = time.monotonic()
        else:
            self._sock_close()

    def _take_packet(self) -> bool:
        """False if no whole packet has come."""
        unread, length = self._unread, 0
        for start, byte in enumerate(unread[1:5], 2):
            length |= (byte & 127) << 7 * (start - 2)
            if byte < 128:
                break
        else:
            if len(unread) >= 5:
                raise ValueError("a packet's length has more than four bytes")
            return False
        if len(unread) < start + length:
            return False
        header, body = unread[0], unread[start : start + length]
        del unread[: start + length]
        kind = header & 0xF0
        if kind == PUBLISH:
            self._take_message(header, body)
        elif PUBACK <= kind <= PUBCOMP:
            self._take_acknowledgement(kind, body[0] << 8 | body[1], body[2] if length > 2 else 0)
        else:
            self._in_packet.update({"command": header, "remaining_length": length, "packet": body})
            if result := self._packet_handle():
                self._loop_rc_handle(result)
        return True

    def _take_message(self, header: int, body: bytearray) -> None:
        qos, mid, at = header >> 1 & 3, 0, 2 + (body[0] << 8 | body[1])
        try:
            # SFERA retains nothing, so a retained message is an old one. Without a topic it is passed over.
            topic = "" if header & 1 else body[2:at].decode()
        except UnicodeDecodeError:
            topic = ""
        if qos:
            mid, at = body[at] << 8 | body[at + 1], at + 2
        if self._protocol == V5:
            # The length of the properties, and the length of that length.
            at += sum(VariableByteIntegers.decode(body[at : at + 4])) if body[at] else 1  # type: ignore[no-untyped-call]
        # A QoS 2 message is handed over before its release, or a crash in between would lose it.
        # A repeat is harmless, since the gateway knows it.
        self.arrived.append(Inbound(topic, bytes(body[at:]), qos, packet_id=mid))

    def _take_acknowledgement(self, kind: int, mid: int, reason: int) -> None:
        if kind == PUBREL:
            self._send_pubcomp(mid)
        elif kind == PUBREC and reason < FAILURE:
            self._send_pubrel(mid)
        else:
            self.taken.append((mid, reason))

    def _packet_queue(self, command: int, packet: bytes | bytearray, *_: Any, **__: Any) -> MQTTErrorCode:
        self._unsent += packet
        return _OK

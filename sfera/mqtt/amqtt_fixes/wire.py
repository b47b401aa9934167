"""One connection, over TCP or WebSocket, as whole packets.

amqtt's own adapters take packets of any size, spin when a WebSocket closes within a packet, and make
the sender of a message wait for its slowest receiver.
"""

import asyncio
import socket
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Final, Self

from amqtt.adapters import WriterAdapter
from amqtt.mqtt.packet import PUBLISH, MQTTFixedHeader
from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection

# Any packet but PUBLISH. The largest is a CONNECT with a will and a token.
MAX_CONTROL_BYTES: Final = 128 * 1024
_BUSY_BYTES: Final = 256 * 1024
_BUSY_PACKETS: Final = 500
# Only answers to a client's own packets can pile up this far.
_DEAF_PACKETS: Final = 2000
# What one connection may have read before the others get their turn; a packet counts for at least 1 kB.
_TURN_BYTES: Final = 16 * 1024
_FLUSH_SECONDS: Final = 1


class Breach(Exception):
    """A client broke the protocol or a limit, and loses its connection."""


class Wire(WriterAdapter):
    """Writing never waits. Whoever has much to write looks at `is_busy`, and goes on in `on_drained`."""

    def __init__(
        self,
        transport: asyncio.WriteTransport,
        receive: Callable[[], Awaitable[bytes]],
        send: Callable[[list[bytes]], Awaitable[None]],
        finish: Callable[[], Awaitable[None]],
    ) -> None:
        self._transport, self._receive, self._send, self._finish = transport, receive, send, finish
        self._incoming = bytearray()
        self._outgoing: list[bytes] = []
        self._outgoing_bytes = self._turn_bytes = 0
        self._has_output, self._drained = asyncio.Event(), asyncio.Event()
        self._closing = False
        self._peer: tuple[str, int] = (transport.get_extra_info("peername") or ("", 0))[:2]
        self.on_drained: Callable[[], None] = lambda: None
        self.last_heard = time.monotonic()
        with suppress(OSError, AttributeError):  # It may be closed already.
            connection = transport.get_extra_info("socket")
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    @classmethod
    def over_tcp(cls, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Self:
        async def send(packets: list[bytes]) -> None:
            writer.write(b"".join(packets))
            await writer.drain()

        async def finish() -> None:
            writer.close()
            await writer.wait_closed()

        return cls(writer.transport, lambda: reader.read(2**18), send, finish)

    @classmethod
    def over_websocket(cls, connection: ServerConnection) -> Self:
        async def receive() -> bytes:
            while not (data := await connection.recv(decode=False)):
                await asyncio.sleep(0)
            return data

        async def send(packets: list[bytes]) -> None:
            # MQTT allows several packets in a frame, but not every client copes with that.
            for packet in packets:
                await connection.send(packet)

        return cls(connection.transport, receive, send, connection.close)

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """Sends what is written meanwhile. At the end, last words get a moment to leave."""
        sender = asyncio.create_task(self._keep_sending())
        try:
            yield
        finally:
            await self.close()
            try:
                await asyncio.wait([sender], timeout=_FLUSH_SECONDS)
            finally:
                sender.cancel()
                self.abort()

    async def _keep_sending(self) -> None:
        with suppress(OSError, ConnectionClosed):
            while self._outgoing or not self._closing:
                await self._has_output.wait()
                packets, self._outgoing, self._outgoing_bytes = self._outgoing, [], 0
                if not self._closing:
                    self._has_output.clear()
                await self._send(packets)
                self._drained.set()
                self.on_drained()
            await self._finish()
        # The reader finds the end of the stream once it has taken all that came before.
        self._closing = True
        self._outgoing.clear()
        self._drained.set()

    async def next_packet(self, max_publish_bytes: int) -> tuple[MQTTFixedHeader, bytes]:
        """The header and all that follows it. Raises EOFError or Breach."""
        while len(self._outgoing) > _DEAF_PACKETS:
            self._drained.clear()
            await self._drained.wait()
        if self._turn_bytes > _TURN_BYTES:
            self._turn_bytes = 0
            await asyncio.sleep(0)
        length = 0
        for place in range(1, 5):
            await self._fill(place + 1)
            length |= (self._incoming[place] & 0x7F) << 7 * (place - 1)
            if self._incoming[place] < 0x80:
                break
        else:
            raise Breach("a packet's length is malformed")
        header = MQTTFixedHeader(self._incoming[0] >> 4, self._incoming[0] & 0x0F, length)
        limit = max_publish_bytes if header.packet_type == PUBLISH else MAX_CONTROL_BYTES
        if length > limit:
            raise Breach(f"a packet of {length} bytes is past the limit of {limit}")
        end = place + 1 + length
        await self._fill(end)
        body = bytes(self._incoming[place + 1 : end])
        del self._incoming[:end]
        self._turn_bytes += max(length, 1024)
        self.last_heard = time.monotonic()
        return header, body

    async def _fill(self, size: int) -> None:
        while len(self._incoming) < size:
            try:
                data = await self._receive()
            except (OSError, ConnectionClosed):
                data = b""
            if not data:
                raise EOFError
            self._incoming += data
            self.last_heard = time.monotonic()

    @property
    def is_busy(self) -> bool:
        return self._closing or self._outgoing_bytes > _BUSY_BYTES or len(self._outgoing) > _BUSY_PACKETS

    def write(self, data: bytes) -> None:
        if not self._closing:
            self._outgoing.append(data)
            self._outgoing_bytes += len(data)
            self._has_output.set()

    async def drain(self) -> None:
        return

    async def close(self) -> None:
        self._closing = True
        self._has_output.set()

    def abort(self) -> None:
        self._transport.abort()

    def get_peer_info(self) -> tuple[str, int]:
        return self._peer

    def get_ssl_info(self) -> ssl.SSLObject | None:
        return None

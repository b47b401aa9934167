"""The embedded broker: amqtt on a thread of its own."""

import asyncio
import errno
import logging
import os
import secrets
import socket
import ssl
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack, nullcontext, suppress
from typing import Final, Self

from websockets import Subprotocol
from websockets.asyncio.server import ServerConnection, serve

from sfera.access.tls import ServerTls
from sfera.mqtt.address import GATEWAY_ACCOUNT, BrokerAddress
from sfera.mqtt.amqtt_fixes.broker import MendedBroker
from sfera.mqtt.amqtt_fixes.wire import MAX_CONTROL_BYTES, Wire
from sfera.mqtt.guard import Guard
from sfera.mqtt.limits import BrokerLimits

__all__ = ["EmbeddedBroker"]

_BACKLOG: Final = 1024
_SWEEP_SECONDS: Final = 0.5
# Open files that clients must leave to the database and to HTTP.
_SPARE_FILES: Final = 128
_WEBSOCKET_LOG: Final = "sfera.mqtt.websockets"


class EmbeddedBroker:
    """MQTT 3.1 and 3.1.1 over TCP and, with `ws_port`, over WebSocket on any path.

    Port 0 picks a free one, which `mqtt_port` and `ws_port` tell after `start`. Without a `guard` anyone
    may do anything. A client that sends more than `max_message_bytes` loses its connection unanswered, so
    set this above the size that the gateway refuses with an error.
    """

    def __init__(
        self,
        host: str,
        mqtt_port: int,
        ws_port: int | None = None,
        *,
        tls: ServerTls | None = None,
        guard: Guard | None = None,
        max_message_bytes: int = 16 * 2**20,
        limits: BrokerLimits | None = None,
    ) -> None:
        self.host, self.mqtt_port, self.ws_port = host, mqtt_port, ws_port
        self._tls, self._guard, self._max_message_bytes = tls, guard, max_message_bytes
        self._limits = _within_open_files(limits or BrokerLimits())
        self._secret = secrets.token_urlsafe(32)
        self._internal_port = 0
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Returns once it listens. Raises OSError for a port, and ValueError for a TLS file, in one line."""
        # They log passwords and payloads when debugging, and tracebacks for any client's mistake.
        for name in "amqtt", "transitions", _WEBSOCKET_LOG:
            logging.getLogger(name).setLevel(logging.CRITICAL)
        tls = self._tls.context() if self._tls else None
        with ExitStack() as sockets:
            tcp = sockets.enter_context(listen("MQTT", self.host, self.mqtt_port))
            ws = None
            if self.ws_port is not None:
                ws = sockets.enter_context(listen("WebSocket", self.host, self.ws_port))
            internal = sockets.enter_context(listen("internal", "127.0.0.1", self._internal_port))
            started: Future[None] = Future()
            thread = threading.Thread(
                target=self._run, args=(tcp, ws, internal, tls, started), name="sfera-broker", daemon=True
            )
            thread.start()
            started.result()
            sockets.pop_all()
        self._thread = thread
        self.mqtt_port, self._internal_port = tcp.getsockname()[1], internal.getsockname()[1]
        self.ws_port = ws.getsockname()[1] if ws else None

    def stop(self) -> None:
        """Closes every connection and frees the ports. Harmless if it is not running."""
        thread, self._thread = self._thread, None
        if thread and thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            thread.join(10)

    def internal_address(self) -> BrokerAddress:
        """The gateway's own way in, after `start`: a plain loopback listener that takes only a secret of
        this run. It has all rights, and senders are slowed to the pace of its acknowledgements."""
        if not self._internal_port:
            raise RuntimeError("the embedded broker has not been started")
        return BrokerAddress("mqtt", "127.0.0.1", self._internal_port, "", GATEWAY_ACCOUNT, self._secret)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _run(
        self,
        tcp: socket.socket,
        ws: socket.socket | None,
        internal: socket.socket,
        tls: ssl.SSLContext | None,
        started: Future[None],
    ) -> None:
        async def main() -> None:
            self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
            broker = MendedBroker(self._guard, self._limits, self._max_message_bytes)
            await broker.start()
            servers = [
                await self._serve_tcp(broker, tcp, tls),
                await self._serve_tcp(broker, internal, None, self._secret),
                *([await self._serve_websocket(broker, ws, tls)] if ws else []),
            ]
            started.set_result(None)
            try:
                while not self._stopping.is_set():
                    await broker.sweep()
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._stopping.wait(), _SWEEP_SECONDS)
            finally:
                for server in servers:
                    server.close()
                await broker.shutdown()

        try:
            with self._guard.running() if self._guard else nullcontext():
                asyncio.run(main())
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    async def _serve_tcp(
        self, broker: MendedBroker, sock: socket.socket, tls: ssl.SSLContext | None, secret: str | None = None
    ) -> asyncio.Server:
        return await asyncio.start_server(
            lambda reader, writer: broker.serve(Wire.over_tcp(reader, writer), secret),
            sock=sock,
            backlog=_BACKLOG,
            ssl=tls,
            ssl_handshake_timeout=self._limits.connect_seconds if tls else None,
        )

    async def _serve_websocket(
        self, broker: MendedBroker, sock: socket.socket, tls: ssl.SSLContext | None
    ) -> asyncio.Server:
        server = await serve(
            lambda connection: broker.serve(Wire.over_websocket(connection)),
            sock=sock,
            backlog=_BACKLOG,
            ssl=tls,
            select_subprotocol=_select_subprotocol,
            open_timeout=self._limits.connect_seconds,
            max_size=self._max_message_bytes + MAX_CONTROL_BYTES,
            max_queue=4,
            compression=None,
            ping_interval=None,  # MQTT has its own keep-alive, at the pace that the client chose.
            server_header=None,
            logger=logging.getLogger(_WEBSOCKET_LOG),
        )
        return server.server


def _select_subprotocol(_: ServerConnection, offered: Sequence[Subprotocol]) -> Subprotocol | None:
    """Libraries ask for `mqtt`, `mqttv3.1` or `mqttv3.11`, and some for nothing."""
    return min((name for name in offered if name.startswith("mqtt")), default=None)


def listen(name: str, host: str, port: int) -> socket.socket:
    try:
        found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, *_, address = min(found, key=lambda entry: entry[0])  # IPv4, if the name has both.
        both = host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server((str(address[0]), port), family=family, dualstack_ipv6=both)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OSError(f"the {name} port {port} is already in use on {host}") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise OSError(f"cannot open the {name} port {port} on {host}: {cause}") from None


def _within_open_files(limits: BrokerLimits) -> BrokerLimits:
    files = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    if 2 * _SPARE_FILES <= files < limits.max_connections + _SPARE_FILES:
        return limits.model_copy(update={"max_connections": files - _SPARE_FILES})
    return limits

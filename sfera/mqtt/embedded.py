"""The embedded broker: amqtt on a thread of its own."""

import asyncio
import logging
import secrets
import socket
import threading
from concurrent.futures import Future
from typing import Self

import websockets
from amqtt.broker import Broker

from sfera.access.tls import ServerTls
from sfera.mqtt.address import BrokerAddress

__all__ = ["EmbeddedBroker"]


class EmbeddedBroker:
    def __init__(
        self,
        host: str,
        mqtt_port: int,
        ws_port: int | None = None,
        *,
        tls: ServerTls | None = None,
        guard: None = None,
        max_message_bytes: int = 16 * 2**20,
    ) -> None:
        self.host, self.mqtt_port, self.ws_port = host, mqtt_port, ws_port
        self._tls = tls
        self._max_message_bytes = max_message_bytes
        self._secret = secrets.token_urlsafe(32)
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        logging.getLogger("transitions").setLevel(logging.ERROR)
        self._tcp = _listen(self.host, self.mqtt_port)
        self._ws = None if self.ws_port is None else _listen(self.host, self.ws_port)
        self._internal = _listen("127.0.0.1", 0)
        self.mqtt_port = self._tcp.getsockname()[1]
        self.ws_port = self._ws.getsockname()[1] if self._ws else None
        started: Future[None] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(started)), daemon=True)
        self._thread.start()
        started.result(30)

    async def _serve(self, started: Future[None]) -> None:
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        broker = Broker({"listeners": {"default": {"type": "external"}}, "plugins": plugins})
        await broker.start()
        tls = self._tls.context() if self._tls else None
        for listener, context in (self._tcp, tls), (self._internal, None):
            await asyncio.start_server(
                lambda r, w: broker.stream_connected(r, w, "default"), sock=listener, ssl=context
            )
        if self._ws:
            await websockets.serve(
                lambda ws: broker.ws_connected(ws, "default"),
                sock=self._ws,
                ssl=tls,
                subprotocols=[websockets.Subprotocol("mqtt")],
                max_size=self._max_message_bytes,
            )
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        started.set_result(None)
        await self._stopping.wait()

    def stop(self) -> None:
        if self._thread:
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(2)
            self._thread = None

    def internal_address(self) -> BrokerAddress:
        port = self._internal.getsockname()[1]
        return BrokerAddress("mqtt", "127.0.0.1", port, username="sfera-gateway", password=self._secret)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except OSError as error:
        raise OSError(f"cannot listen on {host} port {port}: {error.strerror}") from None

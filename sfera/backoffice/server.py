"""uvicorn on a thread of its own."""

import asyncio
import socket
import threading
import time
from contextlib import suppress
from typing import Any, Final
from weakref import WeakSet

import uvicorn
from fastapi import FastAPI
from starlette.types import Receive, Scope, Send

from sfera.access.tls import ServerTls

_GRACE_SECONDS: Final = 3


class _Listener(socket.socket):
    """Remembers the connections that it has accepted."""

    def __init__(self, listener: socket.socket) -> None:
        super().__init__(fileno=listener.detach())
        self.accepted: WeakSet[socket.socket] = WeakSet()

    def accept(self) -> tuple[socket.socket, Any]:
        connection, peer = super().accept()
        self.accepted.add(connection)
        return connection, peer


class HttpServer:
    """Takes a socket that listens already, so that a port which is taken shows before anything starts."""

    def __init__(self, app: FastAPI, listener: socket.socket, tls: ServerTls | None) -> None:
        options = tls.uvicorn_options() if tls else {}
        config = uvicorn.Config(
            self._answer,
            interface="asgi3",
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=_GRACE_SECONDS,
            **options,
        )
        self._server = uvicorn.Server(config)
        self._app, self._calls = app, 0
        # asyncio would set this only on a socket that it made itself. Without it each call takes 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._listener = _Listener(listener)
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="sfera-http", daemon=True)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._serve())

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._calls += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._calls -= 1

    async def _serve(self) -> None:
        serving = asyncio.create_task(self._server.serve([self._listener]))
        with self._listener:
            while not (await asyncio.wait([serving], timeout=0.1))[0]:
                if self._server.should_exit and not self._calls:
                    self._hang_up()
        serving.result()

    def _hang_up(self) -> None:
        """Closing TLS waits for the client's goodbye, and one that keeps a connection for later says none."""
        for connection in list(self._listener.accepted):
            with suppress(OSError):  # It has gone meanwhile.
                connection.shutdown(socket.SHUT_RD)

    def start(self) -> None:
        self._thread.start()
        while not self._server.started:
            if not self._thread.is_alive():
                raise OSError("the HTTP server did not start")
            time.sleep(0.005)

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(10)

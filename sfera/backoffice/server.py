"""uvicorn on a thread of its own."""

import asyncio
import socket
import threading
import time
from contextlib import suppress

import uvicorn
from fastapi import FastAPI

from sfera.access.tls import ServerTls


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Closing TLS waits for the client's own goodbye, and one that keeps a connection for later says none.
        for connection in list(self.server_state.connections):
            cycle = getattr(connection, "cycle", None)
            if cycle is None or cycle.response_complete:
                with suppress(OSError, AttributeError):  # It has gone meanwhile.
                    connection.transport.get_extra_info("socket").shutdown(socket.SHUT_RD)
        await super().shutdown(sockets)


class HttpServer:
    """Takes a socket that listens already, so that a port which is taken shows before anything starts."""

    def __init__(self, app: FastAPI, listener: socket.socket, tls: ServerTls | None) -> None:
        options = tls.uvicorn_options() if tls else {}
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=3,
            **options,
        )
        self._server = _Server(config)
        # asyncio would set this only on a socket that it made itself. Without it each call takes 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._listener = listener
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="sfera-http", daemon=True)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            runner.run(self._server.serve([self._listener]))

    def start(self) -> None:
        self._thread.start()
        while not self._server.started:
            if not self._thread.is_alive():
                raise OSError("the HTTP server did not start")
            time.sleep(0.005)

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(10)

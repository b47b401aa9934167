"""uvicorn on a thread of its own."""

import asyncio
import socket
import threading
import time

import uvicorn
from fastapi import FastAPI

from sfera.access.tls import ServerTls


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
        self._server = uvicorn.Server(config)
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

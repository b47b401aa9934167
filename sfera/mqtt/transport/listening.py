"""Listening sockets, and an event loop on a thread of its own to serve them."""

import asyncio
import errno
import os
import resource
import socket
import sys
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Final, Self, TypeVar

import structlog
import uvloop

from sfera.mqtt.transport.wire import cause_of, tune

T = TypeVar("T")

_BACKLOG: Final = 1024
# Each costs some milliseconds in the turns that follow, which those who are connected have to wait for.
_ACCEPTS_AT_ONCE: Final = 5
_REST_SECONDS: Final = 1

_log = structlog.get_logger(__name__)


def listen(name: str, host: str, port: int) -> socket.socket:
    """Raises OSError, in one line that names the port."""
    try:
        found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        family, *_, address = min(found, key=lambda entry: entry[0])  # IPv4, if the name has both.
        both = host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(
            (str(address[0]), port), family=family, backlog=_BACKLOG, dualstack_ipv6=both
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OSError(f"the {name} port {port} is already in use on {host}") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise OSError(f"cannot open the {name} port {port} on {host}: {cause}") from None


def allow_all_open_files() -> int:
    """Gives the limit. The usual soft one, 1,024, would stop a door at some hundred devices."""
    with suppress(OSError, ValueError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    allowed, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return sys.maxsize if allowed == resource.RLIM_INFINITY else allowed


class Acceptor:
    """Gives each new connection, with its peer's address, to `serve`. For the loop's thread alone.

    While there is no room, they wait in the system's queue.
    """

    def __init__(
        self,
        listener: socket.socket,
        serve: Callable[[socket.socket, str], None],
        has_room: Callable[[], bool] = lambda: True,
    ) -> None:
        listener.setblocking(False)
        self._listener, self._serve, self._has_room = listener, serve, has_room
        self._loop = asyncio.get_running_loop()
        self._watch()

    def _watch(self) -> None:
        if self._listener.fileno() >= 0:
            self._loop.add_reader(self._listener, self._accept)

    def _accept(self) -> None:
        for _ in range(_ACCEPTS_AT_ONCE):
            if not self._has_room():
                self._rest(_REST_SECONDS / 20)
                return
            try:
                sock, address = self._listener.accept()
            except (BlockingIOError, InterruptedError, ConnectionAbortedError):
                return
            except OSError as error:
                _log.error("cannot accept connections", cause=cause_of(error))
                self._rest(_REST_SECONDS)
                return
            sock.setblocking(False)
            tune(sock)
            self._serve(sock, address[0].removeprefix("::ffff:"))

    def _rest(self, seconds: float) -> None:
        self._loop.remove_reader(self._listener)
        self._loop.call_later(seconds, self._watch)

    def close(self) -> None:
        self._loop.remove_reader(self._listener)
        self._listener.close()


class LoopThread:
    def __init__(self) -> None:
        self._loop = uvloop.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="sfera-mqtt", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(10)
        if not self._thread.is_alive():
            self._loop.close()

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """From another thread, which waits for the result."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

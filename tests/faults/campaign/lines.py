"""TCP lines on loopback that can be cut."""

import asyncio
import itertools
import socket
import struct
import threading
import time
from contextlib import closing, contextmanager, suppress


@contextmanager
def event_loop():
    """One that runs on a thread of its own."""
    with closing(asyncio.new_event_loop()) as loop:
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        try:
            yield loop
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()


def _reset(writer):
    with suppress(OSError):
        writer.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
        )
    writer.transport.abort()


class _Connection:
    """`near` writes to the client, and `far` to the server."""

    def __init__(self, near):
        self.near, self.far = near, None
        self.task, self.passing = asyncio.current_task(), asyncio.Event()

    async def carry(self, reader, port):
        await self.passing.wait()
        answers, self.far = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(self._pump(reader, self.far), self._pump(answers, self.near))

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                await self.passing.wait()
                if reader.exception():
                    # A sender that has reset the connection does not transmit this again.
                    break
                writer.write(data)
                await writer.drain()
        await self.passing.wait()
        writer.close()

    def reset(self):
        for writer in filter(None, (self.near, self.far)):
            _reset(writer)
        self.task.cancel()


class Line:
    """Leads from `port` to each of `targets` in turn, like a load balancer. A cut returns at its end."""

    def __init__(self, loop, *targets):
        self._loop, self._targets = loop, itertools.cycle(targets)
        self._connections, self._is_down, self._is_silent = set(), False, False

    def __enter__(self):
        self._server = self._await(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def __exit__(self, *_):
        self._is_down = True
        self._loop.call_soon_threadsafe(self._server.close)
        self._each(_Connection.reset)
        self._await(asyncio.sleep(0.05))

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def _each(self, action, connections=None):
        async def act():
            chosen = list(self._connections if connections is None else connections)
            for connection in chosen:
                action(connection)
            return chosen

        return self._await(act())

    async def _serve(self, reader, writer):
        self._connections.add(connection := _Connection(writer))
        if not self._is_silent:
            connection.passing.set()
        try:
            if self._is_down:
                _reset(writer)
            else:
                await connection.carry(reader, next(self._targets))
        except (OSError, asyncio.CancelledError):
            _reset(writer)
        finally:
            self._connections.remove(connection)

    def reset(self, seconds):
        """Both ends learn of it at once, and new connections fail meanwhile."""
        self._is_down = True
        self._each(_Connection.reset)
        time.sleep(seconds)
        self._is_down = False

    def delay(self, seconds):
        """Nothing passes and nobody is told. Then all that has waited arrives, as TCP sends it again."""
        self._keep_silent(seconds, lambda each: each.passing.set())

    def black_hole(self, seconds):
        """The same, but what has waited is lost with its connection."""
        self._keep_silent(seconds, _Connection.reset)

    def _keep_silent(self, seconds, afterwards):
        self._is_silent = True
        self._each(lambda each: each.passing.clear())
        time.sleep(seconds)
        self._is_silent = False
        self._each(afterwards)

    def half_open(self, seconds):
        """Clients lose their connections and may make new ones, while the server still trusts the old."""

        def cut(connection):
            connection.passing.clear()
            _reset(connection.near)

        old = self._each(cut)
        time.sleep(seconds)
        self._each(_Connection.reset, old)

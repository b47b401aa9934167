"""The door's listeners, its event loop, and the watch over its connections."""

import asyncio
import socket
import time
from contextlib import ExitStack
from functools import partial
from typing import Final, Self

import structlog

from sfera.access.refusals import Audit
from sfera.access.settings import is_loopback
from sfera.access.tokens.verifier import Verifier
from sfera.mqtt.codec import reasons
from sfera.mqtt.door.auditing import Auditing
from sfera.mqtt.door.brokers import Broker
from sfera.mqtt.door.device.connection_table import ConnectionTable
from sfera.mqtt.door.device.opening import Endpoint, Opening
from sfera.mqtt.door.device.reception import DoorContext, Reception
from sfera.mqtt.door.settings import DoorSetup
from sfera.mqtt.door.token_checker import TokenChecker
from sfera.mqtt.transport.lines import close_streams
from sfera.mqtt.transport.listening import Acceptor, LoopThread, allow_all_open_files, listen

_WATCH_SECONDS: Final = 0.5
# So many are looked at before the traffic gets its turn.
_WATCHED_AT_ONCE: Final = 500

_log = structlog.get_logger(__name__)


class Door:
    """Starts and stops `broker` with itself. Without `verifier` it asks for no tokens.

    Once it has started, the ports and URLs say where it listens. `audit` may block.
    """

    mqtt_port: int
    ws_port: int | None = None

    def __init__(self, setup: DoorSetup, broker: Broker, verifier: Verifier | None, audit: Audit) -> None:
        self._setup, self._broker, self._auditing = setup, broker, Auditing(audit)
        self._checker = None if verifier is None else TokenChecker(verifier)
        self._stack = ExitStack()

    @property
    def url(self) -> str:
        return self._setup.url("mqtt", self.mqtt_port)

    @property
    def ws_url(self) -> str | None:
        path = self._setup.door.ws_path or "/mqtt"
        return None if self.ws_port is None else self._setup.url("ws", self.ws_port) + path

    def __enter__(self) -> Self:
        """Raises OSError for a port, and ValueError for a certificate or a broker that will not do."""
        setup = self._setup
        tls = setup.tls.context() if setup.tls else None
        with ExitStack() as stack:
            loop = stack.enter_context(LoopThread())
            # Before the ports, so that none is open for a broker that is refused.
            loop.run(self._broker.start())
            stack.callback(lambda: loop.run(self._leave_broker()))
            listener = stack.enter_context(listen("MQTT", setup.host, setup.mqtt_port))
            self.mqtt_port = listener.getsockname()[1]
            listeners = {listener: Endpoint(tls, False, setup.door)}
            if setup.ws_port is not None:
                listener = stack.enter_context(listen("WebSocket", setup.host, setup.ws_port))
                self.ws_port = listener.getsockname()[1]
                listeners[listener] = Endpoint(tls, True, setup.door)
            stack.enter_context(self._auditing.running())
            if self._checker:
                stack.enter_context(self._checker.running())
            loop.run(self._open(listeners))
            stack.callback(lambda: loop.run(self._close()))
            self._stack = stack.pop_all()
        if tls is None and not is_loopback(setup.host):
            _log.warning("the door has no TLS, so tokens cross the network in the clear", host=setup.host)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self._stack.close()

    @property
    def problem(self) -> str | None:
        """Why it admits nobody."""
        return self._broker.problem

    async def _open(self, listeners: dict[socket.socket, Endpoint]) -> None:
        limits, files = self._setup.limits, allow_all_open_files()
        self._connections = connections = ConnectionTable(limits, files, 1 + self._broker.files_per_line)
        if connections.capacity < limits.max_connections:
            say = _log.warning if "max_connections" in limits.model_fields_set else _log.info
            say("the limit on open files bounds the door", files=files, connections=connections.capacity)
        context = DoorContext(self._setup, self._broker, self._checker, self._auditing, connections)
        self._acceptors = [
            Acceptor(listener, partial(_receive, context, endpoint), connections.make_room)
            for listener, endpoint in listeners.items()
        ]
        self._watching = asyncio.create_task(self._watch())

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            due = self._connections.everyone()
            if not (self._checker and self._checker.has_news()):
                now = time.monotonic()
                due = [each for each in due if each.relay and each.relay.watch_at <= now]
            for count, connection in enumerate(due, 1):
                try:
                    if connection.relay:
                        connection.relay.watch(time.monotonic())
                except Exception:
                    _log.exception("a connection ends through a fault of ours")
                    connection.end(reasons.FAILURE)
                if count % _WATCHED_AT_ONCE == 0:
                    await asyncio.sleep(0)

    async def _close(self) -> None:
        for acceptor in self._acceptors:
            acceptor.close()
        self._watching.cancel()
        for connection in self._connections.everyone():
            connection.end(reasons.SERVER_SHUTTING_DOWN)

    async def _leave_broker(self) -> None:
        await self._broker.stop()
        await asyncio.gather(*(asyncio.all_tasks() - {asyncio.current_task()}), return_exceptions=True)
        await close_streams()


def _receive(context: DoorContext, endpoint: Endpoint, sock: socket.socket, peer: str) -> None:
    Reception(context, Opening(endpoint, sock, peer)).begin()

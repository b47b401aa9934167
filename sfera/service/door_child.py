"""The process of the gateway's own door. `door_process.py` starts it, and it ends when the gateway does."""

import os
import queue
import signal
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Final, NamedTuple

from sfera.access.principal import Principal
from sfera.access.settings import AccessSettings
from sfera.access.tokens.revocations import MemoryRevocations
from sfera.access.tokens.verifier import Verifier
from sfera.logs import configure_logs
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.door.brokers import Broker, OutsideBroker
from sfera.mqtt.door.door import Door
from sfera.mqtt.door.settings import DoorSetup
from sfera.mqtt.embedded.broker import EmbeddedBroker
from sfera.service.tuning import calm_the_collector

# What it asks of the gateway.
AUDIT: Final = "audit"
VERIFY: Final = "verify"
REVOKED: Final = "revoked"
TIME: Final = "time"

_WATCH_SECONDS: Final = 0.2


class Orders(NamedTuple):
    setup: DoorSetup
    # None if it asks for no tokens.
    access: AccessSettings | None
    broker: BrokerAddress
    # For the embedded broker: the open file on which the gateway comes to it.
    listener: int | None
    logs: tuple[str, str]


class Opened(NamedTuple):
    url: str
    ws_url: str | None
    mqtt_port: int
    ws_port: int | None
    problem: str | None


class NotAnswered(Exception):
    """The gateway has failed on a question."""


class _Gateway:
    """Any thread may ask, and waits for the answer."""

    def __init__(self, lines: Sequence[Connection]) -> None:
        self._free: queue.SimpleQueue[Connection] = queue.SimpleQueue()
        for line in lines:
            self._free.put(line)
        self._ahead = time.time() - time.monotonic()

    def ask(self, question: str, subject: object = None) -> Any:
        line = self._free.get()
        try:
            line.send((question, subject))
            answer = line.recv()
        finally:
            self._free.put(line)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def set_clock(self) -> None:
        self._ahead = self.ask(TIME) - time.monotonic()

    def clock(self) -> float:
        """The gateway's, which does not follow each jump of the system's."""
        return time.monotonic() + self._ahead


class _GatewaysRevocations(MemoryRevocations):
    def __init__(self, gateway: _Gateway) -> None:
        self._gateway = gateway

    def revoked_ids(self) -> frozenset[str]:
        self._gateway.set_clock()
        ids: frozenset[str] = self._gateway.ask(REVOKED)
        return ids


class _GatewaysVerifier(Verifier):
    def __init__(self, settings: AccessSettings, gateway: _Gateway) -> None:
        super().__init__(settings, _GatewaysRevocations(gateway), gateway.clock)
        self._gateway = gateway
        gateway.set_clock()

    def verify(self, password: str) -> Principal:
        principal: Principal = self._gateway.ask(VERIFY, password)
        return principal


def _door(orders: Orders, gateway: _Gateway) -> Door:
    broker: Broker
    if orders.listener is None:
        broker = OutsideBroker(orders.broker, orders.setup.prefix)
    else:
        broker = EmbeddedBroker(
            orders.setup.limits, socket.socket(fileno=orders.listener), orders.broker.password
        )
    verifier = None if orders.access is None else _GatewaysVerifier(orders.access, gateway)
    return Door(orders.setup, broker, verifier, partial(gateway.ask, AUDIT))


def _serve(control: Connection, gateway: _Gateway) -> None:
    orders: Orders = control.recv()
    configure_logs(*orders.logs)
    with ExitStack() as stack:
        try:
            door = stack.enter_context(_door(orders, gateway))
        except (OSError, ValueError) as error:
            control.send(error)
            return
        calm_the_collector()
        control.send(Opened(door.url, door.ws_url, door.mqtt_port, door.ws_port, told := door.problem))
        try:
            while not control.poll(_WATCH_SECONDS):
                if door.problem != told:
                    control.send(told := door.problem)
            control.recv()
        except (EOFError, OSError):
            # The gateway has been killed, and the next one needs the ports.
            os._exit(1)


def main(files: Sequence[int]) -> None:
    # A service manager sends this to all processes at once, and the gateway has yet to finish its work.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    lines: list[Connection] = [Connection(each) for each in files]
    try:
        _serve(lines[0], _Gateway(lines[1:]))
    except (EOFError, ConnectionError):
        sys.exit(1)

"""What the door needs of the broker behind it, and how it reaches one that is not ours."""

import asyncio
import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Final, Protocol

import structlog
from msgspec.structs import replace

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec import reasons
from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.packets import V5, Connect
from sfera.mqtt.connection import ConnectionFailed
from sfera.mqtt.limits import Client
from sfera.mqtt.probe import Findings, admits_anyone, probe, takes_notices, warn_of
from sfera.mqtt.transport.dialling import dial
from sfera.mqtt.transport.lines import Line, Stream
from sfera.protocol.topics.office_topics import notice_topic

_DIALLING_THREADS: Final = 8
_PATIENCE: Final = 10.0
_PROBE_INTERVAL: Final = 1.0
_NOT_LET_IN: Final = (reasons.BAD_USER_NAME_OR_PASSWORD, reasons.NOT_AUTHORIZED)

_log = structlog.get_logger(__name__)


class Broker(Protocol):
    """`findings` is None until it has been found fit, and `problem` then says why."""

    address: BrokerAddress
    files_per_line: int
    findings: Findings | None
    problem: str | None

    async def start(self) -> None: ...

    async def stop(self) -> None: ...

    async def open(self, connect: Connect, client: Client) -> Line:
        """A paused line on which `connect` has been sent. Raises Closed."""


class UnfitBroker(ValueError):
    """Names the broker, and what it lacks."""


class OutsideBroker:
    """Each device has a connection of its own to it, under the door's account."""

    files_per_line = 1

    def __init__(self, address: BrokerAddress, prefix: str) -> None:
        self.findings: Findings | None = None
        self.problem: str | None = None
        self.address, self._prefix, self._tls = address, prefix, address.tls_context()
        self._pool = ThreadPoolExecutor(_DIALLING_THREADS, "sfera-dial")
        self._probing: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Raises UnfitBroker. One that cannot be reached yet is tried on."""
        try:
            await self._probe()
        except UnfitBroker:
            await self.stop()
            raise
        self._probing = asyncio.create_task(self._probe_until_fit())

    async def stop(self) -> None:
        if self._probing:
            self._probing.cancel()
        self._pool.shutdown(wait=False, cancel_futures=True)

    async def _probe_until_fit(self) -> None:
        while self.findings is None:
            await asyncio.sleep(_PROBE_INTERVAL)
            try:
                await self._probe()
            except UnfitBroker as error:
                self._note(str(error))

    async def _probe(self) -> None:
        try:
            self.findings = await asyncio.wrap_future(self._pool.submit(self._vet))
        except ConnectionFailed as error:
            if error.reason in _NOT_LET_IN:
                raise UnfitBroker(f"the broker {self.address} does not let the door in; {error}") from None
            self._note(f"the door cannot reach the broker {self.address}: {error}")
        else:
            self.problem = None

    def _note(self, problem: str) -> None:
        if problem != self.problem:
            _log.error("the door admits nobody", cause=problem)
        self.problem = problem

    def _vet(self) -> Findings:
        found = probe(self.address, self._prefix)
        if lack := self._lack(found):
            raise UnfitBroker(f"the front door needs MQTT 5 with QoS 2, and the broker {self.address} {lack}")
        warn_of(found, self.address)
        if admits_anyone(self.address):
            _log.warning(
                "the broker lets anyone in without an account, and whoever reaches it goes round the door",
                broker=str(self.address),
            )
        if takes_notices(self.address, self._prefix):
            return found
        _log.warning(
            "the broker refuses the door's notices, so a returning device is caught up only once it speaks",
            topic=notice_topic(self._prefix),
        )
        return dataclasses.replace(found, takes_notices=False)

    def _lack(self, found: Findings) -> str | None:
        if found.level != V5:
            return "speaks only MQTT 3"
        if found.qos < 2:
            return f"allows only QoS {found.qos}"
        if not found.keeps_user_properties:
            return "drops user properties, in which the door tells the gateway who is read-only"
        if not found.keeps_dots and "." in self._prefix:
            return "rewrites or refuses the dot in topic_prefix"
        return None

    async def open(self, connect: Connect, client: Client) -> Line:
        address = self.address
        wire = await asyncio.wrap_future(self._pool.submit(dial, address, self._tls, _PATIENCE))
        stream = Stream(wire, Decoder())
        password = None if address.password is None else address.password.encode()
        stream.send(replace(connect, username=address.login, password=password))
        return stream

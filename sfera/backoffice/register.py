"""A consuming system of the Digital Register over OPC UA (D27.2, chapter 5). Needs the `opcua` extra.

The specification fixes the names of the nodes, but not their namespace or identifiers, so they are browsed:

    Versions/{Latest, v1, ...}/{Version number, FullMap, IncrementalUpdate, Acknowledgments/<consumer>}

`FullMap` and `IncrementalUpdate` each have the packages `infra` and `map`.
"""

import asyncio
import hashlib
import logging
import threading
from contextlib import suppress
from functools import partial
from typing import Final, NamedTuple

import structlog
from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node

from sfera.backoffice.answering import note
from sfera.backoffice.caller import Office
from sfera.backoffice.routes.infrastructure import carried_out
from sfera.backoffice.work import infrastructure as work
from sfera.gateway.planning import infrastructure, sources
from sfera.gateway.planning.settings import RegisterSettings
from sfera.protocol.faults import Fault, InvalidInput

log = structlog.get_logger()

_NUMBER: Final = "Version number"
_DEPTH: Final = 5
_LOGGED_FAULTS: Final = 10
_MOST_INCREMENTS: Final = 100
_PUBLISHING_MILLISECONDS: Final = 200


class UnknownStructure(Exception):
    """The server's nodes are not those of a register."""


class Packages(NamedTuple):
    track_data: bytes = b""
    map: bytes = b""


class Register:
    """Pulls the latest version when it connects, and again whenever the register announces another."""

    def __init__(self, office: Office, settings: RegisterSettings) -> None:
        self._office, self._settings = office, settings
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._follow())
        self._thread = threading.Thread(target=self._run, name="sfera-register", daemon=True)
        self._news = asyncio.Event()
        # Digests of what was last pulled, so that the same is not loaded or refused over and over.
        self._loaded = self._refused = ""
        self._problem: str | None = None

    def start(self) -> None:
        # It logs each failed attempt with a traceback, and each request at the level of our own lines.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._thread.start()

    def stop(self) -> None:
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(5)

    def datachange_notification(self, *_: object) -> None:
        """Called by the subscription."""
        self._news.set()

    def status_change_notification(self, *_: object) -> None:
        self._news.set()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop), suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)

    async def _follow(self) -> None:
        while True:
            try:
                # The watchdog's question waits behind a package that is on its way, and gets that interval.
                seconds = self._settings.timeout_seconds
                async with Client(self._settings.url, timeout=seconds, watchdog_intervall=seconds) as client:
                    await self._session(client)
            except Exception as error:
                if (problem := str(error) or type(error).__name__) != self._problem:
                    log.warning("cannot follow the register", url=self._settings.url, cause=problem)
                self._problem = problem
            await asyncio.sleep(self._settings.retry_seconds)

    async def _session(self, client: Client) -> None:
        versions = await _versions(client)
        announced = await _at(versions, "Latest", _NUMBER)
        subscription = await client.create_subscription(_PUBLISHING_MILLISECONDS, self)
        await subscription.subscribe_data_change(announced)
        log.info("following the register", url=self._settings.url)
        done = None
        while True:
            self._news.clear()
            # Reading it at intervals also shows that the server is still there.
            number = await announced.read_value()
            if number not in (None, "", 0, done) and await self._pull(versions, announced, number):
                done = number
            self._problem = None
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.retry_seconds):
                    await self._news.wait()

    async def _pull(self, versions: Node, announced: Node, number: object) -> bool:
        """True once the version is loaded and acknowledged."""
        latest, own = await _at(versions, "Latest"), await _child(versions, f"v{number}")
        # Latest may change while it is read. A version's own node does not.
        chain = await self._chain(versions, own or latest, number)
        if await announced.read_value() != number:
            return False
        digest = hashlib.sha256(
            repr(number).encode() + b"".join(each for packages in chain for each in packages)
        ).hexdigest()
        if digest == self._refused:
            return False
        if digest != self._loaded:
            try:
                await asyncio.to_thread(self._load, str(number), chain)
            except InvalidInput as error:
                # No caller gets a problem document, so this is the only place to learn the causes.
                reason = "; ".join(map(str, error.faults[:_LOGGED_FAULTS]))
                details = {"infrastructure": str(number)[:100], "reason": reason}
                self._office.audit.add("push rejected", None, cause="the register", **details)
                log.error("the register's version cannot be loaded", **details)
                self._refused = digest
                return False
            self._loaded = digest
        is_latest = await announced.read_value() == number
        for node in filter(None, (own, latest if is_latest else None)):
            await _acknowledge(await _at(node, "Acknowledgments", self._settings.consumer), number)
        return True

    async def _chain(self, versions: Node, node: Node | None, number: object) -> list[Packages]:
        """A whole version, and then each incremental update that leads from it to this one."""
        increments: list[Packages] = []
        while node is not None and len(increments) < _MOST_INCREMENTS:
            before = number - 1 if isinstance(number, int) else None
            held = await asyncio.to_thread(self._held, before)
            prefers = held.track_data and self._settings.prefer == "incremental"
            increment = await _packages(node, "IncrementalUpdate") if prefers else Packages()
            if not any(increment):
                if (whole := await _packages(node, "FullMap")).track_data:
                    return [whole, *increments]
                increment = await _packages(node, "IncrementalUpdate")
            if not any(increment) or before is None:
                break
            increments.insert(0, increment)
            if held.track_data:
                return [held, *increments]
            node, number = await _child(versions, f"v{before}"), before
        return [Packages(), *increments]

    def _held(self, number: int | None) -> Packages:
        queue, name = self._office.plan_queue, str(number)
        return Packages(sources.read(queue, name, "infrastructure"), sources.read(queue, name, "map"))

    def _load(self, name: str, chain: list[Packages]) -> None:
        office, settings, queue = self._office, self._settings, self._office.plan_queue
        limit = office.engine.context.rules.limits.push_bytes
        if max(len(each) for packages in chain for each in packages) > limit:
            raise InvalidInput(Fault(f"a package is larger than {limit} bytes (limits.push_bytes)"))
        (track_data, map_), *increments = chain
        if increments and not track_data:
            raise InvalidInput(
                Fault("it has no FullMap, and no whole version leads to its IncrementalUpdate")
            )
        for increment in increments:
            track_data = (
                self._updated(track_data, increment.track_data) if increment.track_data else track_data
            )
            map_ = self._updated(map_ or b"{}", increment.map) if increment.map else map_
        if (known := queue.head().version(name)) and known.state == "aborted":
            return
        self._carry_out("push", partial(infrastructure.preload, name=name, data=track_data), track_data)
        if map_:
            put_map = partial(
                infrastructure.put_map, name=name, data=map_, epsg=settings.map_epsg, unit=settings.map_unit
            )
            self._carry_out("push", put_map, map_)
        is_wanted = partial(work.is_to_be_activated, settings.activate)
        self._carry_out("activate", partial(infrastructure.activate, name=name, only_if=is_wanted))

    def _updated(self, whole: bytes, increment: bytes) -> bytes:
        workshop = self._office.plan_queue.workshop
        return workshop.on_plans(partial(work.updated, whole, increment), max(whole, increment, key=len))

    def _carry_out(self, action: str, order: work.Order, data: bytes = b"") -> None:
        answer = carried_out(self._office, action, order, data)
        if answer and answer.audited and answer.audited["result"] != "unchanged":
            note(self._office, action, None, answer, cause="the register")


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name)).lower().replace("acknowledgement", "acknowledgment")


async def _children(node: Node) -> list[tuple[str, Node]]:
    found = await node.get_children_descriptions()
    return [(_plain(each.BrowseName.Name), Node(node.session, each.NodeId)) for each in found]


async def _child(node: Node, name: str) -> Node | None:
    return next((child for found, child in await _children(node) if found == _plain(name)), None)


async def _at(node: Node, *path: str) -> Node:
    for name in path:
        if (child := await _child(node, name)) is None:
            raise UnknownStructure(f"the register has no node {'/'.join(path)}")
        node = child
    return node


async def _versions(client: Client) -> Node:
    level = [client.nodes.objects]
    for _ in range(_DEPTH):
        children = [child for node in level for child in await _children(node)]
        for name, child in children:
            if name == "versions":
                return child
        level = [child for _, child in children if child.nodeid.NamespaceIndex != 0]
    raise UnknownStructure("the server has no node Versions")


async def _packages(version: Node, name: str) -> Packages:
    node = await _child(version, name)
    return Packages(*[await _content(await _child(node, each)) for each in ("infra", "map") if node])


async def _content(package: Node | None) -> bytes:
    value = None if package is None else await package.read_value()
    if not isinstance(value, str | bytes | None):
        raise UnknownStructure("a package must be a String or a ByteString that holds JSON or XML")
    return value.encode() if isinstance(value, str) else value or b""


async def _acknowledge(variable: Node, number: object) -> None:
    """The specification leaves the variable's type open."""
    kind = await variable.read_data_type_as_variant_type()
    if kind == ua.VariantType.Boolean:
        value = ua.Variant(True, kind)
    elif kind == ua.VariantType.String or not isinstance(number, int):
        value = ua.Variant(str(number), ua.VariantType.String)
    else:
        is_whole = "Int" in kind.name
        value = ua.Variant(number, kind if is_whole else ua.VariantType.Int64)
    await variable.write_value(ua.DataValue(value))

"""Track data, maps and the orders on their versions, each up to its answer."""

from collections.abc import Callable
from typing import Final

from sfera.archives.unpacking import faults_in
from sfera.backoffice.work.answers import Answer, counted, encoded
from sfera.gateway.planning import infrastructure, sources
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.infrastructure import VersionResult
from sfera.gateway.state.stored_plans import Head, Source, Version
from sfera.gateway.uploads import Upload
from sfera.plans import MapUnit, document_kind
from sfera.plans.track.increments import applied
from sfera.protocol.faults import Fault, InvalidInput

_LOGGED_WARNINGS: Final = 10

Order = Callable[[ChangeQueue], VersionResult | None]


def carried_out(order: Order, queue: ChangeQueue) -> Answer | None:
    """The answer's `faults` are the warnings for the log."""
    if (change := order(queue)) is None:
        return None
    result = change.as_json()
    counts = {name: len(result[name]) for name in ("recompiled", "no_longer_fit", "in_doubt") if result[name]}
    audited = {"infrastructure": change.version.name, "result": change.result, **counts}
    return Answer(
        encoded(result), counted(result["profiles"]), audited, faults=list(change.warnings[:_LOGGED_WARNINGS])
    )


def put(
    queue: ChangeQueue, version: str, body: bytes, epsg: int | None, unit: MapUnit | None, base: str | None
) -> VersionResult:
    name, data = Upload(body, queue.engine.context.rules.limits, queue.engine.pause).only_file()
    with faults_in(name):
        kind: Source = "map" if document_kind(data) == "map" else "infrastructure"
        data = data if base is None else sources.updated(queue, base, kind, data)
        if kind == "map":
            return infrastructure.put_map(queue, version, data, epsg, unit)
        if epsg or unit:
            raise InvalidInput(Fault("epsg and unit are for a map, and this is none", "query"))
        return infrastructure.preload(queue, version, data)


def updated(whole: bytes, increment: bytes, _queue: ChangeQueue) -> bytes:
    return applied(whole, increment)


def is_to_be_activated(rule: str, head: Head, version: Version) -> bool:
    """For a version from the register. What the back office has decided about it stands."""
    is_wanted = rule == "always" or (rule == "first" and head.active is None)
    return is_wanted and version.state == "preloaded" and version.activate_at is None

"""Each version's track data and map as they came, which an incremental update is applied to."""

import zlib
from typing import get_args

from sfera.gateway.planning.change import PlanChange
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.stored_plans import SOURCES, Source, source_key
from sfera.plans.read.nodes import shown
from sfera.plans.track.increments import applied


def put(change: PlanChange, version: str, kind: Source, data: bytes) -> None:
    change.records.put(SOURCES, source_key(version, kind), zlib.compress(data, 1))


def drop(change: PlanChange, version: str) -> None:
    for kind in get_args(Source):
        change.records.put(SOURCES, source_key(version, kind), None)


def read(queue: ChangeQueue, version: str, kind: Source) -> bytes:
    """Nothing, if it is not kept."""
    with queue.engine.view() as (view, _):
        value = view.record(SOURCES, source_key(version, kind))
    return zlib.decompress(value) if value else b""


def updated(queue: ChangeQueue, base: str, kind: Source, increment: bytes) -> bytes:
    if not (whole := read(queue, base, kind)):
        if queue.head().version(base) is None:
            raise NotFound(f"there is no infrastructure version {shown(base)}")
        what = "map" if kind == "map" else "track data"
        raise NotFound(f"the {what} of the version {shown(base)} is not kept as it came; send that first")
    return applied(whole, increment)

"""Versions of the infrastructure, as a consuming system of the Digital Register keeps them.

    preloaded --activate--> active --the next is activated--> retired
        |                     |
        +------- abort -------+--> aborted       An active version can be aborted until it is committed.

Any version that is still kept can be activated again.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Final

from sfera.gateway.planning import sources, waiting
from sfera.gateway.planning.change import PlanChange, Step
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.decisions import LISTED_OF_A_PLAN
from sfera.gateway.planning.refitting import refit
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state import stored_plans
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.stored_plans import TRACK_DATA, Head, Version
from sfera.plans import Infrastructure, MapUnit, Plan, add_map, read_infrastructure
from sfera.plans.compile.checks import moved_offsets
from sfera.plans.model import READING
from sfera.plans.read.nodes import shown
from sfera.plans.track.versions import same_source
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.listing import listed, listed_json
from sfera.protocol.times import format_time, time_or_none

_LISTED_WARNINGS: Final = 1000
_LONGEST_NAME: Final = 100


@dataclass(slots=True)
class VersionResult:
    """`steps` are the plans that were tried again, if the tracks in force have changed."""

    version: Version
    result: str
    warnings: tuple[Fault, ...] = ()
    steps: list[Step] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return describe(self.version) | {
            "result": self.result,
            "warnings": listed_json(self.warnings, _LISTED_WARNINGS),
            "recompiled": [
                name for step in self.steps if step.outcome.accepted for name in step.outcome.recompiled
            ],
            "profiles": [
                each for step in self.steps for each in step.entries() if each["result"] == "stored"
            ],
            "no_longer_fit": [
                _named(outcome.plan) | {"faults": listed_json(faults, LISTED_OF_A_PLAN)}
                for step in self.steps
                if (faults := (outcome := step.outcome).faults)
            ],
            "in_doubt": [
                _named(plan) | {"warnings": listed_json(doubts, LISTED_OF_A_PLAN)}
                for step in self.steps
                if (doubts := list(moved_offsets(plan := step.outcome.plan, certain=False)))
            ],
        }


def _named(plan: Plan) -> dict[str, Any]:
    return {"kind": plan.kind, "id": plan.id, "version": plan.version}


def describe(version: Version) -> dict[str, Any]:
    times = {name: getattr(version, name) for name in ("loaded_at", "activate_at", "activated_at")}
    return {
        "version": version.name,
        "state": version.state,
        "committed": version.committed,
        "elements": version.elements,
        "has_map": version.has_map,
    } | {name: time_or_none(time) for name, time in times.items()}


def named(head: Head, name: str) -> Version:
    if (version := head.version(name)) is None:
        raise NotFound(f"there is no infrastructure version {shown(name)}")
    return version


def preload(queue: ChangeQueue, name: str, data: bytes) -> VersionResult:
    """Stores track data, to be activated later. The same again changes nothing, and keeps its map."""
    try:
        if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable() or "/" in name:
            raise InvalidInput(Fault(f"a version has 1 to {_LONGEST_NAME} printable characters, and no /"))
        infrastructure = read_infrastructure(data)
        digest, value = stored_plans.packed(infrastructure)

        def make(change: PlanChange) -> VersionResult:
            _acknowledge(change, name, "DomainDataAcknowledgement", preloadingStatus="loaded")
            old = change.head.version(name)
            if old and old.reading < READING:
                _read_again(queue, change, old, infrastructure, digest)
            if old and old.tracks == digest:
                sources.put(change, name, "infrastructure", data)
                old.state = "preloaded" if old.state == "aborted" else old.state
                return VersionResult(old, "unchanged", infrastructure.warnings)
            if old and old.state in ("active", "retired"):
                reason = f"the version {shown(name)} is {old.state} with other track data"
                raise VersionConflict(Fault(f"{reason}; a change needs a new version"))
            steps = waiting.call_off(change, old, "has been sent again with other track data") if old else []
            _drop(change, old or _surplus(queue, change.head))
            sources.put(change, name, "infrastructure", data)
            new = Version(
                name=name,
                tracks=digest,
                content=digest,
                elements=len(infrastructure.tracks),
                loaded_at=change.now,
                activate_at=old.activate_at if old else None,
                reading=READING,
            )
            change.head.versions.append(new)
            change.records.put(TRACK_DATA, new.key, value)
            return VersionResult(new, "stored", infrastructure.warnings, steps)

        return queue.commit(make)
    except InvalidInput as error:
        refusal = {"preloadingStatus": "unableToLoad", "reason": _first_fault(error)}
        queue.commit(lambda change: _acknowledge(change, name, "DomainDataAcknowledgement", **refusal))
        raise


def _read_again(
    queue: ChangeQueue, change: PlanChange, version: Version, read: Infrastructure, digest: str
) -> None:
    """An earlier release kept less of the same data. Each train gets the rest when it is next compiled."""
    stored = queue.load(change, version)[0].tracks
    if same_source(stored, read.tracks):
        tracks = {
            name: replace(track, coordinates=stored[name].coordinates) for name, track in read.tracks.items()
        }
        version.tracks, version.reading = digest, READING
        _replace_content(queue, change, version, Infrastructure(tracks=tracks))


def _replace_content(queue: ChangeQueue, change: PlanChange, version: Version, new: Infrastructure) -> None:
    change.records.put(TRACK_DATA, version.key, None)
    version.content, value = stored_plans.packed(new)
    change.records.put(TRACK_DATA, version.key, value)
    queue.ready(version.content, new)


def put_map(
    queue: ChangeQueue, name: str, data: bytes, epsg: int | None, unit: MapUnit | None
) -> VersionResult:
    """Gives a version its map, or another one. The trains on the active version get it at once."""

    def make(change: PlanChange) -> VersionResult:
        if (version := change.head.version(name)) is None:
            raise NotFound(f"there is no infrastructure version {shown(name)}; send its track data first")
        old = queue.load(change, version)[0]
        new = add_map(Infrastructure(tracks=old.tracks), data, epsg=epsg, unit=unit)
        sources.put(change, name, "map", data)
        if new.tracks == old.tracks:
            return VersionResult(version, "unchanged", new.warnings)
        _replace_content(queue, change, version, new)
        steps = refit(queue, change, old) if version.state == "active" else []
        return VersionResult(version, "stored", new.warnings, steps)

    return queue.commit(make)


def activate(
    queue: ChangeQueue,
    name: str,
    at: float | None = None,
    only_if: Callable[[Head, Version], bool] | None = None,
) -> VersionResult:
    """Now, unless `at` is still to come."""

    def make(change: PlanChange) -> VersionResult:
        version = named(change.head, name)
        if version.state == "active" or (only_if and not only_if(change.head, version)):
            return VersionResult(version, "unchanged")
        if at is not None and at > change.now:
            version.activate_at = at
            version.state = "preloaded" if version.state == "aborted" else version.state
            return VersionResult(version, "scheduled", _map_lost(change.head.active, version))
        return _activate(queue, change, version)

    try:
        return queue.commit(make)
    except InvalidInput as error:
        queue.commit(partial(_refuse_activation, name, _first_fault(error)))
        raise


def is_any_due(queue: ChangeQueue) -> bool:
    return _due(queue.head(), queue.engine.clock()) is not None


def activate_due(queue: ChangeQueue) -> VersionResult | None:
    """Activates the version whose time has come. Of several gateways, only one finds it still due."""
    if (due := _due(queue.head(), queue.engine.clock())) is None:
        return None

    def make(change: PlanChange) -> VersionResult | None:
        version = _due(change.head, change.now)
        return _activate(queue, change, version) if version else None

    def give_up(reason: str, change: PlanChange) -> VersionResult:
        version = named(change.head, due.name)
        version.activate_at = None
        _refuse_activation(version.name, reason, change)
        return VersionResult(version, "failed", (Fault(reason),))

    try:
        return queue.commit(make)
    except InvalidInput as error:
        return queue.commit(partial(give_up, _first_fault(error)))


def commit(queue: ChangeQueue, name: str) -> VersionResult:
    def make(change: PlanChange) -> VersionResult:
        version = named(change.head, name)
        if version.committed:
            return VersionResult(version, "unchanged")
        if version.state != "active":
            raise VersionConflict(Fault(f"the version {shown(name)} is {version.state}, not active"))
        version.committed, change.head.previous = True, None
        return VersionResult(version, "committed")

    return queue.commit(make)


def abort(queue: ChangeQueue, name: str) -> VersionResult:
    """Calls off an activation. If it has been made, the version before it is in force again."""

    def make(change: PlanChange) -> VersionResult:
        head, version = change.head, named(change.head, name)
        if version.state == "aborted":
            return VersionResult(version, "unchanged")
        if version.committed and version.activate_at is None:
            reason = f"the version {shown(name)} has been committed; activate another one in its place"
            raise VersionConflict(Fault(reason))
        was, version.activate_at = version.state, None
        version.state = "retired" if was == "retired" else "aborted"
        if was != "active":
            return VersionResult(
                version, "aborted", steps=waiting.call_off(change, version, "has been aborted")
            )
        previous, head.previous = head.version(head.previous), None
        if previous is None:
            return VersionResult(version, "aborted")
        return VersionResult(
            version, "aborted", _map_lost(version, previous), _put_in_force(queue, change, version, previous)
        )

    return queue.commit(make)


def _due(head: Head, now: float) -> Version | None:
    due = [each for each in head.versions if each.activate_at is not None and each.activate_at <= now]
    return min(due, key=lambda each: each.activate_at or 0, default=None)


def _activate(queue: ChangeQueue, change: PlanChange, version: Version) -> VersionResult:
    if old := change.head.active:
        old.state, old.committed = "retired", True
    change.head.previous, version.committed = old.name if old else None, False
    return VersionResult(
        version, "activated", _map_lost(old, version), _put_in_force(queue, change, old, version)
    )


def _map_lost(old: Version | None, new: Version) -> tuple[Fault, ...]:
    if old is None or not old.has_map or new.has_map:
        return ()
    reason = (
        f"the version {shown(new.name)} has no map, though {shown(old.name)} has one: its SPs have no "
        "virtual balises until it is sent a map of its own"
    )
    return (Fault(reason),)


def _put_in_force(queue: ChangeQueue, change: PlanChange, old: Version | None, new: Version) -> list[Step]:
    new.state, new.activated_at, new.activate_at = "active", change.now, None
    _acknowledge(change, new.name, "ActivationAcknowledgement", activationAcknowledgement="activated")
    return refit(queue, change, queue.load(change, old)[0] if old else None, waiting.take(change, new))


def _first_fault(error: InvalidInput) -> str:
    return "; ".join(map(str, listed(error.faults, 1)))


def _acknowledge(change: PlanChange, name: str, kind: str, **content: str) -> None:
    body = {"timestamp": format_time(change.now), "domainDataVersion": name[:_LONGEST_NAME]}
    change.tell(kind, body | content, change.im)


def _refuse_activation(name: str, reason: str, change: PlanChange) -> None:
    refusal = {"activationAcknowledgement": "unableToActivate", "reason": reason}
    _acknowledge(change, name, "ActivationAcknowledgement", **refusal)


def _surplus(queue: ChangeQueue, head: Head) -> Version | None:
    """The version that makes room for a new one: the oldest that is out of use."""
    limit = queue.settings.infrastructure_versions
    if len(head.versions) < limit:
        return None
    for each in head.versions:
        if each.state in ("retired", "aborted") and each.name != head.previous and each.activate_at is None:
            return each
    reason = f"{limit} versions are in use or waiting, which is the limit (plans.infrastructure_versions)"
    raise VersionConflict(Fault(f"{reason}; abort one"))


def _drop(change: PlanChange, version: Version | None) -> None:
    if version is not None:
        change.head.versions.remove(version)
        change.records.put(TRACK_DATA, version.key, None)
        sources.drop(change, version.name)

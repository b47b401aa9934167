"""Which way a train runs over each element of a path, as the net relations have it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from sfera.plans.model import Event, Plan, Point, Section, Stretch
from sfera.plans.read.nodes import shown
from sfera.plans.track.network import Track
from sfera.plans.units import metres
from sfera.protocol.faults import Fault

Tracks = Mapping[str, Track]

# Where an event's position and its offset are in each dialect.
_POSITION = {
    "ccs": ("position.hasTopoCoordinate", "offsetFromOrigin"),
    "rca": ("operationalMovementEventPosition.trackEdgePosition", "offset"),
}
_WAY = {True: "away from its origin", False: "towards its origin"}
_TURNAROUND = "the stop at which it reverses needs one (in CCS/TMS, a turnAroundActivity)"


@dataclass(slots=True)
class Visit:
    """One pass over one element. `ways` are the directions still possible, the likelier first."""

    track: Track
    at: str
    # False where a fault hides how the train got here.
    joined: bool = True
    after_reversal: bool = False
    ways: list[bool] = field(default_factory=lambda: [True, False])
    offsets: list[int] = field(default_factory=list)
    # Nothing in the plan decides the direction.
    is_open: bool = False

    @property
    def nominal(self) -> bool:
        return self.ways[0]


class TrackPath(NamedTuple):
    visits: list[Visit]
    # The visit that each event is on, by the event's index.
    visit_of: dict[int, int]
    faults: list[Fault]
    warnings: list[Fault]


def unknown_element(element: str) -> str:
    return f"unknown element {shown(element)}: the infrastructure has no such linear element"


def past_the_end(offset: int, track: Track) -> str:
    return f"the offset {metres(offset)} m is past the end of {track}, which is {metres(track.length)} m long"


class _Router:
    def __init__(self, tracks: Tracks) -> None:
        self.tracks = tracks
        self.path = TrackPath([], {}, [], [])
        self._current: Visit | None = None
        self._has_lost_track = False

    def fault(self, at: str, reason: str) -> None:
        self.path.faults.append(Fault(reason, at))

    def lose_track(self) -> None:
        self._current, self._has_lost_track = None, True

    def enter(self, element: str, at: str) -> Visit | None:
        """Naming the element that the train is on changes nothing: a path may include its ends or not."""
        if self._current is not None and self._current.track.id == element:
            return self._current
        if (track := self.tracks.get(element)) is None:
            if element:
                self.fault(at, unknown_element(element))
            self.lose_track()
        else:
            self._current = Visit(track, at, joined=self._current is not None)
            self.path.visits.append(self._current)
        return self._current

    def narrow(self, visit: Visit, nominal: bool, at: str) -> None:
        if nominal in visit.ways:
            visit.ways = [nominal]
            return
        self.fault(
            at,
            f"a turn that is not allowed: the train runs over {visit.track} {_WAY[not nominal]}, "
            f"and would have to reverse here without a turnaround; {_TURNAROUND}",
        )
        self._current = Visit(visit.track, at, joined=False, ways=[nominal])
        self.path.visits.append(self._current)

    def reach(self, point: Point, at: str, offset_key: str) -> Visit | None:
        if (visit := self.enter(point.element, at)) is None:
            if all(point.offset > track.length for track in self.tracks.values()):
                reason = f"the offset {metres(point.offset)} m is past the end of every element"
                self.fault(f"{at}.{offset_key}", reason)
        elif point.offset > visit.track.length:
            self.fault(f"{at}.{offset_key}", past_the_end(point.offset, visit.track))
        else:
            if visit.offsets and visit.offsets[-1] != point.offset:
                self.narrow(visit, point.offset > visit.offsets[-1], at)
            self.path.visits[-1].offsets.append(point.offset)
        return self._current

    def reverse(self, at: str) -> None:
        if (visit := self._current) is not None:
            self._current = Visit(visit.track, at, after_reversal=True, offsets=visit.offsets[-1:])
            self.path.visits.append(self._current)

    def settle(self) -> TrackPath:
        """Carries the possible directions forward, then picks one for each visit from the far end back."""
        visits = self.path.visits
        for before, visit in pairwise(visits):
            if not visit.joined:
                continue
            reachable = {way for earlier in before.ways for way in _onward(before, earlier, visit)}
            if ways := [way for way in visit.ways if way in reachable]:
                visit.ways = ways
            else:
                self.fault(visit.at, _why_not(before, visit, reachable))
                visit.joined = False
        # Where a fault hides part of the way, it is the fault that leaves a direction open.
        is_whole = not self.path.faults and not self._has_lost_track
        for index in reversed(range(len(visits))):
            visit, after = visits[index], visits[index + 1] if index + 1 < len(visits) else None
            if after and after.joined:
                visit.ways = [way for way in visit.ways if after.nominal in _onward(visit, way, after)]
            visit.is_open = len(visit.ways) > 1
            if visit.is_open and is_whole:
                reason = f"the direction over {visit.track} is left open; {_WAY[visit.nominal]} is taken"
                self.path.warnings.append(Fault(reason, visit.at))
            del visit.ways[1:]
        return self.path


def _onward(before: Visit, nominal: bool, visit: Visit) -> list[bool]:
    if visit.after_reversal:
        return [not nominal]
    return [
        link.onward_nominal
        for link in before.track.connections
        if link.nominal == nominal and link.element == visit.track.id
    ]


def _why_not(before: Visit, visit: Visit, reachable: set[bool]) -> str:
    if not visit.after_reversal and all(link.element != visit.track.id for link in before.track.connections):
        return (
            f"a gap in the path, or a turn that the net relations do not allow: "
            f"none joins {before.track} to {visit.track}"
        )
    if not visit.after_reversal:
        # A train can only turn round at an event. Anywhere else, the net relations stand in its way.
        turns_after = reachable and len(set(visit.offsets)) > 1
        if turns_after or (before.offsets and _onward(before, not before.nominal, visit)):
            track, way = (visit.track, not visit.nominal) if turns_after else (before.track, before.nominal)
            return (
                f"a turn that is not allowed: the train runs over {track} {_WAY[way]}, "
                f"and would have to reverse on it without a turnaround; {_TURNAROUND}"
            )
    if reachable:
        cause = f"from {before.track} the train cannot run over {visit.track} {_WAY[visit.nominal]}"
    else:
        cause = f"running over {before.track} {_WAY[before.nominal]}, the train cannot reach {visit.track}"
    return f"a turn that the net relations do not allow: {cause}"


def _follow(router: _Router, event: Event) -> None:
    for step in event.path:
        at = f"{event.at}.{step.at}"
        if (visit := router.enter(step.element, at)) and step.nominal is not None:
            router.narrow(visit, step.nominal, at)


def path_of_movement(plan: Plan, tracks: Tracks) -> TrackPath:
    """From the first event that counts to the last. The places of its faults are within the plan."""
    router = _Router(tracks)
    position_key, offset_key = _POSITION[plan.dialect]
    counted = [index for index, event in enumerate(plan.events) if event.kind != "ignored"]
    for index in range(counted[0], counted[-1] + 1) if counted else ():
        event = plan.events[index]
        if event.position is None:
            if event.kind != "ignored":
                router.lose_track()
        elif visit := router.reach(event.position, f"{event.at}.{position_key}", offset_key):
            router.path.visit_of[index] = len(router.path.visits) - 1
            if event.facing_nominal is False:
                visit.ways.sort()
        if index < counted[-1]:
            if event.stop and event.stop.reverses and index > counted[0]:
                router.reverse(f"{event.at}.stopDescription")
            _follow(router, event)
    return router.settle()


def extent(visit: Visit, entered: bool, left: bool) -> tuple[int, int]:
    """The offsets at which a visit begins and ends: the element's ends, or else its first and last point."""
    start, end = (0, visit.track.length) if visit.nominal else (visit.track.length, 0)
    return start if entered else visit.offsets[0], end if left else visit.offsets[-1]


def sections_of(stretch: Stretch, tracks: Tracks) -> tuple[Sequence[Section], list[Fault]]:
    """A stretch as one section for each element, in its own direction, or else what is wrong with it."""
    router = _Router(tracks)
    router.reach(stretch.start, f"{stretch.at}.startsAt", "offsetFromOrigin")
    for index, element in enumerate(stretch.via):
        router.enter(element, f"{stretch.at}.hasSequence[{index}]")
    router.reach(stretch.end, f"{stretch.at}.endsAt", "offsetFromOrigin")
    path = router.settle()
    if path.faults or not all(stretch.via):
        return [], path.faults
    sections = []
    for index, visit in enumerate(path.visits):
        start, end = sorted(extent(visit, index > 0, index < len(path.visits) - 1))
        if start < end or len(path.visits) == 1:
            sections.append(Section(visit.track.id, start, end, visit.nominal, stretch.at))
    return sections, []

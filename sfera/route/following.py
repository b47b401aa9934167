"""Follows a run from report to report, so that on an SP which is passed twice it is on the right pass."""

import math
from collections.abc import Sequence
from typing import Final, NamedTuple

from sfera.protocol.profiles import ProfileRef
from sfera.route.route import Place, Route, TimingPoint

# In metres: how far two fixes at one place may lie apart, and how far a train may have rolled back.
_JITTER: Final = 30.0
_ROLLED_BACK: Final = 500.0
# A metre backwards is as unlikely as this many forwards.
_BACKWARDS: Final = 10
# A pass that the timetable fits this many times better is taken, although it is not the next.
_BETTER: Final = 5
# In seconds. No timetable fits better than this.
_PUNCTUAL: Final = 30.0


class Passing(NamedTuple):
    """A `PreviousTimingPoint`. Of `zone`, only the owner and `NID_C` count."""

    id: str
    has_left: bool
    zone: ProfileRef | None = None


class Sighting(NamedTuple):
    """What one report says of where the train is."""

    time: float
    sp: ProfileRef | None = None
    location: float = 0
    passing: Passing | None = None


class Reached(NamedTuple):
    """The furthest that a run has come, and its last delay. `point` is an index in the timing points."""

    leg: int = 0
    distance: float = 0
    point: int | None = None
    delay: float = 0


def advance(route: Route, last: Reached, sighting: Sighting) -> Reached | None:
    """None if nothing of the sighting is on the route."""
    passing = sighting.passing
    points = [] if passing is None else _calls_at(route, passing, last.point or 0)
    legs = [route.timing_points[index].leg_of_train(bool(passing and passing.has_left)) for index in points]
    passes = [] if sighting.sp is None else route.passes(sighting.sp)
    if passes:
        # The train cannot be short of a timing point that it has passed.
        passes = [leg for leg in passes if not legs or leg >= legs[0]] or passes[-1:]
        places = [(leg, route.legs[leg].distance(sighting.location)) for leg in passes]
    elif points:
        places = [
            (leg, _distance_of(route, route.timing_points[index]))
            for index, leg in zip(points, legs, strict=True)
        ]
    else:
        return None
    leg, distance = _likeliest(route, last, places, sighting.time)
    delay = route.delay_at(distance, sighting.time)
    behind = [
        index
        for index in points
        if (point := route.timing_points[index]).leg <= leg
        and _distance_of(route, point) <= distance + _JITTER
    ]
    if leg == last.leg and last.distance - _ROLLED_BACK <= distance:
        distance = max(distance, last.distance)
    return Reached(
        leg, distance, behind[-1] if behind else points[0] if points else last.point, _or(delay, last.delay)
    )


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


def _distance_of(route: Route, point: TimingPoint) -> float:
    return _or(point.distance, route.legs[point.leg].start)


def _calls_at(route: Route, passing: Passing, start: int) -> list[int]:
    """The times that the train comes to a timing point from index `start` on, or else the last before."""
    found = route.calls_at(passing.id, passing.zone)
    return [index for index in found if index >= start] or found[-1:]


def _likeliest(
    route: Route, last: Reached, places: Sequence[tuple[int, float]], time: float
) -> tuple[int, float]:
    if len(places) == 1:
        return places[0]

    def detour(place: tuple[int, float]) -> tuple[bool, float]:
        back = last.distance - place[1]
        if place >= (last.leg, last.distance):
            return False, -back
        is_unknown = place[0] < last.leg and not route.legs[place[0]].length
        return back > _ROLLED_BACK or is_unknown, _BACKWARDS * max(back - _JITTER, 0)

    def misfit(place: tuple[int, float]) -> float:
        return abs(_or(route.delay_at(place[1], time), math.inf) - last.delay)

    nearest = min(places, key=detour)
    if (has := misfit(nearest)) == math.inf:
        return nearest
    # The train may have done a whole lap unseen. It is then as late as it was, and on no other pass.
    is_lost = detour(nearest)[0]
    fitting = min((place for place in places if is_lost or place >= nearest), key=misfit)
    return fitting if _BETTER * max(misfit(fitting), _PUNCTUAL) < has else nearest


def place_at(route: Route, reached: Reached, sp: ProfileRef, location: float) -> Place | None:
    """A position that the run has come to: on the last pass so far, or else on the first."""
    passes = route.passes(sp)
    so_far = [leg for leg in passes if leg <= reached.leg]
    return Place(so_far[-1] if so_far else passes[0], location) if passes else None


def carried_over(reached: Reached, old: Route, new: Route) -> Reached:
    """The same on a changed route. Where that no longer has the train's leg, the last one that it has."""
    for leg in reversed(range(min(reached.leg + 1, len(old.legs)))):
        if (place := new.same_place(Place(leg, old.legs[leg].offset(reached.distance)), old)) is None:
            continue
        distance, point = new.legs[place.leg].distance(place.offset), None
        if reached.point is not None and reached.point < len(old.timing_points):
            calls = new.calls_at(old.timing_points[reached.point].id)
            so_far = (at for at in calls if _distance_of(new, new.timing_points[at]) <= distance + _JITTER)
            point = max(so_far, default=None)
        # The new times may have taken the delay in, and the train is then as much less late.
        before, after = old.delay_at(reached.distance, 0), new.delay_at(distance, 0)
        shift = 0 if before is None or after is None else after - before
        return Reached(place.leg, distance, point, reached.delay + shift)
    return Reached()

"""A JP's SP references in running order, and places on them.

A distance is metres along the journey. An offset is SFERA's `location`: metres from an SP's nominal start.
An SP alone is no place, because a route may pass it twice, and two zones may use one identifier.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise
from typing import Final, NamedTuple

from sfera.protocol.profiles import ProfileRef

STOP: Final = "Stopping_Point"


class Place(NamedTuple):
    leg: int
    offset: float


class Leg(NamedTuple):
    """One pass over an SP, between the offsets `low` and `high`, beginning at the distance `start`.

    That is all of the SP, unless the train turns round on it. An SP that is not known has no length.
    """

    sp: ProfileRef
    reverse: bool
    length: float
    start: float
    low: float
    high: float

    @property
    def end(self) -> float:
        return self.start + (self.high - self.low)

    def distance(self, offset: float) -> float:
        """What lies outside the leg is met at its nearer end, and so never among the things of another."""
        offset = min(max(offset, self.low), self.high)
        return self.start + (self.high - offset if self.reverse else offset - self.low)

    def offset(self, distance: float) -> float:
        run = min(max(distance - self.start, 0.0), self.high - self.low)
        return self.high - run if self.reverse else self.low + run


@dataclass(frozen=True, slots=True)
class TimingPoint:
    """`kind` is its `TP_StopSkipPass`. Where the train `turns` round, it leaves on the next leg."""

    id: str
    name: str
    leg: int
    distance: float | None
    kind: str
    arrival: float | None = None
    departure: float | None = None
    planned_arrival: float | None = None
    planned_departure: float | None = None
    turns: bool = False

    @property
    def due_in(self) -> float | None:
        """When the timetable has the train here: what a delay is measured against."""
        return _first(self.planned_arrival, self.arrival, self.planned_departure, self.departure)

    @property
    def due_out(self) -> float | None:
        return _first(self.planned_departure, self.departure, self.due_in)

    @property
    def time(self) -> float | None:
        """When the JP now has the train here, whatever was planned."""
        return _first(self.arrival, self.departure)

    def leg_of_train(self, has_left: bool) -> int:
        """The first leg that a train can be on, if this is the last timing point that it has reported."""
        return self.leg + (self.turns and has_left)


def apart(time: float | None, other: float | None) -> float:
    return math.inf if time is None or other is None else abs(time - other)


def _first(*times: float | None) -> float | None:
    return next((time for time in times if time is not None), None)


@dataclass(frozen=True, slots=True)
class Route:
    legs: tuple[Leg, ...] = ()
    timing_points: tuple[TimingPoint, ...] = ()

    @property
    def length(self) -> float:
        return self.legs[-1].end if self.legs else 0.0

    def passes(self, sp: ProfileRef, reverse: bool | None = None) -> list[int]:
        """The legs over an SP."""
        return [
            index
            for index, leg in enumerate(self.legs)
            if leg.sp.may_be(sp) and reverse in (None, leg.reverse)
        ]

    def leg_over(self, sp: ProfileRef, from_leg: int = 0) -> int | None:
        """The first pass over an SP from `from_leg` on, or else the last one before it."""
        passes = self.passes(sp)
        return next((index for index in passes if index >= from_leg), passes[-1] if passes else None)

    def locate(self, sp: ProfileRef, location: float, from_leg: int = 0) -> Place | None:
        """A reported position, on the pass that `leg_over` picks."""
        leg = self.leg_over(sp, from_leg)
        return None if leg is None else Place(leg, location)

    def distance(self, place: Place | None) -> float | None:
        """None off the route, and on an SP that is not known."""
        if place is None or not self.legs[place.leg].length:
            return None
        return self.legs[place.leg].distance(place.offset)

    def place(self, distance: float) -> Place:
        """Where two legs meet, it is on the earlier one."""
        reaching = (index for index, leg in enumerate(self.legs) if leg.length and distance <= leg.end)
        index = next(reaching, len(self.legs) - 1)
        return Place(index, self.legs[index].offset(distance))

    def same_place(self, place: Place, other: "Route") -> Place | None:
        """A place of `other` on this route: on the pass around which the two routes agree the longest."""
        sp, reverse = other.legs[place.leg][:2]
        passes = self.passes(sp, reverse)
        if len(passes) < 2:
            return Place(passes[0], place.offset) if passes else None
        due = other.due_on(place.leg)

        def fit(index: int) -> tuple[int, float, int]:
            around = sum(self.agreement(index, other, place.leg, step) for step in (1, -1))
            return -around, apart(self.due_on(index), due), abs(index - place.leg)

        return Place(min(passes, key=fit), place.offset)

    def agreement(self, leg: int, other: "Route", its_leg: int, step: int = 1) -> int:
        """For how many legs the two run alike from these on; backwards with a `step` of -1."""
        count = 0
        while 0 <= leg < len(self.legs) and 0 <= its_leg < len(other.legs):
            mine, theirs = self.legs[leg], other.legs[its_leg]
            if mine.reverse != theirs.reverse or not mine.sp.may_be(theirs.sp):
                break
            leg, its_leg, count = leg + step, its_leg + step, count + 1
        return count

    def due_on(self, leg: int) -> float | None:
        """The JP's first time from this leg on."""
        points = self.timing_points
        ahead = range(bisect_left(points, leg, key=lambda point: point.leg), len(points))
        return next((time for index in ahead if (time := points[index].time) is not None), None)

    def calls_at(self, tp_id: str, zone: ProfileRef | None = None) -> list[int]:
        """Each time that the train comes to a timing point, as an index in `timing_points`."""
        return [
            index
            for index, point in enumerate(self.timing_points)
            if point.id == tp_id and (zone is None or self.legs[point.leg].sp.shares_zone(zone))
        ]

    def delay_at(self, distance: float, time: float) -> float | None:
        """Seconds behind the timetable of a train that is at `distance` at `time`."""
        marks = [
            (point.distance, point.due_in, point.due_out)
            for point in self.timing_points
            if point.distance is not None and point.due_in is not None and point.due_out is not None
        ]
        if here := [mark for mark in marks if abs(mark[0] - distance) < 1]:
            return time - min(max(time, here[0][1]), here[-1][2])
        for (start, _, leaves), (end, arrives, _) in pairwise(marks):
            if start < distance < end:
                return time - (leaves + (arrives - leaves) * (distance - start) / (end - start))
        return None

"""How a simulated train moves: it keeps to its timetable as far as the speed limits let it.

Distances are metres along the journey, and speeds metres a second.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Final, Literal, NamedTuple

from sfera.onboard.journey import Journey, profiles_of, route_of
from sfera.onboard.model import StatusReport
from sfera.protocol.xmlio import number
from sfera.route import limits
from sfera.route.route import STOP, TimingPoint

_ACCELERATION: Final = 0.7
_BRAKING: Final = 0.6
# In km/h, for a train whose TC gives none.
_TOP_SPEED: Final = 160
# With much time to spare, a train arrives early rather than crawl.
_SLOWEST: Final = 20 / 3.6
_DWELL: Final = 20
# A departure that is further off than this is a fault in the data, and is not waited for.
_LONGEST_WAIT: Final = 12 * 3600
_ESTIMATES: Final = 10


class Limit(NamedTuple):
    start: float
    end: float
    speed: float
    since: float = -math.inf
    until: float = math.inf


def _limits(journey: Journey) -> Iterator[Limit]:
    """Those of the train, the line and the restrictions. A speed of 0 would hold the train for ever."""
    route, find = route_of(journey), profiles_of(journey).get
    for start, end, features in limits.characteristics(route, journey.jp, find):
        yield Limit(start, end, (number(features.get("trainMaxSpeed")) or _TOP_SPEED) / 3.6)
    for leg in route.legs:
        if (sp := find(leg.sp)) is not None:
            yield from (
                Limit(start, end, speed / 3.6) for start, end, speed in limits.line_speeds(leg, sp) if speed
            )
    for each in limits.constraints(route, journey.jp):
        if each.type == "ASR" and each.speed and each.start is not None and each.end is not None:
            times = each.starts_at or -math.inf, each.ends_at or math.inf
            yield Limit(each.start, each.end, each.speed / 3.6, *times)


class Motion:
    """Starts at the first timing point, half a minute before its departure. Raises ValueError."""

    def __init__(self, journey: Journey) -> None:
        self._adopt(journey)
        first = self._points[0]
        due = next((when for point in self._points if (when := _leaves(point)) is not None), None)
        self.time = self._stopped_at = time.time() // 1 if due is None else due - 30
        self.distance, self.speed = _distance(first), 0.0
        self.previous = first
        self.action: Literal["Passed", "Stopped", "Departed"] = "Stopped"

    def _adopt(self, journey: Journey) -> None:
        route = route_of(journey)
        placed = [point for point in route.timing_points if point.distance is not None]
        # The JP's order holds. A point that its SP puts before an earlier one is met together with that.
        places = accumulate(map(_distance, placed), max)
        points = [replace(point, distance=place) for point, place in zip(placed, places, strict=True)]
        if not points or _distance(points[0]) == _distance(points[-1]):
            raise ValueError("the journey cannot be driven: it needs timing points at two known places")
        self._route, self._points = route, [*points[:-1], replace(points[-1], kind=STOP)]
        self._limits = list(_limits(journey))

    def follow(self, journey: Journey) -> None:
        """Carries on from the same place under another JP, or from as far along if the route has moved."""
        old = self._route
        self._adopt(journey)
        distance = self._route.distance(self._route.same_place(old.place(self.distance), old))
        self.distance = self.distance if distance is None else distance
        here = [point for point in self._points if abs(_distance(point) - self.distance) < 1]
        same = [point for point in here if point.id == self.previous.id]
        if found := same or (here if self.action == "Stopped" else []):
            self.previous = next((point for point in found if point.kind == STOP), found[0])

    def _ahead(self) -> list[TimingPoint]:
        return [point for point in self._points if _distance(point) > self.distance + 0.001]

    @property
    def has_arrived(self) -> bool:
        return self.distance + 0.001 >= _distance(self._points[-1])

    def step(self) -> bool:
        """Moves on by a second. True if the train has stopped at, left or passed a timing point."""
        self.time += 1
        if self.action == "Stopped":
            if self.time < self._departure(self.previous, self._stopped_at):
                return False
            self.action = "Departed"
            return True
        ahead = self._ahead()
        wanted = max(self._speed_for_timetable(ahead), self.speed - _BRAKING)
        self.speed = min(self.speed + _ACCELERATION, wanted, self._speed_allowed(ahead))
        if self.distance + self.speed < _distance(ahead[0]) - 0.001:
            self.distance += self.speed
            return False
        self.distance = _distance(ahead[0])
        here = [point for point in ahead if _distance(point) == self.distance]
        stops = (point for point in here if point.kind == STOP)
        self.previous = here[-1] if self.has_arrived else next(stops, here[0])
        self.action = "Stopped" if self.previous.kind == STOP else "Passed"
        if self.action == "Stopped":
            self.speed, self._stopped_at = 0.0, self.time
        return True

    def _departure(self, point: TimingPoint, arrival: float) -> float:
        due = _leaves(point)
        return max(arrival + _DWELL, due if due is not None and due - arrival < _LONGEST_WAIT else arrival)

    def _speed_for_timetable(self, ahead: list[TimingPoint]) -> float:
        target = next(point for point in ahead if point.kind == STOP or point.arrival is not None)
        way, left = _distance(target) - self.distance, (target.arrival or self.time) - self.time
        if left <= 0:
            return math.inf
        if target.kind != STOP:
            return max(way / left, _SLOWEST)
        # The speed v at which cruising and then braking covers the way: way = v * left - v² / 2b.
        slack = left**2 - 2 * way / _BRAKING
        return max(_BRAKING * (left - math.sqrt(slack)), _SLOWEST) if slack > 0 else math.inf

    def _speed_allowed(self, ahead: list[TimingPoint]) -> float:
        stop = _distance(next(point for point in ahead if point.kind == STOP))
        marks = [(each.start, each.speed) for each in self._in_force(self.distance, stop)]
        return min(
            math.sqrt(2 * _BRAKING * (stop - self.distance)),
            *(
                # Measured from where it will be after this second.
                math.sqrt(speed**2 + 2 * _BRAKING * max(start - self.distance - self.speed - 1, 0))
                for start, speed in marks
            ),
        )

    def _in_force(self, start: float, end: float) -> list[Limit]:
        return [
            each
            for each in self._limits
            if each.end > start and each.start < end and each.since <= self.time <= each.until
        ]

    def _shortest_run(self, start: float, end: float) -> float:
        in_force = self._in_force(start, end)
        edges = {start, end, *(edge for each in in_force for edge in each[:2] if start < edge < end)}
        return sum(
            (b - a) / min(each.speed for each in in_force if each.start <= a < each.end)
            for a, b in pairwise(sorted(edges))
        )

    def _estimates(self) -> dict[str, float]:
        estimates: dict[str, float] = {}
        place, at, starts = self.distance, self.time, self.speed == 0
        if self.action == "Stopped":
            at = max(at, self._departure(self.previous, self._stopped_at))
        for point in self._ahead()[:_ESTIMATES]:
            run, stops = self._shortest_run(place, _distance(point)), point.kind == STOP
            mean = (_distance(point) - place) / run if run else 0
            at += run + starts * mean / (2 * _ACCELERATION) + stops * mean / (2 * _BRAKING)
            at = max(at, point.arrival or at)
            estimates.setdefault(point.id, at)
            place, starts, at = _distance(point), stops, self._departure(point, at) if stops else at
        return estimates

    def report(self) -> StatusReport:
        leg, offset = self._route.place(self.distance)
        return StatusReport(
            time=self.time,
            sp=self._route.legs[leg].sp.id,
            leg=leg,
            location=round(offset, 1),
            speed=round(self.speed * 3.6),
            previous_point=self.previous.id,
            previous_action=self.action,
            estimates=self._estimates(),
        )


def _distance(point: TimingPoint) -> float:
    return point.distance or 0.0


def _leaves(point: TimingPoint) -> float | None:
    return point.arrival if point.departure is None else point.departure

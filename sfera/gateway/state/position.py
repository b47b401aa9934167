"""Where a train is on its route, and how late, going by its last reports."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sfera.gateway.settings import Sessions
from sfera.gateway.state.library import Library
from sfera.gateway.state.model import Journey, Position, Report, Train
from sfera.protocol.profiles import ProfileRef, zone_in
from sfera.protocol.times import parse_time
from sfera.route.following import Passing, Reached, Sighting, advance, carried_over, place_at
from sfera.route.route import Place, Route


class OnRoute(NamedTuple):
    route: Route
    # The leg that it has come to, by its position or its last timing point.
    leg: int
    place: Place | None
    distance: float | None
    # Seconds behind the timetable; negative when early.
    delay: float | None


def is_current(position: Position, rules: Sessions, now: float) -> bool:
    """A report may have been long on its way, and a device's clock may be ahead."""
    return now - min(position.at, position.received_at or position.at) < rules.related_validity


def current_position(train: Train, rules: Sessions, now: float) -> Position | None:
    position = train.position
    return position if position is not None and is_current(position, rules, now) else None


def follow(library: Library, train: Train, data: Mapping[str, Any]) -> None:
    """For a report that has just been taken into the train's state. `data` is what it said."""
    report, journey = train.report, train.journey
    # Where no SP is passed twice, the last position says it all.
    if report is None or journey is None or journey.repeats is False:
        return
    sighting = _sighting(report.made_at, report.position if "PositionSpeed" in data else None, data)
    report.reached = advance(library.route(journey), report.reached or Reached(), sighting) or report.reached


def change_route(library: Library, train: Train, journey: Journey) -> None:
    """Before `journey` is put in force."""
    report, old = train.report, train.journey
    if report is None:
        return
    if journey.repeats is False or old is None:
        report.reached = None
    elif (reached := _reached(route := library.route(old), report)) is not None:
        report.reached = carried_over(reached, route, library.route(journey))


def leg_reached(library: Library, train: Train, journey: Journey) -> int:
    """On any of the train's JPs. It is 0 where that makes no difference."""
    if train.report is None or train.journey is None or journey.repeats is False:
        return 0
    reached = _reached(route := library.route(train.journey), train.report) or Reached()
    return (reached if journey is train.journey else carried_over(reached, route, library.route(journey))).leg


def on_route(library: Library, train: Train) -> OnRoute | None:
    """None unless the train has a JP and has reported."""
    report, journey = train.report, train.journey
    if report is None or journey is None:
        return None
    route, position = library.route(journey), report.position
    reached = _reached(route, report) or Reached()
    place = place_at(route, reached, position.sp, position.location) if position else None
    distance = route.distance(place)
    delays = list(_delays(route, report, reached, distance))
    if reached.point is not None and (passing := passing_in(report.data)) and report.passed_at is not None:
        passed = route.timing_points[reached.point]
        due = passed.due_out if passing.has_left else passed.due_in
        if due is not None and passed.id == passing.id:
            delays.append((report.passed_at, report.passed_at - due))
    # The latest report counts. Within one report an estimate does, then the position, then the timing point.
    delay = max(delays, key=lambda found: found[0], default=None)
    return OnRoute(route, reached.leg, place, distance, delay and delay[1])


def _reached(route: Route, report: Report) -> Reached | None:
    if report.reached is not None:
        return report.reached
    position = report.position
    return advance(
        route, Reached(), _sighting(position.at if position else report.made_at, position, report.data)
    )


def _sighting(time: float, position: Position | None, data: Mapping[str, Any]) -> Sighting:
    if position is None:
        return Sighting(time, passing=passing_in(data))
    return Sighting(time, position.sp, position.location, passing_in(data))


def passing_in(data: Mapping[str, Any]) -> Passing | None:
    if (point := data.get("PreviousTimingPoint")) is None:
        return None
    return Passing(point.get("TP_ID", ""), point.get("TP_Pass_Stop_Depart") != "Stopped", _zone(point))


def _zone(point: Mapping[str, Any]) -> ProfileRef:
    zone = point.get("SP_Zone") or {}
    return zone_in(zone.get("IM_ID"), zone.get("NID_C"))


def _delays(
    route: Route, report: Report, reached: Reached, distance: float | None
) -> Iterator[tuple[float, float]]:
    """For each estimate and the position: when it was reported, and the delay that it tells of."""
    for estimate in report.data.get("TimingPointEstimation", ()):
        calls = [route.timing_points[at] for at in route.calls_at(estimate.get("TP_ID", ""), _zone(estimate))]
        if not calls or report.estimated_at is None:
            continue
        ahead = [each for each in calls if each.leg >= reached.leg] or calls[-1:]
        for name, is_arrival in (("forecastedArrival", True), ("forecastedDeparture", False)):
            dues = [
                due for each in ahead[:2] if (due := each.due_in if is_arrival else each.due_out) is not None
            ]
            if (forecast := parse_time(estimate.get(name))) is not None and dues:
                # The next call may be the one on this leg, or lie a lap ahead.
                is_open = ahead[0].leg == reached.leg
                delays = [forecast - due for due in (dues if is_open else dues[:1])]
                yield report.estimated_at, min(delays, key=lambda delay: abs(delay - reached.delay))
    if report.position and distance is not None:
        delay = route.delay_at(distance, report.position.at)
        if delay is not None:
            yield report.position.at, delay

"""From a JP of any edition, and those of its SPs that are at hand, to its route."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from sfera.protocol.profiles import ProfileRef, segments, sp_ref
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element, number
from sfera.route.route import STOP, Leg, Route, TimingPoint

FindProfile = Callable[[ProfileRef], Element | None]


@dataclass(slots=True)
class _Reference:
    """A leg whose distance is not known yet, with the offset of each of its timing points."""

    sp: ProfileRef
    reverse: bool
    length: float
    points: list[tuple[TimingPoint, float | None]]
    low: float
    high: float


def read_route(jp: Element, default_im: str, find_sp: FindProfile) -> Route:
    references = [_reference(each, index, default_im, find_sp) for index, each in enumerate(segments(jp))]
    for before, after in pairwise(references):
        if before.reverse != after.reverse and before.sp.may_be(after.sp):
            _turn_round(before, after)
    legs: list[Leg] = []
    points: list[TimingPoint] = []
    for each in references:
        leg = Leg(each.sp, each.reverse, each.length, legs[-1].end if legs else 0.0, each.low, each.high)
        legs.append(leg)
        points += (
            point if at is None else replace(point, distance=leg.distance(at)) for point, at in each.points
        )
    return Route(tuple(legs), tuple(points))


def read_order(jp: Element, default_im: str) -> Route:
    """Only which SPs it runs over, and which way: no lengths and no timing points."""
    return Route(tuple(Leg(sp_ref(each, default_im), is_reverse(each), 0, 0, 0, 0) for each in segments(jp)))


def is_reverse(reference: Element, locations: Sequence[float] = ()) -> bool:
    """Only ATO needs `SP_Direction`. Without it, the `locations` of the leg's timing points tell."""
    if direction := reference.get("SP_Direction"):
        return direction == "Reverse"
    return bool(locations) and locations[-1] < locations[0]


def _turn_round(before: _Reference, after: _Reference) -> None:
    """The train turns at the stop that is furthest into the SP, on either leg. With none, at the SP's end."""
    sign = -1 if before.reverse else 1
    around = [(point, at) for point, at in before.points[-1:] + after.points[:1] if at is not None]
    if not around:
        return
    stop, at = max(around, key=lambda each: (sign * each[1], each[0].kind == STOP))
    if stop.kind != STOP:
        return
    for each in (before, after):
        turn = min(max(at, each.low), each.high)
        each.low, each.high = (turn, each.high) if before.reverse else (each.low, turn)
    if before.points and before.points[-1][1] == at:
        before.points[-1] = replace(before.points[-1][0], turns=True), at


def _reference(reference: Element, leg: int, default_im: str, find_sp: FindProfile) -> _Reference:
    ref = sp_ref(reference, default_im)
    sp = find_sp(ref)
    length = 0.0 if sp is None else max(number(sp.get("SP_Length")) or 0.0, 0.0)
    defined = {} if sp is None else {point.get("TP_ID"): point for point in sp.iter("TimingPoint")}
    names = {} if sp is None else _location_names(sp)
    points = [
        _timing_point(each, leg, defined, names) for each in reference.iterchildren("TimingPointConstraints")
    ]
    reverse = is_reverse(reference, [at for _, at in points if at is not None])
    return _Reference(ref, reverse, length, points, 0.0, length)


def _location_names(sp: Element) -> dict[str, str]:
    """By `TP_ID`, the name of the TAF/TAP location that a timing point refers to."""

    def part(location: Element, name: str) -> str | None:
        # 2.01 has no prefix.
        return location.findtext(f"teltsi_{name}") or location.findtext(name)

    def code(location: Element) -> tuple[str | None, ...]:
        return part(location, "CountryCodeISO"), part(location, "LocationPrimaryCode")

    names = {code(each): part(each, "PrimaryLocationName") for each in sp.iter("TAF_TAP_LocationIdent")}
    return {
        point.get("TP_ID", ""): name
        for point in (sp.iter("TimingPoint") if names else ())
        for reference in point.iterchildren("TAF_TAP_LocationReference")
        if (name := names.get(code(reference)))
    }


def _timing_point(
    constraints: Element, leg: int, defined: dict[str | None, Element], names: dict[str, str]
) -> tuple[TimingPoint, float | None]:
    reference = constraints.find("TimingPointReference/*")
    tp_id = "" if reference is None else reference.get("TP_ID") or reference.get("identifier", "")
    name, offset = tp_id, None
    if (point := defined.get(tp_id)) is not None:
        named = point.find("TP_Name")
        otherwise = names.get(tp_id) or point.get("TP_abbreviation", tp_id)
        name = otherwise if named is None else named.get("name", tp_id)
        offset = number(point.get("location"))
    # The departure stands on StoppingPointInformation in 2.01, and on StoppingPointDepartureDetails since.
    stop = next((child for child in constraints if child.get("departureTime")), constraints)
    return TimingPoint(
        id=tp_id,
        name=name,
        leg=leg,
        distance=None,
        kind=constraints.get("TP_StopSkipPass", "Passing_Point" if stop is constraints else STOP),
        arrival=parse_time(constraints.get("TP_latestArrivalTime")),
        departure=parse_time(stop.get("departureTime")),
        planned_arrival=parse_time(constraints.get("TP_PlannedLatestArrivalTime")),
        planned_departure=parse_time(stop.get("plannedDepartureTime")),
    ), offset

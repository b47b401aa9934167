"""The checks of a JP: by itself, and against those of its SPs and TCs that are at hand."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Final, NamedTuple

from sfera.protocol.faults import shown
from sfera.protocol.profiles import ProfileRef, calls_on, segments, sp_ref
from sfera.protocol.xmlio import Element, decimal
from sfera.route.package import areas, times
from sfera.route.package.outline import Outline, metres
from sfera.route.package.places import misplaced
from sfera.route.package.problems import Problem, Problems, name_of
from sfera.route.reading import is_reverse

# From a JP's reference to the SP or TC that it means.
Find = Callable[[Element], Outline | None]

_ZONE_REFERENCES: Final = {
    "TimingPointZoneReference": "timing point zone",
    "StoppingZoneReference": "stopping zone",
}


class _Leg(NamedTuple):
    reference: Element
    ref: ProfileRef
    reverse: bool
    sp: Outline | None

    def turns_into(self, other: "_Leg") -> bool:
        return self.reverse != other.reverse and self.ref.may_be(other.ref)


def check_journey(jp: Element, find: Find, *, is_update: bool, before: Sequence[Element] = ()) -> Problems:
    """`before` has the SP references of the stored journey that an Update leaves standing."""
    route = _legs(jp, find)
    yield from _check_route(route, find, before)
    yield from times.backward_interruptions(jp)
    # Timing points are defined in SPs, so one that is missing is told first.
    if not is_update and all(leg.sp for leg in route) and jp.find("*/TimingPointConstraints") is None:
        where = f" from {route[0].ref.name} on" if route else ""
        yield Problem("timing-points", jp, f"the JP has no timing point{where}, and needs at least one")
    passes: dict[str, list[_Leg]] = {}
    for leg in route:
        passes.setdefault(leg.ref.id, []).append(leg)
    # An alternative itinerary is a route of its own.
    for itinerary in jp.iterchildren("AlternativeItinerary"):
        legs = _legs(itinerary, find)
        yield from _check_route(legs, find)
        yield from _check_junctions(itinerary, legs, passes, is_update)


def check_seam(update: Element, before: Sequence[Element], replaced: Sequence[Element]) -> Problems:
    """What an Update breaks. `before` and `replaced` are the SP references of the stored journey."""
    if not (before or replaced) or not (own := _legs(update, lambda _: None)):
        return
    kept = [_Leg(each, sp_ref(each), is_reverse(each), None) for each in before]
    known = {each.reason for legs in (kept, own) for each in _unmerged_constraints(legs)}
    for problem in _unmerged_constraints(kept + own):
        if problem.reason not in known:
            yield Problem("areas", own[0].reference, f"with the stored journey, {problem.reason}")

    def has_tc(references: Sequence[Element]) -> bool:
        return any(each.find("TrainCharacteristicsRef") is not None for each in references)

    if has_tc(replaced[:1]) and not has_tc([*before, own[0].reference]):
        reason = f"the Update names no TC on {own[0].ref.name}, so the train has none from there"
        yield Problem("profiles", own[0].reference, reason)


def _legs(route: Element, find: Find) -> list[_Leg]:
    legs = []
    for each in segments(route):
        sp = find(each)
        legs.append(_Leg(each, sp.ref if sp else sp_ref(each), is_reverse(each, _locations(each, sp)), sp))
    return legs


def _locations(reference: Element, sp: Outline | None) -> list[float]:
    names = (call.get("TP_ID", "") for call in calls_on(reference))
    return [sp.locations[name] for name in names if name in sp.locations] if sp else []


def _check_route(legs: Sequence[_Leg], find: Find, before: Sequence[Element] = ()) -> Problems:
    timetable = times.Timetable()
    timetable.go_on_from(before)
    for leg in legs:
        yield from timetable.follow(leg.reference)
        yield from times.backward_periods(leg.reference, leg.ref)
        yield from misplaced(leg.reference, leg.sp, leg.ref, reverse=leg.reverse)
        if leg.sp is not None:
            yield from _unknown_timing_points(leg.reference, leg.sp)
            yield from _timing_points_out_of_place(leg, leg.sp)
            yield from _unknown_signals(leg.reference, leg.sp)
    if span := timetable.span:
        for leg in legs:
            for reference in (leg.reference, *leg.reference.iterchildren("TrainCharacteristicsRef")):
                if profile := leg.sp if reference is leg.reference else find(reference):
                    yield from times.out_of_date(reference, profile, span)
    for first, second in pairwise(legs):
        yield from _gap_or_overlap(first, second)
    yield from _early_end(legs)
    yield from (Problem("areas", *each, is_fault=True) for each in _unmerged_areas(legs))
    yield from _unmerged_constraints(legs)


def _unknown_timing_points(leg: Element, sp: Outline) -> Problems:
    for reference in leg.iter("TP_ID_Reference", *_ZONE_REFERENCES):
        if word := _ZONE_REFERENCES.get(str(reference.tag)):
            is_known = (name := reference.get("identifier", "")) in sp.zones
        else:
            is_known = (name := reference.get("TP_ID", "")) in sp.locations
        if not is_known:
            reason = f"{sp.ref} has no {word or 'timing point'} {shown(name)}"
            yield Problem("timing-points", reference, reason, is_fault=True)


def _timing_points_out_of_place(leg: _Leg, sp: Outline) -> Problems:
    last: tuple[str, float] | None = None
    for call in calls_on(leg.reference):
        if (at := sp.locations.get(name := call.get("TP_ID", ""))) is None:
            continue
        # An SP that is among those being checked has been told of this itself.
        if sp.element is None and not 0 <= at <= metres(sp.length):
            reason = f"location {decimal(at)} is outside {sp.ref}, which is {sp.length} m long"
            yield Problem("locations", call, f"timing point {shown(name)}: {reason}")
        if last is not None and (at > last[1] if leg.reverse else at < last[1]):
            reason = (
                f"timing point {shown(name)} at {decimal(at)} m is listed after {shown(last[0])} at"
                f" {decimal(last[1])} m, but comes before it in the"
                f" {'reverse' if leg.reverse else 'nominal'} direction of {sp.ref}"
            )
            yield Problem("route", call, reason)
        last = name, at


def _unknown_signals(leg: Element, sp: Outline) -> Problems:
    for change in leg.iterchildren("TemporarySignalConstraints"):
        wanted = change[0]
        # Without `signal_ID_Object`, a constraint means the whole post.
        post, part = wanted.get("signal_ID_Physical"), wanted.get("signal_ID_Object")
        if (
            change.get("temporarySignalConstraintType") != "TemporarySignal"
            and (post, part) not in sp.signals
        ):
            name = shown(post) + (f" with object {shown(part)}" if part else "")
            yield Problem(
                "signals", wanted, f"{sp.ref} has no signal {name} to change or cancel", is_fault=True
            )


def _gap_or_overlap(first: _Leg, second: _Leg) -> Problems:
    direction = "Reverse" if first.reverse else "Nominal"
    named = [ref for ref, way in (first.sp.neighbours if first.sp else ()) if way == direction]
    if first.turns_into(second) or any(ref.may_be(second.ref) for ref in named):
        return
    if first.ref.may_be(second.ref):
        reason = f"{second.ref.name} follows itself in the same direction, so the route overlaps"
        yield Problem("route", second.reference, reason)
    elif named:
        reason = f"{second.ref.name} follows {first.ref}, whose next SP is {shown(named[0].id)}"
        yield Problem("route", second.reference, f"the route has a gap: {reason}")


def _early_end(legs: Sequence[_Leg]) -> Problems:
    points = [(leg, each) for leg in legs for each in leg.reference.iterchildren("TimingPointConstraints")]
    for (leg, point), (_, following) in pairwise(points):
        if point.get("TP_Information") == "End_of_Journey":
            reason = (
                f"{name_of(point)} on {leg.ref} is the End_of_Journey, but {name_of(following)} follows it"
            )
            yield Problem("route", point, reason)
            return


def _unmerged_areas(legs: Sequence[_Leg]) -> list[tuple[Element, str]]:
    route = [
        areas.Passage(reference, ref, reference.get("SP_Direction") == "Reverse", sp.areas if sp else None)
        for reference, ref, _, sp in legs
    ]
    return list(areas.unmerged(route, "area"))


def _unmerged_constraints(legs: Sequence[_Leg]) -> Problems:
    """A train that turns round leaves behind what lies further on, so each stretch stands by itself."""
    stretches: list[list[areas.Passage]] = []
    for index, leg in enumerate(legs):
        if index == 0 or legs[index - 1].turns_into(leg):
            stretches.append([])
        parts = [areas.part_of(each) for each in leg.reference.iterchildren("TemporaryConstraints")]
        stretches[-1].append(areas.Passage(*leg[:3], parts))
    for stretch in stretches:
        yield from (Problem("areas", *each) for each in areas.unmerged(stretch, "constraint"))


def _check_junctions(
    itinerary: Element, legs: Sequence[_Leg], passes: dict[str, list[_Leg]], is_update: bool
) -> Problems:
    """Where an alternative itinerary leaves the journey's route, and where it joins it again."""
    for deviation in itinerary.iterchildren("SP_StartDeviation", "SP_EndDeviation"):
        ref, is_start = sp_ref(deviation), deviation.tag == "SP_StartDeviation"
        over = {leg.reverse: leg for leg in passes.get(ref.id, ()) if leg.ref.may_be(ref)}
        if not over and not is_update:
            reason = (
                f"the {deviation.tag!s} of {shown(itinerary.get('name'))}, {ref.name}, is not on the route"
            )
            yield Problem("route", deviation, reason)
        # Of an SP that is passed both ways, the JP does not say which pass it means.
        elif len(over) == 1 and legs:
            pair = (*over.values(), legs[0]) if is_start else (legs[-1], *over.values())
            if not pair[0].ref.may_be(pair[1].ref):
                yield from (Problem("areas", *each) for each in _unmerged_areas(pair))

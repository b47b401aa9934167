"""What holds along a route, by distance and as the train meets it. Speeds are km/h."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Final

from sfera.protocol.profiles import segments, tc_ref
from sfera.protocol.times import parse_time
from sfera.protocol.translate.advice import is_withdrawn, target_attribute
from sfera.protocol.xmlio import Element, is_true, number, words_of
from sfera.route.reading import FindProfile
from sfera.route.route import Leg, Place, Route

# From, to, and the value in between.
Stretch = tuple[float, float, float]

# 2.01 calls the first of these by the second name. The steepest gradient is only a last resort.
_GRADIENTS: Final = ("Gradient", "GradientAverage", "GradientSteepest")
# `UTC_Offset` counts quarter hours from 14 hours behind UTC to 14 ahead. Higher values are spare.
_UTC_CODE: Final = 56


@dataclass(frozen=True, slots=True)
class Constraint:
    """A `TemporaryConstraints` of any type, beginning at `place`. On an unknown SP it has no distances."""

    type: str
    place: Place
    start: float | None
    end: float | None
    speed: float | None
    starts_at: float | None
    ends_at: float | None
    reason: str


def line_speeds(leg: Leg, sp: Element) -> list[Stretch]:
    """From the profile that is for all ATP systems, or else the first."""
    profiles = sp.findall("SP_Characteristics/StaticSpeedProfile")
    if not profiles:
        return []
    general = min(profiles, key=lambda profile: profile.find("ATP_System_Identifier") is not None)
    return _stretches(general, leg, lambda step: number(step.get("SSP_Speed")))


def gradients(leg: Leg, sp: Element) -> list[Stretch]:
    """Per mille; uphill is positive."""
    profiles = (profile for name in _GRADIENTS for profile in sp.iterfind(f"SP_Characteristics/{name}"))
    return next((_stretches(profile, leg, lambda step: _rise(step, leg)) for profile in profiles), [])


def decisive_gradients(leg: Leg, sp: Element) -> Iterator[Stretch]:
    """The ruling figures of a section, often one each way and without a length."""
    other_way = "Nominal" if leg.reverse else "Reverse"
    for area in sp.iter("DecisiveGradientArea"):
        if area.get("directionOfApplicationOnSP") != other_way and (rise := _rise(area, leg)) is not None:
            first, last = _ends(area, leg)
            # Some producers write 0 for an end that they leave open. Only the start is known then.
            yield *_span(leg, first, max(first, last)), rise


def utc_offsets(reference: Element, sp: Element | None) -> list[int | None]:
    """For each timing point of an SP reference, the seconds that local time is ahead of UTC, if known."""
    points = reference.findall("TimingPointConstraints")
    code = None if sp is None else number(sp.get("UTC_Offset"))
    if code is None or code > 2 * _UTC_CODE:
        return [None] * len(points)
    standard = (int(code) - _UTC_CODE) * 900
    # 2.01 may have the flag on the stop instead.
    flags = (point.xpath("normalize-space((.|StoppingPointInformation)/@daylightSaving)") for point in points)
    return [standard + 3600 * is_true(flag) for flag in flags]


def constraints(route: Route, jp: Element) -> list[Constraint]:
    """By distance. One that runs over several SPs stands in the JP in parts, which are joined here."""
    found: list[Constraint] = []
    by_end: dict[tuple[object, ...], int] = {}
    for index, reference in enumerate(segments(jp)):
        for element in reference.iterchildren("TemporaryConstraints"):
            if any(map(is_withdrawn, element.iterchildren("AdvisedSpeed"))):
                continue
            part = _constraint(element, index, route.legs[index])
            terms = part.type, part.speed, part.starts_at, part.ends_at, part.reason
            if (at := by_end.pop((part.start, terms), None)) is None:
                at = len(found)
                found.append(part)
            found[at] = replace(found[at], end=part.end)
            by_end.setdefault((part.end, terms), at)
    return sorted(found, key=lambda each: each.start or 0)


def characteristics(
    route: Route, jp: Element, find_tc: FindProfile
) -> list[tuple[float, float, dict[str, str]]]:
    """From, to, and the `TC_Features` in between as the JP overrides them. They cover the whole route."""
    changes: list[tuple[float, dict[str, str]]] = []
    for leg, reference in zip(route.legs, segments(jp), strict=True):
        for each in reference.iterchildren("TrainCharacteristicsRef"):
            tc, location = find_tc(tc_ref(each)), number(each.get("location"))
            features = dict([*([] if tc is None else tc[-1].items()), *each.items()])
            changes.append((leg.start if location is None else leg.distance(location), features))
    changes.sort(key=lambda change: change[0])
    edges = [0.0, *(start for start, _ in changes[1:]), route.length]
    return [
        (*span, features) for span, (_, features) in zip(pairwise(edges), changes or [(0, {})], strict=True)
    ]


def _span(leg: Leg, first: float, last: float) -> tuple[float, float]:
    start, end = sorted((leg.distance(first), leg.distance(last)))
    return start, end


def _stretches(profile: Element, leg: Leg, value_of: Callable[[Element], float | None]) -> list[Stretch]:
    """A `...Start` holds from the SP's nominal start, and each `...Change` from its location on."""
    steps = [
        (number(step.get("location")) or 0.0, value_of(step))
        for step in profile
        if str(step.tag).endswith(("Start", "Change"))
    ]
    steps.sort(key=lambda step: step[0])
    stretches = (
        (*_span(leg, first, last), value)
        for (first, value), (last, _) in pairwise([*steps, (leg.length, None)])
        if value is not None
    )
    return sorted(stretch for stretch in stretches if stretch[0] < stretch[1])


def _rise(element: Element, leg: Leg) -> float | None:
    value = number(element.get("gradientValue"))
    falls = (element.get("gradientDirection") == "Downhill") != leg.reverse
    return -value if value and falls else value


def _ends(area: Element, leg: Leg) -> tuple[float, float]:
    qualifier = area.get("startEndQualifier", "")
    first = number(area.get("startLocation")) if "Starts" in qualifier else None
    last = number(area.get("endLocation")) if "Ends" in qualifier else None
    return first or 0, leg.length if last is None else last


def _speed(detail: Element) -> float | None:
    name = target_attribute(detail) if detail.tag == "AdvisedSpeed" else "ASR_Speed"
    return None if name is None else number(detail.get(name))


def _constraint(element: Element, index: int, leg: Leg) -> Constraint:
    start, end = _span(leg, *_ends(element, leg))
    reason = element.find("TemporaryConstraintReason")
    return Constraint(
        type=element.get("temporaryConstraintType", ""),
        place=Place(index, leg.offset(start)),
        start=start if leg.length else None,
        end=end if leg.length else None,
        speed=next((speed for speed in map(_speed, element) if speed is not None), None),
        starts_at=parse_time(element.get("startTime")),
        ends_at=parse_time(element.get("endTime")),
        reason="" if reason is None else words_of(reason),
    )

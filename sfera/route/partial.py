"""The answer to `RequestFromSegmentProfile`: a JP from one leg on, with all that is in force there."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Final

from sfera.protocol.profiles import segments
from sfera.protocol.xmlio import Element, content_digest, decimal, detach, number
from sfera.route.route import Leg, Route

_TC: Final = "TrainCharacteristicsRef"
_CONTEXT: Final = "JP_ContextInformation"
_OTN: Final = "Applicable_OTN"
_QUALIFIER: Final = "startEndQualifier"
# The children of an SP reference, and then those of its context information, as the schemas order them.
_ORDER: Final = (
    *("SP_Zone", "TimingPointConstraints", "TemporaryConstraints", "TemporarySignalConstraints"),
    *(_TC, "ChangeReason", _CONTEXT),
    *(_OTN, "PlatformChange", "JP_ContextInformation_NSPs"),
)


def start_at(jp: Element, route: Route, first: int) -> None:
    """Cuts off the legs before `first`. `route` is that of `jp`."""
    references = segments(jp)
    before = list(zip(references[:first], route.legs, strict=False))
    _carry_characteristics(before, references[first], route.legs[first])
    _carry_areas(before, references[first], route.legs[first])
    for reference, _ in before:
        jp.remove(reference)


def _entry(leg: Leg) -> float:
    return leg.high if leg.reverse else leg.low


def _add(holder: Element, child: Element) -> None:
    """Before the others of its kind, since the train meets it first."""
    rank = _ORDER.index(str(child.tag))
    holder.insert(sum(each.tag in _ORDER[:rank] for each in holder), child)


def _carry_characteristics(before: list[tuple[Element, Leg]], first: Element, leg: Leg) -> None:
    if any(_begins_leg(number(each.get("location")), leg) for each in first.iterchildren(_TC)):
        return
    for reference, its_leg in reversed(before):
        if found := reference.findall(_TC):
            sign = -1 if its_leg.reverse else 1
            # One at a zone has no location, and is then taken to be where it stands among the others.
            if all("location" in each.attrib for each in found):
                found.sort(key=lambda each: sign * (number(each.get("location")) or 0))
            carried = deepcopy(found[-1])
            for zone in carried.xpath("TimingPointZoneReference | StoppingZoneReference"):
                detach(zone)
            carried.set("location", decimal(_entry(leg)))
            _add(first, carried)
            return


def _begins_leg(location: float | None, leg: Leg) -> bool:
    return location is not None and (location >= leg.high if leg.reverse else location <= leg.low)


def _areas(reference: Element) -> Iterator[Element]:
    yield from reference.iterchildren("TemporaryConstraints")
    yield from reference.iterfind(f"{_CONTEXT}/*")


def _extent(area: Element) -> Element:
    """The element that says where it starts and ends."""
    return next((each for each in area.iter() if _QUALIFIER in each.attrib), area)


def _sides(leg: Leg) -> tuple[str, str]:
    """The qualifiers of an area that runs out of this leg and of one that runs into it."""
    return ("Ends", "Starts") if leg.reverse else ("Starts", "Ends")


def _kind(area: Element) -> tuple[object, ...]:
    name = area.get("OTN") or area.findtext("NSP_GroupName")
    return area.tag, area.get("temporaryConstraintType"), name


def _terms(area: Element) -> list[str]:
    return [content_digest(each) for each in area if _QUALIFIER not in each.attrib]


def _sequels(running: list[Element], reference: Element, leg: Leg) -> list[tuple[Element, Element | None]]:
    """Each area that runs into the leg, with its part there. One with the same terms has the first choice."""
    parts = [
        each for each in _areas(reference) if _extent(each).get(_QUALIFIER) in (_sides(leg)[1], "WholeSP")
    ]
    found: dict[Element, Element] = {}
    for same_terms in (True, False):
        for area in (each for each in running if each not in found):
            for part in parts:
                # A part that says nothing of its own takes the terms of the area.
                fits = _terms(part) == _terms(area) if same_terms else not _terms(part)
                if _kind(part) == _kind(area) and fits:
                    found[area] = part
                    parts.remove(part)
                    break
    for area in (each for each in running if each not in found):
        # What ends here without having started is the end of this area, whatever it says.
        ends = [part for part in parts if _kind(part) == _kind(area) and _is_end(part, leg)]
        if ends:
            found[area] = ends[0]
            parts.remove(ends[0])
    return [(area, found.get(area)) for area in running]


def _is_end(part: Element | None, leg: Leg) -> bool:
    return part is not None and _extent(part).get(_QUALIFIER) == _sides(leg)[1]


def _carry_areas(before: list[tuple[Element, Leg]], first: Element, leg: Leg) -> None:
    running: list[Element] = []
    for reference, its_leg in before:
        running = [area for area, part in _sequels(running, reference, its_leg) if not _is_end(part, its_leg)]
        for area in _areas(reference):
            if area.tag == _OTN:
                # A train has one number at a time.
                running = [each for each in running if each.tag != _OTN or _kind(each) == _kind(area)]
            if _extent(area).get(_QUALIFIER) == _sides(its_leg)[0]:
                running.append(area)
    for area, part in reversed(_sequels(running, first, leg)):
        if part is None:
            if _is_replaced_number(area, first, leg):
                continue
            part = deepcopy(area)
            _add(first if area.tag == "TemporaryConstraints" else _context(first), part)
            _extent(part).set(_QUALIFIER, "WholeSP")
            for name in ("startLocation", "endLocation", "kmRefStart", "kmRefEnd"):
                _extent(part).attrib.pop(name, None)
        elif not _terms(part):
            part[:0] = [deepcopy(each) for each in area if _QUALIFIER not in each.attrib]
        _begin_here(_extent(part), leg)


def _is_replaced_number(area: Element, first: Element, leg: Leg) -> bool:
    where = "endLocation" if leg.reverse else "startLocation"
    others = first.iterfind(f"{_CONTEXT}/{_OTN}") if area.tag == _OTN else ()
    return any(where not in each.attrib or _begins_leg(number(each.get(where)), leg) for each in others)


def _context(reference: Element) -> Element:
    if (context := reference.find(_CONTEXT)) is None:
        _add(reference, context := reference.makeelement(_CONTEXT))
    return context


def _begin_here(extent: Element, leg: Leg) -> None:
    """A device that has not seen an area's start would pass over the rest of it."""
    if leg.reverse and not leg.length:
        return
    runs_on, ends = _sides(leg)
    extent.set(_QUALIFIER, "StartsEnds" if extent.get(_QUALIFIER) == ends else runs_on)
    extent.set("endLocation" if leg.reverse else "startLocation", decimal(_entry(leg)))

"""Whether what an SP holds, or what a JP puts on it, lies on that SP and begins before it ends."""

from typing import Final

from sfera.protocol.xmlio import Element, parent_of
from sfera.route.package.outline import Outline, metres
from sfera.route.package.problems import Problem, Problems, name_of

_LOCATIONS: Final = ("location", "startLocation", "endLocation")
_NEEDS: Final = {"Starts": _LOCATIONS[1:2], "Ends": _LOCATIONS[2:], "StartsEnds": _LOCATIONS[1:]}
_LIMITS: Final = {
    "minimumTrainLength": "maximumTrainLength",
    "minimumNumberOfCars": "maximumNumberOfCars",
    "minimumNumberOfRSType": "maximumNumberOfRSType",
    "rangeMinSpeed": "rangeMaxSpeed",
    "minAdvisedSpeed": "maxAdvisedSpeed",
}
_WORTH_A_LOOK: Final = frozenset((*_LOCATIONS, "startEndQualifier", *_LIMITS))


def misplaced(holder: Element, sp: Outline | None, name: object, *, reverse: bool = False) -> Problems:
    """`holder` is an SP, or a JP's reference to one, and `name` names that SP."""
    for element in holder.iterdescendants():
        if _WORTH_A_LOOK.isdisjoint(names := element.keys()):
            continue
        # A signal may apply from or up to a place on another SP.
        if sp is not None and element.get("SP_ID", sp.ref.id) == sp.ref.id:
            yield from _outside(element, sp)
        if element.get("location") is None:
            yield from _extent(element, name, reverse)
            if not _LIMITS.keys().isdisjoint(names):
                yield from _limits(element, name)


def _outside(element: Element, sp: Outline) -> Problems:
    for key in _LOCATIONS:
        if (value := element.get(key)) and not 0 <= metres(value) <= metres(sp.length):
            where = f"outside {sp.ref}, which is {sp.length} m long"
            reason = f"{name_of(element)}: {key} {value.strip()} is {where}"
            yield Problem("locations", element, reason, is_fault=True, among=f"places {where}")


def _extent(element: Element, sp: object, reverse: bool) -> Problems:
    qualifier = element.get("startEndQualifier", "")
    if lacking := [key for key in _NEEDS.get(qualifier, ()) if element.get(key) is None]:
        reason = (
            f"{name_of(element)} has startEndQualifier {qualifier}, but no {' or '.join(lacking)} on {sp}"
        )
        is_fault = parent_of(element).tag == "SP_Areas" and qualifier != "StartsEnds"
        yield Problem("areas", element, reason, is_fault)
    # What applies in reverse may give its ends in the order in which the train meets them.
    if (
        qualifier in ("", "StartsEnds")
        and not reverse
        and element.get("directionOfApplicationOnSP") != "Reverse"
    ):
        start, end = element.get("startLocation", "").strip(), element.get("endLocation", "").strip()
        if metres(start) > metres(end):
            reason = f"{name_of(element)} on {sp} ends at {end} m, before it starts at {start} m"
            yield Problem("locations", element, reason)


def _limits(element: Element, sp: object) -> Problems:
    for least, most in _LIMITS.items():
        if (low := element.get(least)) and metres(low) > metres(high := element.get(most, "")):
            reason = f"{name_of(element)} on {sp} has {least} {low.strip()}, above {most} {high.strip()}"
            yield Problem("ranges", element, reason)

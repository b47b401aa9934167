"""What the schema allows in a device's report and that cannot be: at all (12), or here and now (53)."""

import math
from typing import Final

from sfera.gateway.b2g.message import B2GMessage
from sfera.gateway.state.model import Profile
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.errors import Inconsistent, InvalidValue
from sfera.protocol.profiles import ProfileRef, sp_ref
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element, number, path_of

# In km/h and m. No train on rails has been as fast or as long.
FASTEST: Final = 600
_LONGEST: Final = 10_000
# A device may round a location to whole metres.
_ROUNDING: Final = 1.0

# By element, the least and the most that each attribute can be.
_RANGES: Final[dict[object, dict[str, tuple[float, float]]]] = {
    "PositionSpeed": {
        "location": (-math.inf, math.inf),
        "speed": (0, FASTEST),
        "location_PositiveErrorMargin": (0, math.inf),
        "location_NegativeErrorMargin": (0, math.inf),
    },
    "TC_ChangeFeatures": {
        "trainLength": (1, _LONGEST),
        "trainWeight": (1, math.inf),
        "trainMaxSpeed": (1, FASTEST),
        "brakedWeightPercentage": (0, 500),
        "rotatingMassFactor": (0, math.inf),
        "enginePower": (0, math.inf),
    },
    "Engine": {"enginePower": (0, math.inf)},
}
# By element, two times of which the first cannot be the later.
_SPANS: Final[dict[object, tuple[str, str]]] = {
    "TimingPointEstimation": ("forecastedArrival", "forecastedDeparture"),
    "ExpectedCurrentData": ("startTime", "endTime"),
}
_CHECKED: Final = tuple(map(str, (*_RANGES, *_SPANS)))


def check(b2g: B2GMessage, report: Element) -> None:
    """Raises the refusal, if there is one, and changes nothing."""
    for element in report.iter(*_CHECKED):
        if element.tag in _SPANS:
            _check_span(element, *_SPANS[element.tag])
            continue
        _check_ranges(element, _RANGES[element.tag])
        if element.tag == "PositionSpeed":
            _check_position(b2g, element)


def _check_ranges(element: Element, ranges: dict[str, tuple[float, float]]) -> None:
    for name, text in element.items():
        if name not in ranges:
            continue
        value, (least, most) = number(text), ranges[name]
        if value is None or not least <= value <= most:
            bound = "finite" if value is None else f"at least {least}" if value < least else f"at most {most}"
            raise InvalidValue(f"{name} is {text[:40]}, and must be {bound}.", f"{path_of(element)}/@{name}")


def _check_span(element: Element, first: str, last: str) -> None:
    start, end = parse_time(element.get(first)), parse_time(element.get(last))
    if start is not None and end is not None and end < start:
        raise Inconsistent(f"{last} lies before {first}.", f"{path_of(element)}/@{last}")


def _check_position(b2g: B2GMessage, position: Element) -> None:
    """An SP that is not known here may be a neighbour's, so any location from its start on will do."""
    ref, location = sp_ref(position, b2g.txn.rules.company), float(position.get("location", 0))
    if location + float(position.get("location_PositiveErrorMargin", 0)) <= -_ROUNDING:
        text = f"The location {location:g} m lies before the start of {ref.name}."
        raise Inconsistent(text, f"{path_of(position)}/@location")
    least = location - float(position.get("location_NegativeErrorMargin", 0)) - _ROUNDING
    library = b2g.txn.library
    versions = library.versions(ref)
    if all(least < library.sp_length(each) for each in versions):
        return
    # A position names no version, and the device may not have the last JP yet.
    length = max(map(library.sp_length, _on_its_journeys(b2g, ref, versions) or versions))
    if least >= length:
        text = f"The location {location:g} m lies beyond the end of {ref.name}, which is {length:g} m long."
        raise Inconsistent(text, f"{path_of(position)}/@location")


def _on_its_journeys(b2g: B2GMessage, ref: ProfileRef, versions: list[Profile]) -> list[Profile]:
    library, found = b2g.txn.library, set()
    for journey in b2g.train.journeys:
        named = [each for each in library.references(journey) if each.name == ref.name]
        found.update(library.find_all(named, BY_MAJOR[journey.edition]))
    return [each for each in versions if each in found]

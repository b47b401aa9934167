"""What the checks of a JP need to know of an SP or TC. It is read once, however many JPs refer to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final, NamedTuple

from sfera.protocol.profiles import ProfileRef, ref_of, sp_ref
from sfera.protocol.xmlio import Element
from sfera.route.package.areas import Part, part_of

_ZONES: Final = ("TimingPointZone", "StoppingZone")  # A JP and its SP may be of different editions.


class Point(NamedTuple):
    id: str
    location: float
    element: Element | None


@dataclass(frozen=True, slots=True, eq=False)
class Outline:
    ref: ProfileRef
    # None, here and in its points and areas, for a profile that is not among those being checked.
    element: Element | None
    # As they are written.
    length: str
    applies_from: str | None
    applies_until: str | None
    points: tuple[Point, ...]
    locations: Mapping[str, float]
    zones: frozenset[str | None]
    # Each post with each of its objects, and with None.
    signals: frozenset[tuple[str | None, str | None]]
    areas: tuple[Part, ...]
    # The SPs that it names as the next, each with its `directionOfApplicationOnSP`.
    neighbours: tuple[tuple[ProfileRef, str | None], ...]

    @property
    def size(self) -> int:
        """In bytes, roughly."""
        return 1000 + 250 * (len(self.points) + len(self.zones) + len(self.signals) + len(self.areas))


def is_placeholder(profile: Element) -> bool:
    return profile.get("SP_Status") == "Invalid"


def metres(text: str) -> float:
    # libxml2 takes an exponent with no digits, and anything at all inside an untyped element.
    try:
        return float(text)
    except ValueError:
        return math.nan


def read_outline(profile: Element, default_im: str = "", *, detached: bool = False) -> Outline:
    """A `detached` one holds on to no XML, so that it can be cached and shared between threads."""
    points = tuple(
        Point(each.get("TP_ID", ""), metres(each.get("location", "")), None if detached else each)
        for each in profile.iter("TimingPoint")
    )
    areas = (each for each in profile.iterfind("SP_Areas/*") if each.get("startEndQualifier") != "StartsEnds")
    return Outline(
        ref_of(profile, default_im),
        None if detached else profile,
        profile.get("SP_Length", "").strip(),
        profile.get("dateStartApplication"),
        profile.get("dateEndApplication"),
        points,
        {point.id: point.location for point in points},
        frozenset(each.get("identifier") for each in profile.iter(*_ZONES)),
        frozenset(
            (each.get("signal_ID_Physical"), part)
            for each in profile.iter("Signal_ID")
            for part in (each.get("signal_ID_Object"), None)
        ),
        tuple(part_of(each, detached=detached) for each in areas),
        tuple(
            (sp_ref(each), each.get("directionOfApplicationOnSP"))
            for each in profile.iterchildren("SP_NextSP", "NextSP")
            if each.get("SP_ID")
        ),
    )

"""The infrastructure, held by linear element. Every position is millimetres from the element's origin."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from pydantic import BaseModel

from sfera.protocol.faults import Fault

_UUID = re.compile(r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}")

# How a train uses an element. One that turns round on it needs a single SP for both of its legs.
Way = Literal["nominal", "reverse", "both"]
_SUFFIXES: dict[Way, str] = {"nominal": "", "reverse": "~R", "both": "~T"}


def segment_id(element: str) -> str:
    """The `SP_ID` of a linear element, which has at most 32 characters."""
    if len(element) <= 32:
        return element
    if _UUID.fullmatch(element):
        return element.replace("-", "")
    return hashlib.sha256(element.encode()).hexdigest()[:32]


class Connection(NamedTuple):
    """A train that leaves this element in one direction can go on over `element` in `onward_nominal`."""

    nominal: bool
    element: str
    onward_nominal: bool


class Sample(NamedTuple):
    """A value that holds from `pos` to the next sample."""

    pos: int
    value: float


class CategorySpeed(NamedTuple):
    kind: str
    category: str
    speed: int


class Speed(NamedTuple):
    """No `speed` means that it is not known."""

    pos: int
    speed: int | None
    categories: tuple[CategorySpeed, ...] = ()


class Area(NamedTuple):
    """`tag` and `attributes` are SFERA's."""

    tag: str
    start: int
    end: int
    attributes: dict[str, str]
    station: str = ""


class Location(NamedTuple):
    """A TAF/TAP location, as far as it lies on one element. `type` is SFERA's."""

    start: int
    end: int
    country: str
    code: int
    name: str
    type: str = ""


class Direction(NamedTuple):
    """The speeds in one direction. `areas` are those by axle load."""

    speeds: list[Speed]
    areas: list[Area]


class TimingPoint(NamedTuple):
    pos: int
    id: str
    name: str


class Balise(NamedTuple):
    pos: int
    id: str
    place_in_group: int


class BaliseGroup(NamedTuple):
    nid_c: int
    nid_bg: int
    balises: tuple[Balise, ...]


class Coordinate(NamedTuple):
    pos: int
    latitude: float
    longitude: float
    altitude: float | None


@dataclass(slots=True)
class Track:
    """One linear element. Gradients are per mille, radii and cant metres, supplies volts and hertz.

    `directions` has the nominal one and the reverse one, if they differ. `speeds` and `areas` are then what
    holds in both.
    """

    id: str
    sp_id: str
    name: str
    length: int
    connections: list[Connection] = field(default_factory=list)
    speeds: list[Speed] = field(default_factory=list)
    gradients: list[Sample] = field(default_factory=list)
    curves: list[Sample] = field(default_factory=list)
    cants: list[Sample] = field(default_factory=list)
    supplies: list[tuple[int, tuple[int, float]]] = field(default_factory=list)
    currents: list[Sample] = field(default_factory=list)
    areas: list[Area] = field(default_factory=list)
    timing_points: list[TimingPoint] = field(default_factory=list)
    balise_groups: list[BaliseGroup] = field(default_factory=list)
    coordinates: list[Coordinate] = field(default_factory=list)
    locations: list[Location] = field(default_factory=list)
    directions: tuple[Direction, Direction] | None = None

    def __str__(self) -> str:
        return repr(self.name or self.id)

    @property
    def ways(self) -> tuple[Way, ...]:
        """Those that have an SP of their own."""
        return tuple(_SUFFIXES) if self.directions else ("nominal",)

    def sp_id_for(self, way: Way) -> str:
        return segment_id(self.id + _SUFFIXES[way]) if self.directions else self.sp_id

    def used(self, way: Way) -> "Track":
        """What the SP for that way holds. SFERA's speeds have no direction (handbook 2.1.9)."""
        if self.directions is None:
            return self
        points = [point._replace(id=point.id + _SUFFIXES[way]) for point in self.timing_points]
        track = replace(self, sp_id=self.sp_id_for(way), timing_points=points, directions=None)
        if way != "both":
            track.speeds, own = self.directions[way == "reverse"]
            track.areas = [area for area in self.areas if area.tag != "AxleLoadSpeedProfile"] + own
        return track

    def leads_to(self, nominal: bool) -> list[tuple[str, bool]]:
        """The elements beyond the end that a train leaves by, each with its direction on them."""
        return [(link.element, link.onward_nominal) for link in self.connections if link.nominal == nominal]


class Infrastructure(BaseModel):
    """One version of the track data. Store it with `model_dump_json`, or keep the bytes that it came from.

    It is not changed once it has been read. `warnings` name what was left out.
    """

    tracks: dict[str, Track]
    warnings: tuple[Fault, ...] = ()

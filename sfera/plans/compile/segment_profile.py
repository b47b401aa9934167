"""The Segment Profile of a linear element, and its versions."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from itertools import filterfalse
from typing import Any

from pydantic import BaseModel, ConfigDict

from sfera.plans.compile.markup import Profile, holder, leaf, network_specific, span, tag
from sfera.plans.track.locations import location_near, open_line
from sfera.plans.track.network import Area, BaliseGroup, Location, Speed, Track
from sfera.plans.units import metres
from sfera.protocol.messages import zone
from sfera.protocol.xmlio import decimal

# In the schema's order, in which TAF/TAP locations and then network-specific areas follow.
_AREAS = (
    "Platform",
    "Tunnel",
    "NoStoppingArea",
    "AxleLoadSpeedProfile",
    "PermittedBrakingDistanceArea",
    "SwitchOffRegenerativeBrakeArea",
    "SwitchOffEddyCurrentBrakeArea",
    "SwitchOffEddyCurrentEmergencyBrakeArea",
    "SwitchOffMagneticShoeBrakeArea",
)
_STRAIGHT = 65535
# Goes into the digest, which does not see how added timing points are written.
_FORM = b"2"
# No text can hold it.
_GAP = "\0"


class SegmentState(BaseModel):
    """What has been published of one SP. Store it by `SP_ID` as JSON, and never delete it.

    `digest` is of what the infrastructure and the time zone give the SP. `added` has the offset of each
    timing point that plans have added, with the minor version that first had it.
    """

    model_config = ConfigDict(frozen=True)

    major: int
    minor: int
    digest: str
    added: dict[int, int] = {}

    def minor_for(self, offsets: Iterable[int]) -> int:
        """The first version that has all `offsets`. A JP refers to it, whatever other trains add later."""
        return max((self.added.get(offset, 0) for offset in offsets), default=0)


class Segment:
    """The SP of one element, written once but for its version and the timing points that plans add."""

    def __init__(self, track: Track, im: str, utc_offset: int | None) -> None:
        self.track, self._utc_offset = track, utc_offset
        self._zone = zone(im)
        points = sorted(track.timing_points)
        self._ids = {point.pos: point.id for point in reversed(points)}
        # Written timing points by offset. Added ones are kept, since every later minor version has them too.
        self._written: dict[int, bytes] = {}
        # The location of the open line, and the offsets of the timing points that refer to it.
        self._open_line = _location(stand_in := open_line(track))
        self._open_line_reference, self._on_open_line = _location_reference(stand_in), set[int]()
        for pos, identifier, name in points:
            self._add_timing_point(pos, identifier, name)
        self._balises = "".join(
            map(_balise_group, sorted(track.balise_groups, key=lambda group: group.balises))
        )
        self._balises += _virtual_balises(track)
        self._areas = _areas(track) + "".join(map(_location, sorted(track.locations)))
        self._crossings, self._characteristics = _level_crossings(track, im), _characteristics(track)
        self.digest = hashlib.sha256(_FORM + self._write(0, 0, ())).hexdigest()[:32]

    def timing_point_id(self, offset: int) -> str:
        return self._ids.get(offset) or f"{self.track.sp_id}_{offset}"

    def state_with(self, published: SegmentState | None, offsets: Iterable[int]) -> SegmentState:
        """The state with a timing point at each of `offsets`: `published` itself, if it has them."""
        wanted = [offset for offset in offsets if offset not in self._ids]
        if published is None or published.digest != self.digest:
            kept = [
                offset
                for offset in (published.added if published else ())
                if offset <= self.track.length and offset not in self._ids
            ]
            major = published.major + 1 if published else 1
            return SegmentState(
                major=major, minor=0, digest=self.digest, added=dict.fromkeys(kept + wanted, 0)
            )
        if missing := [offset for offset in wanted if offset not in published.added]:
            minor = published.minor + 1
            added = published.added | dict.fromkeys(missing, minor)
            return published.model_copy(update={"minor": minor, "added": added})
        return published

    def profile(self, state: SegmentState, minor: int) -> Profile:
        added = state.added
        if minor < state.minor:
            added = {offset: since for offset, since in added.items() if since <= minor}
        for offset in filterfalse(self._written.__contains__, added):
            stations = (area.station for area in self.track.areas if area.start <= offset <= area.end)
            name = next(filter(None, stations), "")
            self._add_timing_point(offset, self.timing_point_id(offset), name)
        xml = self._write(state.major, minor, added)
        return Profile("SP", f"{self.track.sp_id}_{state.major}.{minor}", xml)

    def _add_timing_point(self, pos: int, identifier: str, name: str) -> None:
        if (location := location_near(self.track, pos)) is None:
            self._on_open_line.add(pos)
        reference = self._open_line_reference if location is None else _location_reference(location)
        named = tag("TP_Name", name=name) if name else ""
        written = tag("TimingPoint", reference, named, TP_ID=identifier, location=metres(pos))
        self._written[pos] = self._written.get(pos, b"") + written.encode()

    def _write(self, major: int, minor: int, added: Iterable[int]) -> bytes:
        offsets = sorted([*self._ids, *added])
        stand_in = "" if self._on_open_line.isdisjoint(offsets) else self._open_line
        # The timing points may be most of it, so they are copied only once, into this gap.
        before, _, after = tag(
            "SegmentProfile",
            self._zone,
            holder("SP_Points", _GAP if offsets else "", self._balises),
            holder("SP_Areas", self._areas, stand_in, self._crossings),
            self._characteristics,
            SP_ID=self.track.sp_id,
            SP_VersionMajor=major,
            SP_VersionMinor=minor,
            SP_Length=metres(self.track.length),
            SP_Name=self.track.name,
            SP_Status="Valid",
            UTC_Offset=self._utc_offset,
        ).partition(_GAP)
        return b"".join([before.encode(), *map(self._written.__getitem__, offsets), after.encode()])


def _location_reference(location: Location) -> str:
    return tag("TAF_TAP_LocationReference", _location_code(location))


def _location_code(location: Location) -> str:
    country, code = location.country, str(location.code)
    return leaf("teltsi_CountryCodeISO", country) + leaf("teltsi_LocationPrimaryCode", code)


def _location(location: Location) -> str:
    name = leaf("teltsi_PrimaryLocationName", location.name)
    return tag(
        "TAF_TAP_Location",
        tag("TAF_TAP_LocationIdent", _location_code(location), name),
        **span(location.start, location.end),
        TAF_TAP_location_type=location.type,
    )


def _balise_group(group: BaliseGroup) -> str:
    balises = (
        tag("Balise", identifier=identifier, location=metres(pos), baliseRelativePosition=place)
        for pos, identifier, place in group.balises
    )
    return tag("BaliseGroup", leaf("NID_C", str(group.nid_c)), *balises, baliseGroupIdentifier=group.nid_bg)


def _virtual_balises(track: Track) -> str:
    return "".join(
        tag(
            "VirtualBalise",
            tag(
                "VirtualBalisePosition",
                latitude=decimal(latitude, 7),
                longitude=decimal(longitude, 7),
                altitude=None if altitude is None else decimal(altitude),
            ),
            identifier=f"{track.sp_id}_V{pos}",
            location=metres(pos),
        )
        for pos, latitude, longitude, altitude in track.coordinates
    )


def _areas(track: Track) -> str:
    written = sorted(
        (_AREAS.index(area.tag), area.start, tag(area.tag, **span(area.start, area.end), **area.attributes))
        for area in track.areas
        if area.tag in _AREAS
    )
    return "".join(area for *_, area in written)


def _level_crossings(track: Track, im: str) -> str:
    """SFERA has a stop before an unprotected level crossing, but no level crossing as such."""

    def written(area: Area) -> str:
        return tag(
            "NetworkSpecificArea",
            network_specific(im, "levelCrossing", "name", area.attributes["name"] or "unnamed"),
            identifier=area.attributes["identifier"],
            **span(area.start, area.end),
        )

    found = sorted((area.start, written(area)) for area in track.areas if area.tag == "LevelCrossing")
    return "".join(area for _, area in found)


def _profile(
    element: str, stem: str, samples: Sequence[tuple[int, Any]], attributes: Callable[[Any], dict[str, Any]]
) -> str:
    """A start and its changes. The first of `samples` is at the origin."""
    return holder(
        element,
        *(
            tag(f"{stem}Change", location=metres(pos), **attributes(value))
            if pos
            else tag(f"{stem}Start", **attributes(value))
            for pos, value in samples
        ),
    )


def _speed(limit: Speed) -> str:
    categories = (
        tag(
            "SpecificSSP",
            tag("CantDeficiencySSP", SSP_NC_CDDIFF=category)
            if kind == "Cant_Deficiency_SSP"
            else tag("OtherSpecificSSP", SSP_NC_DIFF=category),
            specific_SSP_Category=kind,
            V_DIFF=speed,
        )
        for kind, category, speed in limit.categories
    )
    element = "StaticSpeedProfileChange" if limit.pos else "StaticSpeedProfileStart"
    return tag(element, *categories, location=metres(limit.pos) if limit.pos else None, SSP_Speed=limit.speed)


def _gradient(slope: float) -> dict[str, Any]:
    return {"gradientValue": decimal(abs(slope)), "gradientDirection": "Downhill" if slope < 0 else "Uphill"}


def _curve(radius: float) -> dict[str, Any]:
    if not 1 <= abs(radius) <= _STRAIGHT:
        return {"curveRadius": 0}
    return {"curveRadius": round(abs(radius)), "curveDirection": "Left" if radius < 0 else "Right"}


def _supply(supply: tuple[int, float]) -> dict[str, Any]:
    return {"voltageValue": supply[0], "frequency": decimal(supply[1])}


def _characteristics(track: Track) -> str:
    return holder(
        "SP_Characteristics",
        holder("StaticSpeedProfile", *map(_speed, track.speeds)),
        _profile("Gradient", "Gradient", track.gradients, _gradient),
        _profile("Curves", "Curve", track.curves, _curve),
        _profile(
            "SuperElevation", "SuperElevation", track.cants, lambda m: {"superElevationValue": decimal(m)}
        ),
        _profile("RatedVoltage", "RatedVoltage", track.supplies, _supply),
        _profile(
            "CurrentLimitation", "CurrentLimitation", track.currents, lambda a: {"maxCurValue": decimal(a)}
        ),
    )

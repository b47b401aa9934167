"""Operational points as TAF/TAP locations, and their platforms."""

import hashlib
import re

from sfera.plans.read import references
from sfera.plans.read.nodes import Node, shown
from sfera.plans.track.network import Area, Location, Track
from sfera.plans.track.routing import Tracks
from sfera.plans.track.track_data import Piece, along

_CODE = re.compile(r"([A-Z]{2})0*([1-9][0-9]{0,4})")
# ISO 3166 leaves XA to XZ to its users. XI, XK and XU are in use all the same.
_NO_COUNTRY = "ABCDEFGHJLMNOPQRSTVWXYZ"
_CODES = 99_999
_LONGEST_NAME = 255
_TYPES = {"station": "station", "smallStation": "station", "passengerStop": "halt"}
# A train stands or passes at an operational point this far from its platforms and stop locations.
_NEAR = 500_000


def _stand_in(name: str) -> tuple[str, int]:
    """A country and a primary code that stay the same, and that no real location has."""
    rest, code = divmod(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8]), _CODES)
    return f"X{_NO_COUNTRY[rest % len(_NO_COUNTRY)]}", code + 1


def location_near(track: Track, offset: int) -> Location | None:
    def gap(location: Location) -> int:
        return max(location.start - offset, offset - location.end, 0)

    nearest = min(track.locations, key=gap, default=None)
    return nearest if nearest is not None and gap(nearest) <= _NEAR else None


def open_line(track: Track) -> Location:
    """SBB's app refuses a journey with a timing point that has no location, so the element stands in."""
    return Location(0, track.length, *_stand_in(f"on {track.id}"), (track.name or track.id)[:_LONGEST_NAME])


def read_operational_points(area: Node, tracks: Tracks) -> dict[str, str]:
    """Adds platforms and locations, and returns the station of each stop location and measurement point."""
    stops = {node.text("id"): node for node in area.items("stopLocations")}
    stations = {name: node.text("name") for name, node in stops.items()}
    # Where each stop location or measurement point is, and the timing points that belong to it.
    places = {
        name: [node.child("netPointReference").child("hasTopoCoordinate")] for name, node in stops.items()
    }
    for node in area.items("timingPoints"):
        places.setdefault(active_object(node), []).append(node.child("topologicalCoordinate"))
    uncoded = []
    for point in area.items("opPoints"):
        uopid = point.text("uopid")
        name = point.text("opName") or uopid
        pieces, nodes = list[Piece](), list[Node]()
        for node in point.items("travelTimeMeasurementPoints"):
            stations[node.text("id")] = name
            # Its identifier is unique only within the operational point.
            nodes += (
                [own] if (own := node.child("topologicalCoordinate")) else places.get(node.text("id"), [])
            )
        for platform in point.items("platforms"):
            for edge in platform.items("platformEdges"):
                for stop in edge.texts("stopLocations"):
                    stations[stop] = name
                    nodes += places.get(stop, ())
                attributes = {"identifier": platform.text("id"), "platformName": edge.text("platformId")}
                for track, start, end in along(tracks, edge.child("linearReference", required=True)):
                    track.areas.append(Area("Platform", start, end, attributes, name))
                    pieces.append((track, start, end))
        pieces += filter(None, (_piece_at(node, tracks) for node in nodes))
        coded = _CODE.fullmatch(uopid)
        uncoded += [uopid] if pieces and not coded else []
        country, code = (coded[1], int(coded[2])) if coded else _stand_in(uopid or name)
        kind = _TYPES.get(point.text("opType"), "")
        for element in dict.fromkeys(track.id for track, *_ in pieces):
            offsets = [offset for track, *ends in pieces if track.id == element for offset in ends]
            location = Location(min(offsets), max(offsets), country, code, name[:_LONGEST_NAME], kind)
            tracks[element].locations.append(location)
    if uncoded:
        area.warn(
            f"{len(uncoded)} of these, such as {shown(uncoded[0])}, have no uopid of a country and a TAF/TAP"
            " primary code, such as CH04101; their locations get a stand-in code",
            "opPoints",
        )
    return stations


def active_object(timing_point: Node) -> str:
    active = timing_point.child("activeObject")
    return active.text(active.either("stopLocation", "timeMeasurePoint"))


def _piece_at(coordinate: Node, tracks: Tracks) -> Piece | None:
    point = references.point(coordinate)
    if point is None or (track := tracks.get(point.element)) is None or point.offset > track.length:
        return None
    return track, point.offset, point.offset

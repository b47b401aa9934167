"""Infrastructure in the CCS/TMS data model, as XML or JSON."""

from collections import defaultdict
from collections.abc import Iterator

from sfera.plans.read.documents import load, wrong_kind
from sfera.plans.read.nodes import Findings, Node, shown
from sfera.plans.read.unknown_keys import refuse_misspelt
from sfera.plans.track.geometry import read_alignments, read_sampled_geometry
from sfera.plans.track.locations import active_object, read_operational_points
from sfera.plans.track.network import (
    Area,
    Balise,
    BaliseGroup,
    Connection,
    Infrastructure,
    TimingPoint,
    Track,
    segment_id,
)
from sfera.plans.track.power import read_power
from sfera.plans.track.properties import read_properties
from sfera.plans.track.routing import Tracks, unknown_element
from sfera.plans.track.track_data import Piece, along, located
from sfera.protocol.faults import Fault, InvalidInput


def read_infrastructure(data: bytes) -> Infrastructure:
    """Raises `InvalidInput` with every fault. What is unknown or lies off the network is a warning."""
    value, warnings = load(data)
    opened: list[Node] = []
    findings = Findings(warnings=warnings, opened=opened)
    root = Node(value, "", findings)
    if "topoAreas" not in root:
        raise wrong_kind(data, "infrastructure", "topoAreas was expected")
    tracks, by_area = _read_topology(root)
    if not tracks:
        raise InvalidInput(findings.faults or Fault("there is no linear element", "topoAreas"))
    for area in root.items("sampledGeometryAreas"):
        read_sampled_geometry(area, tracks)
    for area in root.items("geometryAreas"):
        read_alignments(area, tracks)
    everywhere = list(tracks.values()) if len(by_area) == 1 else []
    properties = list(root.items("propertiesAreas"))
    for area in properties:
        read_properties(area, tracks)
    read_power([(area, by_area.get(area.text("id"), everywhere)) for area in properties], tracks)
    for area in root.items("functionalAreas"):
        _read_timing_points(area, tracks, read_operational_points(area, tracks))
        _read_structures(area, tracks)
        _read_balises(area, tracks)
    while opened:
        refuse_misspelt(opened.pop())
    if findings.faults:
        raise InvalidInput(dict.fromkeys(findings.faults))
    return Infrastructure(tracks=tracks, warnings=(*_unknown_speeds(tracks), *findings.warnings))


def _unknown_speeds(tracks: Tracks) -> Iterator[Fault]:
    for track in tracks.values():
        profiles = [each.speeds for each in track.directions] if track.directions else [track.speeds]
        if not any(profiles):
            yield Fault(f"{track} has no speed profile, or one of 0; its SP has no line speed")
        elif not all(speeds and all(limit.speed for limit in speeds) for speeds in profiles):
            yield Fault(f"the line speed of {track} is unknown in part; its SP gives none there")


def _read_topology(root: Node) -> tuple[dict[str, Track], dict[str, list[Track]]]:
    tracks: dict[str, Track] = {}
    by_area: dict[str, list[Track]] = defaultdict(list)
    owners: dict[str, str] = {}
    areas = list(root.items("topoAreas"))
    for area in areas:
        own = by_area[area.text("id")]
        for node in area.items("linearElements"):
            name = node.text("id", required=True)
            node.text("lengthOfNetLinearElement", required=True)
            track = Track(
                name, segment_id(name), node.text("name"), node.integer("lengthOfNetLinearElement", 1)
            )
            if track.sp_id in owners:
                node.fault(f"{shown(name)} is also the identifier of {owners[track.sp_id]}", "id")
            elif name:
                owners[track.sp_id], tracks[name] = node.path, track
                own.append(track)
    for area in areas:
        for node in area.items("netRelations"):
            _connect(node, tracks)
    for track in tracks.values():
        track.connections = sorted(set(track.connections))
    return tracks, by_area


def _connect(node: Node, tracks: Tracks) -> None:
    ends = []
    for side in "AB":
        name = node.text(f"element{side}", required=True)
        if name in tracks:
            ends.append((tracks[name], node.flag(f"isOnOriginOfElement{side}")))
        elif name:
            node.fault(unknown_element(name), f"element{side}")
    if len(ends) == 2:
        for (track, at_origin), (other, other_at_origin) in (ends, ends[::-1]):
            track.connections.append(Connection(not at_origin, other.id, other_at_origin))


def _read_timing_points(area: Node, tracks: Tracks, stations: dict[str, str]) -> None:
    seen = set()
    for node in area.items("timingPoints"):
        name = node.text("id", required=True)
        if name in seen:
            node.fault(f"{shown(name)} is the identifier of another timing point", "id")
        seen.add(name)
        station = stations.get(active_object(node), "")
        if place := located(node, tracks):
            place[0].timing_points.append(TimingPoint(place[1], name, node.text("name") or station))


def _covered(node: Node, tracks: Tracks) -> Iterator[Piece]:
    return along(tracks, *node.child("areaReference", required=True).items("includes"))


def _read_structures(area: Node, tracks: Tracks) -> None:
    for node in area.items("tunnels"):
        attributes = {"identifier": node.text("name") or node.text("tunnelIdentification")}
        for tube in node.items("tunnelTubes"):
            for track, start, end in _covered(tube, tracks):
                track.areas.append(Area("Tunnel", start, end, attributes))
    for node in area.items("levelCrossings"):
        attributes = {"identifier": node.text("id"), "name": node.text("name") or node.text("id")}
        for track, start, end in _covered(node, tracks):
            track.areas.append(Area("LevelCrossing", start, end, attributes))


def _read_balises(area: Node, tracks: Tracks) -> None:
    for group in area.items("baliseGroups"):
        by_element = defaultdict(list)
        for index, node in enumerate(group.items("balises")):
            if index > 7:
                node.fault("a group has at most 8 balises")
            elif place := located(node, tracks):
                by_element[place[0].id].append(Balise(place[1], node.text("id"), index))
        nid_c, nid_bg = group.integer("nid_c", high=1023), group.integer("nid_bg", high=16383)
        for element, balises in by_element.items():
            tracks[element].balise_groups.append(BaliseGroup(nid_c, nid_bg, tuple(balises)))

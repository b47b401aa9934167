"""A properties area: speeds and track conditions."""

from sfera.plans import vocabulary
from sfera.plans.read.nodes import Node, shown
from sfera.plans.track.network import Area, CategorySpeed, Direction, Speed, Track
from sfera.plans.track.power import POWERLESS
from sfera.plans.track.routing import Tracks
from sfera.plans.track.track_data import changes, sections_in, track_named
from sfera.protocol.xmlio import decimal

_CONDITIONS = {
    "nonStoppingArea": "NoStoppingArea",
    "switchOffRegenerativeBrake": "SwitchOffRegenerativeBrakeArea",
    "switchOffEddyCurrentBrakeForServiceBrake": "SwitchOffEddyCurrentBrakeArea",
    "switchOffEddyCurrentBrakeForEmergencyBrake": "SwitchOffEddyCurrentEmergencyBrakeArea",
    "switchOffMagneticShoeBrake": "SwitchOffMagneticShoeBrakeArea",
}
_CATEGORIES = {
    "cantDeficiencyCategory": ("Cant_Deficiency_SSP", vocabulary.CANT_DEFICIENCIES),
    "otherCategoryReplacesCantDeficiencySSP": ("Other_SSP_Replaces_CDSSP", vocabulary.SPEED_CATEGORIES),
    "otherCategoryDoesNotReplaceCantDeficiencySSP": (
        "Other_SSP_Noreplace_CDSSP",
        vocabulary.SPEED_CATEGORIES,
    ),
}
_BRAKES = {"serviceBrake": "Service_Brake", "emergencyBrake": "Emergency_Brake"}


def read_properties(area: Node, tracks: Tracks) -> None:
    for node in area.items("linearElementSpeedProfiles"):
        if track := track_named(node, node.text("id", required=True), tracks):
            _read_speeds(node, track)
    for node in area.items("trackConditions"):
        condition = node.text("conditionType") or POWERLESS[0]
        if tag := _CONDITIONS.get(condition):
            _add_areas(node, tracks, tag, {})
        elif condition not in POWERLESS:
            node.warn(f"the condition {shown(condition)} has no area in an SP, and is left out")
    for node in area.items("permittedBrakingDistances"):
        gradient = node.integer("gradientValue", -10_000, 10_000)
        attributes = {
            "permittedBrakingDistance": str(node.integer("distance")),
            "PBD_Brake": node.choice("brakeType", _BRAKES),
            "gradient_PBD": decimal(abs(gradient) / 10),
            "gradientDirection_PBD": "Downhill" if gradient < 0 else "Uphill",
        }
        _add_areas(node, tracks, "PermittedBrakingDistanceArea", attributes)


def _add_areas(node: Node, tracks: Tracks, tag: str, attributes: dict[str, str]) -> None:
    for track, start, end in sections_in(node, tracks):
        track.areas.append(Area(tag, start, end, attributes))


def _category_speeds(limit: Node) -> tuple[CategorySpeed, ...]:
    found = []
    for node in limit.items("specificStaticSpeedLimits"):
        category = node.child("specificLimitCategory", required=True)
        key = category.either(*_CATEGORIES)
        kind, names = _CATEGORIES[key]
        found.append(CategorySpeed(kind, category.choice(key, names), node.integer("speed")))
    return tuple(each for each in found if each.category and each.speed)


def _lower(speeds: list[Speed], pos: int) -> Speed:
    """What holds in every one of `speeds`. A category that one lacks runs at that one's basic speed."""
    known = [each.speed for each in speeds if each.speed]
    if len(known) < len(speeds):
        return Speed(pos, None)
    listed = [{(kind, name): speed for kind, name, speed in each.categories} for each in speeds]
    categories = tuple(
        CategorySpeed(*key, min(own.get(key, basic) for own, basic in zip(listed, known, strict=True)))
        for key in dict.fromkeys(key for own in listed for key in own)
    )
    return Speed(pos, min(known), categories)


def _read_speeds(node: Node, track: Track) -> None:
    given = [node.child("sameDirProfile", required=True), node.child("oppositeDirProfile")]
    profiles, directions = [], []
    for profile in filter(None, given):
        limits = [
            # A speed of 0 is what exporters write where they have none.
            Speed(limit.integer("pos"), limit.integer("speed") or None, _category_speeds(limit))
            for limit in profile.items("staticSpeedProfile")
        ]
        profiles.append([Speed(0, None), *sorted(limits, key=lambda limit: limit.pos)])
        areas: list[Area] = []
        for limit in profile.items("axleLoadSpeedProfiles"):
            if area := _axle_load_speed(limit, track):
                areas += [] if area in areas else [area]
                track.areas += [] if area in track.areas else [area]
        directions.append(Direction(_lowest(profiles[-1:], track), areas))
    track.speeds = _lowest(profiles, track) or track.speeds
    if len(directions) == 2 and directions[0] != directions[1]:
        track.directions = directions[0], directions[1]


def _lowest(profiles: list[list[Speed]], track: Track) -> list[Speed]:
    """Nothing, if no speed is known anywhere."""
    merged = [
        _lower([next(each for each in reversed(limits) if each.pos <= pos) for limits in profiles], pos)
        for pos in {limit.pos for limits in profiles for limit in limits}
    ]
    found = changes(((each.pos, (each.speed, each.categories)) for each in merged), track.length)
    return [Speed(pos, *limit) for pos, limit in found] if any(speed for _, (speed, _) in found) else []


def _axle_load_speed(node: Node, track: Track) -> Area | None:
    start, end = sorted(min(node.integer(key), track.length) for key in ("startPos", "endPos"))
    category, speed = node.choice("axleLoadCategory", vocabulary.AXLE_LOADS), node.integer("speed")
    if not speed:
        node.warn("left out: its speed is 0")
        return None
    return Area(
        "AxleLoadSpeedProfile", start, end, {"axleLoadCategory": category, "newSpeedLevel": str(speed)}
    )

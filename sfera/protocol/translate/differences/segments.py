"""Segment profiles: 2.01 against the later editions."""

from copy import deepcopy
from decimal import Decimal

from sfera.protocol.translate.rewrite import Pass, Rewrite, insert, make, move_attributes, section
from sfera.protocol.translate.rules import nearest_value, number, without
from sfera.protocol.xmlio import Element, detach, parent_of

_GROUP = "baliseGroupIdentifier"
_TEXT_CONTACT = "SFERA_PlainTextMessaging"
_LARGEST_RADIUS = 65535


def _group_balises(_: Rewrite, points: Element) -> None:
    groups: dict[object, Element] = {}
    for balise in points.findall("Balise"):
        country = balise.find("NID_C")
        identifier = number(balise.get(_GROUP))
        key = balise if identifier is None else (identifier, number(balise.findtext("NID_C")))
        if key not in groups:
            balise.addprevious(groups.setdefault(key, make("BaliseGroup")))
            groups[key].extend([] if country is None else [deepcopy(country)])
        move_attributes(balise, groups[key], [_GROUP])
        balise[:], balise.text = [], None
        groups[key].append(balise)


def _ungroup_balises(rewrite: Rewrite, group: Element) -> None:
    balises = group.findall("Balise")
    if _GROUP not in group.attrib and len(balises) > 1:
        rewrite.report(group, f"groups balises by {_GROUP} only; without one they stand alone")
    for balise in balises:
        balise.attrib.update(dict(group.items()))
        balise.extend([deepcopy(country) for country in group.findall("NID_C")])
        group.addprevious(balise)
    detach(group)


def _lift_zone(_: Rewrite, zone: Element) -> None:
    parent_of(zone).addprevious(zone)


def _sink_zone(rewrite: Rewrite, zone: Element) -> None:
    point = parent_of(zone)
    if point.find("StoppingPointLocation") is None:
        rewrite.report(zone, "has zones at stopping points only; a StoppingPointLocation is added")
    section(point, "StoppingPointLocation", before="TimingPoint_NSPs").insert(0, zone)


def _prune(profile: Element, tag: str) -> None:
    if (emptied := profile.find(tag)) is not None and not len(emptied):
        detach(emptied)


def _gradients_to_context(_: Rewrite, profile: Element) -> None:
    if gradients := profile.findall("SP_Areas/DecisiveGradient"):
        section(profile, "SP_ContextInformation", before="NextSP").extend(gradients)
        _prune(profile, "SP_Areas")


def _gradients_to_areas(_: Rewrite, profile: Element) -> None:
    if gradients := profile.findall("SP_ContextInformation/DecisiveGradientArea"):
        areas = section(profile, "SP_Areas", before="SP_Characteristics SP_ContextInformation")
        ahead = sum(1 for _ in areas.iterchildren("Platform", "Tunnel"))
        areas[ahead:ahead] = gradients
        _prune(profile, "SP_ContextInformation")


def _location_parameters(rewrite: Rewrite, parameters: Element) -> None:
    location = parent_of(parameters)
    rewrite.report(
        parameters, "has no TAF_TAP_Location_NSP; it becomes a NetworkSpecificArea of the same extent"
    )
    parameters.tag = "NetworkSpecificArea"
    parameters.attrib.update(dict(location.items()))
    parent_of(location).append(parameters)


def _whole_radius(rewrite: Rewrite, curve: Element) -> None:
    radius = number(curve.get("curveRadius")) or Decimal(0)
    # 0 is a straight line, so the tightest curves must not be rounded down to it.
    whole = max(int(abs(radius)), 1) if 0 < abs(radius) < _LARGEST_RADIUS + 1 else 0
    if whole == radius:
        curve.set("curveRadius", str(whole))
    else:
        rewrite.replace_attribute(curve, "curveRadius", str(whole))


def _cant_in_metres(rewrite: Rewrite, start: Element) -> None:
    """2.01 gives this one value both metres and millimetres as its unit. No cant is a metre or more."""
    if (cant := number(start.get("superElevationValue"))) is not None and abs(cant) >= 1:
        rewrite.replace_attribute(start, "superElevationValue", f"{cant.scaleb(-3):f}")


def _contact_to_element(_: Rewrite, contact: Element) -> None:
    kind = contact.attrib.pop("contactType", None)
    by_text = kind == _TEXT_CONTACT and "contactIdentifier" in contact.attrib
    means = make(_TEXT_CONTACT) if by_text else make("OtherContactType", kind)
    move_attributes(contact, insert(contact, means, before="ContactNotes"), ["contactIdentifier"])


def _contact_to_attributes(_: Rewrite, means: Element) -> None:
    contact = parent_of(means)
    move_attributes(means, contact, ["contactIdentifier"])
    if kind := _TEXT_CONTACT if means.tag == _TEXT_CONTACT else means.text:
        contact.set("contactType", kind)
    detach(means)


UP = Pass(
    ("SegmentProfile", _gradients_to_context),
    ("SP_Points", _group_balises),
    ("StoppingZone", _lift_zone),
    ("CurveStart CurveChange", _whole_radius),
    ("SuperElevationStart", _cant_in_metres),
    ("Contact", _contact_to_element),
)
DOWN = Pass(
    ("SegmentProfile", without("@datePublished @dateStartApplication @dateEndApplication")),
    ("SegmentProfile", _gradients_to_areas),
    ("TimingPoint", without("TAF_TAP_LocationReference PassingPointLocation")),
    ("TimingPointZone", _sink_zone),
    ("SignalPhysicalCharacteristics", without("@visualIdentifier")),
    ("BaliseGroup", _ungroup_balises),
    ("Platform", without("@platformSide @platformName @platformUsage")),
    (
        "TAF_TAP_Location",
        without("@TAF_TAP_location_abbreviation @TAF_TAP_location_type TAF_TAP_LocationName"),
    ),
    ("TAF_TAP_Location_NSP", _location_parameters),
    # A charging area is a permission, so the train may do less without it.
    ("GuardRails BatteryChargingArea", Rewrite.drop),
    (
        "ConnectionTrack",
        nearest_value(
            "connectionTrackType", "NominalDirectionBufferStop ReverseDirectionBufferStop", "Unknown"
        ),
    ),
    ("ContactList CommunicationNetwork DecisiveGradientArea", without("To_TAF_TAP_Location")),
    ("Contact", without("LanguagesSupported")),
    (f"{_TEXT_CONTACT} OtherContactType", _contact_to_attributes),
    ("KM_Reference", without("@virtualMarker")),
)

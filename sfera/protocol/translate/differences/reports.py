"""Positions, status reports and advice: 2.01 against the later editions."""

import re
from decimal import Decimal

from sfera.protocol.faults import shown
from sfera.protocol.translate.rewrite import Pass, Rewrite, add, make
from sfera.protocol.translate.rules import number, required, typed, without
from sfera.protocol.xmlio import Element, detach, parent_of

_DOUBLE = re.compile(r"\s*([+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|-?INF|NaN)\s*", re.ASCII)
# WGS 84 and ETRS89, in two and three dimensions: the systems that give plain degrees.
_DEGREES = ("4326", "4258", "4979", "4937")
# Where each attribute of 2.01's GNSS_DynamicPosition is in teltsi_GeoLocalisation.
_GNSS = {
    "latitude": "teltsi_Latitude",
    "longitude": "teltsi_Longitude",
    "altitude": "teltsi_Altitude",
    "heading": "teltsi_Heading",
    "antennaDistanceFromFrontOfTrain": "teltsi_AntennaDistanceFromFrontOfTrain",
    "GNSS_precision": "teltsi_LocalisationPrecision",
}
# Validators need only take decimals of 18 digits.
_PLACES = Decimal("1e-9")
_LARGEST = 10**9


def _fix_to_elements(rewrite: Rewrite, fix: Element) -> None:
    def carry(parent: Element, name: str, *, whole: bool = False) -> None:
        if (text := fix.get(name)) is None:
            return
        if whole and (value := number(text)) is not None:
            text = str(round(value))
            if round(value) != value:
                rewrite.replace_attribute(fix, name, text)
        add(parent, _GNSS[name], text)

    place = make("teltsi_GeoLocalisation")
    position = add(place, "teltsi_GNSS_DynamicPosition")
    coordinates = add(position, "teltsi_GeographicCoordinates")
    carry(coordinates, "latitude")
    carry(coordinates, "longitude")
    carry(coordinates, "altitude", whole=True)
    carry(position, "heading", whole=True)
    carry(position, "antennaDistanceFromFrontOfTrain")
    carry(place, "GNSS_precision")
    fix.addprevious(place)
    if "timestamp" in fix.attrib:
        fix.addprevious(make("GeoLocalisationTimestamp", fix.get("timestamp")))
    detach(fix)


def _decimal(text: str | None) -> str | None:
    """A float without its exponent, or None if no decimal stands for it."""
    value = number(text)
    if value is None or value.copy_abs() >= _LARGEST:
        return None
    return f"{value.quantize(_PLACES).normalize():f}" if "e" in str(text).lower() else str(text).strip()


def _fix_to_attributes(rewrite: Rewrite, place: Element) -> None:
    system = place.findtext(".//teltsi_SRID", _DEGREES[0])
    degrees = [_decimal(place.findtext(f".//{_GNSS[name]}")) for name in ("latitude", "longitude")]
    if system not in _DEGREES or None in degrees:
        rewrite.drop(place, "has positions in degrees of latitude and longitude only")
        return
    for extra in list(place.iter("teltsi_SRID", "teltsi_CurrentSpeed", "teltsi_SignalQuality")):
        rewrite.drop(extra)
    for name, tag in _GNSS.items():
        for part in list(place.iter(tag)):
            if (value := _decimal(part.text)) is None:
                rewrite.drop(part, f"cannot hold {name} {shown(part.text or '')}")
            else:
                place.set(name, value)
    place.tag, place.text, place[:] = "GNSS_DynamicPosition", None, []


def _fix_time(rewrite: Rewrite, time: Element) -> None:
    if (fix := parent_of(time).find("GNSS_DynamicPosition")) is None:
        rewrite.drop(time, "has no time of a satellite position without the position")
    else:
        fix.set("timestamp", time.text or "")
        detach(time)


def _one_place(rewrite: Rewrite, advice: Element) -> None:
    for place in advice.findall("SegmentProfileInfo")[1:]:
        rewrite.drop(place, "has room for one SegmentProfileInfo only")


def _ends_that_count(rewrite: Rewrite, place: Element) -> None:
    """Without the qualifier, any location that is there would be taken for an end of the advice."""
    qualifier = place.get("startEndQualifier", "StartsEnds")
    for word, name in (("Starts", "startLocation"), ("Ends", "endLocation")):
        if word not in qualifier:
            rewrite.drop_attribute(place, name, f"cannot say that {name} does not count")


UP = Pass(
    ("GNSS_DynamicPosition", _fix_to_elements),
    ("PositionSpeed", typed("location_NegativeErrorMargin", _DOUBLE, "a number")),  # 2.01 gives it no type.
    ("SegmentProfileInfo", without("NextSP")),
    ("SegmentProfileInfo", required("SP_VersionMajor", "0")),
)
DOWN = Pass(
    ("teltsi_GeoLocalisation", _fix_to_attributes),
    ("GeoLocalisationTimestamp", _fix_time),
    ("B2G_StatusReport", without("PassengerData")),
    ("C_DAS_C_Advice", _one_place),
    ("SegmentProfileInfo", _ends_that_count),
    ("SegmentProfileInfo", without("@SP_VersionMajor @SP_VersionMinor @SP_Direction @startEndQualifier")),
)

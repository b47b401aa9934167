"""Journey profiles: 2.01 against the later editions."""

from sfera.protocol.faults import shown
from sfera.protocol.translate.advice import STEADY, has_target, target_attribute
from sfera.protocol.translate.rewrite import Pass, Rewrite, add, insert, make, move_attributes
from sfera.protocol.translate.rules import inverse, number, without
from sfera.protocol.xmlio import Element, detach, parent_of

UNKNOWN_TIME = "1970-01-01T00:00:00Z"

_DEPARTURE = (
    "departureTime",
    "earliestDepartureTime",
    "plannedDepartureTime",
    "leaveASAP",
    "departureAuthorisationType",
    "trainHold",
    "minimumDwellTime",
    "automaticClosing",
)
# A stop's purpose in 2.01, and the TAF/TAP train activity that means the same.
_ACTIVITIES = {
    "Commercial": "0001",
    "Non Commercial Traffic Management": "0002",
    "Non Commercial RU": "0003",
    "Other": "0027",
}
_PURPOSES = inverse(_ACTIVITIES)
_NEAREST_PURPOSES = {
    # Wagons and mail taken on or left, boarding or alighting only, a stop on request.
    **dict.fromkeys(("0013", "0014", "0015", "0019", "0028", "0029", "0030"), "Commercial"),
    # Reversing, work on engines, and crews.
    **dict.fromkeys(("0005", "0006", "0007", "0010", "0011", "0012"), "Non Commercial RU"),
    **dict.fromkeys(("0023", "0024", "0025"), "Non Commercial RU"),
}
_SPEED_BAND = ("minAdvisedSpeed", "maxAdvisedSpeed")


def _split_stop(rewrite: Rewrite, stop: Element) -> None:
    point = parent_of(stop)
    stop.addnext(departure := make("StoppingPointDepartureDetails"))
    move_attributes(stop, departure, _DEPARTURE)
    if point.get("daylightSaving") in (None, stop.get("daylightSaving")):
        move_attributes(stop, point, ["daylightSaving"])
    rewrite.drop_attribute(stop, "daylightSaving", "has one daylightSaving for arrival and departure")
    if not len(stop) and not stop.attrib:
        detach(stop)


def _stop_offset(rewrite: Rewrite, stop: Element) -> None:
    name = "stoppingPointOffset"
    if float(stop.get(name, "0")) < 0:
        rewrite.refuse(stop, f"has no {name}; without it the train would run past where it must stop", name)
    rewrite.drop_attribute(stop, name)


def _join_stop(rewrite: Rewrite, point: Element) -> None:
    stop, departure = point.find("StoppingPointInformation"), point.find("StoppingPointDepartureDetails")
    if stop is not None:
        _stop_offset(rewrite, stop)
    if departure is None:
        if stop is not None:
            # A made-up departure time would send the train off, or hold it, at a time that nobody planned.
            rewrite.drop(stop, "has no StoppingPointInformation without a departure time")
        return
    # In 2.01 the timing point's flag is for the arrival alone.
    if (summer := point.get("daylightSaving")) is not None:
        (departure if stop is None else stop).set("daylightSaving", summer)
    if stop is None:
        departure.tag = "StoppingPointInformation"
    else:
        move_attributes(departure, stop, _DEPARTURE)
        detach(departure)


def _purpose_to_activity(rewrite: Rewrite, kind: Element) -> None:
    purpose = kind.attrib.pop("stopTypePurpose", "Other")
    activity = _ACTIVITIES.get(purpose, "0002")
    if purpose not in _ACTIVITIES:
        reason = f"has no train activity for {shown(purpose)}; {activity!r}, an operational stop, is written"
        rewrite.report(kind, reason, "stopTypePurpose")
    kind.insert(0, make("teltsi_TrainActivityType", activity))


def _activity_to_purpose(rewrite: Rewrite, activity: Element) -> None:
    code = activity.text or ""
    purpose = _PURPOSES.get(code) or _NEAREST_PURPOSES.get(code, "Other")
    if code not in _PURPOSES:
        rewrite.report(activity, f"has no stop purpose for activity {shown(code)}; {purpose!r} is written")
    parent_of(activity).set("stopTypePurpose", purpose)
    detach(activity)


def _typed_advice(rewrite: Rewrite, advice: Element) -> None:
    if any(name in advice.attrib for name in ("speed", *_SPEED_BAND)):
        advice.set("adviceType", STEADY)
    else:
        rewrite.require(advice, "adviceType", "TextAdvice")


def _plain_advice(rewrite: Rewrite, advice: Element) -> None:
    """All that an advised speed can be in 2.01 is a figure in km/h to keep, or a band."""
    name = target_attribute(advice)
    if name is None and not (has_target(advice) and any(each in advice.attrib for each in _SPEED_BAND)):
        constraint = parent_of(advice)
        whole = constraint if constraint.get("temporaryConstraintType") == "AdvisedSpeed" else advice
        rewrite.drop(whole, "advises only a speed in km/h to keep, and this advice has none")
        return
    if name != "speed":
        rewrite.drop_attribute(advice, "speed", "has no value that stands for the highest speed allowed")
    if name == "optimalSpeed":
        advice.set("speed", advice.attrib.pop(name))
    elif name and number(advice.get("optimalSpeed")) == number(advice.get(name)):
        del advice.attrib["optimalSpeed"]
    if advice.get("adviceType") == STEADY:
        del advice.attrib["adviceType"]


def _opens_journey(reference: Element) -> bool:
    """Whether no other characteristics apply before these, so that an early start overrides nothing."""
    journey = next(reference.iterancestors("JourneyProfile"), None)
    if journey is None or journey.get("JP_Status") == "Update":
        return False
    segment = parent_of(reference)
    alone = len(segment.findall("TrainCharacteristicsRef")) == 1
    return alone and journey.find("*/TrainCharacteristicsRef") is reference


def _locate_characteristics(rewrite: Rewrite, reference: Element) -> None:
    if "location" in reference.attrib:
        return
    # A zone's place and an SP's length are in the SP, which is not at hand. Only location 0 is known.
    in_zone = reference.find("TimingPointZoneReference") is not None
    if parent_of(reference).get("SP_Direction") == "Reverse" or (in_zone and not _opens_journey(reference)):
        reason = "needs the location from which train characteristics apply"
        rewrite.refuse(reference, f"{reason}; a guess could let the train run on the wrong limits")
    rewrite.require(reference, "location", "0")


def _date_interruption(rewrite: Rewrite, point: Element) -> None:
    if point.find("teltsi_Interruption") is None:
        interruption = make("teltsi_Interruption")
        add(interruption, "teltsi_InterruptionDateTime", UNKNOWN_TIME)
        insert(point, interruption, before="teltsi_InterruptionDuration teltsi_Remarks")
        rewrite.report(point, f"needs the time of an interruption; {UNKNOWN_TIME!r} is written")


UP = Pass(
    ("StoppingPointInformation", _split_stop),
    ("StopType", _purpose_to_activity),
    ("AdvisedSpeed", _typed_advice),
)
DOWN = Pass(
    ("AlternativeItinerary", Rewrite.drop),
    ("TimingPointConstraints", _join_stop),
    ("teltsi_TrainActivityType", _activity_to_purpose),
    ("AdvisedSpeed", _plain_advice),
    ("AdvisedSpeed", without("@identifier @adviceType @optimalSpeed @deltaSpeed @percentage")),
    ("TrainCharacteristicsRef", _locate_characteristics),
    ("TrainCharacteristicsRef", without("TimingPointZoneReference")),
    (
        "teltsi_InterruptionPoint",
        without(
            "teltsi_BookedLocationDateTime teltsi_ReferencedLocationDateTime teltsi_GeoLocalisationOnNetwork"
        ),
    ),
    ("teltsi_InterruptionPoint", _date_interruption),
)

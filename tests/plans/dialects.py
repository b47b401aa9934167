"""The builders' plans in RCA's dialect, so that one test serves both."""

import pytest

from sfera.protocol.times import format_time, parse_time

_ACTIVITIES = {"joinActivity": "JOIN", "splitActivity": "SPLIT", "turnAroundActivity": "REVERSE"}
# RCA has no hold.
_INACTIVATION = {"countryCode": "XX", "locationPrimaryCode": 1}


def _times(**times):
    return {"operationalEventTimes": [{"scope": scope, "dateTime": time} for scope, time in times.items()]}


def _heading(plan):
    version = str(round(parse_time(plan["issuedAt"])))
    return {
        "uuid": plan["id"],
        "versionId": version,
        "mapDataVersionRef": plan["configurationDataVersionRef"],
    }


def _links(event):
    links = (next(iter(each.items())) for each in event.get("startsAfterEvents", ()))
    return [
        {
            "type": "IS_WAITING_FOR",
            "operationalPlanRef": name.partition("/")[0],
            "operationalEventRef": name.partition("/")[2] + "-end" * (kind == "restrictionEvent"),
        }
        for kind, name in links
    ]


def _activity(activity):
    kind = _ACTIVITIES.get(activity["trainUnitActivityType"])
    indices = {"actual": activity.get("actualTrainUnitIndex"), "target": activity.get("targetTrainUnitIndex")}
    segments = {f"{key}OperationalSegmentRef": f"s{n}" for key, n in indices.items() if n is not None}
    return segments | ({"type": kind} if kind else {})


def _event(event, is_end):
    place, stop = event["position"]["hasTopoCoordinate"], event.get("stopDescription", {})
    arrival, stops = event["scheduledArrival"], event["scheduledType"] == "stop"
    earliest = format_time(parse_time(arrival) - event.get("scheduledArrivalWindow", 0))
    times = {"EARLIEST_ARRIVAL": earliest, "LATEST_ARRIVAL": arrival}
    if not stops:
        times = {"EARLIEST_DEPARTURE": earliest, "LATEST_DEPARTURE": arrival}
    elif not is_end:
        times["EARLIEST_DEPARTURE"] = stop["scheduledDeparture"]
    position = {"trackEdgeRef": place["onLinearElement"], "offset": place["offsetFromOrigin"] / 1000}
    return _times(**times) | {
        "uuid": event["id"],
        "type": "STOP" if stops else "PASSAGE",
        "alignment": event.get("alignment", "head").upper(),
        "operationalMovementEventPosition": {"trackEdgePosition": position},
        "trackPathToSubsequentEvent": [{"trackEdgeRef": each} for each in event["pathToNextEvent"]],
        "operationalEventLinks": _links(event),
        "stopDescription": {"stopActivities": list(map(_activity, stop.get("trainUnitActivities", ())))},
        **({"inactivation": _INACTIVATION} if stop.get("holdTrain") else {}),
    }


def _unit(number, unit):
    is_engineering = unit.get("operationalTrainCategory", {}).get("trainUsage") == "engineeringTrain"
    return {key: unit[key] for key in ("axleLoadCategory", "cantDeficiencyCategory") if key in unit} | {
        "id": f"u{number}",
        "physicalTrainUnitIdentifier": {"trainNumber": unit["physicalTrainUnit"]["trainRunningNumber"]},
        "operationalTrainCategory": {"trainUsage": "ENGINEERING_TRAIN" if is_engineering else "LIGHT_RUN"},
        # RCA has no length. This tells the units apart in its place.
        "brakeWeightPercentage": {"regularBrakeWeightPercentage": unit.get("scheduledTrainLength", 0)},
    }


def _movement(plan):
    units, events = plan["operationalTrainUnits"], plan["movementEvents"]
    return _heading(plan) | {
        "operationalTrainUnits": [_unit(*each) for each in enumerate(units)],
        "operationalSegments": [
            {"id": f"s{n}", "operationalTrainUnitRef": f"u{n}"} for n in range(len(units))
        ],
        "operationalMovementEvents": [_event(each, each is events[-1]) for each in events],
    }


def _section(section):
    start, end = section["startOffsetFromOrigin"] / 1000, section["endOffsetFromOrigin"] / 1000
    direction = "BOTH" if section["appliesInBothDirections"] else "UP" if start <= end else "DOWN"
    offsets = {"offsetA": min(start, end), "offsetB": max(start, end)}
    return {"trackEdgeRef": section["onElement"], "direction": direction, **offsets}


def _aspect(aspect):
    if "speedRestriction" in aspect:
        speed = aspect["speedRestriction"]["maxSpeed"]
        return {"operationalRestrictionType": "MAX_SPEED_RESTRICTION", "maximumSpeedRestriction": speed}
    return {"operationalRestrictionType": "TotalClosure"} if "trackClosure" in aspect else aspect


def rca_area(name, area):
    aspects = [each for one in area["specificRestrictions"] for each in one["restrictedAspects"]]
    return {
        "uuid": name,
        "extent": {"trackEdgeSections": list(map(_section, area["linearElementSections"]))},
        "operationalRestrictions": list(map(_aspect, aspects)),
    }


def _restriction(plan):
    areas, events = [], []
    for each in plan["restrictionEvents"]:
        areas.append(rca_area(f"{each['id']}-area", each["restrictionArea"]))
        for edge, name, times in (
            (
                "START",
                each["id"],
                _times(CREATION=each["creationTime"]) | {"operationalEventLinks": _links(each)},
            ),
            ("END", f"{each['id']}-end", _times(REMOVAL=each["removalTime"])),
        ):
            references = {"uuid": name, "operationalRestrictionAreaRef": areas[-1]["uuid"]}
            events.append(times | references | {"operationalRestrictionEventType": f"{edge}_ORA_EVENT"})
    return _heading(plan) | {"operationalRestrictionAreas": areas, "operationalRestrictionEvents": events}


def ccs(plan):
    return plan


def rca(plan):
    """An aspect that is in RCA's form already stays as it is."""
    return _movement(plan) if "movementEvents" in plan else _restriction(plan)


in_each_dialect = pytest.mark.parametrize("dialect", [ccs, rca])

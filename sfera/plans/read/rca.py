"""Plans in the dialect of RCA's SCI-OP concept (chapters 6 and 9), as JSON."""

import re
from dataclasses import replace

from sfera.plans import vocabulary
from sfera.plans.model import Event, EventKind, Plan, PlanKind, Point, Step, Stop, Unit
from sfera.plans.read import references
from sfera.plans.read.nodes import Node, shown
from sfera.plans.read.rca_areas import DIRECTIONS, edge, identifiers, links, millimetres, read_measures
from sfera.plans.read.rca_times import MOVEMENT_SCOPES, scoped_times, span, stop_times
from sfera.plans.read.train_numbers import train_number

EVENT_LISTS: dict[PlanKind, str] = {
    "restriction": "operationalRestrictionEvents",
    "warningMeasure": "operationalWarningMeasureEvents",
    "movement": "operationalMovementEvents",
}
# In the concept, and with no place in a profile.
UNUSED = frozenset(("id", "uuid", "name", "description", "operationalConsists", "operationalConsistRefs")) | {
    *("emergencyBrakeWeightPercentage", "emergencyWeightBrakePercentage", "operationalReserve"),
    *("additionalReserve", "platformEdgeRefs", "activationState", "warningDeviceType", "warningDeviceState"),
    *("anyClass", "anyAttribute"),
}

_KINDS: dict[str, EventKind] = {"PASSAGE": "pass", "STOP": "stop", "OTHER": "ignored"}
_ON_TRACK = {"POSITION_ON_TRACK": True, "LOGICAL_POSITION": False}
_ALIGNMENTS = {"HEAD": "Front", "CENTER": "Middle", "REAR": "Rear"}
_ON_OFF = {"BOTH": None, "ON": vocabulary.BOARDING_ONLY, "OFF": vocabulary.ALIGHTING_ONLY}
_ACTIVITIES = {
    "JOIN": vocabulary.JOIN,
    "SPLIT": vocabulary.SPLIT,
    "COLLECT": vocabulary.COLLECT,
    "DROP": vocabulary.DROP,
    "REVERSE": vocabulary.REVERSING,
    "STABLE": vocabulary.STABLING,
}
_DURATION = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d)|PT(?=\d)(?:(\d{1,4})H)?(?:(\d{1,6})M)?(?:(\d{1,8})S)?")


def read_plan(node: Node, kind: PlanKind) -> Plan:
    name, alias = identifiers(node)
    plan = Plan(
        kind=kind,
        dialect="rca",
        id=name,
        name=node.text("name") or alias,
        version=node.text("versionId", required=True),
        infrastructure_version=node.text("mapDataVersionRef", required=True),
    )
    key = EVENT_LISTS[kind]
    empty = node.is_empty_list(key)
    events = [] if empty else list(node.items(key, required=True))
    executed = [event.flag("toBeExecuted", default=True) for event in events]
    if empty or (events and not any(executed)):
        return plan.model_copy(update={"cancelled": True})
    if kind == "movement":
        return _movement(node, events, plan)
    wanted = [event for event, execute in zip(events, executed, strict=True) if execute]
    return plan.model_copy(update={"measures": read_measures(node, wanted, kind)})


def _in_sequence(nodes: list[Node]) -> list[Node]:
    numbered: dict[int, Node] = {}
    for position, node in enumerate(nodes, 1):
        number = node.integer("sequence") if "sequence" in node else position
        if number in numbered:
            node.fault(f"{number} is also the sequence of {numbered[number].path}", "sequence")
            return nodes
        numbered[number] = node
    return [numbered[number] for number in sorted(numbered)]


def _resolve(node: Node, key: str, known: dict[str, int], what: str) -> int | None:
    name = node.text(key)
    if name and name not in known:
        node.fault(f"there is no {what} {shown(name)} in this plan", key)
    return known.get(name) if name else None


def _movement(node: Node, event_nodes: list[Node], plan: Plan) -> Plan:
    unit_nodes = list(node.items("operationalTrainUnits", required=True))
    units = {name: index for index, unit in enumerate(unit_nodes) for name in identifiers(unit)}
    segments: dict[str, int] = {}
    for segment in _in_sequence(list(node.items("operationalSegments"))):
        unit = _resolve(segment, "operationalTrainUnitRef", units, "train unit")
        segments |= dict.fromkeys(identifiers(segment), unit or 0)
    before: list[int | None] = []
    events = [_event(event, segments, before) for event in _in_sequence(event_nodes)]
    named = before[0] if before else None
    last = next((event for event in reversed(events) if event.kind != "ignored"), None)
    return plan.model_copy(
        update={
            "ends_journey": last is not None and last.kind == "stop" and last.departure is None,
            "units": tuple(map(_unit, unit_nodes)),
            "first_unit": next(iter(segments.values()), 0) if named is None else named,
            "names_first_unit": named is not None or len(set(segments.values())) == 1,
            "events": tuple(events),
        }
    )


def _unit(node: Node) -> Unit:
    identifier = node.child("physicalTrainUnitIdentifier", required=True)
    axle_load, cant_deficiency = references.train_group(node)
    category = node.child("operationalTrainCategory")
    return Unit(
        at=identifier.path,
        number=train_number(identifier, "trainNumber"),
        additional_number=train_number(identifier, "additionalTrainNumber"),
        taf_tap_id=identifier.text("tafTapTsiTrainID"),
        on_board_unit=identifier.text("activeOnBoardUnitId"),
        category=category.text("name"),
        brake_percentage=node.child("brakeWeightPercentage").number("regularBrakeWeightPercentage"),
        axle_load=axle_load,
        cant_deficiency=cant_deficiency,
        id=identifiers(node)[0],
        is_engineering=category.text("trainUsage").upper() == "ENGINEERING_TRAIN",
    )


def position(node: Node) -> Point | None:
    before = len(node.findings.faults)
    found = Point(edge(node), millimetres(node, "offset"))
    return found if node and len(node.findings.faults) == before else None


def _step(node: Node, event: Node) -> Step:
    # A path is made of sections, whose offsets follow from its events.
    node.skip("offsetA")
    node.skip("offsetB")
    return Step(edge(node), node.path.removeprefix(f"{event.path}."), node.choice("direction", DIRECTIONS))


def _event(node: Node, segments: dict[str, int], before: list[int | None]) -> Event:
    """Adds to `before` the unit that the train has before each of the event's changes of unit, if it says."""
    kind = node.choice("type", _KINDS, required=True)
    place = node.child(node.either("operationalMovementEventPosition", "position"), kind != "ignored")
    on_track = place.choice("type", _ON_TRACK)
    if kind == "ignored" or not on_track or not node.flag("toBeExecuted", default=True):
        kind = "ignored"
        node.warn("gets no timing point: it is of type OTHER, at a logical position, or not to be executed")
    name, alias = identifiers(node)
    event = Event(
        id=name,
        alias=alias,
        at=node.path,
        kind=kind,
        position=position(place.child("trackEdgePosition", required=on_track)),
        path=tuple(_step(step, node) for step in node.items("trackPathToSubsequentEvent")),
        alignment=node.choice("alignment", _ALIGNMENTS),
        links=links(node),
        inactivation=references.inactivation(node),
    )
    stop = _stop(node.child("stopDescription"), node.flag("trainReverse"), segments, before)
    return _timed(node, event, stop)


def _timed(node: Node, event: Event, stop: Stop) -> Event:
    before = len(node.findings.faults)
    times = scoped_times(node, MOVEMENT_SCOPES)
    arrival, departure = span(times, "ARRIVAL"), span(times, "DEPARTURE")
    published = {scope: time.seconds for scope, time in times.items() if scope.startswith("PUBLISHED")}
    event = replace(event, planned_arrival=published.get("PUBLISHED_ARRIVAL"))
    if not (passage := departure or arrival):
        if len(node.findings.faults) == before:
            node.fault("has neither an arrival nor a departure", "operationalEventTimes")
        return event
    if event.kind != "stop":
        unit = stop.next_unit if event.kind == "pass" else None
        window = round(passage.latest - passage.earliest)
        return replace(event, arrival=passage.latest, window=window, next_unit=unit)
    arrives, departs = stop_times(arrival, departure)
    if departure:
        stop = replace(
            stop,
            earliest_departure=None if departure.earliest == departs else departure.earliest,
            latest_departure=departure.latest,
            planned_departure=published.get("PUBLISHED_DEPARTURE"),
        )
    window = round(arrives - arrival.earliest) if arrival and arrives is not None else 0
    return replace(event, arrival=arrives, window=window, departure=departs, stop=stop)


def _duration(node: Node, key: str) -> int:
    text = node.text(key)
    if found := _DURATION.fullmatch(text):
        hours, minutes, seconds = (int(found[part] or found[part + 3] or 0) for part in (1, 2, 3))
        return hours * 3600 + minutes * 60 + seconds
    if text:
        node.fault(f"{shown(text)} is not a duration such as 00:01:30", key)
    return 0


def _stop(node: Node, reverses: bool, segments: dict[str, int], before: list[int | None]) -> Stop:
    on_request = node.flag("stopOnRequest")
    codes = [
        vocabulary.COMMERCIAL if node.flag("commercial") else vocabulary.OPERATIONAL if node.fields else None,
        vocabulary.ON_REQUEST if on_request else None,
        node.choice("onOff", _ON_OFF),
        vocabulary.REVERSING if reverses else None,
    ]
    next_unit = None
    for activity in node.items("stopActivities"):
        # No type stands for a mere change of the running number.
        if "type" in activity or "targetOperationalSegmentRef" not in activity:
            codes.append(activity.choice("type", _ACTIVITIES, required=True))
        actual = _resolve(activity, "actualOperationalSegmentRef", segments, "operational segment")
        target = _resolve(activity, "targetOperationalSegmentRef", segments, "operational segment")
        before += [] if actual is None and target is None else [actual]
        next_unit = next_unit if target is None else target
    return Stop(
        activities=tuple(dict.fromkeys(filter(None, codes))),
        on_request=on_request,
        dwell=_duration(node.child("stopTimes"), "minimalTime"),
        reverses=vocabulary.REVERSING in codes,
        next_unit=next_unit,
    )

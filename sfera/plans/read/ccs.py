"""Plans in the CCS/TMS data model, as JSON or XML."""

from dataclasses import replace

from sfera.plans import restriction_types, vocabulary
from sfera.plans.model import (
    Aspect,
    AspectKind,
    Event,
    EventKind,
    Link,
    Measure,
    Plan,
    PlanKind,
    Step,
    Stop,
    Unit,
)
from sfera.plans.read import references
from sfera.plans.read.nodes import Node, shown
from sfera.plans.read.train_numbers import train_number
from sfera.plans.read.unknown_keys import refuse, resembled
from sfera.plans.units import timestamp

EVENT_LISTS: dict[PlanKind, str] = {
    "restriction": "restrictionEvents",
    "warningMeasure": "warningMeasureEvents",
    "movement": "movementEvents",
}
# In the model, and with no place in a profile.
UNUSED = frozenset(
    ("operationalConsists", "nominalRotatingMass", "emergencyBrakeWeightPercentage", "brakeModelType")
) | {"atoGradeAutomation", "trainCategoryType"}

_STOPS = {"pass": False, "stop": True}
_FACING = {"both": None, "same": True, "opposite": False}
_ALIGNMENTS = {"head": "Front", "center": "Middle", "rear": "Rear"}
_DOORS = {
    "doorSideLeft": "Left",
    "doorSideRight": "Right",
    "doorSideBoth": "Both",
    "doorNoneSide": "None",
    "doorSideUnknown": None,
}
_ACTIVITIES = {
    "joinActivity": vocabulary.JOIN,
    "splitActivity": vocabulary.SPLIT,
    "collectActivity": vocabulary.COLLECT,
    "dropActivity": vocabulary.DROP,
    "turnAroundActivity": vocabulary.REVERSING,
    "meetActivity": vocabulary.OPERATIONAL,
    "otherActivity": vocabulary.OTHER_REASON,
}
_TIME_TYPES = {
    name: name
    for name in (
        "plannedArrival",
        "plannedDeparture",
        "plannedMinDwellTime",
        "publishedArrival",
        "publishedDeparture",
    )
}
_DEVICES = {name: name for name in ("acousticalIndicator", "opticalIndicator", "hapticIndicator")}
_COMMERCIAL_USAGES = ("commercialPassengerTrain", "commercialCargoTrain", "mixedTrain")
_LINKS: dict[str, PlanKind] = {
    "movementEvent": "movement",
    "restrictionEvent": "restriction",
    "warningMeasureEvent": "warningMeasure",
}
_LIMITS: dict[str, AspectKind] = {
    "maxSpeed": "speed",
    "temporarySpeedRestriction": "speed",
    "maxCurrent": "current",
}
_SWITCHES: dict[str, AspectKind] = {
    "trackClosure": "closure",
    "atoInhibition": "ato",
    "dasInhibition": "das",
}
_NOTICES = {
    "nonStopping": restriction_types.NON_STOPPING,
    "operationalRadioHole": restriction_types.RADIO_HOLE,
}
_ADHESIONS = ("maxAdhesion", "adhesionCategory")
_ASPECTS = ("speedRestriction", "allowedDrivingModes", *_LIMITS, *_ADHESIONS, *_SWITCHES, *_NOTICES)


def read_plan(node: Node, kind: PlanKind) -> Plan:
    issued_at = node.time("issuedAt")
    plan = Plan(
        kind=kind,
        dialect="ccs",
        id=node.text("id", required=True),
        version="" if issued_at is None else timestamp(issued_at),
        issued_at=issued_at,
        infrastructure_version=node.text("configurationDataVersionRef", required=True),
    )
    if node.is_empty_list(EVENT_LISTS[kind]):
        return plan.model_copy(update={"cancelled": True})
    events = list(node.items(EVENT_LISTS[kind], required=True))
    if kind == "movement":
        return _movement(node, events, plan)
    return plan.model_copy(update={"measures": tuple(_measure(event, kind) for event in events)})


def _movement(node: Node, event_nodes: list[Node], plan: Plan) -> Plan:
    unit_nodes = list(node.items("operationalTrainUnits", required=True))
    categories = [unit.child("operationalTrainCategory") for unit in unit_nodes]
    commercial = bool({category.text("trainUsage") for category in categories} & set(_COMMERCIAL_USAGES))
    ends_journey = node.flag("includesEndOfJourney")
    termini = (0, len(event_nodes) - 1) if ends_journey else (0,)
    reader = _EventReader(len(unit_nodes))
    events = [reader.event(event, commercial and i in termini) for i, event in enumerate(event_nodes)]
    return plan.model_copy(
        update={
            "ends_journey": ends_journey,
            "units": tuple(map(_unit, unit_nodes, categories)),
            "first_unit": reader.first_unit or 0,
            "names_first_unit": reader.first_unit is not None,
            "events": tuple(events),
            "measures": tuple(map(_own_restriction, node.items("movementRestrictions"))),
        }
    )


def _unit(node: Node, category: Node) -> Unit:
    identifier = node.child("physicalTrainUnit", required=True)
    axle_load, cant_deficiency = references.train_group(node)
    return Unit(
        at=identifier.path,
        number=train_number(identifier, "trainRunningNumber"),
        additional_number=train_number(identifier, "additionalTrainRunningNumber"),
        taf_tap_id=identifier.text("tafTapTsiTrainID"),
        on_board_unit=identifier.text("leadingOnBoardUnitId"),
        category=category.text("description"),
        length=node.integer("scheduledTrainLength", high=65535) * 1000,
        brake_percentage=node.integer("regularBrakeWeightPercentage") / 10,
        brake_position=node.choice("brakePosition", {name: name for name in vocabulary.BRAKE_POSITIONS}),
        axle_load=axle_load,
        cant_deficiency=cant_deficiency,
        is_engineering=category.text("trainUsage") == "engineeringTrain",
    )


class _EventReader:
    """Reads a movement's events in order, and finds the unit that the train starts with."""

    def __init__(self, units: int) -> None:
        self._highest_unit = max(units - 1, 0)
        self.first_unit: int | None = None

    def event(self, node: Node, commercial: bool) -> Event:
        planned, stops = node.choice("plannedType", _STOPS), node.choice("scheduledType", _STOPS)
        kind: EventKind = "stop" if stops else "skipped" if planned else "pass"
        position = node.child("position", required=True)
        description = node.child("stopDescription")
        times = {
            time.choice("timeType", _TIME_TYPES): time.time("timeValue")
            for time in description.items("additionalEventTimes")
        }
        stop = self._stop(description, times, planned, commercial) if stops or description else None
        departure = description.time("scheduledDeparture", required=stops)
        # Nothing can be coupled or uncoupled in passing, but the running number can change.
        is_renamed = stop is not None and set(stop.activities[1:]) == {vocabulary.OTHER_REASON}
        if description and kind == "pass" and not is_renamed:
            node.warn("is left out, since the train is not scheduled to stop", "stopDescription")
        return Event(
            id=node.text("id", required=True),
            at=node.path,
            kind=kind,
            position=references.point(position.child("hasTopoCoordinate", required=True)),
            path=tuple(
                Step(element, f"pathToNextEvent[{index}]")
                for index, element in enumerate(node.texts("pathToNextEvent"))
            ),
            facing_nominal=position.choice("appliesToDirection", _FACING),
            alignment=node.choice("alignment", _ALIGNMENTS),
            arrival=node.time("scheduledArrival"),
            window=node.integer("scheduledArrivalWindow"),
            planned_arrival=times.get("plannedArrival", times.get("publishedArrival")),
            departure=departure if stops else None,
            stop=stop if stops else None,
            links=_links(node),
            inactivation=references.inactivation(node),
            next_unit=stop.next_unit if stop and is_renamed and not stops else None,
        )

    def _stop(self, node: Node, times: dict[str, float | None], planned: bool, commercial: bool) -> Stop:
        doors = node.child("doorActivity")
        side = doors.choice("openingDoorSide", _DOORS) if doors else "None"
        # The model does not say whether a stop is commercial. Open doors or a published time do.
        commercial = commercial or side != "None" or any(name.startswith("published") for name in times)
        codes = [vocabulary.COMMERCIAL if commercial else vocabulary.OPERATIONAL]
        next_unit = None
        for activity in node.items("trainUnitActivities"):
            codes.append(activity.choice("trainUnitActivityType", _ACTIVITIES))
            actual = activity.integer("actualTrainUnitIndex", high=self._highest_unit)
            target = activity.integer("targetTrainUnitIndex", high=self._highest_unit)
            # Equal indices change nothing; a turnaround that omits both must not bring back unit 0.
            if actual != target:
                next_unit = target
            if (actual or target) and self.first_unit is None:
                self.first_unit = actual
        return Stop(
            activities=tuple(dict.fromkeys(codes)),
            planned=planned,
            planned_departure=times.get("plannedDeparture", times.get("publishedDeparture")),
            dwell=node.integer("scheduledMinDwellTime"),
            hold=node.flag("holdTrain"),
            doors=side,
            centralised_opening=doors.flag("centralisedOpening"),
            automatic_closing=doors.flag("automaticClosing"),
            relaxed_coupler=node.flag("relaxedCoupler"),
            reverses=vocabulary.REVERSING in codes,
            next_unit=next_unit,
        )


def _links(event: Node) -> tuple[Link, ...]:
    links = []
    for node in event.items("startsAfterEvents"):
        key = node.either(*_LINKS)
        plan, _, name = node.text(key, required=True).rpartition("/")
        if name:
            links.append(Link(plan or None, name, node.path, _LINKS[key]))
    return tuple(links)


def _aspects(node: Node) -> list[Aspect]:
    """Takes every key of the union, known or not, so that none is dropped without a word."""
    if node and not node.fields:
        node.fault("names nothing to restrict")
    aspects = []
    for key in node.fields:
        aspect = Aspect("other", shown(key), node.at(key) if key.isidentifier() else node.path)
        if key == "speedRestriction":
            speed = node.child(key, required=True)
            limit, front = speed.integer("maxSpeed"), speed.flag("restrictionEndsAtTrainFront")
            aspect = replace(aspect, kind="speed", limit=limit, ends_at_front=front)
        elif key in _LIMITS:
            aspect = replace(aspect, kind=_LIMITS[key], limit=node.integer(key))
        elif key in _ADHESIONS:
            aspect = replace(aspect, kind="adhesion", adhesion=node.choice(key, vocabulary.ADHESION))
        elif key in _SWITCHES or key in _NOTICES:
            if not node.flag(key):
                continue
            aspect = replace(aspect, kind=_SWITCHES.get(key, "notice"), type=_NOTICES.get(key, ""))
        elif key == "allowedDrivingModes":
            aspect = _driving_modes(node, key, aspect)
        elif (meant := resembled(key, _ASPECTS)) or "speed" in key.lower():
            refuse(node, key, meant)
        else:
            node.skip(key)
            aspect = replace(aspect, type=key if key == restriction_types.FLANK_PROTECTION else "")
        aspects.append(aspect)
    return aspects


def _driving_modes(node: Node, key: str, aspect: Aspect) -> Aspect:
    """The model has a list of them, and the XSD a single one."""
    modes = node.texts(key) if isinstance(node.fields[key], list | dict) else [node.text(key)]
    if "onSight" in modes and "fullSupervision" not in modes:
        return replace(aspect, kind="notice", type=restriction_types.ON_SIGHT)
    return replace(aspect, type=restriction_types.DRIVING_MODES)


def _own_restriction(node: Node) -> Measure:
    return Measure(
        id=node.path,
        at=node.path,
        stretches=references.stretches(node.child("restrictedPath", required=True)),
        aspects=tuple(_aspects(node.child("specificRestriction", required=True))),
    )


def _categories(group: Node, key: str, meanings: dict[str, str]) -> tuple[str, ...]:
    names = group.texts(key)
    for name in names:
        if name not in meanings:
            group.fault(f"{shown(name)} is not one of {', '.join(meanings)}", key)
    return tuple(meanings.get(name, "") for name in names)


def _restricted(area: Node) -> tuple[Aspect, ...]:
    aspects = []
    for restriction in area.items("specificRestrictions", required=True):
        group = restriction.child("appliedToTrains")
        loads = _categories(group, "axleLoadCategories", vocabulary.AXLE_LOADS)
        cants = _categories(group, "cantDeficiencyCategories", vocabulary.CANT_DEFICIENCIES)
        for node in restriction.items("restrictedAspects", required=True):
            aspects += [replace(each, axle_loads=loads, cant_deficiencies=cants) for each in _aspects(node)]
    return tuple(aspects)


def restriction_area(area: Node, measure: Measure) -> Measure:
    sections = tuple(map(references.section, area.items("linearElementSections", required=True)))
    return replace(measure, sections=sections, aspects=_restricted(area))


def _measure(node: Node, kind: PlanKind) -> Measure:
    name, start, end = node.text("id", required=True), node.time("creationTime"), node.time("removalTime")
    if start is not None and end is not None and end < start:
        node.fault(f"time runs backwards: removal is before creation at {timestamp(start)}", "removalTime")
    finishes = {} if end is None else {name: end}
    measure = Measure(name, node.path, start, end, links=_links(node), finishes=finishes)
    if kind == "restriction":
        return restriction_area(node.child("restrictionArea", required=True), measure)
    area = node.child("warningArea", required=True)
    extent = references.stretches(*area.child("trackArea", required=True).items("includes", required=True))
    devices = tuple(
        f"{device.text('id', required=True)} ({device.choice('deviceType', _DEVICES)})"
        for device in area.items("warningDevices", required=True)
    )
    return replace(measure, stretches=extent, devices=devices)

"""Restriction and warning areas in the RCA dialect, and the parts that movements have too."""

from collections.abc import Iterator
from dataclasses import replace

from sfera.plans import restriction_types, vocabulary
from sfera.plans.model import Aspect, Link, Measure, PlanKind, Section
from sfera.plans.read import references
from sfera.plans.read.nodes import UINT32, Node, shown
from sfera.plans.read.rca_times import AREA_SCOPES, scoped_times
from sfera.plans.read.unknown_keys import resembled
from sfera.plans.units import timestamp

DIRECTIONS = {"NONE": None, "BOTH": None, "UP": True, "DOWN": False}
_WAITS = {"IS_WAITING_FOR": True, "IsWaitingFor": True, "IS_EXPECTED_BY": False, "IsExpectedBy": False}
# The stem of the area's keys, the key of an event's type, and the area's abbreviation in its literals.
_WORDS = {
    "restriction": ("operationalRestrictionArea", "operationalRestrictionEventType", "ORA"),
    "warningMeasure": ("operationalWarningArea", "operationalWarningMeasureEventType", "OWA"),
}
_SPEED = "maximumSpeedRestriction"
# Chapter 6 has a literal for speed alone; chapter 4 names that and the other types in another style.
_SPEEDS = ("MaxSpeedRestriction", "TemporarySpeedRestriction")
_TYPES = {
    name.lower(): name
    for name in (
        *(*_SPEEDS, "TotalClosure", restriction_types.ENGINEERING_ONLY, "LessAdhesion"),
        *(*restriction_types.NOTICES, *restriction_types.UNSPOKEN),
    )
}


def identifiers(node: Node) -> tuple[str, str]:
    """The name across systems, and the one within the file. Either stands in for the other."""
    uuid = node.text("uuid")
    local = node.text("id", required=not uuid)
    return uuid or local, local or uuid


def links(event: Node) -> tuple[Link, ...]:
    found = []
    for node in event.items("operationalEventLinks"):
        if isinstance(node.fields.get("operationalPlanRef"), dict):
            identifier = node.child("operationalPlanRef")
            identifier.skip("version")
            plan = identifier.text("uuid", required=True)
        else:
            plan = node.text("operationalPlanRef")
        waits = node.choice("type", _WAITS, required=True)
        if name := node.text("operationalEventRef", required=True):
            found.append(Link(plan or None, name, node.path, waits=waits))
    return tuple(found)


def edge(node: Node) -> str:
    return node.text(node.either("trackEdgeRef", "trackRef"), required=True)


def millimetres(node: Node, key: str) -> int:
    return round(node.number(key, high=UINT32 / 1000) * 1000)


def _section(node: Node) -> Section:
    start, end = millimetres(node, "offsetA"), millimetres(node, "offsetB")
    if "offsetB" in node and end < start:
        node.fault("is smaller than offsetA", "offsetB")
    element, nominal = edge(node), node.choice("direction", DIRECTIONS)
    return Section(element, start, max(start, end) if "offsetB" in node else None, nominal, node.path)


def _shut_out(node: Node, name: str) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
    """The axle loads and cant deficiencies that may not enter. RCA has no attribute for them; ours do."""
    load, cant = references.train_group(node)
    if name == "AxleLoad" and load:
        tonnes = vocabulary.AXLE_LOAD_OF
        return tuple(each for each in vocabulary.AXLE_LOADS.values() if tonnes[each[0]] > tonnes[load[0]]), ()
    if name == "CantDeficiency" and cant:
        rising = [each for each in vocabulary.CANT_DEFICIENCIES.values() if each]
        return (), tuple(rising[: rising.index(cant)])
    return None


def _aspects(node: Node) -> Iterator[Aspect]:
    given = node.text("operationalRestrictionType", required=True)
    word = given.replace("_", "")
    name = _TYPES.get(word.lower(), "")
    aspect = Aspect("other", shown(given), node.path, type=name)
    if not name and given and ((meant := resembled(word, _TYPES.values())) or _SPEED in node):
        hint = f"; is it {meant}?" if meant else ", and gives a speed"
        node.fault(f"{shown(given)} is not a type of restriction{hint}", "operationalRestrictionType")
    if name in _SPEEDS or _SPEED in node:
        node.text(_SPEED, required=True)
        limit = node.integer(_SPEED)
        # Exporters write a 0 into the other types.
        if name in _SPEEDS or limit:
            yield replace(aspect, kind="speed", limit=limit, type="")
    if name in ("TotalClosure", restriction_types.ENGINEERING_ONLY):
        yield replace(aspect, kind="closure")
    elif name == "LessAdhesion":
        adhesion = node.choice("maxAdhesion", vocabulary.ADHESION) if "maxAdhesion" in node else None
        yield replace(aspect, kind="adhesion", adhesion=adhesion)
    elif name in restriction_types.NOTICES:
        yield replace(aspect, kind="notice")
    elif name in ("AxleLoad", "CantDeficiency") and (groups := _shut_out(node, name)):
        if any(groups):
            yield replace(aspect, kind="closure", axle_loads=groups[0], cant_deficiencies=groups[1])
    elif name not in _SPEEDS:
        yield aspect


def sections(extent: Node) -> tuple[Section, ...]:
    return tuple(map(_section, extent.items("trackEdgeSections", required=True)))


def read_area(node: Node, kind: PlanKind) -> Measure:
    names, extent = identifiers(node), sections(node.child("extent", required=True))
    area = Measure(names[0], node.path, sections=extent, area_names=tuple(dict.fromkeys(names)))
    if kind == "restriction":
        restrictions = node.items("operationalRestrictions", True)
        return replace(area, aspects=tuple(aspect for each in restrictions for aspect in _aspects(each)))
    holders = [
        *node.items("operationalWarningMeasures", True),
        node.child("operationalWarningAreaActivationState"),
    ]
    devices = [device for holder in holders for device in holder.items("plannedWarningDevices")]
    return replace(
        area, devices=tuple(dict.fromkeys(each.text("warningDeviceRef", True) for each in devices))
    )


def read_measures(plan: Node, events: list[Node], kind: PlanKind) -> tuple[Measure, ...]:
    """One measure from each start event of an area to its next end event."""
    stem, type_key, short = _WORDS[kind]
    areas: dict[str, Measure] = {}
    for node in plan.items(f"{stem}s", required=True):
        areas |= dict.fromkeys(identifiers(node), read_area(node, kind))
    timeline: list[tuple[float, bool, Measure, Node, float | None]] = []
    for node in events:
        starts = node.choice(type_key, {f"START_{short}_EVENT": True, f"END_{short}_EVENT": False}, True)
        times = {scope: time.seconds for scope, time in scoped_times(node, AREA_SCOPES).items()}
        name, scope = node.text(f"{stem}Ref", required=True), "CREATION" if starts else "REMOVAL"
        if name and name not in areas:
            node.fault(f"there is no area {shown(name)} in this plan", f"{stem}Ref")
        elif times and scope not in times:
            node.fault(f"has no {scope} time", "operationalEventTimes")
        elif name and times:
            timeline.append((times[scope], starts, areas[name], node, times.get("REMOVAL")))
    measures: list[Measure] = []
    running: dict[str, int] = {}
    for seconds, starts, area, node, removal in sorted(timeline, key=lambda entry: entry[:2]):
        finishes = dict.fromkeys(identifiers(node), seconds)
        if starts:
            if removal is not None and removal < seconds:
                node.fault(f"time runs backwards: removal is before creation at {timestamp(seconds)}")
            running[area.at] = len(measures)
            name, awaited = identifiers(node)[0], links(node)
            measures.append(
                replace(area, id=name, start=seconds, end=removal, links=awaited, finishes=finishes)
            )
        elif (index := running.pop(area.at, None)) is None:
            node.fault(f"time runs backwards: the area is not created before it ends at {timestamp(seconds)}")
        else:
            links(node)
            measures[index] = replace(
                measures[index], end=seconds, finishes=measures[index].finishes | finishes
            )
    if not plan.findings.faults:
        for at in sorted({area.at for area in areas.values()} - {measure.at for measure in measures}):
            plan.warn("no event creates this area", at)
    return tuple(measures)

"""The one model that both plan dialects are read into.

Lengths are millimetres and times are seconds since 1970. `at` is a part's path in the plan as it was sent.
"""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from sfera.protocol.faults import Fault

Dialect = Literal["ccs", "rca"]
PlanKind = Literal["movement", "restriction", "warningMeasure"]
PLAN_KINDS: tuple[PlanKind, ...] = get_args(PlanKind)
# An `ignored` event gets no timing point, but the path still leads through it.
EventKind = Literal["stop", "pass", "skipped", "ignored"]
# A `notice` is told to the driver in words. Of an `other`, no train is told.
AspectKind = Literal["speed", "adhesion", "current", "ato", "das", "closure", "notice", "other"]

# Raised when the readers make more of the same document, so that it still equals the plan that is stored.
READING = 2
_NOT_CONTENT = {"source", "lines", "faults", "warnings", "reading", "moved", "reported", "unplanned"}
_SINCE_FIRST_READING: dict[str, Any] = {
    "first_unit": True,
    "names_first_unit": True,
    "units": {"__all__": {"id", "is_engineering"}},
    "events": {"__all__": {"next_unit"}},
    "measures": {"__all__": {"aspects", "area_names"}},
}


@dataclass(frozen=True, slots=True)
class Point:
    element: str
    offset: int


@dataclass(frozen=True, slots=True)
class Step:
    """An element on a path. `nominal` is None where the plan leaves the direction to the net relations."""

    element: str
    at: str
    nominal: bool | None = None


@dataclass(frozen=True, slots=True)
class Section:
    """Part of one element, with `start` not after `end`. No `end` is the element's; no `nominal` is both."""

    element: str
    start: int
    end: int | None
    nominal: bool | None = None
    at: str = ""


@dataclass(frozen=True, slots=True)
class Stretch:
    """From one point to another, over the elements in between."""

    start: Point
    end: Point
    via: tuple[str, ...]
    at: str


@dataclass(frozen=True, slots=True)
class Link:
    """This event waits for another, or else the other waits for this. No `plan` is the same plan."""

    plan: str | None
    event: str
    at: str
    kind: PlanKind | None = None
    waits: bool = True


@dataclass(frozen=True, slots=True)
class Unit:
    at: str
    number: str = ""
    additional_number: str = ""
    taf_tap_id: str = ""
    on_board_unit: str = ""
    category: str = ""
    length: int = 0
    brake_percentage: float = 0
    brake_position: str = "brakePositionUnknown"
    axle_load: str = ""
    cant_deficiency: str = ""
    id: str = ""
    is_engineering: bool = False


@dataclass(frozen=True, slots=True)
class Stop:
    """`activities` are TAF/TAP train activity codes; `doors` is SFERA's word."""

    activities: tuple[str, ...] = ()
    planned: bool = True
    on_request: bool = False
    earliest_departure: float | None = None
    latest_departure: float | None = None
    planned_departure: float | None = None
    dwell: int = 0
    hold: bool = False
    doors: str | None = None
    centralised_opening: bool = False
    automatic_closing: bool = False
    relaxed_coupler: bool = False
    reverses: bool = False
    next_unit: int | None = None


@dataclass(frozen=True, slots=True)
class Inactivation:
    """SCI_1's inactivation event: the train goes no further than here until a later plan says so."""

    country: str
    location_code: int
    location_name: str = ""
    description: str = ""


@dataclass(frozen=True, slots=True)
class Event:
    """`arrival` is the latest one, and the earliest is `window` seconds before it.

    `next_unit` is for a train that changes its unit without stopping, as for another running number.
    """

    id: str
    at: str
    kind: EventKind
    position: Point | None
    path: tuple[Step, ...] = ()
    alias: str = ""
    facing_nominal: bool | None = None
    alignment: str = "Front"
    arrival: float | None = None
    window: int = 0
    planned_arrival: float | None = None
    departure: float | None = None
    stop: Stop | None = None
    links: tuple[Link, ...] = ()
    inactivation: Inactivation | None = None
    next_unit: int | None = None

    @property
    def target_unit(self) -> int | None:
        return self.stop.next_unit if self.stop else self.next_unit


@dataclass(frozen=True, slots=True)
class Aspect:
    """One thing that is restricted, for the train groups listed or else for all trains.

    `name` is as it was sent, and `type` is its row in `restriction_types`, if it has one.
    """

    kind: AspectKind
    name: str
    at: str
    limit: int = 0
    adhesion: str | None = None
    ends_at_front: bool = False
    axle_loads: tuple[str, ...] = ()
    cant_deficiencies: tuple[str, ...] = ()
    type: str = ""


@dataclass(frozen=True, slots=True)
class Measure:
    """A restriction or a warning measure in one area. `finishes` says when each of its events is over."""

    id: str
    at: str
    start: float | None = None
    end: float | None = None
    sections: tuple[Section, ...] = ()
    stretches: tuple[Stretch, ...] = ()
    aspects: tuple[Aspect, ...] = ()
    devices: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    finishes: dict[str, float] = field(default_factory=dict)
    # RCA's area has identifiers of its own.
    area_names: tuple[str, ...] = ()

    @property
    def removal_event(self) -> str:
        """In RCA another event than the creation, if the plan has one for it."""
        ending = (name for name, time in self.finishes.items() if time == self.end != self.start)
        return next(ending, self.id)

    def overlaps(self, start: float, end: float) -> bool:
        return (self.start is None or self.start < end) and (self.end is None or self.end > start)


@dataclass(frozen=True, slots=True)
class AreaState:
    """What plan execution last reported of a measure. It may have carried it out as several `areas`.

    Each is by its identifier, and None unless it differs from the plan.
    """

    time: float
    # Of the first report.
    since: float
    state: Literal["created", "removed", "overdue"]
    areas: dict[str, Measure | None] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Move:
    """How far the offsets on an element may have moved in another version of the infrastructure.

    No `shift` is any distance, or the other way round. If it is not `certain`, they may all still hold.
    """

    shift: int | None
    certain: bool
    reason: str

    def widened(self, section: Section) -> Section:
        """Covers both where it was and where it may be now."""
        if self.shift is None:
            return replace(section, start=0, end=None, nominal=None)
        end = None if section.end is None else section.end + max(self.shift, 0)
        return replace(section, start=max(section.start + min(self.shift, 0), 0), end=end)


class Plan(BaseModel):
    """One operational plan. Store it with `model_dump_json`; read it back with `model_validate_json`.

    A plan with `faults` is what could be made of bad input, so that its other faults can be found as
    well. It is never accepted. `measures` are a movement's own restrictions, or the other kinds' areas.
    Unless it `names_first_unit`, an update goes on with the unit that the train has.

    Some fields tell what has become of the plan. `moved` has the elements on which its offsets mean something
    else in the infrastructure in force, and `reported` has plan execution's word on each measure. An
    `unplanned` restriction is one that only plan execution has told of.
    """

    model_config = ConfigDict(frozen=True)

    kind: PlanKind
    dialect: Dialect
    id: str
    name: str = ""
    version: str = ""
    issued_at: float | None = None
    infrastructure_version: str = ""
    cancelled: bool = False
    ends_journey: bool = False
    units: tuple[Unit, ...] = ()
    first_unit: int = 0
    events: tuple[Event, ...] = ()
    measures: tuple[Measure, ...] = ()
    names_first_unit: bool = False

    reading: int = 1
    moved: dict[str, Move] = {}
    reported: dict[str, AreaState] = {}
    unplanned: bool = False

    # Neither is stored: its file in an archive or form, and how a spreadsheet had written its train numbers.
    file: str | None = Field(default=None, exclude=True)
    written: dict[str, str] = Field(default={}, exclude=True)
    source: str = ""
    lines: dict[str, int] = {}
    faults: tuple[Fault, ...] = ()
    warnings: tuple[Fault, ...] = ()

    @property
    def elements(self) -> set[str]:
        """The linear elements that a restriction plan lies on: what to index it by."""
        return {each.element for measure in (*self.measures, *in_force(self)) for each in measure.sections}

    def digest(self) -> str:
        """Equal for the same content, as JSON or XML and wherever it stood in its container."""
        content = self.model_dump_json(exclude=_NOT_CONTENT)
        return hashlib.sha256(content.encode()).hexdigest()[:32]

    def fault(self, at: str | None, reason: str, line: int | None = None) -> Fault:
        """A fault at a path in this plan, named by its path in the whole document."""
        path = ".".join(filter(None, (self.source, at)))
        return Fault(reason, path or None, line or self.lines.get((at or "").partition(".")[0]), self.file)

    def in_file(self, file: str) -> "Plan":
        """With faults and warnings that name it, if it has a name."""
        if not file:
            return self
        faults, warnings = (tuple(one.in_file(file) for one in each) for each in (self.faults, self.warnings))
        return self.model_copy(update={"file": file, "faults": faults, "warnings": warnings})


def numbered_as(plan: Plan, stored: Plan) -> Plan:
    """Earlier versions stored a number such as 4711.0 as it came. Such a train keeps it, and so its cabs."""
    known = {number for unit in stored.units for number in (unit.number, unit.additional_number)}
    if not (kept := {number: written for number, written in plan.written.items() if written in known}):
        return plan
    units = tuple(
        replace(
            unit,
            number=kept.get(unit.number, unit.number),
            additional_number=kept.get(unit.additional_number, unit.additional_number),
        )
        for unit in plan.units
    )
    remark = f"the train was stored as {', '.join(kept.values())}, and keeps that until its plan is corrected"
    return plan.model_copy(update={"units": units, "warnings": (*plan.warnings, plan.fault(None, remark))})


def same_content(plan: Plan, stored: Plan) -> bool:
    plan = numbered_as(plan, stored)
    if stored.reading == plan.reading:
        return plan.digest() == stored.digest()

    def as_first_read(each: Plan) -> object:
        aspects = {(one.at, one.name, one.limit) for measure in each.measures for one in measure.aspects}
        return each.model_dump(exclude=dict.fromkeys(_NOT_CONTENT, True) | _SINCE_FIRST_READING), aspects

    return as_first_read(plan) == as_first_read(stored)


def in_force(plan: Plan) -> tuple[Measure, ...]:
    """A restriction plan's measures, as plan execution has carried them out and as the track now lies."""
    if not plan.reported and not plan.moved:
        return plan.measures
    found = []
    for measure in plan.measures:
        sections = (
            plan.moved[s.element].widened(s) if s.element in plan.moved else s for s in measure.sections
        )
        measure = replace(measure, sections=tuple(sections))
        if (known := plan.reported.get(measure.id)) is None:
            found.append(measure)
        elif known.state != "removed":
            found += (_as_carried_out(measure, known, area) for area in list(known.areas.values()) or [None])
    return tuple(found)


def _as_carried_out(measure: Measure, known: AreaState, area: Measure | None) -> Measure:
    end = measure.end and max(measure.end, (area and area.end) or 0)
    is_open = known.state == "overdue" or (end is not None and end <= known.time)
    start = None if measure.start is None else min(measure.start, known.since)
    measure = replace(measure, start=start, end=None if is_open else end)
    return replace(measure, sections=area.sections, aspects=area.aspects) if area else measure

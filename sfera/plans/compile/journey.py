"""A movement on the track: what is kept of it for restrictions, for updates and for reports upstream."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Final, NamedTuple

from pydantic import BaseModel, ConfigDict

from sfera.plans.model import Dialect, EventKind, Measure, Unit
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import ProfileRef
from sfera.route.route import STOP, Leg, Route, TimingPoint

STOP_SKIP_PASS: Final = {"stop": STOP, "pass": "Passing_Point", "skipped": "Skipped_Stopping_Point"}
# RCA's plans give no length. Restrictions are looked for under the longest train that is usual.
UNKNOWN_LENGTH: Final = 750_000
# How much of the train is behind the position of an event.
_BEHIND: Final = {"Front": 1.0, "Middle": 0.5, "Rear": 0.0}
# After a turnaround, what was the front of the train is its rear.
TURNED: Final = {"Front": "Rear", "Middle": "Middle", "Rear": "Front"}


@dataclass(frozen=True, slots=True)
class Run:
    """One SP reference. The train covers the offsets `low` to `high`, and is `base` along at the origin."""

    element: str
    sp_id: str
    length: int
    nominal: bool
    low: int
    high: int
    base: int
    name: str = ""

    def distance(self, offset: int) -> int:
        return self.base + offset if self.nominal else self.base - offset

    @property
    def entry(self) -> int:
        """The end of the element that the train comes from."""
        return 0 if self.nominal else self.length

    @property
    def exit(self) -> int:
        return self.length - self.entry


@dataclass(frozen=True, slots=True)
class Overhang:
    """Track that part of a standing train may cover, and that its JP does not have.

    It lies `ahead` of the run `beside`, or else behind it.
    """

    run: Run
    beside: int
    ahead: bool
    is_only_way: bool


# A run with its number, or an overhang's run with the number of the one beside it.
Pass = tuple[int, Run, Overhang | None]


@dataclass(frozen=True, slots=True)
class PlacedEvent:
    """An event at its timing point. The train is there between `earliest` and `latest`, with `unit`.

    It stands there for certain from `stands_from` to `stands_until`. It does not go on while the plan `holds`
    it, or before the events in `waits_for`, each of which is `<plan>/<event>`.
    """

    event: str
    tp_id: str
    kind: EventKind
    run: int
    offset: int
    distance: int
    earliest: float
    latest: float
    unit: int
    reverses: bool
    alignment: str = "Front"
    stands_from: float | None = None
    stands_until: float | None = None
    on_request: bool = False
    holds: bool = False
    waits_for: tuple[str, ...] = ()

    @property
    def arrivals(self) -> tuple[float, float]:
        """The earliest and the latest."""
        return self.earliest, self.latest if self.stands_from is None else self.stands_from

    @property
    def departures(self) -> tuple[float, float]:
        return self.earliest if self.stands_until is None else self.stands_until, self.latest


class Stand(NamedTuple):
    """Where the ends of the train are at an event, which is the mark with that `number`."""

    number: int
    mark: PlacedEvent
    rear: int
    front: int


class Journey(BaseModel):
    """An accepted movement. Store it as JSON, by `plan_id`, by each of `trains`, and by `elements`.

    `calls` are its events at their timing points. A cancelled one has no runs, and keeps the start date for
    a later version of the plan.
    """

    model_config = ConfigDict(frozen=True)

    plan_id: str
    plan_name: str
    plan_version: str
    dialect: Dialect
    company: str
    trains: tuple[TrainKey, ...]
    start_date: date
    origin: str
    identification: str
    units: tuple[Unit, ...]
    first_unit: int
    runs: tuple[Run, ...]
    calls: tuple[PlacedEvent, ...]
    # Of the JP without its version, and the conflicts that upstream has been told of.
    digest: str = ""
    closures: tuple[str, ...] = ()
    # The restriction plans that are in the JP or in `closures` only for a train that runs early or late.
    met_late: tuple[str, ...] = ()
    # The zone of its SPs. One that was stored without it takes any.
    im: str = ""
    # The running number in `identification`, if it is not that of the first unit.
    number: str | None = None
    # The events of earlier versions that lead up to the first call, and the train's own restrictions there.
    lead: tuple[PlacedEvent, ...] = ()
    carried: tuple[Measure, ...] = ()
    under_way: bool = False
    # The path after the last call, if the journey does not end there.
    onward: tuple[str, ...] | None = None
    overhangs: tuple[Overhang, ...] = ()
    # The first run in the JP and the one after its last. Only a lead may be left out of a stored one.
    shown: tuple[int, int] | None = None
    # Each piece of a measure that the JP has.
    met: tuple[str, ...] = ()
    # The length that the train had reported when this was compiled.
    reported_length: int = 0
    # For each SP of an element that has one for each direction, that element.
    twins: dict[str, str] = {}

    @cached_property
    def _route(self) -> Route:
        points = (
            TimingPoint(
                each.tp_id,
                each.event,
                each.run,
                each.distance / 1000,
                STOP_SKIP_PASS[each.kind],
                turns=turns_at(self, each),
            )
            for each in marks_of(self)
        )
        return Route(tuple(_leg(run, self.im) for run in self.runs), tuple(points))

    @cached_property
    def _passes(self) -> dict[str, list[Pass]]:
        passes: dict[str, list[Pass]] = {}
        for number, run in enumerate(self.runs):
            passes.setdefault(run.element, []).append((number, run, None))
        for each in self.overhangs:
            passes.setdefault(each.run.element, []).append((each.beside, each.run, each))
        return passes

    @property
    def elements(self) -> set[str]:
        return {run.element for run in self.runs} | {each.run.element for each in self.overhangs}

    @property
    def ends_at(self) -> float | None:
        """The last planned time, for retention. None once cancelled."""
        return self.calls[-1].latest if self.calls else None

    def calls_around(self, first: int, last: int) -> tuple[PlacedEvent, PlacedEvent]:
        """The events on either side of a piece of the way: all that says when the train is on it."""
        marks = marks_of(self)
        before = bisect_left(marks, first, key=lambda placed: placed.distance) - 1
        after = bisect_right(marks, last, key=lambda placed: placed.distance)
        return marks[max(before, 0)], marks[min(after, len(marks) - 1)]


def marks_of(journey: Journey) -> tuple[PlacedEvent, ...]:
    return journey.lead + journey.calls


def passes_over(journey: Journey, element: str) -> Sequence[Pass]:
    return journey._passes.get(element, ())


def number_of(journey: Journey) -> str:
    return journey.units[journey.first_unit].number if journey.number is None else journey.number


def shown_runs(journey: Journey) -> range:
    return range(*journey.shown) if journey.shown else range(len(journey.runs))


def without_spare_runs(journey: Journey) -> Journey:
    """What lies beyond the events and is not in the JP becomes overhangs."""
    shown, runs = shown_runs(journey), journey.runs
    first, last = min(shown[0], marks_of(journey)[0].run), shown[-1]
    if not first and last == len(runs) - 1:
        return journey
    overhangs = [
        *(Overhang(run, first, False, True) for run in runs[:first]),
        *(Overhang(run, last, True, True) for run in runs[last + 1 :]),
        *journey.overhangs,
    ]
    changed = {
        "runs": runs[first : last + 1],
        "lead": tuple(replace(mark, run=mark.run - first) for mark in journey.lead),
        "calls": tuple(replace(mark, run=mark.run - first) for mark in journey.calls),
        "overhangs": tuple(
            replace(each, beside=min(max(each.beside, first), last) - first) for each in overhangs
        ),
        "shown": (shown[0] - first, last + 1 - first),
    }
    # Not a copy, which would keep what the journey has cached.
    return Journey(**dict(journey) | changed)


def turns_at(journey: Journey, placed: PlacedEvent) -> bool:
    return (
        placed.reverses
        and placed is not (journey.lead or journey.calls)[0]
        and placed is not journey.calls[-1]
    )


def courses(marks: Sequence[PlacedEvent], lengths: Sequence[int], first_unit: int) -> list[list[Stand]]:
    """The journey from one turnaround to the next. `lengths` has one for each unit.

    Where the unit changes, both stand on the track.
    """
    found: list[list[Stand]] = [[]]
    unit = first_unit
    for number, mark in enumerate(marks):
        length, unit = max(lengths[unit], lengths[mark.unit]), mark.unit
        turns = mark.reverses and 0 < number < len(marks) - 1
        for leaves, alignment in enumerate((mark.alignment, TURNED[mark.alignment])[: 1 + turns]):
            rear = mark.distance - round(_BEHIND[alignment] * length)
            found += [[]] * leaves
            found[-1].append(Stand(number, mark, rear, rear + length))
    return found


def _leg(run: Run, im: str) -> Leg:
    lengths = run.length, run.distance(run.low if run.nominal else run.high), run.low, run.high
    return Leg(ProfileRef("SP", im, run.sp_id), not run.nominal, *(each / 1000 for each in lengths))


def route_of(journey: Journey) -> Route:
    """In metres from the first mark, and without times. It is made once, since each report needs it."""
    return journey._route

"""An update that lists only the remaining path (OPP 2.3), joined to the journey that it goes on with.

The train is somewhere short of the update's first event. So the way there is kept, with its restrictions, and
so is the unit that the train has come to.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sfera.plans import vocabulary
from sfera.plans.compile.journey import Journey, PlacedEvent, marks_of, turns_at
from sfera.plans.compile.layout import counted_events
from sfera.plans.compile.progress import Progress, last_mark
from sfera.plans.model import Event, Plan, Point, Step, Stop, Unit
from sfera.plans.read.nodes import shown
from sfera.plans.track.routing import TrackPath, Tracks, path_of_movement
from sfera.protocol.faults import Fault

# Of elements, in looking back from a diversion for the path that the train is on.
_SEARCHED = 2000

_Way = tuple[tuple[str, bool], ...]


class Continuation(NamedTuple):
    """`plan` is the update with `lead` events before its own, and with the unit that the train has."""

    plan: Plan
    path: TrackPath
    lead: int
    under_way: bool
    warnings: list[Fault]


def continuation(
    plan: Plan,
    path: TrackPath,
    previous: Journey,
    progress: Progress | None,
    tracks: Tracks,
    now: float | None,
) -> Continuation | None:
    """None if the plan has the whole journey. `path` is the plan's own, and has no faults."""
    first, marks = counted_events(plan)[0], marks_of(previous)
    if not marks or first.id == previous.origin or first.position is None:
        return None
    known = next((index for index, mark in enumerate(marks) if mark.event == first.id), None)
    has_reported = progress is not None and (progress.event or progress.position) is not None
    under_way = previous.under_way or has_reported or (now is not None and now >= marks[0].latest)
    is_origin = known is None and first.kind == "stop" and not under_way
    if is_origin and (previous.onward is None or first.position.element in previous.elements):
        return None
    reached, has_left = last_mark(previous, progress)
    # Only a new version drops what the train has left behind, so that its JP does not change without cause.
    start = 0 if previous.plan_version == plan.version else max(reached, 0)
    events, warnings = plan.events[plan.events.index(first) :], list[Fault]()
    lead: list[Event] = []
    end = start if known is None else known
    if end > start or (end == start and all(event.id != marks[start].event for event in events)):
        if found := _way_there(first, _arrivals(plan, path), previous, known, start, tracks, warnings):
            lead, end = found
        elif under_way:
            warnings.append(_cut_off(first))
    # A change of unit that the update no longer has took place, if the train has left it.
    done = max(end, reached + has_left) if all(event.target_unit is None for event in events) else end
    unit = _first_unit(plan, previous, marks[done - 1].unit if done else previous.first_unit, warnings)
    whole = plan.model_copy(update={"first_unit": unit})
    if lead:
        led = _with_lead(whole, events, lead, [mark.unit for mark in marks[start:end]], previous)
        if not (joined := path_of_movement(led, tracks)).faults:
            warnings += _dropped_stops(first, previous, marks[start + 1 : end]) if reached >= 0 else ()
            return Continuation(led, joined, len(lead), under_way, warnings)
        warnings.append(_cut_off(first))
    if path.visits[0].is_open and known is not None:
        events = (replace(first, facing_nominal=previous.runs[marks[known].run].nominal), *events[1:])
    whole = whole.model_copy(update={"events": events})
    path = path_of_movement(whole, tracks)._replace(warnings=path.warnings)
    return Continuation(whole, path, 0, under_way, warnings)


def _way_there(
    first: Event,
    arrivals: list[bool],
    previous: Journey,
    known: int | None,
    start: int,
    tracks: Tracks,
    warnings: list[Fault],
) -> tuple[list[Event], int] | None:
    """The events that lead from the mark `start` to `first`, and the mark after the last of them."""
    marks = marks_of(previous)
    join = partial(_join, first, arrivals, previous, known, marks[start].run, tracks)
    foreseen = join({*previous.onward, *previous.elements}) if previous.onward else None
    if (found := foreseen or join(None)) is None or first.position is None:
        return None
    run, way = found
    place = run, previous.runs[run].distance(first.position.offset)
    end = sum(
        (mark.run, mark.distance) < place or (len(way) > 1 and mark.run == run) for mark in marks[:known]
    )
    if end > start and len(way) > 2 and not foreseen:
        names = ", ".join(str(tracks[element]) for element, _ in way[1:-1])
        warnings.append(Fault(f"the way here is not given, and is taken to lead over {names}", first.at))
    return list(_lead(previous, marks[start:end], run, way, first, tracks)), end


def _first_unit(plan: Plan, previous: Journey, had: int, warnings: list[Fault]) -> int:
    same = plan.first_unit if plan.names_first_unit else _same_unit(previous, had, plan)
    if same is None and len(plan.units) > 1:
        reason = "none of the units is the one that the train has; it goes on with this"
        warnings.append(Fault(reason, plan.units[plan.first_unit].at))
    return plan.first_unit if same is None else same


def _dropped_stops(first: Event, previous: Journey, ahead: Sequence[PlacedEvent]) -> Iterator[Fault]:
    if stops := [shown(mark.event) for mark in ahead if mark.kind == "stop" and not turns_at(previous, mark)]:
        yield Fault(
            f"the train has not reported {', '.join(stops)}, and is no longer told to stop there", first.at
        )


def _with_lead(
    plan: Plan, events: Sequence[Event], lead: Sequence[Event], had: Sequence[int], previous: Journey
) -> Plan:
    """`had` are the units on the lead. The last is the plan's first, and any that it lacks is added to it."""
    units, places = list(plan.units), {had[-1]: plan.first_unit}
    for index in had:
        if index not in places:
            same = _same_unit(previous, index, plan)
            is_listed = same is not None and same not in places.values()
            places[index] = same if same is not None and is_listed else len(units)
            units += [] if is_listed else [previous.units[index]]
    changing = (
        replace(
            event, next_unit=places[index], stop=event.stop and replace(event.stop, next_unit=places[index])
        )
        for event, index in zip(lead, had, strict=True)
    )
    return plan.model_copy(
        update={"events": (*changing, *events), "units": tuple(units), "first_unit": places[had[0]]}
    )


def _cut_off(first: Event) -> Fault:
    reason = "no way leads here from the train's path, so it is not told of restrictions before this event"
    return Fault(f"{reason}; begin the plan with an event that the train has not left", first.at)


def _arrivals(plan: Plan, path: TrackPath) -> list[bool]:
    """The directions in which the train may come to the first event."""
    first, *others = counted_events(plan)
    turns = bool(others and first.stop and first.stop.reverses)
    return [True, False] if path.visits[0].is_open else [path.visits[0].nominal != turns]


def _join(
    first: Event,
    arrivals: list[bool],
    previous: Journey,
    known: int | None,
    train_run: int,
    tracks: Tracks,
    within: set[str] | None,
) -> tuple[int, _Way] | None:
    """The last run of the old path that the train takes, and the shortest way from it to `first`.

    It leads over any elements, or only over those `within`.
    """
    marks = marks_of(previous)
    passes: dict[tuple[str, bool], list[int]] = defaultdict(list)
    for number, run in enumerate(previous.runs):
        passes[run.element, run.nominal].append(number)

    def misfit(join: tuple[int, _Way]) -> tuple[float, ...]:
        if known is not None:
            return (abs(join[0] - marks[known].run),)
        mark = next((mark for mark in marks if mark.run >= join[0]), marks[-1])
        return join[0] < train_run, abs(mark.latest - _time_of(first))

    level: list[_Way] = [((first.position.element, each),) for each in arrivals if first.position]
    seen = {way[0] for way in level}
    while level and len(seen) < _SEARCHED:
        joins = [(run, way) for way in level for run in passes[way[0]] if len(way) == 1 or run >= train_run]
        if joins:
            return min(joins, key=misfit)
        level, ways = [], level
        for way in ways:
            for element, backwards in tracks[way[0][0]].leads_to(not way[0][1]):
                if (step := (element, not backwards)) not in seen and (within is None or element in within):
                    seen.add(step)
                    level.append((step, *way))
    return None


def _time_of(event: Event) -> float:
    return (event.departure if event.arrival is None else event.arrival) or 0


def _lead(
    previous: Journey, marks: Sequence[PlacedEvent], last_run: int, way: _Way, first: Event, tracks: Tracks
) -> Iterator[Event]:
    """The marks as events again. No hold outlasts an update, and no time is later than the update's first."""
    until = _time_of(first)
    for index, mark in enumerate(marks):
        is_last, run = index + 1 == len(marks), previous.runs[mark.run]
        turns = turns_at(previous, mark) and mark.run < last_run
        runs = previous.runs[mark.run + turns : (last_run if is_last else marks[index + 1].run) + 1]
        steps = [*((each.element, each.nominal) for each in runs), *(way[1:] if is_last else ())]
        (earliest, arrives), (leaves, latest) = (
            [min(time, until) for time in times] for times in (mark.arrivals, mark.departures)
        )
        activities = (vocabulary.REVERSING,) if turns else ()
        length = tracks[run.element].length if run.element in tracks else run.length
        yield Event(
            mark.event,
            first.at,
            mark.kind,
            Point(run.element, min(mark.offset, length)),
            tuple(Step(element, "", nominal) for element, nominal in steps),
            alignment=mark.alignment,
            arrival=arrives,
            window=round(arrives - earliest),
            departure=max(leaves, arrives) if mark.kind == "stop" else None,
            stop=Stop(activities, latest_departure=latest, reverses=turns) if mark.kind == "stop" else None,
        )


def _same_unit(previous: Journey, index: int, plan: Plan) -> int | None:
    """Where the update has the unit `index` of the version before. Its list may be another."""
    old = previous.units[index]

    def likeness(number: int, unit: Unit) -> tuple[bool, ...]:
        return (
            bool(old.id) and unit.id == old.id,
            replace(unit, at="", id="") == replace(old, at="", id=""),
            number == index and len(plan.units) == len(previous.units),
            (unit.number, unit.length) == (old.number, old.length),
        )

    best = max(enumerate(plan.units), key=lambda each: likeness(*each))
    return best[0] if any(likeness(*best)) else None

"""Laying a movement on the track, from the rear of the train at its start to the front at its end."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from sfera.plans.compile.journey import TURNED, UNKNOWN_LENGTH, Overhang, PlacedEvent, Run, courses
from sfera.plans.compile.segment_profile import Segment
from sfera.plans.model import Event, Plan
from sfera.plans.track.network import Way
from sfera.plans.track.routing import TrackPath, Tracks, Visit, extent
from sfera.protocol.faults import Fault

# A train in a yard may stand on any of many tracks. So many of them are looked at.
_MOST_OVERHANGS = 100


class Layout(NamedTuple):
    """The JP needs the runs from `needed[0]` up to `needed[1]`, and the others only for a restriction."""

    runs: tuple[Run, ...]
    marks: tuple[PlacedEvent, ...]
    needed: tuple[int, int]
    overhangs: tuple[Overhang, ...]
    warnings: list[Fault]


def counted_events(plan: Plan) -> list[Event]:
    """The events that get a timing point."""
    return [event for event in plan.events if event.kind != "ignored"]


def lay_out(
    plan: Plan,
    path: TrackPath,
    tracks: Tracks,
    segment: Callable[[str, Way], Segment],
    origin: str,
    reported_length: int,
) -> Layout:
    """For a path that has no faults. `origin` is the event that the journey began with."""
    runs, marks, warnings = _between_events(plan, path, segment, origin)
    known = [max(unit.length, reported_length) for unit in plan.units]
    stands = courses(marks, [length or UNKNOWN_LENGTH for length in known], plan.first_unit)
    certain = courses(marks, known, plan.first_unit)
    last_event = counted_events(plan)[-1]
    behind: list[Run] = []
    ahead: list[Run] = []
    overhangs: list[Overhang] = []
    for number, course in enumerate(stands):
        first, last = course[0].mark.run + bool(number), course[-1].mark.run
        backwards = _reach(_mirrored(runs[first]), -min(each.rear for each in course), tracks)
        (runs[first], *only), others = ([_mirrored(run) for run in each] for each in backwards)
        if not number:
            behind, only, first = only[::-1], [], -len(only)
        overhangs += [Overhang(run, first, False, run in only) for run in only + others]

        is_last = number == len(stands) - 1
        onward = {step.element for step in last_event.path} if is_last else set()
        (runs[last], *only), others = _reach(runs[last], max(each.front for each in course), tracks, onward)
        if is_last:
            ahead, only, last = only, [], last + len(only)
        overhangs += [Overhang(run, last, True, run in only) for run in only + others]

    rear, front = min(each.rear for each in certain[0]), max(each.front for each in certain[-1])
    end = (ahead or runs)[-1]
    if front > end.distance(end.exit):
        cause = "forks" if tracks[end.element].leads_to(end.nominal) else "ends"
        reason = f"the front of the train lies past the end of {tracks[end.element]}, where the track {cause}"
        warnings.append(Fault(reason, last_event.at))
    slower = [n for n, run in enumerate(behind) if _is_slower(run, runs[0], rear, tracks)]
    reached = sum(run.distance(run.entry) < front for run in ahead)
    needed = min(slower, default=len(behind)), len(behind) + len(runs) + reached
    return Layout(
        (*(_named(run, tracks) for run in behind), *runs, *(_named(run, tracks) for run in ahead)),
        tuple(replace(mark, run=mark.run + len(behind)) for mark in marks) if behind else tuple(marks),
        needed,
        tuple(replace(each, beside=each.beside + len(behind)) for each in overhangs),
        warnings,
    )


def _way(visits: Sequence[Visit], number: int) -> Way:
    if any(visit.after_reversal for visit in visits[number : number + 2]):
        return "both"
    return _one_way(visits[number])


def _one_way(over: Visit | Run) -> Way:
    return "nominal" if over.nominal else "reverse"


def _between_events(
    plan: Plan, path: TrackPath, segment: Callable[[str, Way], Segment], origin: str
) -> tuple[list[Run], list[PlacedEvent], list[Fault]]:
    """From the position of the first event to that of the last, as if the train had no length."""
    on_visit: list[list[Event]] = [[] for _ in path.visits]
    for index, number in path.visit_of.items():
        if plan.events[index].kind != "ignored":
            on_visit[number].append(plan.events[index])
    runs: list[Run] = []
    marks: list[PlacedEvent] = []
    warnings: list[Fault] = []
    unit, travelled = plan.first_unit, 0
    for number, (visit, events) in enumerate(zip(path.visits, on_visit, strict=True)):
        entered = number > 0 and not visit.after_reversal
        left = number + 1 < len(path.visits) and not path.visits[number + 1].after_reversal
        start, end = extent(visit, entered, left)
        track, sign = visit.track, 1 if visit.nominal else -1
        sp = segment(track.id, _way(path.visits, number) if track.directions else "nominal")
        extents = min(start, end), max(start, end), travelled - sign * start
        run = Run(track.id, sp.track.sp_id, track.length, visit.nominal, *extents, track.name)
        runs.append(run)
        travelled += abs(end - start)
        for event in events:
            offset = event.position.offset if event.position else 0
            unit = unit if event.target_unit is None else event.target_unit
            marks.append(
                _placed(event, sp.timing_point_id(offset), number, offset, run.distance(offset), unit)
            )
        if visit.after_reversal and track.directions:
            reason = f"the train turns round on {track}, so its SP has the lower speed of the two directions"
            warnings.append(Fault(reason, visit.at))
    if marks[0].reverses and marks[0].event != origin and len(marks) > 1:
        marks[0] = replace(marks[0], alignment=TURNED[marks[0].alignment])
    return runs, marks, warnings


def _placed(event: Event, tp_id: str, run: int, offset: int, distance: int, unit: int) -> PlacedEvent:
    stop = event.stop
    times = [event.departure, event.arrival, None if event.arrival is None else event.arrival - event.window]
    if stop:
        times += [stop.earliest_departure, stop.latest_departure]
    known = [time for time in times if time is not None]
    earliest, latest = min(known, default=0), max(known, default=0)
    arrives = leaves = None
    if stop:
        arrives = earliest if event.arrival is None else event.arrival
        leaves = event.departure if stop.earliest_departure is None else stop.earliest_departure
    return PlacedEvent(
        *(event.id, tp_id, event.kind, run, offset, distance, earliest, latest, unit),
        reverses=bool(stop and stop.reverses),
        alignment=event.alignment,
        stands_from=arrives,
        stands_until=leaves,
        on_request=bool(stop and stop.on_request),
        holds=bool(stop and stop.hold) or event.inactivation is not None,
        waits_for=tuple(f"{link.plan}/{link.event}" for link in event.links if link.waits),
    )


def _mirrored(run: Run) -> Run:
    """As a train that backs away sees it: what lies behind is ahead."""
    return replace(run, nominal=not run.nominal, base=-run.base)


def _named(run: Run, tracks: Tracks) -> Run:
    return replace(run, sp_id=tracks[run.element].sp_id_for(_one_way(run)))


def _extended(run: Run, distance: int) -> Run:
    offset = min(max(distance - run.base if run.nominal else run.base - distance, 0), run.length)
    return replace(run, high=max(run.high, offset)) if run.nominal else replace(run, low=min(run.low, offset))


def _reach(
    run: Run, distance: int, tracks: Tracks, preferred: Collection[str] = ()
) -> tuple[list[Run], list[Run]]:
    """The track from `run` up to `distance`: first as far as there is only one way, then all beyond."""
    only, others = [_extended(run, distance)], list[Run]()
    queue = only[:]
    while queue and len(only) + len(others) < _MOST_OVERHANGS:
        before = queue.pop(0)
        if (start := before.distance(before.exit)) >= distance:
            continue
        onward = tracks[before.element].leads_to(before.nominal)
        onward = [each for each in onward if each[0] in preferred] or onward
        for element, nominal in onward:
            track = tracks[element]
            entry = 0 if nominal else track.length
            at_entry = Run(element, "", track.length, nominal, entry, entry, start + entry, track.name)
            queue.append(_extended(at_entry, distance))
            (only if len(onward) == 1 and not others else others).append(queue[-1])
    return only, others


def _is_slower(run: Run, first: Run, rear: int, tracks: Tracks) -> bool:
    """Whether the rear of the starting train is on `run`, and its line speed may hold the train back."""

    def speeds(each: Run) -> list[int]:
        track = tracks[each.element].used(_one_way(each))
        return [limit.speed for limit in track.speeds if limit.speed]

    is_under = run.distance(run.exit) > rear
    return is_under and min(speeds(run), default=1000) < max(speeds(first), default=0)

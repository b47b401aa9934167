"""Where restrictions meet a journey: in place, direction, time and train group."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import Final, NamedTuple

from sfera.plans import restriction_types
from sfera.plans.compile.journey import UNKNOWN_LENGTH, Journey, Overhang, Run, marks_of, passes_over
from sfera.plans.compile.progress import LONGEST_DELAY, Running
from sfera.plans.model import Aspect, Measure, Plan, Section, Unit, in_force
from sfera.plans.track.routing import Tracks, past_the_end, sections_of, unknown_element
from sfera.protocol.faults import Fault

# In seconds: how far from its times a train may run without anyone knowing.
EARLY: Final = 3 * 3600
LATE: Final = 4 * 3600
# The end of an SP that stands in for the track beyond it.
_STAND_IN: Final = 1000


class Piece(NamedTuple):
    """A section of a measure where the train passes it, from `start` to `end` on the element of `run`.

    The train is on it between the distances `first` and `last`. `number` is the run's, or that of the one
    beside an `overhang`.
    """

    plan: Plan
    measure: Measure
    number: int
    run: Run
    overhang: Overhang | None
    start: int
    end: int
    first: int
    last: int


class Hit(NamedTuple):
    """One aspect on one SP reference. One that is not `planned` is met only by running early or late."""

    piece: Piece
    aspect: Aspect
    start: int
    end: int
    planned: bool


def place(measure: Measure, tracks: Tracks) -> tuple[Measure, list[Fault]]:
    """`measure` with its stretches as sections, and the faults of all that does not lie on the network."""
    sections, faults = list(measure.sections), []
    for section in measure.sections:
        if (track := tracks.get(section.element)) is None:
            faults += [Fault(unknown_element(section.element), section.at)] if section.element else []
        elif (offset := max(section.start, section.end or 0)) > track.length:
            faults.append(Fault(past_the_end(offset, track), section.at))
    for stretch in measure.stretches:
        found, wrong = sections_of(stretch, tracks)
        sections += found
        faults += wrong
    return replace(measure, sections=tuple(sections)), faults


def shortfall(aspect: Aspect) -> str | None:
    """Why the trains do not get an aspect as it was meant, if they do not."""
    lacking = f"SFERA has no word for the restriction {aspect.name}"
    if aspect.kind == "notice":
        return f"{lacking}; it goes as a network-specific constraint with a text, which a device may not show"
    if aspect.kind == "other":
        reason = restriction_types.UNSPOKEN.get(aspect.type, "the gateway does not know it")
        return f"{lacking}, and no train is told: {reason}"
    return None


def remarks(measure: Measure) -> Iterator[Fault]:
    """What the sender of a restriction would not expect to come of it."""
    for aspect in measure.aspects:
        if reason := shortfall(aspect):
            yield Fault(reason, aspect.at)
        elif aspect.kind == "speed" and aspect.limit == 0:
            yield Fault("the speed is 0 or omitted, and is sent as 0", aspect.at)
    for section in measure.sections:
        if section.start == section.end:
            yield Fault("the section has no length", section.at)


def _in_group(aspect: Aspect, unit: Unit) -> bool:
    """A train whose category is not known is taken to be in the group."""
    if aspect.type == restriction_types.ENGINEERING_ONLY and unit.is_engineering:
        return False
    groups = ((aspect.axle_loads, unit.axle_load), (aspect.cant_deficiencies, unit.cant_deficiency))
    verdicts = [not own or own in listed for listed, own in groups if listed]
    return not verdicts or any(verdicts)


def longest(journey: Journey) -> int:
    return max(max(unit.length, journey.reported_length) or UNKNOWN_LENGTH for unit in journey.units)


def aspects_of(piece: Piece, journey: Journey) -> list[Aspect]:
    """Those that hold for a unit which the train has on the piece."""
    marks, distance = marks_of(journey), attrgetter("distance")
    first = bisect_right(marks, piece.first, key=distance)
    # The unit that is formed at a stop stands on what lies under the train there.
    later = marks[first : bisect_left(marks, piece.last + longest(journey), key=distance)]
    indices = {marks[first - 1].unit if first else journey.first_unit, *(mark.unit for mark in later)}
    return [
        aspect
        for aspect in piece.measure.aspects
        if any(_in_group(aspect, journey.units[index]) for index in indices)
    ]


def measures_of(plans: Iterable[Plan]) -> list[tuple[Plan, Measure]]:
    return [(plan, measure) for plan in plans for measure in in_force(plan)]


def pieces(journey: Journey, measures: Iterable[tuple[Plan, Measure]]) -> list[Piece]:
    """Of `measures`, which have been placed: all that is on the train's way and in its direction."""
    return [
        Piece(plan, measure, number, run, overhang, *offsets, *_distances(run, *offsets))
        for plan, measure in measures
        for section in measure.sections
        for number, run, overhang in passes_over(journey, section.element)
        if (offsets := _offsets(section, run))
    ]


def _offsets(section: Section, run: Run) -> tuple[int, int] | None:
    start, end = section.start, run.length if section.end is None else min(section.end, run.length)
    overlaps = run.low <= start <= run.high if start == end else start < run.high and end > run.low
    return (start, end) if overlaps and section.nominal in (None, run.nominal) else None


def _distances(run: Run, start: int, end: int) -> tuple[int, int]:
    ends = run.distance(max(start, run.low)), run.distance(min(end, run.high))
    return min(ends), max(ends)


def hits(journey: Journey, found: Iterable[Piece], train: Running) -> Iterator[Hit]:
    """What goes into the JP. A constraint carries its times, so one too many does no harm.

    One that the plan meets stays when the train has passed it, so that the JP stays the same.
    """
    length, marks = longest(journey), marks_of(journey)
    held = min((mark.distance for mark in marks[train.left :] if mark.holds), default=None)
    for piece in found:
        # A constraint holds until the rear has left it.
        clear = piece.last + length
        before, after = journey.calls_around(piece.first, piece.last)
        planned = piece.measure.overlaps(before.earliest, after.latest)
        may_linger = train.delay or (held is not None and held < clear)
        latest = journey.calls_around(piece.first, clear)[1].latest + (LONGEST_DELAY if may_linger else LATE)
        is_plausible = clear > train.confirmed and piece.measure.overlaps(
            before.earliest - train.early - EARLY, latest
        )
        if not planned and not is_plausible:
            continue
        is_behind = not piece.overhang.ahead if piece.overhang else piece.number < marks[0].run
        for aspect in aspects_of(piece, journey):
            if aspect.kind == "closure" or (is_behind and aspect.ends_at_front):
                continue
            if piece.overhang is None:
                yield Hit(piece, aspect, piece.start, piece.end, planned)
            else:
                # As long as the train reaches past the end of the SP, it is on that end too.
                yield Hit(
                    piece,
                    replace(aspect, ends_at_front=False),
                    *_end_towards(piece.overhang, journey),
                    planned,
                )


def _end_towards(overhang: Overhang, journey: Journey) -> tuple[int, int]:
    run = journey.runs[overhang.beside]
    size = min(_STAND_IN, run.length)
    return (run.length - size, run.length) if overhang.ahead == run.nominal else (0, size)

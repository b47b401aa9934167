"""Where a movement runs into a closed track, or stops where it must not.

Between two events a train is taken to run evenly. It meets a closure for certain if it does so both by its
earliest and by its latest times. Otherwise it may, if the closure overlaps the times of those events.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sfera.plans import restriction_types
from sfera.plans.compile.journey import Journey, PlacedEvent, Stand, courses, marks_of
from sfera.plans.compile.progress import Running
from sfera.plans.compile.restrictions import Piece, aspects_of
from sfera.plans.read.nodes import shown
from sfera.plans.units import metres, timestamp

# By the earliest times, and by the latest.
_Times = tuple[float, float]


class Conflict(NamedTuple):
    """`event` is the first that the train cannot carry out, and `before` the one whose path leads there.

    The plan's own times put the train there if it is `planned`, and its reports do if it is `expected`.
    """

    piece: Piece
    text: str
    before: PlacedEvent
    event: PlacedEvent
    planned: bool = False
    expected: bool = False

    @property
    def warning(self) -> str:
        if self.planned or self.expected:
            return self.text
        return f"a little off its times, the train would meet {self.text}"


def conflicts(journey: Journey, found: Iterable[Piece], train: Running) -> Iterator[Conflict]:
    """Those that are still ahead of the train, in running order."""
    parts: list[list[Stand]] = []
    for piece in sorted(found, key=lambda piece: (piece.number, piece.first)):
        aspects = aspects_of(piece, journey)
        closes = any(aspect.kind == "closure" for aspect in aspects)
        if not closes and all(aspect.type != restriction_types.NON_STOPPING for aspect in aspects):
            continue
        if piece.last <= train.front or (piece.measure.end or float("inf")) <= train.reported_at:
            continue
        # Beyond a fork, the train may as well stand on the track that is open.
        if piece.overhang and not piece.overhang.is_only_way:
            continue
        lengths = [max(unit.length, journey.reported_length) for unit in journey.units]
        parts = parts or courses(marks_of(journey), lengths, journey.first_unit)
        course = next((each for each in parts if piece.number <= each[-1].mark.run), parts[-1])
        if not closes:
            yield from _stops_in(piece, course, journey, train)
        elif conflict := _closure(piece, course, journey, train):
            yield conflict


def _described(piece: Piece) -> str:
    times = (("from", piece.measure.start), ("until", piece.measure.end))
    when = "".join(f" {word} {timestamp(time)}" for word, time in times if time is not None)
    name = piece.run.name or piece.run.element
    return f"{name!r} between {metres(piece.start)} m and {metres(piece.end)} m{when}"


def _stops_in(piece: Piece, course: Sequence[Stand], journey: Journey, train: Running) -> Iterator[Conflict]:
    for number, mark, rear, front in course:
        is_inside = (
            rear < piece.last and front > piece.first and piece.measure.overlaps(mark.earliest, mark.latest)
        )
        if is_inside and mark.kind == "stop" and number >= max(train.left, len(journey.lead)):
            rule = f"{shown(piece.plan.id)} allows none on {_described(piece)}"
            text = f"{shown(mark.event)} is a stop, and {rule}"
            yield Conflict(piece, text, mark, mark, expected=True)


def _between(start: Stand, end: Stand, done: int, way: int) -> _Times:
    share = min(max(done / way, 0), 1) if way > 0 else 0
    early, late = (
        leaves + (arrives - leaves) * share
        for leaves, arrives in zip(start.mark.departures, end.mark.arrivals, strict=True)
    )
    return early, late


def _closure(piece: Piece, course: Sequence[Stand], journey: Journey, train: Running) -> Conflict | None:
    inside = next((index for index, each in enumerate(course) if each.front > piece.first), None)
    clear = next((index for index, each in enumerate(course) if each.rear >= piece.last), None)
    if inside is None or clear == 0:
        return None
    short, reached = course[max(inside - 1, 0)], course[inside]
    beyond = course[-1 if clear is None else clear]
    if inside:
        enters = _between(short, reached, piece.first - short.front, reached.front - short.front)
        earliest = short.mark.departures[0]
    else:
        enters, earliest = reached.mark.arrivals, reached.mark.earliest
    if clear:
        within = course[clear - 1]
        exits = _between(within, beyond, piece.last - within.rear, beyond.rear - within.rear)
        latest = beyond.mark.arrivals[1]
    else:
        exits, latest = beyond.mark.departures, beyond.mark.latest

    marks, lead, measure = marks_of(journey), len(journey.lead), piece.measure
    on_the_way = marks[train.left : reached.number]
    if _waits(on_the_way, piece) or _is_awaited(marks[beyond.number :], piece, journey):
        return None
    # What an update leaves out has been passed, unless the train's reports say otherwise.
    if reached.number < lead and train.front < marks[0].distance:
        return None
    certain = all(measure.overlaps(start, end) for start, end in zip(enters, exits, strict=True))
    # A train that is early waits at its next stop.
    early = 0 if any(mark.kind == "stop" for mark in on_the_way) else train.early
    is_near = measure.overlaps(earliest, latest)
    off_its_times = any(
        measure.overlaps(enters[0] + shift, exits[1] + shift) for shift in (train.delay, -early) if shift
    )
    off_its_times |= not is_near and measure.overlaps(earliest - early, latest + train.delay)
    if not (is_near or off_its_times):
        return None
    text = f"a closed track: {shown(piece.plan.id)} closes {_described(piece)}"
    is_listed = short.number >= lead
    event = marks[min(max(reached.number, lead, train.left), len(marks) - 1)]
    before = short.mark if is_listed else event
    return Conflict(piece, text, before, event, certain and is_listed, certain or off_its_times)


def _waits(marks: Sequence[PlacedEvent], piece: Piece) -> bool:
    """Whether the train is held at one of these, until the next update or until the closure is over."""
    ends = [event for event, time in piece.measure.finishes.items() if time == piece.measure.end]
    awaited = {f"{plan}/{event}" for plan in (piece.plan.id, piece.plan.name) for event in ends}
    return any(mark.holds or not awaited.isdisjoint(mark.waits_for) for mark in marks)


def _is_awaited(marks: Sequence[PlacedEvent], piece: Piece, journey: Journey) -> bool:
    """Whether the closure begins only once the train has come to one of these."""
    names = journey.plan_id, journey.plan_name
    awaited = {link.event for link in piece.measure.links if link.waits and link.plan in names}
    return any(mark.event in awaited for mark in marks)

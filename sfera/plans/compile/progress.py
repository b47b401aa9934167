"""What a train's reports say of its journey: how far it has come, and how early or late it is."""

import math
from typing import Final, NamedTuple

from pydantic import BaseModel

from sfera.plans.compile.journey import Journey, marks_of
from sfera.protocol.xmlio import number

# A train that never reports its arrival is not waited for longer than this.
LONGEST_DELAY: Final = 86400.0
LEFT: Final = {"Passed": "passedEvent", "Departed": "departedFromEvent"}
# A train that is this far beyond an event has left it, whether it says so or not.
_OVERSHOOT: Final = 200_000

Forecasts = dict[str, dict[str, float]]


class Progress(BaseModel):
    """How far a train has been reported. Keep one for each plan, as JSON, through the plan's versions.

    It holds times and not a delay, since the plan's next version may have taken the delay in.
    """

    event: str | None = None
    handling: str | None = None
    position: tuple[str, int, bool] | None = None
    # The last speed, in km/h, and when it was reported.
    speed: tuple[int, float] | None = None
    low_adhesion: bool = False
    features: dict[str, str] = {}
    forecasts: Forecasts = {}
    # Of the last report, and of the one that brought `handling`.
    reported_at: float | None = None
    handled_at: float | None = None
    # Of the last forecasts, the event that is furthest behind its plan, and when it is expected.
    worst_forecast: tuple[str, float] | None = None
    # The last few timing points, latest first, which the plan's next version may no longer have.
    recent: tuple[str, ...] = ()
    # Whether its last event came about when the one before made that likely, so that times tell events apart.
    keeps_pace: bool = False
    # The event at which it has been reported to stand, until it leaves.
    stood_at: str | None = None
    # The events that have been reported as delayed, each with the planned time that it misses.
    delayed: dict[str, float] = {}

    @property
    def has_left(self) -> bool:
        return self.handling in LEFT.values()


class Running(NamedTuple):
    """The default is a silent train.

    `front` is a distance along the journey, and infinite at its end. `confirmed` is the same by timing points
    alone, which no stray position can move. It has `left` so many of its marks.
    """

    front: float = -math.inf
    delay: float = 0
    reported_at: float = -math.inf
    confirmed: float = -math.inf
    early: float = 0
    left: int = 0


def last_mark(journey: Journey, progress: Progress | None) -> tuple[int, bool]:
    """The last mark that the train has come to, or -1, and whether it has left it.

    `progress` may date from an earlier version of the plan. If this one lacks its event, its position tells.
    """
    if progress is None or progress.event is None:
        return -1, False
    marks = marks_of(journey)
    for index, mark in enumerate(marks):
        if mark.event == progress.event:
            return index, progress.has_left
    if (place := place_of(journey, progress, 0)) is None:
        return -1, False
    return sum((mark.run, mark.distance) < place for mark in marks) - 1, True


def place_of(journey: Journey, progress: Progress, first_run: int) -> tuple[int, int] | None:
    """The run and distance of the last position: on the next pass in its direction, or else the last one."""
    if progress.position is None:
        return None
    element, offset, nominal = progress.position
    passes = [n for n, run in enumerate(journey.runs) if run.element == element and run.nominal == nominal]
    if not passes:
        return None
    run = journey.runs[index := next((each for each in passes if each >= first_run), passes[-1])]
    return index, run.distance(min(max(offset, run.low), run.high))


def reported_length(progress: Progress | None) -> int:
    return round((number(progress.features.get("trainLength")) or 0) * 1000) if progress else 0


def running(journey: Journey, progress: Progress | None) -> Running:
    marks, lead = marks_of(journey), len(journey.lead)
    if progress is None or not marks:
        return Running()
    current, has_left = last_mark(journey, progress)
    reported_at = -math.inf if progress.reported_at is None else progress.reported_at
    if current == len(marks) - 1:
        return Running(math.inf, 0, reported_at, math.inf, 0, len(marks))
    front = confirmed = marks[current].distance if current >= 0 else -math.inf
    # Before its journey, a train may be anywhere on the line, such as on its way to the origin.
    if progress.event is not None or reported_at >= marks[0].earliest:
        place = place_of(journey, progress, marks[current].run if current >= 0 else 0)
        front = max(front, place[1]) if place else front
    left = max(current + has_left, sum(mark.distance + _OVERSHOOT < front for mark in marks), 0)
    # The times of the lead are those of an earlier version.
    pending = marks[max(current + has_left, lead) :]
    due = next((placed for placed in pending if placed.distance >= front), marks[-1])
    delays, early = [0, reported_at - due.latest], 0.0
    if current >= lead and marks[current].event == progress.event and progress.handled_at is not None:
        delays.append(progress.handled_at - marks[current].latest)
        early = (marks[current].departures if has_left else marks[current].arrivals)[0] - progress.handled_at
    if progress.worst_forecast:
        event, time = progress.worst_forecast
        delays += [time - mark.latest for mark in marks[max(current + 1, lead) :] if mark.event == event]
    delay, early = min(max(delays), LONGEST_DELAY), min(max(early, 0), LONGEST_DELAY)
    return Running(front, delay, reported_at, confirmed, early, left)

"""What a train's reports say of its journey: how far it has come, and how late it is."""

import math
from typing import Final, NamedTuple

from pydantic import BaseModel

from sfera.plans.compile.layout import Journey, route_of

# A train that never reports its arrival is not waited for longer than this.
LONGEST_DELAY: Final = 86400.0
LEFT: Final = {"Passed": "passedEvent", "Departed": "departedFromEvent"}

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

    @property
    def has_left(self) -> bool:
        return self.handling in LEFT.values()


class Running(NamedTuple):
    """`front` is a distance along the journey, and infinite at its end. The default is a silent train."""

    front: float = -math.inf
    delay: float = 0
    reported_at: float = -math.inf


def running(journey: Journey, progress: Progress | None) -> Running:
    """`progress` may date from an earlier version of the plan. What this one lacks of it is passed over."""
    calls = journey.calls
    if progress is None or not calls:
        return Running()
    indices = {placed.event: index for index, placed in enumerate(calls)}
    current = indices.get(progress.event or "", -1)
    reported_at = -math.inf if progress.reported_at is None else progress.reported_at
    if current == len(calls) - 1:
        return Running(math.inf, 0, reported_at)
    front = calls[current].distance if current >= 0 else -math.inf
    # Before its journey, a train may be anywhere on the line, such as on its way to the origin.
    if current >= 0 or reported_at >= calls[0].earliest:
        front = max(front, _distance(journey, progress, calls[current].run if current >= 0 else 0))
    pending = calls[max(current + progress.has_left, 0) :]
    due = next((placed for placed in pending if placed.distance >= front), calls[-1])
    delays = [0, reported_at - due.latest]
    if current >= 0 and progress.handled_at is not None:
        delays.append(progress.handled_at - calls[current].latest)
    if progress.worst_forecast and (index := indices.get(progress.worst_forecast[0], -1)) > current:
        delays.append(progress.worst_forecast[1] - calls[index].latest)
    return Running(front, min(max(delays), LONGEST_DELAY), reported_at)


def _distance(journey: Journey, progress: Progress, first_run: int) -> float:
    route, distance = route_of(journey), None
    if progress.position:
        element, offset, nominal = progress.position
        sp = next(
            (leg.sp for leg, run in zip(route.legs, journey.runs, strict=True) if run.element == element),
            None,
        )
        distance = route.distance(sp and route.locate(sp, offset / 1000, first_run, not nominal))
    return -math.inf if distance is None else round(distance * 1000)

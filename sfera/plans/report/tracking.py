"""Which of a journey's events and passes a train's report is about.

A journey may pass a timing point or an SP twice, and a report may lag: it names what the train has already
left behind. It is taken for the later pass only if the train can have come there.
"""

from dataclasses import dataclass
from typing import Final

from sfera.plans.compile.journey import Journey, PlacedEvent, marks_of, route_of, turns_at
from sfera.plans.compile.progress import LEFT, Forecasts, Progress, last_mark, place_of
from sfera.protocol.profiles import sp_ref
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element, number

_STOPPED: Final = {"Overshoot": "stoppedWithOvershootAtEvent", "Undershoot": "stoppedWithUndershootAtEvent"}
_FORECASTS: Final = {"forecastedArrival": "PREDICTED_ARRIVAL", "forecastedDeparture": "PREDICTED_DEPARTURE"}
_REMEMBERED: Final = 4
# In millimetres: how far a position may lag or a train roll back, and how far two fixes may lie apart.
_LAG: Final = 500_000
_JITTER: Final = 30_000

# A run, and the distance along the journey.
_Place = tuple[int, int]


@dataclass(slots=True)
class Tracker:
    """For one report, made at `now`. It changes `progress`. `current` is the last mark reached, or -1."""

    journey: Journey
    progress: Progress
    now: float
    marks: tuple[PlacedEvent, ...] = ()
    current: int = -1
    has_left: bool = False

    def __post_init__(self) -> None:
        self.marks = marks_of(self.journey)
        self.current, self.has_left = last_mark(self.journey, self.progress)

    def take_timing_point(self, point: Element, position: Element | None) -> bool:
        """Whether a `PreviousTimingPoint` is news. It is then the current mark."""
        tp_id, said = point.get("TP_ID", ""), point.get("TP_Pass_Stop_Depart")
        calls = route_of(self.journey).calls_at(tp_id)
        if self.current in calls and not self.has_left and said in LEFT:
            index = self.current
        else:
            index = next((each for each in calls if each > self.current), -1)
            if index < 0 or not self._has_come_to(index, calls, said, position):
                return False
        action = said or ("Stopped" if self.marks[index].kind == "stop" else "Passed")
        accuracy = point.get("TP_Accurate_Stopping", "")
        self.reach(index, LEFT.get(action) or _STOPPED.get(accuracy, "stoppedAccurateAtEvent"))
        return True

    def reach(self, index: int, handling: str) -> None:
        progress, mark = self.progress, self.marks[index]
        if index != self.current:
            progress.keeps_pace = progress.handled_at is not None and self._had_time(
                (mark.run, mark.distance)
            )
            progress.recent = (mark.tp_id, *progress.recent)[:_REMEMBERED]
        progress.event, progress.handling, progress.handled_at = mark.event, handling, self.now
        self.current, self.has_left = index, progress.has_left
        run = self.journey.runs[mark.run]
        progress.position = run.element, mark.offset, run.nominal

    def take_position(self, position: Element) -> bool:
        """False if the journey does not pass there."""
        if found := self._located(position):
            run = self.journey.runs[found[0]]
            self.progress.position = run.element, found[1], run.nominal
        return found is not None

    def take_place(self, element: str, offset: int, nominal: bool | None) -> bool:
        """A position in track coordinates. False if the journey does not pass there."""
        runs = enumerate(self.journey.runs)
        passes = [
            n
            for n, run in runs
            if run.element == element and nominal in (None, run.nominal) and offset <= run.length
        ]
        if passes:
            self.progress.position = element, offset, self.journey.runs[self._pass(passes, offset)].nominal
        return bool(passes)

    def _has_come_to(self, index: int, calls: list[int], said: str | None, position: Element | None) -> bool:
        mark, recent = self.marks[index], self.progress.recent
        lags = [self.current - each for each in calls if each <= self.current]
        lags += [recent.index(mark.tp_id)] if mark.tp_id in recent else []
        if not lags:
            return True
        place, skipped = (mark.run, mark.distance), index - self.current - 1
        if position is not None and (found := self._located(position)):
            run = self.journey.runs[found[0]]
            if (
                found[0] >= mark.run
                and run.distance(found[1]) >= mark.distance - _JITTER
                and found[0] > self._run()
            ):
                return True
        if min(lags):
            is_nearer = skipped < min(lags) and not self._turns_before(place)
            return (is_nearer and not self.progress.keeps_pace) or self._had_time(place)
        # A device repeats its last timing point for as long as the train takes to the next.
        if skipped or said != "Stopped" or not self.has_left:
            return False
        own = self.marks[self.current].distance if self.current >= 0 else 0
        seen = place_of(self.journey, self.progress, self._run())
        is_near = seen is not None and 2 * seen[1] >= own + mark.distance
        return mark.distance - own <= _JITTER or is_near or self._had_time(place)

    def _run(self) -> int:
        """The first run that the train can be on."""
        if self.current < 0:
            return 0
        return route_of(self.journey).timing_points[self.current].leg_of_train(self.has_left)

    def _turns_before(self, place: _Place) -> bool:
        """Whether it lies beyond a turnaround that the train is not known to have left."""
        pending = self.marks[max(self.current + self.has_left, 0) :]
        return any(mark.run < place[0] and turns_at(self.journey, mark) for mark in pending)

    def _had_time(self, place: _Place) -> bool:
        """At twice the planned speed, and leaving no stop earlier than the train has been so far."""
        handled_at, start = self.progress.handled_at, max(self.current, 0)
        if handled_at is None:
            return True
        passed = [mark for mark in self.marks[start:] if (mark.run, mark.distance) < place] or [
            self.marks[start]
        ]
        before, after = passed[-1], self.marks[min(start + len(passed), len(self.marks) - 1)]
        share = min((place[1] - before.distance) / max(after.distance - before.distance, 1), 1)
        due = before.departures[0] + share * (after.earliest - before.departures[0])
        since = passed[0].departures[0] if self.has_left else passed[0].earliest
        running = due - since - sum(mark.departures[0] - mark.earliest for mark in passed[self.has_left :])
        early = max(since - handled_at, 0)
        return self.now >= max(handled_at + running / 2, due - early - running / 2)

    def _located(self, position: Element) -> tuple[int, int] | None:
        """The run and offset of a `PositionSpeed`."""
        location = number(position.get("location"))
        if location is None or not (passes := route_of(self.journey).passes(sp_ref(position))):
            return None
        offset = round(min(max(location * 1000, 0), self.journey.runs[passes[0]].length))
        return self._pass(passes, offset), offset

    def _pass(self, passes: list[int], offset: int) -> int:
        first = self._run()
        behind = next((each for each in reversed(passes) if each < first), None)
        ahead = next((each for each in passes if each >= first), None)
        if ahead == first and self.current >= 0 and len(passes) > 1:
            # It is short of the last timing point, so it may be on the next pass over that SP.
            later = next((each for each in passes if each > first), None)
            behind, ahead = (
                (ahead, later) if later is not None and self._lag(first, offset) > 0 else (None, ahead)
            )
        if behind is None or ahead is None:
            return max(behind or 0, ahead or 0)
        place, lag = (ahead, self.journey.runs[ahead].distance(offset)), self._lag(behind, offset)
        is_nearer = place[1] - self.marks[self.current].distance <= max(lag, _JITTER)
        if is_nearer and not self._turns_before(place):
            return ahead
        return ahead if lag > _LAG and self._had_time(place) else behind

    def _lag(self, run: int, offset: int) -> int:
        return self.marks[self.current].distance - self.journey.runs[run].distance(offset)

    def forecasts(self, report: Element) -> Forecasts:
        """Of the plan's events that are still ahead."""
        found: Forecasts = {}
        route, first = route_of(self.journey), max(self.current + self.has_left, len(self.journey.lead))
        start = first
        for estimation in report.iterfind("TimingPointEstimation"):
            calls = route.calls_at(estimation.get("TP_ID", ""))
            index = next((each for least in (start, first) for each in calls if each >= least), None)
            given = ((scope, parse_time(estimation.get(name))) for name, scope in _FORECASTS.items())
            times = {scope: time for scope, time in given if time is not None}
            if (
                index is None
                or not times
                or self._is_of_an_earlier_call(min(times.values()), calls, index, first)
            ):
                continue
            found[self.marks[index].event], start = times, index + 1
        return found

    def _is_of_an_earlier_call(self, time: float, calls: list[int], index: int, first: int) -> bool:
        if calls[0] >= first or self.current < 0:
            return False
        earlier = self.marks[max(each for each in calls if each < first)]
        delay = max((self.progress.handled_at or 0) - self.marks[self.current].latest, 0)
        return time - delay < (earlier.latest + self.marks[index].earliest) / 2

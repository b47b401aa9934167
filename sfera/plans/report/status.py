"""A train's status reports, as SCI-OP's reports on its plan."""

from collections.abc import Iterator, Mapping
from typing import Final

from sfera.plans.compile.journey import Journey, PlacedEvent
from sfera.plans.compile.progress import Forecasts, Progress, running
from sfera.plans.report import execution
from sfera.plans.report.execution import Message
from sfera.plans.report.tracking import Tracker
from sfera.plans.report.unit_reports import ato_capabilities, ato_status, changed_features
from sfera.protocol.xmlio import Element, is_true

# In seconds. A report of an event takes a while, so the event is not missed the moment that it is due.
_OVERDUE: Final = 60


def status_messages(
    report: Element,
    journey: Journey,
    progress: Progress | None,
    now: float,
    changed: Mapping[str, Mapping[str, str]] | None = None,
) -> tuple[list[Message], Progress]:
    """What to send upstream for a `B2G_StatusReport` in 4.00 made at `now`, and the progress after it.

    An arrival or a departure is reported once, however often the train repeats it. Timing points and
    SPs that are not the journey's are passed over. `progress` is not changed.

    `changed` has, by the name of each planned TC that the train has changed, the `TC_ID` and the features
    of the TC that stands in for it. A report alone does not tell them: it may pick a type, or undo a change.
    """
    progress = progress.model_copy() if progress else Progress()
    if not journey.calls:
        return [], progress
    progress.reported_at = now
    tracker, messages = Tracker(journey, progress, now), list[Message]()
    point, position = report.find("PreviousTimingPoint"), report.find("PositionSpeed")
    if (
        point is not None
        and tracker.take_timing_point(point, position)
        and tracker.current >= len(journey.lead)
    ):
        messages += _handled(journey, tracker.marks[tracker.current], progress, now)
    is_elsewhere = position is not None and not tracker.take_position(position)
    forecasts = tracker.forecasts(report)
    progress.worst_forecast = _worst(forecasts, journey) or progress.worst_forecast
    unit = tracker.marks[max(tracker.current, 0)].unit
    features = changed_features(journey, unit, changed) if changed else {}
    are_new, progress.features = features != progress.features, features
    if journey.dialect == "rca":
        if forecasts and forecasts != progress.forecasts:
            messages.append(execution.rca_forecast(journey, forecasts, now))
            progress.forecasts = forecasts
        return [*messages, *_delayed(tracker, forecasts)], progress
    if are_new:
        messages.append(ato_capabilities(journey, unit, features, now))
    status = ato_status(report, journey, unit, progress, forecasts, now)
    # The last position on the path would pass for that of a train which has left it, unless that is said.
    is_elsewhere &= not is_true(report.get("routingError"))
    return messages + ([] if is_elsewhere else status), progress


def _handled(journey: Journey, call: PlacedEvent, progress: Progress, now: float) -> Iterator[Message]:
    if call.kind == "stop" and progress.handling == "passedEvent" and not call.on_request:
        if progress.stood_at == call.event:
            yield execution.completed(journey, call, arrives=False, time=now)
        else:
            yield execution.failed(journey, call, "the train passed without stopping", now)
    # A train that stands at a passing point has not passed it.
    elif call.kind == "stop" or progress.has_left:
        yield execution.completed(journey, call, arrives=not progress.has_left, time=now)
    progress.stood_at = None if progress.has_left else call.event


def _delayed(tracker: Tracker, forecasts: Forecasts) -> Iterator[Message]:
    """RCA's state for an event that will not be completed in time, once for each planned time."""
    journey, progress, now = tracker.journey, tracker.progress, tracker.now
    pending = tracker.marks[max(tracker.current + tracker.has_left, len(journey.lead)) :]
    known, progress.delayed = progress.delayed, {}
    for call in pending:
        arrives = call.kind == "stop" and call.event not in (progress.event, journey.origin)
        due = call.arrivals[1] if arrives else call.latest
        times = forecasts.get(call.event, {})
        expected = times.get("PREDICTED_ARRIVAL") if arrives else max(times.values(), default=None)
        is_overdue = call is pending[0] and now > due + _OVERDUE and _is_short_of(call, tracker)
        if known.get(call.event) == due:
            progress.delayed[call.event] = due
        elif is_overdue or (expected is not None and expected > due):
            progress.delayed[call.event] = due
            yield execution.delayed(
                journey, call, arrives, expected if expected and expected > due else None, now
            )


def _is_short_of(call: PlacedEvent, tracker: Tracker) -> bool:
    """A device may report its position and no timing points. Its train is not late for those."""
    front = running(tracker.journey, tracker.progress).front
    return tracker.progress.position is not None and front <= call.distance


def _worst(forecasts: Forecasts, journey: Journey) -> tuple[str, float] | None:
    expected = (
        (placed, max(forecasts[placed.event].values()))
        for placed in journey.calls
        if placed.event in forecasts
    )
    worst = max(expected, key=lambda each: each[1] - each[0].latest, default=None)
    return (worst[0].event, worst[1]) if worst else None

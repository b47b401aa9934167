"""Execution reports on restrictions and warning measures: on the creation of each, and on its removal."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from sfera.plans.compile.restrictions import shortfall
from sfera.plans.model import Measure, Plan, in_force
from sfera.plans.report.execution import Edge, Message, State, event_report


class Told(NamedTuple):
    """What upstream has been told of a measure, and the event that its removal is reported under."""

    state: Literal["created", "removed"]
    removal_event: str


class AreaReports(NamedTuple):
    """`told` is by measure, with `messages` in it. The next are `due` at that time, if there are any."""

    messages: list[Message]
    told: dict[str, Told]
    due: float | None


def area_reports(plan: Plan, told: Mapping[str, Told], now: float, *, fits: bool = True) -> AreaReports:
    """For a restriction or warning measure plan, in any of its versions, or withdrawn."""
    creation, removal = _edges(plan)
    messages, after, times = [], dict[str, Told](), []
    measures = {measure.id: measure for measure in in_force(plan)}
    for name, known in told.items():
        measure = measures.get(name)
        if measure is None or not (_has_begun(measure, now) or _is_created(plan, name)):
            if known.state == "created":
                messages.append(event_report(plan, removal, known.removal_event, "COMPLETED", now))
        elif known.state == "created" or _is_over(measure, now):
            after[name] = known
    for name, measure in measures.items():
        if name not in after and (_has_begun(measure, now) or _is_created(plan, name)):
            state, text = _creation(plan, measure, now, fits)
            planned = None if state != "FAILED" or measure.start is None else ("CREATION", measure.start)
            messages.append(event_report(plan, creation, name, state, now, text, planned))
            after[name] = Told("created", measure.removal_event)
        if name in after and after[name].state == "created":
            after[name] = Told("removed" if _is_over(measure, now) else "created", measure.removal_event)
            if _is_over(measure, now):
                messages.append(_removal(plan, measure, removal, now))
        times += [time for time in (measure.start, measure.end) if time is not None and time > now]
    return AreaReports(messages, after, min(times, default=None))


def area_warning(plan: Plan, text: str, now: float) -> Message:
    """On the plan as a whole, and so on its first event."""
    first = plan.measures[0]
    planned = None if first.start is None else ("CREATION", first.start)
    return event_report(plan, _edges(plan)[0], first.id, "WARNING", now, text, planned)


def _edges(plan: Plan) -> tuple[Edge, Edge]:
    if plan.kind == "restriction":
        return "restriction created", "restriction removed"
    return "warningMeasure created", "warningMeasure removed"


def _has_begun(measure: Measure, now: float) -> bool:
    return measure.start is None or measure.start <= now


def _is_over(measure: Measure, now: float) -> bool:
    return measure.end is not None and measure.end <= now


def _is_created(plan: Plan, name: str) -> bool:
    return name in plan.reported


def _creation(plan: Plan, measure: Measure, now: float, fits: bool) -> tuple[State, str]:
    if not fits:
        return "FAILED", "the plan does not fit the infrastructure in force"
    if _is_over(measure, now):
        return "FAILED", "its removal time had passed before it could be created"
    reasons = "; ".join(dict.fromkeys(_shortfalls(plan, measure)))
    return "WARNING" if reasons else "COMPLETED", reasons


def _shortfalls(plan: Plan, measure: Measure) -> Iterator[str]:
    if plan.kind == "warningMeasure":
        yield "the gateway works no warning device, and a warning measure does not concern the trains"
    yield from filter(None, map(shortfall, measure.aspects))


def _removal(plan: Plan, measure: Measure, edge: Edge, now: float) -> Message:
    if _is_created(plan, measure.id):
        text = "it has run out in the cabs, but plan execution has not reported its removal"
        return event_report(plan, edge, measure.removal_event, "WARNING", now, text)
    return event_report(plan, edge, measure.removal_event, "COMPLETED", now)

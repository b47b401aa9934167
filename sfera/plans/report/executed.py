"""What plan execution's reports change of a train's progress and of a restriction plan."""

from dataclasses import replace

from sfera.plans.compile.journey import Journey
from sfera.plans.compile.progress import LEFT, Progress
from sfera.plans.model import READING, AreaState, Measure, Plan, Point, Section
from sfera.plans.read.execution.model import Report
from sfera.plans.report.tracking import Tracker
from sfera.plans.units import timestamp


def progress_after(report: Report, time: float, journey: Journey, before: Progress | None) -> Progress | str:
    """For a report on an event or a position; or else why it changes nothing."""
    progress = before.model_copy() if before else Progress()
    if time < (progress.reported_at or time):
        return "a later report has come first"
    tracker, progress.reported_at = Tracker(journey, progress, time), time
    if report.state:
        index = next((n for n, mark in enumerate(tracker.marks) if mark.event == report.event), None)
        if index is None:
            return "the plan in force has no such event"
        if (index, report.state == "left") <= (tracker.current, tracker.has_left):
            return "the train has been reported further on"
        left = LEFT["Departed" if tracker.marks[index].kind == "stop" else "Passed"]
        tracker.reach(index, left if report.state == "left" else "stoppedAccurateAtEvent")
        return progress
    front, nominal = _front(report, journey)
    if front is None or not tracker.take_place(front.element, front.offset, nominal):
        return "the train is not on the path of its plan"
    progress.speed = None if report.speed is None else (report.speed, time)
    return progress


def _front(report: Report, journey: Journey) -> tuple[Point | None, bool | None]:
    """With the train's direction, where its extent shows that."""
    if extent := report.extent:
        rear, front = extent.start, extent.end
        if rear.element == front.element and not extent.via:
            return front, None if rear.offset == front.offset else rear.offset < front.offset
        last = (rear.element, *extent.via)[-1]
        pairs = zip(journey.runs, journey.runs[1:], strict=False)
        ways = {
            run.nominal for behind, run in pairs if (behind.element, run.element) == (last, front.element)
        }
        return front, ways.pop() if len(ways) == 1 else None
    # Of occupied track, the train has surely come to the end that it reaches first.
    ends, lengths = list[Point](), {run.element: run.length for run in journey.runs}
    for each in report.occupied:
        if isinstance(each, Section):
            ends += (
                Point(each.element, end) for end in (each.start, each.end or lengths.get(each.element, 0))
            )
        else:
            ends += each.start, each.end
    found = [
        ((number, run.distance(end.offset)), end)
        for number, run in enumerate(journey.runs)
        for end in ends
        if end.element == run.element
    ]
    return min(found, key=lambda each: each[0])[1] if found else None, None


def measure_of(report: Report, time: float, plan: Plan) -> Measure | None:
    """By its event or, in RCA, by its area: of an area that is created several times, the nearest in time."""
    named = [each for each in plan.measures if report.event in (each.id, *each.finishes)]
    named = named or [each for each in plan.measures if report.area_name in (each.id, *each.area_names)]

    def apart(measure: Measure) -> float:
        return max((measure.start or 0) - time, time - (measure.end or time), 0)

    return min(named, key=apart, default=None)


def plan_after(report: Report, time: float, plan: Plan, measure: Measure) -> Plan | str:
    """For a report on an area; or else why it changes nothing."""
    known = plan.reported.get(measure.id)
    if known and time < known.time:
        return "a later report has come first"
    if report.state not in ("created", "removed", "overdue"):
        return "it does not say that the area was created or removed"
    if report.state == "removed" and _is_on_an_earlier_version(report, time, plan):
        return "it is older than the plan's version in force, so the area is taken to be there"
    areas, state = dict(known.areas) if known else {}, report.state
    if state == "created" and report.area_name:
        areas[report.area_name] = report.area or areas.get(report.area_name)
    elif state == "removed" and report.area_name and len(areas) > 1:
        areas.pop(report.area_name, None)
        state = known.state if known else state
    elif state == "removed":
        areas = {}
    after = AreaState(time, known.since if known else time, state, areas)
    return plan.model_copy(update={"reported": plan.reported | {measure.id: after}})


def _is_on_an_earlier_version(report: Report, time: float, plan: Plan) -> bool:
    return report.version not in ("", plan.version) or (plan.issued_at is not None and time < plan.issued_at)


def unplanned(report: Report, time: float, infrastructure_version: str) -> Plan:
    """For an area that no plan has asked for. One without an `area` is withdrawn."""
    area = report.area and replace(report.area, start=time, end=None)
    return Plan(
        kind="restriction",
        dialect=report.dialect,
        id=report.area_name,
        version=timestamp(time),
        issued_at=time,
        infrastructure_version=infrastructure_version,
        cancelled=area is None or report.state == "removed",
        measures=(area,) if area and report.state != "removed" else (),
        reading=READING,
        unplanned=True,
    )

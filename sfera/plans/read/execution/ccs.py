"""Plan execution's messages in the CCS/TMS data model (chapter 3), as JSON or XML."""

from dataclasses import replace
from functools import partial

from sfera.plans.model import Measure, PlanKind
from sfera.plans.read import references
from sfera.plans.read.ccs import restriction_area
from sfera.plans.read.execution.model import Readers, Report, State, outcome
from sfera.plans.read.nodes import Node, shown
from sfera.plans.units import timestamp

_EVENT_REPORTS: dict[str, tuple[PlanKind, State]] = {
    "arrivalReport": ("movement", "arrived"),
    "departureReport": ("movement", "left"),
    "creationRestrictionReport": ("restriction", "created"),
    "removalRestrictionReport": ("restriction", "removed"),
    "creationWarningMeasureReport": ("warningMeasure", "created"),
    "removalWarningMeasureReport": ("warningMeasure", "removed"),
}
_DONE = {"eventCompleted": True, "eventFailed": False, "eventWarning": None}
_STATES: dict[str, State] = {"created": "created", "updated": "created", "removed": "removed"}


def _on_event(node: Node, report: Report, kind: PlanKind, required: bool) -> Report:
    key = f"{kind}Event"
    plan, _, event = (text := node.text(key, required)).rpartition("/")
    if text and not plan:
        node.fault(f"{shown(text)} is not <plan>/<event>", key)
    return replace(report, time=node.time("issuedAt"), plan=plan, event=event, kind=kind)


def _on_movement(node: Node, report: Report) -> Report:
    return replace(report, time=node.time("issuedAt"), plan=node.text("operationalPlanMovement"))


def _event_execution_report(node: Node, report: Report) -> Report:
    key = node.either(*_EVENT_REPORTS)
    content, (kind, meant) = node.child(key, required=True), _EVENT_REPORTS[key]
    # An omitted state is the first, which a reason for failure belies.
    is_done = (
        False
        if "failureReason" in content and "executionState" not in content
        else content.choice("executionState", _DONE)
    )
    content.skip("warning")
    issued_at = content.time("operationalPlanIssuedAt", required=False)
    report = replace(report, version="" if issued_at is None else timestamp(issued_at))
    return replace(_on_event(content, report, kind, required=True), state=outcome(meant, is_done))


def _train_unit_report(node: Node, report: Report) -> Report:
    train = node.child("cmdTrainObject", required=True)
    extent = next(iter(references.stretches(train.child("trainLocation", required=True))), None)
    return replace(_on_movement(node, report), extent=extent, speed=train.integer("currentSpeed"))


def _track_occupation_state(node: Node, report: Report) -> Report:
    occupied = references.stretches(*node.child("trackArea", required=True).items("includes", required=True))
    is_free = node.choice("occupationState", _STATES) == "removed" or node.text("creationReason") == "ttdFree"
    return replace(_on_movement(node, report), occupied=() if is_free else occupied)


def _area_state(kind: PlanKind, key: str, node: Node, report: Report) -> Report:
    name, given = node.text("id", required=True), node.child("restrictionArea")
    area = restriction_area(given, Measure(name, given.path)) if given else None
    report = _on_event(node, report, kind, required=False)
    return replace(report, state=node.choice(key, _STATES), area_name=name, area=area)


READERS: Readers = {
    "EventExecutionReport": (tuple(_EVENT_REPORTS), _event_execution_report),
    "TrainUnitReportPE": (("cmdTrainObject",), _train_unit_report),
    "TrackOccupationState": (("occupationState", "creationReason", "trackArea"), _track_occupation_state),
    "RestrictionAreaState": (
        ("restrictionState", "restrictionEvent", "restrictionArea"),
        partial(_area_state, "restriction", "restrictionState"),
    ),
    "WarningAreaState": (
        ("warningState", "warningMeasureEvent", "warningArea"),
        partial(_area_state, "warningMeasure", "warningState"),
    ),
    "DpsGroupState": (("dpsGroup",), None),
}

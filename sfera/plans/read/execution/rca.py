"""Plan execution's messages in RCA's SCI-OP concept (4.3.2 and chapter 5), as JSON."""

from dataclasses import replace
from functools import partial

from sfera.plans.model import PlanKind, Stretch
from sfera.plans.read import rca_areas
from sfera.plans.read.execution.model import Readers, Report, State, outcome
from sfera.plans.read.nodes import Node
from sfera.plans.read.rca import position

_DONE = {"COMPLETED": True, "FAILED": False, "WARNING": None}
# The later one counts, if a report has two.
_SCOPES: dict[str, State] = {
    "REMOVAL": "removed",
    "CREATION": "created",
    "REALISED_DEPARTURE": "left",
    "REALISED_ARRIVAL": "arrived",
}
_OCCUPIES = {"MOVEMENT": False, "OCCUPANCY": True}


def _on_plan(node: Node, report: Report) -> Report:
    time = node.time(node.either("updatedAt", "updateTime"))
    plan = node.child("operationalPlanIdentifier")
    return replace(report, time=time, plan=plan.text("uuid"), version=plan.text("version"))


def _execution_report(node: Node, report: Report) -> Report:
    """For a movement, COMPLETED without a realised time is only a permission to move (6.5.1)."""
    given = node.items("operationalEventTime", required=True)
    times = {each.text("scope").upper(): each.time(each.either("dateTime", "time")) for each in given}
    scope, state = next((each for each in _SCOPES if each in times), ""), node.child("executionStatePE")
    plan = node.child("operationalPlanIdentifier", required=True)
    return replace(
        report,
        time=times.get(scope),
        plan=plan.text("uuid", required=True),
        version=plan.text("version"),
        event=node.text("operationalEventRef", required=True),
        state=outcome(
            _SCOPES.get(scope), state.choice("executionStatePE", _DONE, required=True) if state else None
        ),
    )


def _position_report(node: Node, report: Report) -> Report:
    data = node.child("trainUnitMovementData", required=True)
    path, velocity = data.child("extentTrainUnit"), data.child("velocityTrainUnit")
    rear, front = (position(path.child(key, required=True)) for key in ("rearPosition", "frontPosition"))
    via = tuple(map(rca_areas.edge, path.items("viaTracks")))
    is_verified = data.flag("verifiedPosition", default=True)
    extent = Stretch(rear, front, via, path.path) if rear and front and is_verified else None
    return replace(
        _on_plan(node, report), extent=extent, speed=velocity.integer("velocity") if velocity else None
    )


def _track_allocation(node: Node, report: Report) -> Report:
    allocation = node.child("trackAllocation", required=True)
    sections = rca_areas.sections(allocation.child("extentTrackAllocation", required=True))
    occupies = allocation.choice("type", _OCCUPIES, required=True)
    return replace(_on_plan(node, report), occupied=sections if occupies else ())


def _area(kind: PlanKind, state: State, node: Node, report: Report) -> Report:
    stem, event = ("Restriction", "Restriction") if kind == "restriction" else ("Warning", "WarningMeasure")
    report = replace(
        _on_plan(node, report), kind=kind, state=state, event=node.text(f"operational{event}EventRef")
    )
    if state == "removed":
        return replace(report, area_name=node.text(f"operational{stem}AreaRef", required=True))
    given = node.child(f"operational{stem}Area", required=True)
    if kind != "restriction":
        return replace(report, area_name=rca_areas.identifiers(given)[0])
    area = replace(rca_areas.read_area(given, kind), end=node.time("plannedRemovalTime", required=False))
    return replace(report, area_name=area.id, area=area)


READERS: Readers = {
    "operational_plan_execution_report": (("operationalEventRef",), _execution_report),
    "train_unit_position_report": (("trainUnitMovementData",), _position_report),
    "train_unit_data_report": (("trainUnitCharacteristics",), None),
    "train_unit_log_state_report": (("logState",), None),
    "track_allocation_update": (("trackAllocation",), _track_allocation),
    "track_allocation_removal": (("trackAllocationRef",), None),
    "Field_element_state_update": (("fieldElementState",), None),
    "operational_restriction_area_update": (
        ("operationalRestrictionArea",),
        partial(_area, "restriction", "created"),
    ),
    "operational_restriction_area_removal": (
        ("operationalRestrictionAreaRef",),
        partial(_area, "restriction", "removed"),
    ),
    "operational_warning_area_update": (
        ("operationalWarningArea",),
        partial(_area, "warningMeasure", "created"),
    ),
    "operational_warning_area_removal": (
        ("operationalWarningAreaRef",),
        partial(_area, "warningMeasure", "removed"),
    ),
}

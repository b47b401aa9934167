"""The messages of SCI-OP's ATO-execution side on a plan and its events, in the plan's own dialect."""

from typing import Any, Literal, NamedTuple

from sfera.plans.compile.journey import Journey, PlacedEvent
from sfera.plans.compile.progress import Forecasts
from sfera.plans.compile.records import Outcome
from sfera.plans.model import Plan
from sfera.plans.units import timestamp
from sfera.protocol.faults import shortened
from sfera.protocol.listing import LONGEST_TEXT, in_words

_REFERENCES = {
    "movement": "operationalPlanMovementRef",
    "restriction": "operationalPlanRestrictionRef",
    "warningMeasure": "operationalPlanWarningMeasureRef",
}

Edge = Literal[
    "arrival",
    "departure",
    "restriction created",
    "restriction removed",
    "warningMeasure created",
    "warningMeasure removed",
]
State = Literal["COMPLETED", "DELAYED", "FAILED", "WARNING"]
# One of RCA's scopes, and the time.
Timed = tuple[str, float]

# The CCS/TMS model's key for the report and for the event in it, and RCA's scope for what has happened.
_EDGES: dict[Edge, tuple[str, str, str]] = {
    "arrival": ("arrivalReport", "movementEvent", "REALISED_ARRIVAL"),
    "departure": ("departureReport", "movementEvent", "REALISED_DEPARTURE"),
    "restriction created": ("creationRestrictionReport", "restrictionEvent", "CREATION"),
    "restriction removed": ("removalRestrictionReport", "restrictionEvent", "REMOVAL"),
    "warningMeasure created": ("creationWarningMeasureReport", "warningMeasureEvent", "CREATION"),
    "warningMeasure removed": ("removalWarningMeasureReport", "warningMeasureEvent", "REMOVAL"),
}
# The CCS/TMS model's state, and each dialect's key for the text. Only RCA has a delayed state.
_STATES: dict[State, tuple[str, str, str]] = {
    "COMPLETED": ("eventCompleted", "", ""),
    "DELAYED": ("eventWarning", "", ""),
    "FAILED": ("eventFailed", "failureReason", "failedCode"),
    "WARNING": ("eventWarning", "warning", "warningCode"),
}


class Message(NamedTuple):
    """`type` is the name in the standard, such as `ExecutionResponse`; `body` is ready for `json.dumps`."""

    type: str
    plan_id: str
    body: dict[str, Any]


def _rca_identifier(plan_id: str, version: str, name: str) -> dict[str, str]:
    return {"uuid": plan_id, "version": version, "name": name}


def execution_response(outcome: Outcome, now: float) -> Message:
    plan = outcome.plan
    reason = {} if outcome.accepted else {"rejectReason": in_words(outcome.faults)}
    if plan.dialect == "rca":
        # RCA leaves the codes for a rejection open, and has no place for a reason. We add one.
        body = {
            "updatedAt": timestamp(now),
            "operationalPlanIdentifier": _rca_identifier(plan.id, plan.version, plan.name),
            "rcaSubSys": "AE",
            "returnCode": 0 if outcome.accepted else 1,
        }
        return Message("operational_plan_execution_response", plan.id, body | reason)
    body = {
        "operationalPlanRef": {_REFERENCES[plan.kind]: plan.id},
        # Required, even of a plan whose own time cannot be read.
        "operationalPlanIssuedAt": plan.version or timestamp(0),
        "issuedAt": timestamp(now),
        "responseCode": "accepted" if outcome.accepted else "rejected",
    }
    return Message("ExecutionResponse", plan.id, body | reason)


def event_report(
    plan: Plan | Journey,
    edge: Edge,
    event: str,
    state: State,
    now: float,
    text: str = "",
    time: Timed | None = None,
) -> Message:
    """`time` is RCA's, which says by its scope whether it has happened. The default is that it has, `now`."""
    if isinstance(plan, Journey):
        plan_id, version, name = plan.plan_id, plan.plan_version, plan.plan_name
    else:
        plan_id, version, name = plan.id, plan.version, plan.name
    key, reference, realised = _EDGES[edge]
    ccs_state, ccs_text, rca_text = _STATES[state]
    text = shortened(text, 3 * LONGEST_TEXT)
    if plan.dialect == "rca":
        scope, seconds = time or (realised, now)
        body = {
            "operationalEventTime": [{"scope": scope, "dateTime": timestamp(seconds)}],
            "operationalPlanIdentifier": _rca_identifier(plan_id, version, name),
            "operationalEventRef": event,
            "executionStateAE": {"executionStateAE": state} | ({rca_text: text} if text else {}),
        }
        return Message("operational_plan_execution_report", plan_id, body)
    report = {
        reference: f"{plan_id}/{event}",
        "operationalPlanIssuedAt": version,
        "issuedAt": timestamp(now),
        "executionState": ccs_state,
    } | ({ccs_text: text} if text else {})
    return Message("EventExecutionReport", plan_id, {key: report})


def _as_planned(journey: Journey, call: PlacedEvent) -> tuple[Edge, Timed]:
    """Of an event that has not happened. A passage and an origin have no arrival to report on."""
    if call.kind == "stop" and call.event != journey.origin:
        return "arrival", ("LATEST_OPERATIONAL_ARRIVAL", call.arrivals[1])
    return "departure", ("LATEST_OPERATIONAL_DEPARTURE", call.latest)


def completed(journey: Journey, call: PlacedEvent, *, arrives: bool, time: float) -> Message:
    return event_report(journey, "arrival" if arrives else "departure", call.event, "COMPLETED", time)


def failed(journey: Journey, call: PlacedEvent, reason: str, now: float) -> Message:
    edge, planned = _as_planned(journey, call)
    return event_report(journey, edge, call.event, "FAILED", now, reason, planned)


def delayed(
    journey: Journey, call: PlacedEvent, arrives: bool, expected: float | None, now: float
) -> Message:
    what, due = ("ARRIVAL", call.arrivals[1]) if arrives else ("DEPARTURE", call.latest)
    time = (f"LATEST_OPERATIONAL_{what}", due) if expected is None else (f"PREDICTED_{what}", expected)
    return event_report(journey, "arrival" if arrives else "departure", call.event, "DELAYED", now, time=time)


def alert_reports(outcome: Outcome, now: float) -> list[Message]:
    """An `eventWarning` for each accepted movement that now runs into a closure, once for each closure."""
    reports = []
    for journey, event, text in outcome.alerts:
        call = next((each for each in journey.calls if each.event == event), journey.calls[0])
        edge, planned = _as_planned(journey, call)
        reports.append(event_report(journey, edge, event, "WARNING", now, text, planned))
    return reports


def rca_forecast(journey: Journey, forecasts: Forecasts, now: float) -> Message:
    scopes = sorted({scope for times in forecasts.values() for scope in times})
    body = {
        "operationalEventTime": [{"scope": scope, "dateTime": timestamp(now)} for scope in scopes],
        "operationalPlanIdentifier": _rca_identifier(
            journey.plan_id, journey.plan_version, journey.plan_name
        ),
        "executionForecast": [
            {
                "operationalMovementEventRef": event,
                "executionForecastTime": [
                    {"scope": scope, "dateTime": timestamp(t)} for scope, t in times.items()
                ],
            }
            for event, times in forecasts.items()
        ],
    }
    return Message("operational_plan_execution_forecast", journey.plan_id, body)

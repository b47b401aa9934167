"""A train's status reports, as SCI-OP's reports on its plan."""

from collections.abc import Mapping
from typing import Any

from sfera.plans import vocabulary
from sfera.plans.compile import trains
from sfera.plans.compile.layout import Journey, route_of
from sfera.plans.compile.progress import LEFT, Forecasts, Progress
from sfera.plans.model import Unit
from sfera.plans.read.nodes import UINT32
from sfera.plans.report.execution import Message, event_report, rca_identifier
from sfera.plans.units import timestamp
from sfera.protocol.profiles import ProfileRef, sp_ref
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element, number

_FLAGS = {
    "routingError": "routingError",
    "nextStoppingPointSkip": "nextStoppingPointSkip",
    "operationalConditionsFulfillment": "operationalConditionsFulfillment",
    "trainMoving": "isMoving",
    "unableToStop": "unableToStopAtNextStoppingPoint",
    "slipSlideReported": "isSlipping",
}
_NEWS = (
    "PositionSpeed | PreviousTimingPoint | TimingPointEstimation | AdhesionConditionsChange"
    " | TrainCharacteristicsChange | @ATO_State | @driverID"
)
_SPEED_HOLDS = 30
_ATO_STATES = ("CO", "NA", "AV", "RE", "EG", "DE", "FA")
_STOPPED = {"Overshoot": "stoppedWithOvershootAtEvent", "Undershoot": "stoppedWithUndershootAtEvent"}
_FORECASTS = {"forecastedArrival": "PREDICTED_ARRIVAL", "forecastedDeparture": "PREDICTED_DEPARTURE"}
_FEATURES = (
    *("TC_ID", "trainLength", "trainMaxSpeed", "trainWeight", "brakedWeightPercentage"),
    *("NC_Train", "NC_CDTrain", "axleLoadCategory"),
)
# An omitted number would be read as 0, so the model's values for "unknown" are spelt out.
_UNKNOWN_CAPABILITIES = {
    "outsideTemperature": 127,
    "passengerLoad": 255,
    "lastPassengerExchangeTime": 65535,
    "elapsedStartPassengerExchange": 4096,
}
_UNKNOWN_ETCS_DATA = {"nominalRotatingMass": 16, "preconfiguredBrakingModel": 255}
_UNKNOWN_BRAKE_PERCENTAGE = 255
_BRAKE_POSITIONS = {word: name for name, word in reversed(vocabulary.BRAKE_POSITIONS.items())}
_AXLE_LOADS = {word: name for name, word in vocabulary.AXLE_LOADS.items()}
_CANT_DEFICIENCIES = {word: name for name, word in vocabulary.CANT_DEFICIENCIES.items()}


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
    messages, progress.reported_at = [], now
    current = next(
        (index for index, placed in enumerate(journey.calls) if placed.event == progress.event), None
    )
    if step := _advance(report.find("PreviousTimingPoint"), journey, current, progress):
        current, progress.handling = step
        placed = journey.calls[current]
        progress.event, progress.handled_at = placed.event, now
        missed = progress.handling == "passedEvent" and placed.kind == "stop"
        warning = "the train passed without stopping" if missed else ""
        messages.append(event_report(journey, placed.event, not progress.has_left, now, warning))
        run = journey.runs[placed.run]
        progress.position = run.element, placed.offset, run.nominal
    progress.position = (
        _position(report.find("PositionSpeed"), journey, current, progress) or progress.position
    )
    forecasts = _forecasts(report, journey, 0 if current is None else current + progress.has_left)
    progress.worst_forecast = _worst(forecasts, journey) or progress.worst_forecast
    if journey.dialect == "rca":
        if forecasts and forecasts != progress.forecasts:
            messages.append(_rca_forecast(journey, forecasts, now))
            progress.forecasts = forecasts
        return messages, progress
    index = journey.calls[current or 0].unit
    unit, features = journey.units[index], _features(journey, index, changed) if changed else {}
    if features != progress.features:
        progress.features = features
        body = _heading(journey, unit, now) | _capabilities(unit, features)
        messages.append(Message("TrainUnitReportAtoCapabilities", journey.plan_id, body))
    if (adhesion := report.find("AdhesionConditionsChange")) is not None:
        progress.low_adhesion = adhesion.get("newAdhesionConditions") == "Worse"
    progress.speed = _speed(report, progress.speed, now)
    # A report that tells nothing of the run would only pass an old position off as new.
    if progress.position and (
        report.xpath(_NEWS) or not _FLAGS.keys().isdisjoint(report.keys()) or progress.speed
    ):
        body = _heading(journey, unit, now) | _status(report, journey, unit, progress, progress.position)
        body["eventEstimations"] = [
            {"event": f"{journey.plan_id}/{event}", "arrival": timestamp(times["PREDICTED_ARRIVAL"])}
            for event, times in forecasts.items()
            if "PREDICTED_ARRIVAL" in times
        ]
        messages.append(Message("TrainUnitReportAtoStatus", journey.plan_id, body))
    return messages, progress


def _speed(report: Element, last: tuple[int, float] | None, now: float) -> tuple[int, float] | None:
    """A report without a speed does not say that the train stands. The last one holds for a short while."""
    position, point = report.find("PositionSpeed"), report.find("PreviousTimingPoint")
    if position is not None and "speed" in position.attrib:
        return _whole(position.get("speed")), now
    moving = report.get("trainMoving", "").strip()
    has_stopped = point is not None and point.get("TP_Pass_Stop_Depart") == "Stopped"
    if moving in ("false", "0") or (has_stopped and not moving):
        return 0, now
    has_left = moving or (point is not None and point.get("TP_Pass_Stop_Depart"))
    return last if last and 0 <= now - last[1] <= _SPEED_HOLDS and (last[0] or not has_left) else None


def _features(journey: Journey, unit: int, changed: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    tc_id, _ = trains.characteristics(journey.units[unit], unit, journey.company)
    found = changed.get(ProfileRef("TC", journey.company, tc_id).name, {})
    return {name: found[name] for name in _FEATURES if name in found}


def _advance(
    point: Element | None, journey: Journey, current: int | None, progress: Progress
) -> tuple[int, str] | None:
    """The event that the train newly reports, and what it did there."""
    if point is None or (index := route_of(journey).next_index_of(point.get("TP_ID"), current or 0)) is None:
        return None
    action = point.get("TP_Pass_Stop_Depart") or (
        "Stopped" if journey.calls[index].kind == "stop" else "Passed"
    )
    if index == current and progress.has_left:
        # Only an arrival at the very next event can be news from a timing point that has been left.
        if action != "Stopped" or route_of(journey).next_index_of(point.get("TP_ID"), index + 1) != index + 1:
            return None
        index += 1
    elif index == current and action == "Stopped":
        return None
    return index, LEFT.get(action) or _STOPPED.get(
        point.get("TP_Accurate_Stopping", ""), "stoppedAccurateAtEvent"
    )


def _whole(text: str | None, scale: int = 1) -> int:
    return round(min(max((number(text) or 0) * scale, 0), UINT32))


def _position(
    reported: Element | None, journey: Journey, current: int | None, progress: Progress
) -> tuple[str, int, bool] | None:
    if reported is None or (location := number(reported.get("location"))) is None:
        return None
    route = route_of(journey)
    from_leg = 0 if current is None else route.timing_points[current].leg_of_train(progress.has_left)
    if (place := route.locate(sp_ref(reported), location, from_leg)) is None:
        return None
    run = journey.runs[place.leg]
    return run.element, round(min(max(place.offset * 1000, 0), run.length)), run.nominal


def _forecasts(report: Element, journey: Journey, ahead: int) -> Forecasts:
    forecasts: Forecasts = {}
    start = ahead
    for estimation in report.iterfind("TimingPointEstimation"):
        index = route_of(journey).next_index_of(estimation.get("TP_ID"), start)
        index = route_of(journey).next_index_of(estimation.get("TP_ID"), ahead) if index is None else index
        times = {scope: parse_time(estimation.get(name)) for name, scope in _FORECASTS.items()}
        if index is not None and (
            known := {scope: time for scope, time in times.items() if time is not None}
        ):
            forecasts[journey.calls[index].event], start = known, index + 1
    return forecasts


def _worst(forecasts: Forecasts, journey: Journey) -> tuple[str, float] | None:
    expected = (
        (placed, max(forecasts[placed.event].values()))
        for placed in journey.calls
        if placed.event in forecasts
    )
    worst = max(expected, key=lambda each: each[1] - each[0].latest, default=None)
    return (worst[0].event, worst[1]) if worst else None


def _rca_forecast(journey: Journey, forecasts: Forecasts, now: float) -> Message:
    scopes = sorted({scope for times in forecasts.values() for scope in times})
    body = {
        "operationalEventTime": [{"scope": scope, "dateTime": timestamp(now)} for scope in scopes],
        "operationalPlanIdentifier": rca_identifier(journey.plan_id, journey.plan_version, journey.plan_name),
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


def _heading(journey: Journey, unit: Unit, now: float) -> dict[str, Any]:
    names = {
        "trainRunningNumber": unit.number,
        "additionalTrainRunningNumber": unit.additional_number,
        "tafTapTsiTrainID": unit.taf_tap_id,
        "leadingOnBoardUnitId": unit.on_board_unit,
    }
    return {
        "issuedAt": timestamp(now),
        "operationalPlanMovement": journey.plan_id,
        "trainUnitIdentifier": {key: name for key, name in names.items() if name},
    }


def _status(
    report: Element, journey: Journey, unit: Unit, progress: Progress, position: tuple[str, int, bool]
) -> dict[str, Any]:
    element, offset, nominal = position
    motion = {"isMoving": progress.speed[0] > 0, "speed": progress.speed[0]} if progress.speed else {}
    state = report.get("ATO_State")
    status: dict[str, Any] = {
        "atoState": state if state in _ATO_STATES else "unknown",
        "lowAdhesionReportedByDriver": progress.low_adhesion,
        **motion,
        "trainLength": _whole(progress.features.get("trainLength")) or unit.length // 1000,
        "frontPosition": {
            "hasTopoCoordinate": {"onLinearElement": element, "offsetFromOrigin": offset},
            "appliesToDirection": "same" if nominal else "opposite",
        },
    }
    for name, value in report.items():
        if name in _FLAGS:
            status[_FLAGS[name]] = value.strip() in ("true", "1")
        elif name == "driverID":
            status["driverId"] = value
    if progress.event:
        event = f"{journey.plan_id}/{progress.event}"
        status["eventHandling"] = {"event": event, "passStopDepart": progress.handling}
    return status


def _capabilities(unit: Unit, features: dict[str, str]) -> dict[str, Any]:
    """What the train has reported, over what its plan says. Mass is in units of 100 kg."""
    percentage = _whole(features.get("brakedWeightPercentage")) or round(unit.brake_percentage)
    etcs = _UNKNOWN_ETCS_DATA | {
        "trainLength": _whole(features.get("trainLength")) or unit.length // 1000,
        "maximumSpeed": _whole(features.get("trainMaxSpeed")),
        "brakePercentage": percentage or _UNKNOWN_BRAKE_PERCENTAGE,
        "brakePosition": _BRAKE_POSITIONS.get(features.get("NC_Train", "?"), unit.brake_position),
        "cantDeficiencyCategory": _CANT_DEFICIENCIES.get(features.get("NC_CDTrain", unit.cant_deficiency)),
        "axleLoadCategory": _AXLE_LOADS.get(features.get("axleLoadCategory", unit.axle_load)),
    }
    known = {name: value for name, value in etcs.items() if value is not None}
    return _UNKNOWN_CAPABILITIES | {"mass": _whole(features.get("trainWeight"), 10), "etcsData": known}

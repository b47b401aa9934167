"""The CCS/TMS model's train unit reports: ATO status and ATO capabilities."""

from collections.abc import Mapping
from typing import Any

from sfera.plans import vocabulary
from sfera.plans.compile import trains
from sfera.plans.compile.journey import Journey
from sfera.plans.compile.progress import Forecasts, Progress
from sfera.plans.model import Unit
from sfera.plans.read.nodes import UINT32
from sfera.plans.report.execution import Message
from sfera.plans.units import timestamp
from sfera.protocol.profiles import ProfileRef
from sfera.protocol.xmlio import Element, is_true, number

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


def ato_status(
    report: Element, journey: Journey, index: int, progress: Progress, forecasts: Forecasts, now: float
) -> list[Message]:
    """The status of the unit `index`, if a status report tells of its run. It changes `progress`."""
    unit = journey.units[index]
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
        return [Message("TrainUnitReportAtoStatus", journey.plan_id, body)]
    return []


def ato_capabilities(journey: Journey, index: int, features: dict[str, str], now: float) -> Message:
    body = _heading(journey, journey.units[index], now) | _capabilities(journey.units[index], features)
    return Message("TrainUnitReportAtoCapabilities", journey.plan_id, body)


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


def changed_features(journey: Journey, unit: int, changed: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    tc_id, _ = trains.characteristics(journey.units[unit], unit, journey.company)
    found = changed.get(ProfileRef("TC", journey.company, tc_id).name, {})
    return {name: found[name] for name in _FEATURES if name in found}


def _whole(text: str | None, scale: int = 1) -> int:
    return round(min(max((number(text) or 0) * scale, 0), UINT32))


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
            status[_FLAGS[name]] = is_true(value)
        elif name == "driverID":
            status["driverId"] = value
    if any(call.event == progress.event for call in journey.calls):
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

"""What a device tells the ground, as an event (handbook Table 1) or as a reply (Table 2)."""

from collections.abc import Callable, Sequence
from typing import Any, Final

from sfera.gateway.b2g.instalments import carry_out
from sfera.gateway.b2g.message import B2GMessage
from sfera.gateway.delivery import jp
from sfera.gateway.state.model import PLAN_EXECUTION, Position, Report
from sfera.gateway.state.position import follow
from sfera.gateway.trains import (
    advice,
    characteristics,
    execution_reports,
    modes,
    plausibility,
    related,
    sessions,
)
from sfera.protocol.data import as_data
from sfera.protocol.profiles import sp_ref
from sfera.protocol.xmlio import Element, number

# These describe one report or one device, not the train, and do not carry over to its next state.
# An interruption is lifted by the first report without it (handbook 7.1.2).
_NOT_CARRIED_OVER: Final = {
    "InterruptionPoint",
    "PlaintextMessage",
    "TrainCharacteristicsChange",
    "identifier",
    "JP_SP_ConsistencyError",
    "nextStoppingPointSkip",
    "routingError",
    "slipSlideReported",
    "unableToStop",
}
# A report that has only these is made for their sake, and does not show that the device reports regularly.
_OCCASIONAL: Final = {"DAS_drivingMode", "PlaintextMessage", "TrainCharacteristicsChange"}
_SAYS_NOTHING: Final = {"TrainIdentification", "identifier"}
# By how many seconds a clock may be ahead and still count as right.
_AHEAD: Final = 60


def _status_report(b2g: B2GMessage, element: Element) -> None:
    txn, train, session = b2g.txn, b2g.train, b2g.session
    data, made_at = as_data(element), b2g.made_at
    b2g.tell(element, data)
    if session.heard_at is None and (
        _OCCASIONAL.isdisjoint(data) or data.keys() - _OCCASIONAL - _SAYS_NOTHING
    ):
        session.heard_at = txn.now
    # 2.01 has no event for the driving mode or for a text: both travel in the report.
    if mode := data.get("DAS_drivingMode"):
        modes.declare(b2g, mode, in_passing=len(data.keys() - _SAYS_NOTHING) > 1)
    if "PlaintextMessage" in data:
        for text in element.iterchildren("PlaintextMessage"):
            b2g.tell(text)
    b2g.is_aside = bool(modes.other_drivers(train, session)) or _is_overtaken(b2g, made_at)
    if not b2g.is_aside:
        _update_state(b2g, element, data, made_at)
    if "TrainCharacteristicsChange" in data:
        for change in element.iterchildren("TrainCharacteristicsChange"):
            characteristics.apply_change(b2g, change)
    if train.plan is not None and not b2g.is_aside:
        execution_reports.pass_on(b2g, element, train.plan)
    if "JP_InUse" in data:
        jp.take_in_use(txn, train, session, data["JP_InUse"]["JP_Version"])
    if "C_DAS_C_Shown" in data:
        for shown in element.iterchildren("C_DAS_C_Shown"):
            advice.take_shown(txn, train, session, shown)
    txn.save(train)


def _is_overtaken(b2g: B2GMessage, made_at: float) -> bool:
    """Whether a later report has come first, as after a radio hole or with several gateways."""
    report, session = b2g.train.report, b2g.session
    if report is None or made_at >= report.made_at or report.device == PLAN_EXECUTION:
        return False
    if report.device != session.device and session.is_driving:
        # The clocks of two devices differ, and the driver's counts from when it took over.
        return made_at < (session.mode_at or 0)
    if report.made_at > report.at + _AHEAD:
        # That clock was ahead, and may have been set back since.
        return report.device == session.device and made_at > report.made_at - _AHEAD
    # A recording that is played again begins with a handshake, and its times were never the present.
    was_past = report.at - report.made_at > b2g.txn.rules.sessions.related_validity
    return not (was_past and session.started_at > report.at)


def _update_state(b2g: B2GMessage, element: Element, data: dict[str, Any], made_at: float) -> None:
    txn, train, device = b2g.txn, b2g.train, b2g.session.device
    report = train.report = train.report or Report(txn.now, made_at, device, {})
    if made_at < report.made_at - _AHEAD:
        # It is another run.
        report.reached = None
    report.at, report.made_at, report.device = txn.now, made_at, device
    if "TimingPointEstimation" in data:
        report.estimated_at = made_at
    passed = report.data.get("PreviousTimingPoint"), report.reached and report.reached.point
    for name in _NOT_CARRIED_OVER.intersection(report.data):
        del report.data[name]
    report.data.update(data)
    for position in element.iterchildren("PositionSpeed"):
        sp, location = sp_ref(position, txn.rules.company), float(position.get("location", 0))
        report.position = Position(sp, location, made_at, number(position.get("speed")), txn.now)
        related.note_movement(txn, train)
    follow(txn.library, train, data)
    if "PreviousTimingPoint" in data and passed != (
        data["PreviousTimingPoint"],
        report.reached and report.reached.point,
    ):
        report.passed_at = made_at


def _driving_mode(b2g: B2GMessage, element: Element) -> None:
    b2g.tell(element)
    modes.declare(b2g, element.get(f"{b2g.session.service}_drivingMode", ""))


def _termination(b2g: B2GMessage, element: Element) -> None:
    b2g.tell(element)
    sessions.close(b2g.txn, b2g.train, b2g.session)


def _response(b2g: B2GMessage, element: Element) -> None:
    """Its effect is on the delivery that it answers; see `device_replies.py`."""


HANDLERS: Final[dict[object, Callable[[B2GMessage, Element], None]]] = {
    "B2G_StatusReport": _status_report,
    "Reported_DAS_DrivingMode": _driving_mode,
    "Reported_FTC_DrivingMode": _driving_mode,
    "SessionTermination": _termination,
    "B2G_MessageResponse": _response,
    "PlaintextMessage": B2GMessage.tell,
    "NetworkSpecificEvent": B2GMessage.tell,
}


def take(b2g: B2GMessage, elements: Sequence[Element]) -> None:
    """Stores all of a message or, by raising a refusal before anything is changed, none of it."""

    def check(element: Element) -> None:
        plausibility.check(b2g, element)
        modes.check(b2g, element)
        for change in element.iterchildren("TrainCharacteristicsChange"):
            characteristics.check_change(b2g, change)

    carry_out(b2g, elements, check, lambda element: HANDLERS.get(element.tag, B2GMessage.tell)(b2g, element))

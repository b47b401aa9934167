"""The smaller changes between 3.00 and 4.00."""

from sfera.protocol.faults import shown
from sfera.protocol.translate.advice import END, STEADY, WITH_TARGET, is_withdrawn
from sfera.protocol.translate.rewrite import Pass, Rewrite, Rule, reorder
from sfera.protocol.translate.rules import (
    inverse,
    number,
    renamed,
    renamed_attribute,
    required,
    reworded,
    without,
)
from sfera.protocol.xmlio import Element

_HANDSHAKES = {
    f"Handshake{part}": f"DAS_Handshake{part}" for part in ("Request", "Acknowledgement", "Reject")
}
_NEW_REJECTIONS = ("Company unauthorised", "Internal error")
_NEW_REASONS = "fixedTime maxSpeed cancel lowSpeed trainDelayed expectedFurtherDelay criticalDwellTime"
_SPEEDS = ("speed", "optimalSpeed", "deltaSpeed", "minAdvisedSpeed", "maxAdvisedSpeed")
_ENDED_BY_GROUND = ("DAS-TS/ATO-TS Termination Request", "SFERA-TS or ATO-TS Termination Request")
_UNKNOWN_MESSAGE = "00000000-0000-4000-8000-000000000000"
_BYTE, _SHORT, _SIGNED_INT = 2**8 - 1, 2**16 - 1, 2**31 - 1
_TRAINS = "TC_Features TC_ChangeFeatures TrainCharacteristicsRef"
_VOLTAGES = """
    RatedVoltageStart RatedVoltageChange EstimatedVoltageStart EstimatedVoltageChange
    EstimatedVoltageConstraint Electrical ElectricalRatedVoltage
"""


def _unsigned(names: str, largest: int, *, clamp: bool = False, vital: bool = False) -> Rule:
    """4.00 narrows these integers. One out of range is left out, unless it is to be clamped or is vital.

    None is clamped to 0, which would forbid the train to move, or say that the line has no power.
    """

    def rule(rewrite: Rewrite, element: Element) -> None:
        for name in names.split():
            if (value := number(element.get(name))) is None:
                continue
            reason = f"cannot hold {name} {shown(element.get(name, ''))}"
            if 0 <= value <= largest:
                element.set(name, str(int(value)))
            elif clamp and value > largest:
                rewrite.replace_attribute(element, name, str(largest))
            elif vital and value > largest:
                rewrite.refuse(element, f"{reason}; a shorter train would speed up too early", name)
            else:
                rewrite.drop_attribute(element, name, reason)

    return rule


def _voltage(rewrite: Rewrite, supply: Element) -> None:
    """A negative voltage is a supply all the same, of the other polarity."""
    if (value := number(supply.get("voltageValue"))) is not None and value < 0:
        rewrite.replace_attribute(supply, "voltageValue", str(-value))


def _reason(rewrite: Rewrite, advice: Element) -> None:
    """Some of 4.00's reasons are the advice itself, which 3.00 says with its type and speeds."""
    reason, kind = advice.get("reasonCode"), advice.get("adviceType")
    if reason not in _NEW_REASONS.split():
        return
    if is_withdrawn(advice) and kind in (*WITH_TARGET, "CoastingAdvice"):
        rewrite.replace_attribute(advice, "adviceType", END)
        for name in (*_SPEEDS, "percentage"):
            rewrite.drop_attribute(advice, name, f"has no {name} where the reason {reason!r} ends the advice")
    elif reason == "maxSpeed" and kind == STEADY and not any(name in advice.attrib for name in _SPEEDS):
        advice.set("deltaSpeed", "0")
    # With no code at all, the reason of the advice before would go on being shown.
    rewrite.replace_attribute(advice, "reasonCode", "endOfReason")


def _absolute_reference(rewrite: Rewrite, advice: Element) -> None:
    """It names a message before 4.00, and an advice's `identifier` since. Neither follows from the other."""
    rewrite.drop_attribute(
        advice, "referenceIDAbs", "names the advice with the absolute speed in another way"
    )


def _ordered(order: str) -> Rule:
    return lambda _, element: reorder(element, order)


def _rejection(rewrite: Rewrite, reason: Element) -> None:
    if (reason.text or "").startswith(_NEW_REJECTIONS):
        rewrite.drop(reason, f"has no reason {reason.text!r}")


def _estimate(rewrite: Rewrite, estimate: Element) -> None:
    if "forecastedArrival" in estimate.attrib:
        rewrite.drop_attribute(estimate, "forecastedDeparture")
    else:
        rewrite.drop(estimate, "has no TimingPointEstimation without forecastedArrival")


def _one_supply(rewrite: Rewrite, voltages: Element) -> None:
    """Before 4.00 a second voltage at one place would replace the first, not stand beside it."""
    seen = set()
    for voltage in list(voltages):
        place = (voltage.tag, number(voltage.get("location")))
        if place in seen:
            rewrite.drop(voltage, "has one rated voltage at a place")
        seen.add(place)


# Signed in 3.00 and unsigned in 4.00, so each has values that the other lacks.
_LINES = ("C_DAS_C_Advice", _unsigned("startLine endLine endLineAbs", _SIGNED_INT))

UP = Pass(
    ("HandshakeRequest", _ordered("TrainIdentification AdditionalInfo DAS_OperatingModesSupported")),
    renamed(_HANDSHAKES),
    ("SessionTermination", reworded("sessionTerminationReason", *_ENDED_BY_GROUND)),
    ("C_DAS_C_Shown", renamed_attribute("identifier", "adviceIdentifier")),
    _LINES,
    ("SegmentProfile", _unsigned("SP_Gauge", _SHORT)),
    ("C_DAS_C_Advice", _absolute_reference),
    (_VOLTAGES, _voltage),
    (_VOLTAGES, _unsigned("voltageValue", _SHORT, clamp=True)),
    ("EnergyData TractionForceCurve", _unsigned("measuredVoltage TFC_estimatedVoltage", _SHORT)),
    (_TRAINS, _unsigned("trainMaxSpeed", _SHORT, clamp=True)),
    (_TRAINS, _unsigned("trainLength", _SHORT, vital=True)),
    (_TRAINS, _unsigned("trainWeight wagons tractionReactionTime", _SHORT)),
    (_TRAINS, _unsigned("engines", _BYTE)),
    ("RT_TrainInformation", _unsigned("trainLength", _SHORT)),
)
DOWN = Pass(
    ("MessageHeader", without("@systemEnvironment")),
    ("DAS_HandshakeRequest", _ordered("TrainIdentification DAS_OperatingModesSupported AdditionalInfo")),
    renamed(inverse(_HANDSHAKES)),
    ("HandshakeRejectReason", _rejection),
    ("SessionTermination", reworded("sessionTerminationReason", *reversed(_ENDED_BY_GROUND))),
    ("PlaintextMessage", without("@driverID")),
    ("C_DAS_C_Shown", renamed_attribute("adviceIdentifier", "identifier")),
    ("C_DAS_C_Shown", required("message_ID", _UNKNOWN_MESSAGE)),
    ("C_DAS_C_Advice", _absolute_reference),
    _LINES,
    ("C_DAS_C_Advice AdvisedSpeed", _reason),
    ("TemporaryConstraints", without("@kmRefStart @kmRefEnd")),
    ("TimingPointEstimation", _estimate),
    ("RatedVoltage", _one_supply),
)

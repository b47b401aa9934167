"""What an `AdvisedSpeed` or a `C_DAS_C_Advice` tells the driver, in whichever edition (handbook 8.2)."""

from typing import Final

from sfera.protocol.xmlio import Element, number

STEADY: Final = "ConstantspeedAdvice"
END: Final = "EndOfAdvice"
# Their speed is one to reach and keep. That of coasting is only an estimate of where it will end.
WITH_TARGET: Final = (
    STEADY,
    "AccelerationAdvice",
    "OperationalBrakingAdvice",
    "ElectricalBrakingAdvice",
    "DepartureAdvice",
)
# 4.00 has reasons which say that there is no advice, whatever the type.
_NO_ADVICE: Final = ("cancel", "lowSpeed")
AS_FAST_AS_ALLOWED: Final = 999


def is_withdrawn(advice: Element) -> bool:
    return advice.get("adviceType") in (END, "DeleteAdvice") or advice.get("reasonCode") in _NO_ADVICE


def has_target(advice: Element) -> bool:
    """An `AdvisedSpeed` of 2.01 has no type, and is always a speed to keep."""
    return advice.get("adviceType", STEADY) in WITH_TARGET and not is_withdrawn(advice)


def target_attribute(advice: Element) -> str | None:
    """The attribute that has the speed to keep in km/h. None if there is no such figure."""
    names = ("speed", "optimalSpeed") if has_target(advice) else ()
    return next((name for name in names if number(advice.get(name)) not in (None, AS_FAST_AS_ALLOWED)), None)

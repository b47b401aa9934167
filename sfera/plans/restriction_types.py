"""What becomes of the restrictions that SFERA has no constraint of their own for.

The names are RCA's (4.1.3.2), but for the one that only the CCS/TMS model has.
"""

from typing import Final

ENGINEERING_ONLY: Final = "EngineeringTrainsOnly"
NON_STOPPING: Final = "NonStoppingArea"
RADIO_HOLE: Final = "OperationalRadioHole"
ON_SIGHT: Final = "PermissiveMoveRestriction"
DRIVING_MODES: Final = "DrivingModeRestriction"
FLANK_PROTECTION: Final = "excludedDPSGroupsForFlankProtection"

# What the driver reads.
NOTICES: Final = {
    NON_STOPPING: "Do not stop here",
    RADIO_HOLE: "No radio coverage",
    ON_SIGHT: "Drive on sight",
    "SoundHorn": "Do not sound the horn",
}


def _undefined(what: str) -> str:
    return f"RCA defines no attribute for the {what} that it shuts out, and a plan does not give the train's"


# Why it has neither a constraint nor a rule.
UNSPOKEN: Final = {
    "TrainType": "RCA defines no attribute for the train types, so the rest of its area holds for all trains",
    "AxleLoad": "it gives no axleLoadCategory, the heaviest that may enter",
    "CantDeficiency": "it gives no cantDeficiencyCategory, the lowest that may enter",
    "OtherIntlTrainCat": _undefined("train category"),
    "TractionSystem": _undefined("traction system"),
    "AirTightness": _undefined("air tightness"),
    "LoadingGauge": _undefined("loading gauge"),
    "LoadingType": _undefined("loading type"),
    "CrosswindSensitivity": _undefined("crosswind sensitivity"),
    DRIVING_MODES: "it is about the modes of the train protection, which a DAS does not choose",
    FLANK_PROTECTION: "flank protection is a matter for route setting",
}

"""Writing a JP's temporary constraints."""

from collections.abc import Iterator

from sfera.plans import restriction_types
from sfera.plans.compile.markup import network_specific, span, tag
from sfera.plans.compile.restrictions import Hit
from sfera.plans.model import Aspect
from sfera.protocol.times import time_or_none

# The handbook (2.1.10) takes away these modes where there is to be no advice; ATO drives from GoA2 up.
_INHIBITED = {
    "ato": ("GoA2", "GoA3", "GoA4"),
    "das": ("DAS not connected to ATP", "GoA1", "GoA2", "GoA3", "GoA4"),
}


def _unavailable(what: str) -> tuple[str, str]:
    kind = "Unavailable_DAS_OperatingModes"
    return kind, "".join(tag(kind, DAS_drivingMode=mode) for mode in _INHIBITED[what])


def _contents(aspect: Aspect, im: str) -> Iterator[tuple[str, str]]:
    """Each constraint's type and content."""
    match aspect.kind:
        case "speed":
            yield (
                "ASR",
                tag("AdditionalSpeedRestriction", ASR_Speed=aspect.limit, ASR_Front=aspect.ends_at_front),
            )
        case "adhesion":
            yield "Low_Adhesion", tag("LowAdhesion", lowAdhesionCategory=aspect.adhesion)
        case "current":
            yield "TractionTotalCurrent", tag("TractionTotalCurrent", maxCurValue=aspect.limit)
        case "ato" | "das":
            yield _unavailable(aspect.kind)
        case "notice":
            kind = "NetworkSpecificConstraint"
            reason = tag(
                "TemporaryConstraintReason", language="en", text=restriction_types.NOTICES[aspect.type]
            )
            yield (
                kind,
                tag(kind, network_specific(im, "operationalRestriction", "type", aspect.type)) + reason,
            )
            if aspect.type == restriction_types.ON_SIGHT:
                yield _unavailable("ato")


def constraints(hit: Hit, im: str) -> Iterator[str]:
    for kind, content in _contents(hit.aspect, im):
        yield tag(
            "TemporaryConstraints",
            content,
            temporaryConstraintType=kind,
            **span(hit.start, hit.end),
            startTime=time_or_none(hit.piece.measure.start),
            endTime=time_or_none(hit.piece.measure.end),
        )

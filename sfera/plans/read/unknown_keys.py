"""Keys that the model does not know.

An omitted number is 0 and an omitted list is empty, so a misspelt key would move a place or lose a speed.
"""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from sfera.plans.read.nodes import Node, shown

# An object with one of these is a place or a speed, and nothing else.
_WHOLE = frozenset(
    (
        "offsetFromOrigin",
        "startOffsetFromOrigin",
        "hasTopoCoordinate",
        "startsAt",
        "restrictionEndsAtTrainFront",
    )
) | {"offset", "direction", "executionState"}
# These decide where a train runs, how long it is, or what restricts it.
_DECISIVE = _WHOLE | {
    *("endOffsetFromOrigin", "appliesInBothDirections", "appliesToDirection", "hasSequence", "alignment"),
    *("pathToNextEvent", "stopDescription", "trainUnitActivities", "trainUnitActivityType", "holdTrain"),
    *("actualTrainUnitIndex", "targetTrainUnitIndex", "scheduledTrainLength", "scheduledType"),
    *("movementRestrictions", "maxSpeed", "appliedToTrains", "axleLoadCategories", "axleLoadCategory"),
    *("cantDeficiencyCategories", "cantDeficiencyCategory", "inactivation", "restrictionArea"),
    *("offsetA", "offsetB", "trackPathToSubsequentEvent", "stopActivities", "trainReverse", "sequence"),
    *("actualOperationalSegmentRef", "targetOperationalSegmentRef", "operationalSegments", "trainUsage"),
    *("operationalTrainUnitRef", "operationalTrainCategory", "toBeExecuted", "maximumSpeedRestriction"),
    *("pos", "startPos", "endPos", "speed", "linearElementSpeedProfiles", "oppositeDirProfile"),
    *("staticSpeedProfile", "specificStaticSpeedLimits", "axleLoadSpeedProfiles", "linearElementSections"),
    *("isOnOriginOfElementA", "isOnOriginOfElementB", "trackConditions", "currentLimitations", "maxCurrent"),
    *(
        "restrictionState",
        "restrictionEvent",
        "topoAreas",
        "propertiesAreas",
        "linearElements",
        "netRelations",
    ),
    *("operationalRestrictionEventRef", "operationalPlanIdentifier"),
}
_ALIKE = 0.75


def resembled(key: str, known: Iterable[str], alike: float = _ALIKE) -> str | None:
    """The one of `known` that `key` is probably meant to be."""
    by_lower = {name.lower(): name for name in known}
    found = get_close_matches(key[:100].lower(), by_lower, 1, alike)
    return by_lower[found[0]] if found else None


def decisive_like(key: str, known: Iterable[str]) -> str | None:
    return resembled(key, sorted(_DECISIVE.intersection(known)))


def refuse(node: Node, key: str, meant: str | None) -> None:
    hint = f"; is it {meant}?" if meant else ""
    node.fault(f"{shown(key)} is not known here, where a place or a speed is decided{hint}")
    node.skip(key)


def refuse_misspelt(node: Node, unused: Collection[str] = ()) -> None:
    """For a node that has been read. `unused` are keys of the model that no reader asks for."""
    for key in node.unread(unused):
        if meant := decisive_like(key, node.asked.difference(node.fields)):
            refuse(node, key, meant)


def check_keys(nodes: Iterable[Node], unused: Collection[str], warn: bool) -> None:
    """Refuses what decides a place or a speed. Of other keys it warns, unless faults are to be told."""
    for node in nodes:
        refuse_misspelt(node, unused)
        for key in node.unread(unused):
            if not _WHOLE.isdisjoint(node.asked):
                refuse(node, key, None)
            elif meant := resembled(key, node.missing):
                node.fault(f"{shown(key)} is not known here; is it {meant}?")
            elif warn:
                node.warn(f"{shown(key)} is not known here, and is left out")

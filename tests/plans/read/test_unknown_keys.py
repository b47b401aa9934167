"""A key that the model does not know is refused by name where it decides a place or a speed."""

import json

import pytest

from sfera.plans import read_infrastructure, read_plans
from sfera.plans.read.nodes import Findings, Node
from sfera.plans.read.unknown_keys import refuse_misspelt
from sfera.protocol.faults import InvalidInput
from tests.plans.builders import (
    A_TO_C,
    ERJU,
    Office,
    activity,
    event,
    movement,
    restriction,
    sample,
    speed,
    told,
    unit,
)
from tests.plans.dialects import rca
from tests.support.reference import PROJECT, needs_reference

JOINED = movement(
    [A_TO_C[0], event("join", "B", 500, 4, 5, stop=activity("join", 0, 1), alignment="rear"), A_TO_C[1]],
    operationalTrainUnits=[unit(scheduledTrainLength=100)] * 2,
)
SLOW = restriction(speed(40), appliedToTrains={"axleLoadCategories": ["AL_D4"]})


def misspelt(document, key, wrong):
    text = json.dumps(document)
    assert f'"{key}"' in text
    return text.replace(f'"{key}"', f'"{wrong}"', 1).encode()


@pytest.mark.parametrize(
    ("document", "key", "wrong"),
    [
        (JOINED, "offsetFromOrigin", "offsetFromOrgin"),
        (JOINED, "offsetFromOrigin", "km"),
        (JOINED, "onLinearElement", "onElement"),
        (JOINED, "pathToNextEvent", "pathToNextEvents"),
        (JOINED, "alignment", "alignement"),
        (JOINED, "scheduledTrainLength", "scheduledTrainLenght"),
        (JOINED, "targetTrainUnitIndex", "targetUnitIndex"),
        (SLOW, "endOffsetFromOrigin", "to"),
        (SLOW, "appliesInBothDirections", "bothDirections"),
        (SLOW, "maxSpeed", "vMax"),
        (SLOW, "removalTime", "removalTie"),
        (SLOW, "speedRestriction", "speedLimit"),
        (SLOW, "appliedToTrains", "appliesToTrains"),
        (restriction({"trackClosure": True}), "trackClosure", "trackClosed"),
        (rca(JOINED), "offset", "offsetA"),
        (rca(JOINED), "trackPathToSubsequentEvent", "trackPathToNextEvent"),
        (rca(SLOW), "offsetA", "offset_a"),
        (rca(SLOW), "offsetB", "end"),
        (rca(SLOW), "direction", "dir"),
        (rca(SLOW), "maximumSpeedRestriction", "maxSpeedRestriction"),
        (rca(SLOW), "MAX_SPEED_RESTRICTION", "SPEED_LIMIT"),
        (rca(restriction({"trackClosure": True})), "TotalClosure", "TotalClosur"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_it_is_refused_by_name(document, key, wrong):
    office = Office()
    assert f"'{wrong}'" in told(office.submit(misspelt(document, key, wrong)).faults)
    assert office.accept(document).unchanged is False


def test_it_is_named_along_with_the_other_faults():
    faults = told(Office().submit(misspelt(SLOW | {"issuedAt": "soon"}, "maxSpeed", "maxSped")).faults)
    assert (
        "'soon'" in faults
        and "'maxSped' is not known here, where a place or a speed is decided; is it maxSpeed?" in faults
    )


@pytest.mark.parametrize("document", [JOINED, SLOW, rca(JOINED), rca(SLOW)])
def test_any_other_is_a_warning(document):
    assert "'remark' is not known here, and is left out" in told(
        Office().accept(document | {"remark": 1}).warnings
    )


@pytest.mark.parametrize(
    ("key", "wrong"),
    [("offsetFromOrigin", "offsetFromOrgin"), ("speed", "sped"), ("oppositeDirProfile", "opositeDirProfile")],
)
def test_track_data_is_held_to_it_too(key, wrong):
    with pytest.raises(InvalidInput, match=f"'{wrong}' is not known"):
        read_infrastructure(misspelt(sample("infrastructure.json"), key, wrong))


@needs_reference
@pytest.mark.parametrize("package", ["infra", "opp"])
def test_no_key_that_the_readers_pass_over_is_taken_for_a_misspelling(package):
    source = "".join(each.read_text() for each in (PROJECT / "sfera/plans").rglob("*.py"))
    for struct in json.loads((ERJU / f"model/{package}.json").read_bytes())["structs"]:
        names = [each["name"] for each in struct["attrs"]]
        for name in (
            each for each in names if f'"{each}"' not in source and not each.startswith("isOnOrigin")
        ):
            node = Node({name: 1}, "", findings := Findings())
            node.asked.update(set(names) - {name})
            refuse_misspelt(node)
            assert findings.faults == []


@pytest.mark.parametrize(
    ("key", "wrong"),
    [
        ("operationalPlanRestrictions", "operationalPlanRestrictons"),
        ("restrictionEvents", "restrictionEvens"),
    ],
)
def test_a_misspelt_list_refuses_the_document(key, wrong):
    document = [JOINED, {"operationalPlanRestrictions": [SLOW]} if key.startswith("op") else SLOW]
    with pytest.raises(InvalidInput, match=f"'{wrong}' is not known here; is it {key}"):
        read_plans(misspelt(document, key, wrong))

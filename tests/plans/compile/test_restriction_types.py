"""RCA's eighteen types of restriction (4.1.3.2): each is a constraint, a rule, or a warning that says why."""

import pytest

from tests.plans.builders import A_TO_C, Office, event, jp_of, movement, restriction, told, unit
from tests.plans.dialects import rca
from tests.support.reference import assert_uic_valid, needs_uic

NOTICE, MODES = "NetworkSpecificConstraint", "Unavailable_DAS_OperatingModes"
CONSTRAINTS = {
    "TemporarySpeedRestriction": ["ASR"],
    "LessAdhesion": ["Low_Adhesion"],
    "PermissiveMoveRestriction": [NOTICE, MODES],
    "NonStoppingArea": [NOTICE],
    "OperationalRadioHole": [NOTICE],
    "SoundHorn": [NOTICE],
}
RULES = ["TotalClosure", "EngineeringTrainsOnly"]
REASONS = {
    "TrainType": "holds for all trains",
    "AxleLoad": "no axleLoadCategory",
    "CantDeficiency": "no cantDeficiencyCategory",
    "OtherIntlTrainCat": "no attribute for the train category",
    "TractionSystem": "no attribute for the traction system",
    "DrivingModeRestriction": "train protection",
    "AirTightness": "no attribute for the air tightness",
    "LoadingGauge": "no attribute for the loading gauge",
    "LoadingType": "no attribute for the loading type",
    "CrosswindSensitivity": "no attribute for the crosswind sensitivity",
}


def of_type(name, **more):
    more |= {"maximumSpeedRestriction": 40} if "Speed" in name else {}
    return rca(restriction({"operationalRestrictionType": name, **more}))


def met(document, **options):
    office = Office()
    return office.accept(document), office.submit(movement(**options))


def kinds(outcome):
    return jp_of(outcome).xpath(".//@temporaryConstraintType")


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constraint(name):
    restricted, train = met(of_type(name))
    assert kinds(train) == CONSTRAINTS[name]
    assert ("may not show" in told(restricted.warnings)) == (NOTICE in CONSTRAINTS[name])


@needs_uic
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_it_is_valid_under_uics_schema(name):
    assert_uic_valid(jp_of(met(of_type(name))[1]), "4.00")


@pytest.mark.parametrize("name", RULES)
def test_a_rule(name):
    assert "a closed track" in told(met(of_type(name))[1].faults)


@pytest.mark.parametrize("name", [*REASONS, "Fog"])
def test_a_warning_with_its_reason_for_the_sender_and_for_each_train(name):
    restricted, train = met(of_type(name))
    for outcome in (restricted, train):
        assert name in told(outcome.warnings) and REASONS.get(name, "does not know it") in told(
            outcome.warnings
        )
    assert kinds(train) == []


@pytest.mark.parametrize(
    ("name", "key", "limit", "own", "accepted"),
    [
        ("AxleLoad", "axleLoadCategory", "AL_C2", "AL_C4", True),
        ("AxleLoad", "axleLoadCategory", "AL_C2", "AL_D2", False),
        ("AxleLoad", "axleLoadCategory", "AL_E4", "AL_E5", True),
        ("CantDeficiency", "cantDeficiencyCategory", "CD_150mm", "CD_150mm", True),
        ("CantDeficiency", "cantDeficiencyCategory", "CD_150mm", "CD_80mm", False),
        ("CantDeficiency", "cantDeficiencyCategory", "CD_150mm", "CD_Undefined", False),
    ],
)
def test_with_a_limit_it_shuts_out_the_trains_beyond_it(name, key, limit, own, accepted):
    assert (
        met(of_type(name, **{key: limit}), operationalTrainUnits=[unit(**{key: own})])[1].accepted == accepted
    )


@pytest.mark.parametrize(
    ("aspect", "expected"),
    [
        ({"nonStopping": True}, [NOTICE]),
        ({"operationalRadioHole": True}, [NOTICE]),
        ({"allowedDrivingModes": ["onSight"]}, [NOTICE, MODES]),
        ({"allowedDrivingModes": ["onSight", "fullSupervision"]}, []),
        ({"fog": 1}, []),
    ],
)
def test_the_other_dialect_has_the_same(aspect, expected):
    restricted, train = met(restriction(aspect))
    assert kinds(train) == expected
    assert next(iter(aspect)) in told(restricted.warnings) and next(iter(aspect)) in told(train.warnings)


def test_a_stop_where_none_is_allowed_is_warned_of():
    office = Office()
    office.accept(movement([A_TO_C[0], event("halt", "B", 300, 4, 5), A_TO_C[1]]))
    (alert,) = office.accept(of_type("NonStoppingArea")).alerts
    assert (alert.event, "allows none on 'B'" in alert.text) == ("halt", True)

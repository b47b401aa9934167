"""Special values, and values whose absence says something: none arrives with another meaning."""

from itertools import permutations

import pytest

from tests.protocol.translate.cases import (
    T0,
    UUID,
    ZONE,
    constraint,
    jp,
    signal,
    sp,
    stop,
    tc,
    train,
    translated,
    within,
)

STEADY = 'adviceType="ConstantspeedAdvice"'
LATER = pytest.mark.parametrize("source", [3, 4])
ALL_WAYS = pytest.mark.parametrize(("source", "target"), list(permutations([2, 3, 4], 2)))
EARLIER = pytest.mark.parametrize("target", [2, 3])


def advised(v, values):
    return jp(v, constraint("AdvisedSpeed", f"<AdvisedSpeed {values}/>"))


def advice(v, values, body=""):
    return f"<C_DAS_C_Advice {values}>{train(v)}{body}</C_DAS_C_Advice>"


def lost(*case):
    return sorted(path.rpartition("/")[2] for path in translated(*case))


@LATER
@pytest.mark.parametrize(
    "values",
    [
        f'{STEADY} optimalSpeed="999"',
        f'{STEADY} optimalSpeed="999.0" speed="999"',
        f'{STEADY} deltaSpeed="0"',
        f'{STEADY} deltaSpeed="20"',
        'adviceType="DeleteAdvice" speed="60"',
        'adviceType="EndOfAdvice" speed="60" maxAdvisedSpeed="70"',
        'adviceType="TextAdvice" speed="60"',
        'adviceType="CoastingAdvice" optimalSpeed="80"',
        'adviceType="StopAdvice" speed="60"',
        'adviceType="AccelerationAdvice" percentage="0.5"',
    ],
)
def test_what_is_no_speed_to_keep_is_not_advised_in_2_01(source, values):
    assert lost(source, advised(source, values), 2, jp(2, "")) == ["TemporaryConstraints"]


@LATER
@pytest.mark.parametrize(
    ("values", "kept", "losses"),
    [
        (f'{STEADY} optimalSpeed="80"', 'speed="80"', []),
        (f'{STEADY} optimalSpeed="80" speed="80.0"', 'speed="80.0"', []),
        (f'{STEADY} optimalSpeed="999" speed="80"', 'speed="80"', ["@optimalSpeed"]),
        (f'{STEADY} optimalSpeed="80" speed="999"', 'speed="80"', ["@speed"]),
        (f'{STEADY} optimalSpeed="999" minAdvisedSpeed="60"', 'minAdvisedSpeed="60"', ["@optimalSpeed"]),
        ('adviceType="OperationalBrakingAdvice" optimalSpeed="40"', 'speed="40"', ["@adviceType"]),
    ],
)
def test_a_speed_to_keep_is_advised_in_2_01(source, values, kept, losses):
    assert lost(source, advised(source, values), 2, advised(2, kept)) == losses


def test_a_constraint_of_another_type_outlives_its_advice():
    source = jp(4, constraint("Wind", '<AdvisedSpeed adviceType="EndOfAdvice"/>'))
    assert lost(4, source, 2, jp(2, constraint("Wind"))) == ["AdvisedSpeed"]


@pytest.mark.parametrize("target", [3, 4])
def test_a_reason_without_a_speed_does_not_become_a_speed_to_keep(target):
    reason = 'reasonCode="followTrain"'
    expected = advised(target, f'{reason} adviceType="TextAdvice"')
    assert lost(2, advised(2, reason), target, expected) == ["AdvisedSpeed"]


@ALL_WAYS
@pytest.mark.parametrize(
    "values",
    [
        f'{STEADY} optimalSpeed="999"',
        f'{STEADY} deltaSpeed="0"',
        'adviceType="CoastingAdvice" optimalSpeed="999"',
        'adviceType="DeleteAdvice"',
    ],
)
def test_c_das_c_advice_has_the_same_special_values_in_all_editions(source, target, values):
    assert lost(source, advice(source, values), target, advice(target, values)) == []


@EARLIER
@pytest.mark.parametrize(
    ("values", "said"),
    [
        (f'{STEADY} optimalSpeed="80" reasonCode="fixedTime"', f'{STEADY} optimalSpeed="80"'),
        (f'{STEADY} reasonCode="maxSpeed"', f'{STEADY} deltaSpeed="0"'),
        (f'{STEADY} optimalSpeed="80" reasonCode="cancel"', 'adviceType="EndOfAdvice"'),
        (f'{STEADY} optimalSpeed="0" reasonCode="lowSpeed"', 'adviceType="EndOfAdvice"'),
        ('adviceType="DeleteAdvice" reasonCode="cancel"', 'adviceType="DeleteAdvice"'),
    ],
)
def test_a_reason_of_4_00_keeps_its_effect_and_ends_the_reason_before(target, values, said):
    assert "@reasonCode" in lost(
        4, advice(4, values), target, advice(target, f'{said} reasonCode="endOfReason"')
    )


def test_an_advised_speed_that_its_reason_cancels_is_not_advised():
    source = advised(4, f'{STEADY} speed="60" reasonCode="cancel"')
    assert "@speed" in lost(4, source, 3, advised(3, 'adviceType="EndOfAdvice" reasonCode="endOfReason"'))
    assert "TemporaryConstraints" in lost(4, source, 2, jp(2, ""))


@ALL_WAYS
def test_a_reference_to_a_message_is_not_taken_for_one_to_an_advice(source, target):
    values = f'{STEADY} deltaSpeed="10"'
    referring = f'{values} referenceIDAbs="{UUID}"'
    expected, losses = (values, ["@referenceIDAbs"]) if 4 in (source, target) else (referring, [])
    assert lost(source, advice(source, referring), target, advice(target, expected)) == losses


@LATER
def test_a_location_that_does_not_count_does_not_end_an_advice(source):
    def placed(v, values):
        place = f'<SegmentProfileInfo SP_ID="A" startLocation="500" {values}>{ZONE}</SegmentProfileInfo>'
        return advice(v, 'adviceType="CoastingAdvice"', place)

    open_ended = placed(source, 'SP_VersionMajor="1" startEndQualifier="Starts" endLocation="0"')
    assert "@endLocation" in lost(source, open_ended, 2, placed(2, ""))


@LATER
def test_a_supply_of_unknown_voltage_does_not_become_one_of_0_v(source):
    transition = signal(within("TractionTypeTransition/TractionTypeTransitionElectric", "<Electrical/>"))
    assert lost(source, transition, 2, signal("<TractionTypeTransition/>")) == [
        "TractionTypeTransitionElectric"
    ]


@pytest.mark.parametrize("source", [2, 3])
def test_a_negative_number_does_not_become_0(source):
    def supply(volts):
        start = f'<RatedVoltageStart voltageValue="{volts}" frequency="0"/>'
        return sp(within("SP_Characteristics/RatedVoltage", start))

    assert lost(source, supply(-750), 4, supply(750)) == ["@voltageValue"]
    assert lost(source, tc('trainMaxSpeed="-1"'), 4, tc()) == ["@trainMaxSpeed"]


@pytest.mark.parametrize("target", [3, 4])
def test_a_first_cant_in_millimetres_becomes_metres(target):
    def cant(value):
        start = f'<SuperElevationStart superElevationValue="{value}"/>'
        return sp(within("SP_Characteristics/SuperElevation", start))

    assert lost(2, cant("150"), target, cant("0.150")) == ["@superElevationValue"]
    assert lost(2, cant("0.15"), target, cant("0.15")) == []


@ALL_WAYS
def test_local_time_survives(source, target):
    def summer_stop(v):
        tag = 'StoppingPointInformation daylightSaving="true"' if v == 2 else "StoppingPointDepartureDetails"
        point = stop(f'<{tag} departureTime="{T0}"/>')
        return jp(v, point.replace("Constraints>", 'Constraints daylightSaving="true">', 1))

    segment = sp("").replace("SP_Length", 'UTC_Offset="60" SP_Length')
    assert lost(source, segment, target, segment) == []
    assert lost(source, summer_stop(source), target, summer_stop(target)) == []

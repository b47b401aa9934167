"""What holds along a route."""

import pytest

from sfera.protocol.profiles import tc_ref
from sfera.protocol.xmlio import parse
from sfera.route import limits
from tests.route.journeys import OUT_AND_BACK, jp, leg, point, restriction, route, sp, speeds, tc_reference
from tests.support import xml

A, B = map(sp, "AB")


def constraints(*legs):
    found = limits.constraints(route(jp(*legs), A, B), parse(jp(*legs).encode()))
    return [(each.speed, each.start, each.end) for each in found]


def test_line_speeds_are_those_for_all_atp_systems_in_the_order_of_their_locations():
    profile = sp("A", characteristics=speeds(200, atp="ETCS") + speeds(100, (6000, 60), (2000, 80)))
    (back,) = route(jp(leg("A", reverse=True)), profile).legs
    assert limits.line_speeds(back, parse(profile.encode())) == [
        (0, 4000, 60),
        (4000, 8000, 80),
        (8000, 10_000, 100),
    ]


def test_what_lies_beyond_a_turnaround_is_not_met():
    profile = sp("B", characteristics=speeds(100, (600, 80), (5000, 10)))
    out, back = (
        limits.line_speeds(each, parse(profile.encode()))
        for each in route(OUT_AND_BACK, A, profile).legs[1:3]
    )
    assert out + back == [
        (10_000, 10_600, 100),
        (10_600, 11_000, 80),
        (11_000, 11_400, 80),
        (11_400, 12_000, 100),
    ]


def test_the_qualifier_says_which_locations_count_and_parts_are_joined():
    first, second = restriction(40, "Starts", 7000, 0), restriction(40, "Starts", 9500, 0)
    other = restriction(60, "WholeSP", 5, 6)
    assert constraints(leg("A", first), leg("B", other, second, reverse=True)) == [
        (40, 7000, 10_500),
        (60, 10_000, 20_000),
    ]


def test_a_constraint_does_not_spill_into_the_next_sp():
    legs = (
        leg("X", restriction(30, start=0, end=900)),
        leg("A", restriction(40, start=9000, end=12_000)),
        leg("B"),
    )
    assert constraints(*legs) == [(30, None, None), (40, 9000, 10_000)]


def test_a_tc_holds_from_its_location_as_the_jp_overrides_it():
    journey = jp(
        leg("A", tc_reference("T", 1000)), leg("B", tc_reference("T", 9000, trainMaxSpeed=80), reverse=True)
    )
    tc = parse(xml.tc().encode())
    found = limits.characteristics(route(journey, A, B), parse(journey.encode()), {tc_ref(tc): tc}.get)
    assert [(start, end, each["trainMaxSpeed"], each["trainLength"]) for start, end, each in found] == [
        (0, 11_000, "160", "200"),
        (11_000, 20_000, "80", "200"),
    ]


@pytest.mark.parametrize(
    ("values", "speeds"),
    [
        ('speed="60"', [60]),
        ('adviceType="ConstantspeedAdvice" optimalSpeed="80"', [80]),
        ('adviceType="ConstantspeedAdvice" optimalSpeed="999"', [None]),
        ('adviceType="ConstantspeedAdvice" speed="999"', [None]),
        ('adviceType="ConstantspeedAdvice" deltaSpeed="20"', [None]),
        ('adviceType="CoastingAdvice" optimalSpeed="80"', [None]),
        ('adviceType="DeleteAdvice" speed="60"', []),
        ('adviceType="EndOfAdvice" speed="60"', []),
        ('adviceType="ConstantspeedAdvice" speed="60" reasonCode="cancel"', []),
    ],
)
def test_an_advice_has_a_speed_only_if_it_is_one_to_keep(values, speeds):
    advice = (
        '<TemporaryConstraints temporaryConstraintType="AdvisedSpeed" startEndQualifier="WholeSP">'
        f"<AdvisedSpeed {values}/></TemporaryConstraints>"
    )
    assert [speed for speed, *_ in constraints(leg("A", advice))] == speeds


@pytest.mark.parametrize(
    ("code", "hours"), [(60, [1, 2, 2]), (36, [-5, -4, -4]), (113, [None] * 3), (None, [None] * 3)]
)
def test_local_time_is_the_sps_offset_and_the_jps_daylight_saving(code, hours):
    summer = point("A2", 5).replace("TP_Stop", 'daylightSaving="true" TP_Stop')
    stop_of_2_01 = point("A2", 6, 7).replace("DepartureDetails", 'Information daylightSaving="1"')
    reference = parse(leg("A", point("A1", 0), summer, stop_of_2_01).encode())
    profile = parse(A.replace(" SP_Length", f"{xml.attrs(UTC_Offset=code)} SP_Length").encode())
    assert limits.utc_offsets(reference, profile) == [each and each * 3600 for each in hours]

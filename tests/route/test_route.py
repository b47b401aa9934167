"""Places on a route, and their distances."""

import pytest
from hypothesis import given, settings

from sfera.plans.compile.journey import route_of
from sfera.protocol.profiles import sp_ref
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import parse
from sfera.route.reading import read_route
from sfera.route.route import Place
from tests.plans.builders import jp_of
from tests.plans.compile.test_properties import compiled, traffic
from tests.route.journeys import ACROSS_ZONES, OUT_AND_BACK, jp, leg, named, point, route, sp, time

A, B, C = map(sp, "ABC")


def test_of_two_passes_the_one_still_ahead_is_meant_and_else_the_last():
    loop = route(jp(*map(leg, "ABCBC")), A, B, C)
    assert [loop.leg_over(named("B"), from_leg) for from_leg in range(7)] == [1, 1, 3, 3, 3, 3, 3]
    assert loop.distance(loop.locate(named("B"), 250, 2)) == 30_250


def test_an_identifier_is_a_place_only_in_its_zone():
    across = route(ACROSS_ZONES, sp("7", 11), sp("7", 12))
    asked = named("7", 11), named("7", 12), named("7", 13), named("7"), named("7", im="0085")
    assert [across.leg_over(each) for each in asked] == [0, 1, None, 0, None]


def test_a_location_outside_its_sp_stays_on_its_leg():
    line = route(jp(leg("A"), leg("B", reverse=True), leg("C")), A, B, C)
    assert [line.distance(Place(1, offset)) for offset in (-30, 400, 10_030)] == [20_000, 19_600, 10_000]


def test_on_an_unknown_sp_there_is_a_leg_but_no_distance():
    line = route(jp(*map(leg, "AXB")), A, B)
    assert (place := line.locate(named("X"), 500)) == (1, 500) and line.distance(place) is None
    assert [line.place(distance) for distance in (10_000, 10_001)] == [(0, 10_000), (2, 1)]


def test_a_train_turns_round_at_its_stop_and_not_at_the_end_of_the_sp():
    there_and_back = route(OUT_AND_BACK, A, B)
    origin, turn, end = there_and_back.timing_points
    assert (origin.distance, turn.distance, end.distance) == (1000, 11_000, 21_000)
    assert [turn.leg_of_train(has_left) for has_left in (False, True)] == [1, 2]
    assert there_and_back.place(11_400) == (2, 600)
    assert there_and_back.delay_at(16_000, parse_time(time(26))) == 60


@pytest.mark.parametrize(
    ("out", "back", "length"),
    [
        ([point("B2", 5, 6)], [point("B2", 5, 6)], 18_000),
        ([point("B1", 0)], [point("B2", 5, 6)], 18_000),
        ([point("B1", 0, 1)], [point("B2", 5)], 20_000),
        ([], [], 20_000),
    ],
    ids=["a stop on both legs", "a stop on the second", "a passing point beyond the stop", "no timing point"],
)
def test_where_a_jp_has_the_train_turn(out, back, length):
    assert route(jp(leg("B", *out), leg("B", *back, reverse=True)), B).length == length


def test_a_place_is_found_again_on_a_changed_route():
    old, new = route(jp(*map(leg, "ABCB")), A, B, C), route(jp(*map(leg, "BCB")), B, C)
    assert [new.same_place(Place(index, 70), old) for index in range(4)] == [None, (0, 70), (1, 70), (2, 70)]


@settings(max_examples=100)
@given(traffic())
def test_a_plan_and_the_jp_compiled_from_it_have_one_route(case):
    office, outcomes = compiled(*case)
    for outcome in outcomes:
        (journey,) = outcome.journeys
        profiles = office.planner.profiles(journey, office.records)
        sps = {sp_ref(each): each for each in (parse(sp.xml) for sp in profiles if sp.kind == "SP")}
        planned, read = route_of(journey), read_route(jp_of(outcome), "9901", sps.get)
        origin = read.timing_points[0].distance
        assert all(
            a.sp.may_be(b.sp) and a[1:3] == b[1:3] for a, b in zip(planned.legs, read.legs, strict=True)
        )
        for ours, theirs in zip(planned.timing_points, read.timing_points, strict=True):
            assert (ours.id, ours.leg, ours.kind, ours.turns) == (
                theirs.id,
                theirs.leg,
                theirs.kind,
                theirs.turns,
            )
            assert ours.distance == pytest.approx(theirs.distance - origin, abs=1e-4)
            assert read.distance(read.place(theirs.distance)) == pytest.approx(theirs.distance, abs=1e-4)

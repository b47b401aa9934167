"""A run is followed from report to report."""

from hypothesis import given
from hypothesis import strategies as st

from sfera.protocol.times import parse_time
from sfera.route.following import Reached, Sighting, advance, carried_over, place_at
from tests.route.journeys import OUT_AND_BACK, jp, leg, named, point, route, sp, time

SPS = list(map(sp, "ABCD"))


def timed(names, first=0):
    return route(jp(*(leg(name, point(f"{name}1", first + 3 * n)) for n, name in enumerate(names))), *SPS)


def distances(line, *fixes):
    """Each fix is an SP, a location and perhaps a minute."""
    reached, found = Reached(), []
    for name, location, *minute in fixes:
        reached = advance(
            line, reached, Sighting(parse_time(time(*minute)) if minute else 0, named(name), location)
        )
        found.append(line.distance(place_at(line, reached, named(name), location)))
    return found


@given(st.text("ABCD", min_size=2, max_size=15), st.lists(st.integers(700, 4000), min_size=1, max_size=60))
def test_a_run_that_reports_often_is_never_on_the_wrong_pass(names, steps):
    line, true = timed(names), [500]
    for step in steps:
        true += [true[-1] + step] if true[-1] + step < line.length else []
    places = [line.place(distance) for distance in true]
    assert distances(line, *((names[leg], offset) for leg, offset in places)) == true


def test_a_turnaround_is_seen_from_positions_alone_and_a_roll_back_is_not_taken_for_one():
    fixes = [
        ("A", 5000),
        ("A", 4850),
        ("B", 300),
        ("B", 280),
        ("B", 990),
        ("B", 900),
        ("B", 200),
        ("A", 5000),
    ]
    found = distances(route(OUT_AND_BACK, *SPS), *fixes)
    assert found == [5000, 4850, 10_300, 10_280, 10_990, 11_100, 11_800, 17_000]


def test_a_lap_that_nobody_saw_is_told_by_the_timetable():
    ring = timed("ABCABCABC")
    assert distances(ring, ("A", 1000, 1), ("B", 1000, 13)) == [1000, 41_000]
    assert distances(ring, ("A", 1000, 1), ("B", 1000, 8)) == [1000, 11_000]


def test_on_a_new_route_without_its_leg_a_run_is_at_the_last_leg_that_both_have():
    reached = carried_over(Reached(2, 25_000), timed("ABCBD"), timed("ABDBA"))
    assert (reached.leg, reached.distance) == (1, 20_000)


def test_without_a_direction_the_timing_points_tell_it():
    text = jp(leg("A", point("A2", 0), point("A1", 8))).replace(' SP_Direction="Nominal"', "")
    assert [each.distance for each in route(text, *SPS).timing_points] == [1000, 9000]

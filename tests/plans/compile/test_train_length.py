"""Track under the rear and the front of a standing train."""

import pytest

from tests.plans.builders import (
    TURN,
    Office,
    activity,
    elements,
    event,
    fork,
    jp_of,
    line,
    movement,
    path_of,
    pieces,
    restriction,
    speed,
    told,
    unit,
)
from tests.plans.dialects import in_each_dialect

UP = [event("from", "B", 50, -2, 0, via="C"), event("to", "D", 1500, 20, 22)]
DOWN = [event("from", "C", 1950, -2, 0, via="B"), event("to", "A", 500, 20, 22)]


def train(events, *lengths):
    return movement(
        events, operationalTrainUnits=[unit(scheduledTrainLength=each) for each in lengths or (400,)]
    )


@in_each_dialect
@pytest.mark.parametrize(
    ("events", "where", "path"), [(UP, ("A", 1700, 1950), "ABCD"), (DOWN, ("D", 50, 300), "DCBA")]
)
def test_the_sp_behind_comes_with_its_restriction_and_goes_with_it(dialect, events, where, path):
    office = Office(line())
    first = office.accept(dialect(train(events)))
    assert elements(jp_of(first)) == "".join(run.sp_id for run in first.journeys[0].runs) == path[1:]
    outcome = office.accept(dialect(restriction(speed(20), *where)))
    jp = jp_of(outcome)
    assert (elements(jp), pieces(jp)) == (path, [tuple(map(str, where))])
    assert jp.xpath("*/TrainCharacteristicsRef/../@SP_ID") == [path[0]]
    assert elements(jp_of(office.planner.cancel(outcome.plan, office.records))) == path[1:]


@pytest.mark.parametrize(
    ("aspect", "where"),
    [
        (speed(20), {"start": 1500, "end": 1650}),
        (speed(20), {"start": 1950, "end": 1700, "both": False}),
        (speed(20, restrictionEndsAtTrainFront=True), {"start": 1700, "end": 1950}),
    ],
    ids=["clear of it", "the other way", "ends at the front"],
)
def test_what_does_not_hold_the_rear_back_is_left_out(aspect, where):
    office = Office(line())
    office.accept(train(UP))
    assert office.accept(restriction(aspect, "A", **where)).profiles == []


def test_a_train_that_is_joined_at_its_origin_is_as_long_as_both():
    office = Office(line())
    office.accept(restriction(speed(20), "A", 1700, 1750))
    joined = [event("from", "B", 50, -2, 0, via="C", stop=activity("join", 0, 1)), UP[1]]
    assert pieces(jp_of(office.accept(train(joined, 100, 400)))) == [("A", "1700", "1750")]


def test_a_lower_line_speed_under_the_rear_brings_its_sp():
    limits = {"A": 40, "B": 120}
    profiles = [
        {"id": name, "sameDirProfile": {"staticSpeedProfile": [{"speed": v}]}} for name, v in limits.items()
    ]
    office = Office(line(propertiesAreas={"linearElementSpeedProfiles": profiles}))
    assert elements(jp_of(office.accept(train(UP)))) == "ABCD"


def test_beyond_a_fork_it_stands_on_the_end_of_the_sp():
    office = Office(fork())
    office.accept(restriction(speed(20), "X", 800, 900))
    jp = jp_of(office.accept(train([event("from", "A", 950, -2, 0), event("to", "A", 100, 5, 6)])))
    assert (elements(jp), pieces(jp)) == ("A", [("A", "999", "1000")])


def test_beyond_a_turnaround_it_holds_on_both_legs():
    office = Office(line())
    office.accept(restriction(speed(20), "C", 100, 200))
    turn = event("turn", "B", 1900, 5, 8, stop=TURN, alignment="rear")
    jp = jp_of(office.accept(train([event("from", "A", 500, -2, 0), turn, event("to", "A", 500, 12, 13)])))
    assert (elements(jp), pieces(jp)) == ("ABBA", [("B", "1999", "2000")] * 2)


@pytest.mark.parametrize(
    ("start", "end", "alignment", "path"),
    [
        ("A", ("C", 1900), "rear", "ABCD"),
        ("A", ("C", 1900), "center", "ABCD"),
        ("A", ("C", 1600), "rear", "ABC"),
        ("D", ("B", 100), "rear", "DCBA"),
    ],
)
def test_the_path_reaches_the_front_at_the_last_stop(start, end, alignment, path):
    events = [event("from", start, 500, -2, 0, via=path[1]), event("to", *end, 20, 22, alignment=alignment)]
    assert elements(jp_of(Office(line()).accept(train(events)))) == path


def test_a_front_beyond_a_fork_is_a_warning_unless_the_plan_says_which_way():
    def ending(**fields):
        return train(
            [event("from", "A", 500, -2, 0), event("to", "A", 900, 5, 6, alignment="rear", **fields)]
        )

    assert "past the end of 'A', where the track forks" in told(Office(fork()).accept(ending()).warnings)
    outcome = Office(fork()).accept(ending(via="X"))
    assert (path_of(jp_of(outcome)), outcome.warnings) == ([("A", "Nominal"), ("X", "Reverse")], [])

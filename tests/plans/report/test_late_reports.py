"""A report that lags, on a journey that passes its timing points twice. And RCA's delayed state."""

import pytest

from tests.plans.builders import (
    THERE_AND_BACK,
    Office,
    at,
    estimation,
    event,
    line,
    movement,
    network,
    position,
    previous,
)
from tests.plans.dialects import in_each_dialect, rca

A, B, C, D = "A_500000", "B_1000000", "C_50000", "D_1500000"
OUT = [(0, A, "Departed"), (4, B, "Passed"), (6, C, "Passed"), (12, D, "Stopped"), (30, D, "Departed")]


def completed(messages):
    found = [
        each.body for each in messages if "COMPLETED" in str(each.body) or "eventCompleted" in str(each.body)
    ]
    return [
        each.get("operationalEventRef") or next(iter(each.values()))["movementEvent"].partition("/")[2]
        for each in found
    ]


def direction(messages):
    return messages[-1].body["frontPosition"]["appliesToDirection"]


def after(steps, dialect=lambda plan: plan):
    office = Office(line())
    office.accept(dialect(movement(THERE_AND_BACK)))
    for minute, point, action in OUT[:steps]:
        assert len(completed(office.report(minute, previous(point, action)))) == 1
    return office


@in_each_dialect
@pytest.mark.parametrize(
    ("steps", "minute", "point", "action"),
    [
        (2, 4.2, A, "Stopped"),
        (2, 4.2, A, "Departed"),
        (3, 6.2, B, "Passed"),
        (3, 90, C, "Passed"),
        (4, 12.2, C, "Passed"),
        (4, 20, C, "Passed"),
        (4, 12.2, B, "Passed"),
        (5, 30.1, A, "Stopped"),
        (5, 30.1, C, "Passed"),
    ],
)
def test_a_lagging_timing_point_completes_nothing(dialect, steps, minute, point, action):
    office = after(steps, dialect)
    before = office.records.progress("run-1").event
    assert completed(office.report(minute, previous(point, action))) == []
    assert office.records.progress("run-1").event == before


@pytest.mark.parametrize("first", [3, 4])
def test_nor_does_it_after_an_update_has_dropped_its_first_pass(first):
    office = after(3)
    office.accept(movement(THERE_AND_BACK[first:], issued=7))
    assert completed(office.report(7, previous(C, "Passed")) + office.report(7, previous(B, "Passed"))) == []
    office.accept(
        movement([THERE_AND_BACK[0] | {"pathToNextEvent": ["B", "C"]}, *THERE_AND_BACK[3:]], issued=8)
    )
    assert completed(office.report(8, previous(C, "Passed"))) == []
    assert completed(office.report(12, previous(D, "Stopped"))) == ["turn"]


@pytest.mark.parametrize(
    ("steps", "minute", "where"),
    [
        (3, 6.2, ("B", 1990)),
        (3, 6.2, ("B", 100)),
        (3, 90, ("C", 40)),
        (4, 12.5, ("D", 1400)),
        (4, 25, ("C", 1000)),
    ],
)
def test_a_lagging_position_does_not_turn_the_train_round(steps, minute, where):
    assert direction(after(steps).report(minute, position(*where))) == "same"


def test_a_train_that_has_turned_in_a_tunnel_is_found_on_its_way_back():
    assert completed(after(3).report(39, previous(B, "Passed"))) == ["b-back"]
    messages = after(3).report(37, position("B", 1400), previous(C, "Passed"))
    assert (completed(messages), direction(messages)) == (["c-back"], "opposite")
    assert direction(after(4).report(33, position("D", 200))) == "opposite"


def test_a_lagging_report_does_not_add_a_lap():
    office = Office(network(dict.fromkeys("ABC", 2000), [(a, False, b, True) for a, b in ("AB", "BC", "CA")]))
    office.accept(movement([event(f"e{n}", name, 1000, 3 * n) for n, name in enumerate("ABCABCA")]))
    reports = [(0, "A"), (3, "B"), (6, "C"), (6.1, "B"), (9, "A"), (9.1, "C"), (15, "C")]
    found = [
        completed(office.report(minute, previous(f"{name}_1000000", "Passed"))) for minute, name in reports
    ]
    assert found == [["e0"], ["e1"], ["e2"], [], ["e3"], [], ["e5"]]


def test_a_lagging_forecast_is_not_taken_for_the_way_back():
    *_, status = after(3).report(6.1, estimation(C, 6), estimation(D, 13), estimation(B, 39))
    assert [each["event"] for each in status.body["eventEstimations"]] == ["run-1/turn", "run-1/b-back"]


def states(messages):
    bodies = [each.body for each in messages if each.type == "operational_plan_execution_report"]
    return [
        (
            each["operationalEventRef"],
            each["executionStateAE"]["executionStateAE"],
            *each["operationalEventTime"][0].values(),
        )
        for each in bodies
    ]


def test_rcas_delayed_state_comes_once_for_each_time_that_is_missed():
    office = after(3, rca)
    assert states(office.report(7, estimation(D, 12))) == []
    assert states(office.report(8, estimation(D, 15))) == [("turn", "DELAYED", "PREDICTED_ARRIVAL", at(15))]
    assert states(office.report(14, estimation(D, 16))) == []
    assert states(office.report(16, previous(D, "Stopped"))) == [
        ("turn", "COMPLETED", "REALISED_ARRIVAL", at(16))
    ]
    assert states(office.report(32, position("D", 1500, 0))) == [
        ("turn", "DELAYED", "LATEST_OPERATIONAL_DEPARTURE", at(30))
    ]


def test_a_stop_that_is_passed_fails_with_no_realised_time_unless_it_is_on_request():
    assert states(after(3, rca).report(12, previous(D, "Passed"))) == [
        ("turn", "FAILED", "LATEST_OPERATIONAL_ARRIVAL", at(12))
    ]
    office, plan = Office(line()), rca(movement(THERE_AND_BACK))
    plan["operationalMovementEvents"][3]["stopDescription"]["stopOnRequest"] = True
    office.accept(plan)
    assert completed(office.report(12, previous(D, "Passed"))) == ["turn"]

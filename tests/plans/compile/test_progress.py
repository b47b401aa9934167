"""Restrictions and closures, for a train that has reported where it is and how late."""

import pytest

from tests.plans.builders import (
    CLOSED,
    TURN,
    Office,
    estimation,
    event,
    jp_of,
    movement,
    position,
    previous,
    restriction,
    told,
    unit,
)

SLOW = {"speedRestriction": {"maxSpeed": 40}}
DEPARTED = previous("A_100000", "Departed")


def delayed(minutes, **fields):
    events = [event("from", "A", 100, -2, 0, via=["B"]), event("to", "C", 900, minutes, minutes + 2)]
    return movement(events, issued=minutes, **fields)


@pytest.fixture
def office():
    """The train leaves A at 0 and is at the end of C from 10 to 12. Restrictions are on B, 200 to 400 m."""
    made = Office()
    made.accept(movement(operationalTrainUnits=[unit(scheduledTrainLength=100)]))
    return made


@pytest.mark.parametrize(
    ("minutes", "children", "slowed", "warned"),
    [
        (20, [previous("A_100000", "Stopped")], True, True),
        (19, [DEPARTED], True, True),
        (0, [DEPARTED, estimation("C_900000", 25)], True, True),
        (25, [position("B", 100)], True, True),
        (1, [DEPARTED], True, False),
        (25, [position("B", 450)], True, False),
        (25, [previous("C_900000", "Stopped")], False, False),
        (0, [DEPARTED, estimation("C_900000", 10)], False, False),
        (5, [position("B", 100)], False, False),
    ],
)
def test_what_begins_after_the_planned_times(office, minutes, children, slowed, warned):
    office.report(minutes, *children)
    assert bool(office.accept(restriction(SLOW, times=(600, 660))).profiles) == slowed
    alerts = office.accept(restriction(CLOSED, times=(20, 60), id="closure")).alerts
    assert [alert.event for alert in alerts] == ["to"] * warned


def test_a_train_that_runs_hours_early_gets_what_was_to_be_over(office):
    assert office.accept(restriction(SLOW, times=(-400, -250))).recompiled == []
    office.accept(restriction(CLOSED, times=(-400, -250), id="closure"))
    office.report(-300, DEPARTED)
    outcome = office.catch_up()
    assert (jp_of(outcome).xpath(".//@ASR_Speed"), [alert.event for alert in outcome.alerts]) == (
        ["40"],
        ["to"],
    )
    assert office.catch_up().unchanged


def test_a_stray_position_takes_no_restriction_away(office):
    office.report(1, DEPARTED, position("C", 500))
    assert jp_of(office.accept(restriction(SLOW, times=(30, 60)))).xpath(".//@ASR_Speed") == ["40"]


def test_a_late_train_is_spared_what_is_over_or_days_away(office):
    office.report(30, DEPARTED)
    assert office.accept(restriction(CLOSED, times=(15, 25))).recompiled == []
    assert office.accept(restriction(SLOW, times=(1500, 1600), id="later")).recompiled == []


def test_a_withdrawal_reaches_a_train_that_has_made_up_its_delay(office):
    office.report(0, DEPARTED, estimation("C_900000", 25))
    assert jp_of(office.accept(restriction(SLOW, times=(600, 660)))).xpath(".//@ASR_Speed") == ["40"]
    office.report(2, estimation("C_900000", 10))
    outcome = office.planner.cancel(office.records.plan("restriction", "works"), office.records)
    assert jp_of(outcome).xpath(".//@ASR_Speed") == []


def test_an_update_is_not_rejected_for_a_closure_that_only_the_delay_meets(office):
    office.report(20, DEPARTED)
    assert len(office.accept(restriction(CLOSED, times=(20, 60))).alerts) == 1
    assert office.accept(delayed(11)).alerts == []
    assert "a closed track" in told(office.submit(delayed(60)).faults)


@pytest.mark.parametrize(
    ("minutes", "children", "behind"),
    [
        (5, [DEPARTED, position("B", 450)], True),
        (5, [position("C", 10)], True),
        (5, [DEPARTED, position("B", 300)], False),
        (5, [DEPARTED], False),
        (-30, [position("C", 10)], False),
    ],
)
def test_a_closure_counts_only_ahead_of_the_train(office, minutes, children, behind):
    office.report(minutes, *children)
    assert bool(office.accept(restriction(CLOSED)).alerts) != behind
    assert office.submit(delayed(15)).accepted == behind


def test_a_closure_that_the_train_comes_back_to_is_still_ahead():
    office = Office()
    turn = event("turn", "C", 500, 5, 8, via=["B"], stop=TURN)
    office.accept(movement([event("from", "A", 100, -2, 0, via=["B"]), turn, event("back", "A", 50, 15, 16)]))
    office.report(3, DEPARTED, position("B", 900))
    assert [alert.event for alert in office.accept(restriction(CLOSED)).alerts] == ["back"]
    office.report(11, previous("C_500000", "Departed"), position("B", 100))
    assert office.accept(restriction(CLOSED, id="second")).alerts == []

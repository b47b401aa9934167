"""Which movements a closure rejects, and which event a warning names."""

import pytest

from sfera.plans import alert_reports
from tests.plans.builders import (
    A_TO_D,
    CLOSED,
    EIGHT,
    THERE_AND_BACK,
    Office,
    at,
    event,
    line,
    movement,
    previous,
    restriction,
    told,
    unit,
)
from tests.plans.dialects import in_each_dialect, rca

HOLD = {"holdTrain": True}


def closure(times=(-120, 180), element="C", start=200, end=900, **fields):
    return restriction(CLOSED, element, start, end, times=times, **fields)


def waiting(leaves, arrives, *, reverse=False, metres=1000, **fields):
    """With a stop next to C, in either direction."""
    if reverse:
        ends = event("from", "D", 1900, -2, 0), event("to", "A", 500, arrives, arrives + 2)
        return [ends[0], event("wait", "D", metres, 5, leaves, via="CB", **fields), ends[1]]
    ends = event("from", "A", 500, -2, 0), event("to", "D", 1500, arrives, arrives + 2)
    return [ends[0], event("wait", "B", metres, 5, leaves, via="C", **fields), ends[1]]


def long_train(events, **fields):
    return movement(events, operationalTrainUnits=[unit(scheduledTrainLength=400)], **fields)


@in_each_dialect
@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    ("times", "leaves", "stop", "verdict"),
    [
        ((-120, 25), 30, {}, "clear"),
        ((-120, 30), 30, {}, "clear"),
        ((-120, 180), 30, HOLD, "clear"),
        ((40, 180), 30, {}, "clear"),
        ((-120, 31), 30, {}, "near"),
        ((39, 180), 30, {}, "near"),
        ((-120, 38), 30, {}, "rejected"),
        ((31, 180), 30, {}, "rejected"),
    ],
)
def test_only_times_that_put_the_train_inside_reject_it(dialect, reverse, times, leaves, stop, verdict):
    office = Office(line())
    office.accept(dialect(closure(times)))
    outcome = office.submit(dialect(movement(waiting(leaves, 40, reverse=reverse, stop=stop))))
    found = "rejected" if outcome.faults else "near" if "would meet" in told(outcome.warnings) else "clear"
    assert (found, outcome.alerts) == (verdict, [])


@in_each_dialect
def test_a_hold_beyond_the_closure_does_not_help(dialect):
    office = Office(line())
    office.accept(dialect(closure(element="A", start=1000, end=1200)))
    assert "a closed track" in told(office.submit(dialect(movement(waiting(6, 20, stop=HOLD)))).faults)


@pytest.mark.parametrize(("alignment", "accepted"), [("head", True), ("center", True), ("rear", False)])
def test_the_front_of_a_held_train_must_be_short_of_it_too(alignment, accepted):
    office = Office(line())
    office.accept(closure(start=100))
    assert (
        office.submit(long_train(waiting(6, 20, metres=1900, stop=HOLD, alignment=alignment))).accepted
        == accepted
    )


@pytest.mark.parametrize(("metres", "accepted"), [(1299, False), (1300, True)])
def test_the_rear_of_a_waiting_train_must_be_clear_when_it_begins(metres, accepted):
    office = Office(line())
    office.accept(closure((10, 180), "B"))
    assert office.submit(long_train(waiting(30, 40, metres=metres))).accepted == accepted


def test_a_departure_window_that_reaches_past_its_end_is_accepted():
    office, plan = Office(line()), rca(movement(waiting(6, 40)))
    office.accept(closure((-120, 28)))
    assert not office.submit(plan).accepted
    plan["operationalMovementEvents"][1]["operationalEventTimes"].append(
        {"scope": "LATEST_DEPARTURE", "dateTime": at(30)}
    )
    assert "would meet a closed track" in told(office.accept(plan).warnings)


@in_each_dialect
def test_a_link_lets_the_train_wait_for_the_closure_or_the_closure_for_the_train(dialect):
    office = Office(line())
    office.accept(dialect(closure()))
    office.accept(dialect(movement(waiting(6, 20, startsAfterEvents=[{"restrictionEvent": "works/e"}]))))
    later = closure(id="later", element="A", start=1000, end=1200)
    later["restrictionEvents"][0]["startsAfterEvents"] = [{"movementEvent": "run-1/wait"}]
    assert office.accept(dialect(later)).alerts == []


@in_each_dialect
def test_a_train_that_leaves_its_hold_for_a_closure_is_warned_of(dialect):
    office = Office(line())
    office.accept(dialect(movement(waiting(6, 20, stop=HOLD))))
    assert office.accept(dialect(closure())).alerts == []
    office.report(6, previous("B_1000000", "Stopped"))
    assert office.catch_up().alerts == []
    office.report(6, previous("B_1000000", "Departed"))
    assert [alert.event for alert in office.catch_up().alerts] == ["to"]
    assert office.catch_up().alerts == []


@in_each_dialect
@pytest.mark.parametrize(
    ("where", "first"),
    [
        ({"start": 1000, "end": 1200}, "turn"),
        ({"start": 20, "end": 900}, "c-out"),
        ({"start": 1000, "end": 1200, "times": (20, 180)}, "c-back"),
        ({"start": 1200, "end": 1000, "both": False}, "c-back"),
        ({"element": "B", "start": 0, "end": 100}, "b-out"),
    ],
)
def test_one_warning_names_the_first_event_affected(dialect, where, first):
    office = Office(line())
    office.accept(dialect(movement(THERE_AND_BACK)))
    outcome = office.accept(dialect(closure(**where)))
    assert [alert.event for alert in outcome.alerts] == [first]
    assert "REALISED" not in str(alert_reports(outcome, EIGHT))


def test_a_closure_of_several_elements_is_one_warning():
    office, plan = Office(line()), closure()
    office.accept(movement(THERE_AND_BACK))
    sections = plan["restrictionEvents"][0]["restrictionArea"]["linearElementSections"]
    sections.append(sections[0] | {"onElement": "B"})
    assert [alert.event for alert in office.accept(plan).alerts] == ["b-out"]


@in_each_dialect
@pytest.mark.parametrize(("usage", "accepted"), [("engineeringTrain", True), ("lightRunning", False)])
def test_track_for_engineering_trains_only(dialect, usage, accepted):
    office = Office(line())
    office.accept(rca(restriction({"operationalRestrictionType": "ENGINEERING_TRAINS_ONLY"}, "C")))
    units = [unit(operationalTrainCategory={"trainUsage": usage})]
    assert office.submit(dialect(movement(A_TO_D, operationalTrainUnits=units))).accepted == accepted


def test_a_closure_behind_a_train_of_unknown_length_does_not_reject_it():
    office = Office(line())
    office.accept(closure(element="A", start=100, end=450))
    assert office.submit(rca(movement(A_TO_D))).accepted
    assert "a closed track" in told(office.submit(long_train(A_TO_D, number="2")).faults)

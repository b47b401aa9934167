"""Restrictions and warning measures, and the trains that they touch."""

import pytest

from sfera.plans import alert_reports
from tests.plans.builders import (
    A_TO_C,
    C_TO_A,
    CLOSED,
    EIGHT,
    Office,
    at,
    coordinate,
    event,
    heading,
    jp_of,
    movement,
    pieces,
    profiles,
    restriction,
    told,
    unit,
)
from tests.support.reference import assert_uic_valid, needs_uic

SLOW = {"speedRestriction": {"maxSpeed": 40}}
ASPECTS = [
    (SLOW, "ASR", ["40", "false"]),
    ({"maxSpeed": 30}, "ASR", ["30", "false"]),
    ({"temporarySpeedRestriction": 20}, "ASR", ["20", "false"]),
    ({"speedRestriction": {"maxSpeed": 5, "restrictionEndsAtTrainFront": True}}, "ASR", ["5", "true"]),
    ({"maxAdhesion": "veryLowAdhesion"}, "Low_Adhesion", ["Very Low Adhesion"]),
    ({"maxCurrent": 300}, "TractionTotalCurrent", ["300"]),
    ({"atoInhibition": True}, "Unavailable_DAS_OperatingModes", ["GoA2", "GoA3", "GoA4"]),
    (
        {"dasInhibition": True},
        "Unavailable_DAS_OperatingModes",
        ["DAS not connected to ATP", "GoA1", "GoA2", "GoA3", "GoA4"],
    ),
]


def constrained(aspect):
    office = Office()
    office.accept(restriction(aspect))
    return jp_of(office.accept(movement()))


@pytest.mark.parametrize(("aspect", "kind", "values"), ASPECTS)
def test_each_aspect_has_its_constraint(aspect, kind, values):
    (found,) = constrained(aspect).iter("TemporaryConstraints")
    assert (found.get("temporaryConstraintType"), found.xpath("*/@*")) == (kind, values)


@needs_uic
def test_constraints_are_valid_under_uics_schema():
    for aspect, *_ in ASPECTS:
        assert_uic_valid(constrained(aspect), "4.00")


@pytest.fixture
def busy():
    office = Office()
    office.accept(movement(A_TO_C, "down"))
    office.accept(movement(C_TO_A, "up"))
    office.accept(movement([event("a", "A", 1, 600, via="B"), event("c", "C", 1, 610)], "late"))
    office.accept(movement([event("a", "A", 500, 0), event("x", "X", 1, 10)], "branch"))
    office.accept(
        movement(
            [event("b", "B", 500, 0), event("c", "C", 1, 10)],
            "short",
            operationalTrainUnits=[unit("short", scheduledTrainLength=1)],
        )
    )
    return office


def trains(outcome):
    numbers = [jp.findtext(".//teltsi_OperationalTrainNumber") for jp in profiles(outcome, "JP")]
    assert outcome.recompiled == [f"run-{number}" for number in numbers]
    return numbers


@pytest.mark.parametrize(
    ("where", "touched"),
    [
        ({}, ["down", "up"]),
        ({"both": False}, ["down"]),
        ({"both": False, "start": 400, "end": 200}, ["up"]),
        ({"end": 500}, ["down", "short", "up"]),
        ({"times": (590, 620)}, ["late"]),
        ({"times": (251, 300)}, ["down", "up"]),
        ({"times": (-300, -181)}, ["down", "up"]),
        ({"times": (252, 420)}, []),
        ({"times": (-300, -182)}, []),
        ({"element": "Z"}, []),
    ],
)
def test_only_the_trains_that_it_touches_are_compiled(busy, where, touched):
    assert trains(busy.accept(restriction(SLOW, **where))) == touched


def test_a_change_and_a_withdrawal_reach_the_trains_before_and_after(busy):
    busy.accept(restriction(SLOW, both=False))
    moved = busy.accept(restriction(SLOW, both=False, start=400, end=200, issued=0))
    assert trains(moved) == ["down", "up"]
    assert [pieces(jp) for jp in profiles(moved, "JP")] == [[], [("B", "200", "400")]]
    withdrawn = busy.accept(heading("works", 1) | {"restrictionEvents": []})
    assert (trains(withdrawn), pieces(jp_of(withdrawn))) == (["up"], [])


@pytest.mark.parametrize(
    ("known", "applies"), [({}, 1), ({"axleLoadCategory": "AL_D4"}, 1), ({"axleLoadCategory": "AL_A"}, 0)]
)
def test_a_train_of_unknown_group_is_restricted(known, applies):
    office = Office()
    office.accept(restriction(SLOW, appliedToTrains={"axleLoadCategories": ["AL_D4"]}))
    assert len(pieces(jp_of(office.accept(movement(operationalTrainUnits=[unit(**known)]))))) == applies


def own(start, end, via=()):
    path = {"startsAt": coordinate(*start), "endsAt": coordinate(*end), "hasSequence": list(via)}
    return [{"restrictedPath": path, "specificRestriction": SLOW}]


def test_a_movements_own_restriction_has_a_piece_on_each_sp():
    outcome = Office().accept(movement(C_TO_A, movementRestrictions=own(("C", 300), ("A", 800), "B")))
    assert pieces(jp_of(outcome)) == [("C", "0", "300"), ("B", "0", "1000"), ("A", "800", "1000")]
    aside = Office().accept(movement(movementRestrictions=own(("Z", 1), ("Z", 2))))
    assert "not on the train's path" in told(aside.warnings)


def test_a_closure_rejects_a_new_movement_and_warns_once_of_an_accepted_one():
    office = Office()
    office.accept(movement())
    closed = office.accept(restriction(CLOSED))
    (report,) = (message.body["arrivalReport"] for message in alert_reports(closed, EIGHT))
    assert (report["movementEvent"], report["executionState"]) == ("run-1/to", "eventWarning")
    assert "'works' closes 'B' between 200 m and 400 m" in report["warning"]
    assert closed.profiles == []
    slowed = office.accept(restriction(SLOW, id="other"))
    assert (slowed.alerts, len(pieces(jp_of(slowed)))) == ([], 1)
    assert office.accept(movement()).unchanged
    for plan in (movement(number="2"), movement(issued=0)):
        assert "movementEvents[0]: a closed track" in told(office.submit(plan).faults)
    office.records.save(office.planner.cancel(closed.plan, office.records))
    office.accept(movement(number="2"))


def test_a_closure_that_is_switched_off_closes_nothing():
    assert pieces(constrained({"trackClosure": False})) == []


@pytest.mark.parametrize(
    ("where", "reason"),
    [
        ({"element": "Q"}, "unknown element"),
        ({"end": 1001}, "past the end"),
        ({"times": (5, 4)}, "backwards"),
    ],
)
def test_a_restriction_off_the_track_or_backwards_in_time_is_rejected(busy, where, reason):
    outcome = busy.submit(restriction(SLOW, **where))
    assert reason in told(outcome.faults)
    assert outcome.profiles == []


@pytest.mark.parametrize(("element", "accepted"), [("B", True), ("Z", False)])
def test_a_warning_measure_is_checked_and_touches_no_train(busy, element, accepted):
    stretch = {"startsAt": coordinate("A", 1), "endsAt": coordinate(element, 5)}
    area = {"trackArea": {"includes": [stretch]}, "warningDevices": [{"id": "horn"}]}
    events = [{"id": "e", "creationTime": at(0), "removalTime": at(60), "warningArea": area}]
    outcome = busy.submit(heading("lookout", 0) | {"warningMeasureEvents": events})
    assert (outcome.accepted, outcome.recompiled, outcome.warnings) == (accepted, [], [])
    assert (busy.records.plan("warningMeasure", "lookout") is not None) is accepted

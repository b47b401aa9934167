"""From a train's status reports to SCI-OP."""

import json

import pytest

from sfera.plans import Journey, Progress, alert_reports, execution_response, status_messages
from tests.plans.builders import (
    EIGHT,
    TURN,
    Office,
    assert_erju_valid,
    at,
    estimation,
    event,
    movement,
    position,
    previous,
    profiles,
    restriction,
    status_report,
    unit,
)
from tests.support.reference import needs_reference

OUT_AND_BACK = [
    event("start", "A", 100, -2, 0),
    event("out", "B", 500, 3),
    event("turn", "C", 900, 5, 8, stop=TURN),
    event("back", "B", 500, 10),
    event("end", "A", 100, 13, 14),
]
FEATURES = {
    "trainWeight": "412",
    "trainMaxSpeed": "100",
    "NC_Train": "Freight_Train_G_Position",
    "axleLoadCategory": "D4",
}


class Train:
    """Goes through JSON at every step, as it does in the gateway."""

    def __init__(self):
        self.office, self.stored, self.sent = Office(), Progress().model_dump_json(), []
        self.changed = {}
        self.plan(OUT_AND_BACK, -60)

    def plan(self, events, issued):
        units = [unit(scheduledTrainLength=42, regularBrakeWeightPercentage=1350)]
        outcome = self.office.accept(movement(events, issued=issued, operationalTrainUnits=units))
        self.journey = Journey.model_validate_json(outcome.journeys[0].model_dump_json())
        self.tcs = [f"TC 9910/{tc.get('TC_ID')}" for tc in profiles(outcome, "TC")]

    def report(self, *children, **attributes):
        report, progress = status_report(*children, **attributes), Progress.model_validate_json(self.stored)
        messages, progress = status_messages(report, self.journey, progress, EIGHT, self.changed)
        self.stored = progress.model_dump_json()
        self.sent += messages
        return {message.type: json.loads(json.dumps(message.body)) for message in messages}

    def events(self, *children):
        found = self.report(*children).get("EventExecutionReport", {})
        return [(kind, report["movementEvent"], report["executionState"]) for kind, report in found.items()]

    def status(self, *children, **attributes):
        return self.report(*children, **attributes)["TrainUnitReportAtoStatus"]


@pytest.fixture
def train():
    return Train()


def test_each_arrival_and_departure_is_reported_once(train):
    steps = [
        ("A_100000", "Departed", "departureReport", "start"),
        ("B_500000", "Passed", "departureReport", "out"),
        ("C_900000", "Stopped", "arrivalReport", "turn"),
        ("C_900000", "Departed", "departureReport", "turn"),
        ("B_500000", "Passed", "departureReport", "back"),
        ("A_100000", "Stopped", "arrivalReport", "end"),
    ]
    for point, action, kind, name in steps:
        assert train.events(previous(point, action)) == [(kind, f"run-1/{name}", "eventCompleted")]
        assert train.events(previous(point, action)) == []
    assert (
        train.events(previous("C_900000", "Stopped")) == train.events(previous("elsewhere", "Passed")) == []
    )


def test_progress_lasts_through_a_new_version_of_the_plan(train):
    train.events(previous("C_900000", "Stopped"))
    train.plan([event("extra", "B", 700, 4), *OUT_AND_BACK[2:]], issued=0)
    assert train.events(previous("C_900000", "Stopped")) == []
    report = train.report(previous("C_900000", "Departed"))["EventExecutionReport"]["departureReport"]
    assert report["operationalPlanIssuedAt"] == at(0)


def test_passing_a_stop_is_a_failure_unless_the_train_has_stood_there(train):
    assert train.events(previous("C_900000", "Passed")) == [("arrivalReport", "run-1/turn", "eventFailed")]
    other = Train()
    other.events(previous("C_900000", "Stopped"))
    assert other.events(previous("C_900000", "Passed")) == [
        ("departureReport", "run-1/turn", "eventCompleted")
    ]


def test_a_train_that_stands_at_a_passing_point_has_not_passed_it(train):
    assert train.events(previous("B_500000", "Stopped")) == []
    assert train.events(previous("B_500000", "Departed")) == [
        ("departureReport", "run-1/out", "eventCompleted")
    ]


def test_status_with_position_and_forecasts(train):
    forecasts = [
        estimation(point, minutes) for point, minutes in (("B_500000", 4), ("C_900000", 6), ("B_500000", 11))
    ]
    status = train.status(
        position("A", "612.345", 79.6),
        previous("A_100000", "Departed"),
        *forecasts,
        '<AdhesionConditionsChange newAdhesionConditions="Worse"/>',
        ATO_State="EG",
        slipSlideReported="1",
        driverID="D7",
    )
    assert status == {
        "issuedAt": at(0),
        "operationalPlanMovement": "run-1",
        "trainUnitIdentifier": {"trainRunningNumber": "1"},
        "atoState": "EG",
        "isMoving": True,
        "isSlipping": True,
        "lowAdhesionReportedByDriver": True,
        "driverId": "D7",
        "speed": 80,
        "trainLength": 42,
        "frontPosition": {
            "hasTopoCoordinate": {"onLinearElement": "A", "offsetFromOrigin": 612345},
            "appliesToDirection": "same",
        },
        "eventHandling": {"event": "run-1/start", "passStopDepart": "departedFromEvent"},
        "eventEstimations": [
            {"event": f"run-1/{name}", "arrival": at(minutes)}
            for name, minutes in (("out", 4), ("turn", 6), ("back", 11))
        ],
    }


def test_the_direction_changes_when_the_train_leaves_its_turnaround(train):
    stopped = train.status(
        position("C", 900, 0), previous("C_900000", "Stopped", 'TP_Accurate_Stopping="Overshoot"')
    )
    assert stopped["frontPosition"]["appliesToDirection"] == "same"
    assert stopped["eventHandling"]["passStopDepart"] == "stoppedWithOvershootAtEvent"
    left = train.status(position("C", 850), previous("C_900000", "Departed"))
    assert left["frontPosition"]["appliesToDirection"] == "opposite"


@pytest.mark.parametrize("unusable", [position("Z", 5), position("A", "NaN"), position("A", "INF")])
def test_no_position_is_made_up(train, unusable):
    assert train.report(unusable) == {}
    known = train.status(position("B", 10))["frontPosition"]
    assert train.report(unusable) == {}
    assert (
        train.status(unusable, routingError="true")["frontPosition"]
        == train.status()["frontPosition"]
        == known
    )


def test_capabilities_are_sent_on_a_change_only(train):
    train.changed = {"TC 9910/another": FEATURES}
    assert train.report() == {}
    train.changed = {train.tcs[0]: FEATURES}
    body = train.report()["TrainUnitReportAtoCapabilities"]
    assert (body["mass"], body["outsideTemperature"]) == (4120, 127)
    expected = {"trainLength": 42, "maximumSpeed": 100, "brakePercentage": 135, "axleLoadCategory": "AL_D4"}
    assert body["etcsData"].items() >= (expected | {"brakePosition": "freightTrainInG"}).items()
    assert train.report() == {}


def test_a_response_names_the_plan_and_every_reason():
    outcome = Office().submit(movement([event("a", "Q", 1, 5), event("b", "A", 1, 4)]))
    body = execution_response(outcome, EIGHT).body
    assert body["operationalPlanRef"] == {"operationalPlanMovementRef": "run-1"}
    assert (body["operationalPlanIssuedAt"], body["responseCode"]) == (at(-60), "rejected")
    assert all(fault.path in body["rejectReason"] for fault in outcome.faults)
    assert len(outcome.faults) == 2


@needs_reference
def test_every_message_is_valid_under_its_json_schema(train):
    train.changed = {train.tcs[0]: FEATURES}
    train.report(position("A", 200, -3), previous("A_100000", "Departed"), estimation("B_500000", 4))
    train.report(
        previous("C_900000", "Stopped"), trainMoving="false", routingError="true", ATO_State="Unknown"
    )
    closure = train.office.accept(restriction({"trackClosure": True}))
    outcomes = (
        closure,
        train.office.submit(movement(number="2")),
        train.office.submit({"movementEvents": 1}),
    )
    messages = [*train.sent, *alert_reports(closure, EIGHT), *(execution_response(o, 0.5) for o in outcomes)]
    assert len({message.type for message in messages}) == 4
    for message in messages:
        assert_erju_valid(message.body, f"opp_{message.type}")


def test_a_neighbours_sp_with_one_of_our_identifiers_is_not_on_the_journey():
    train = Train()
    assert train.report(position("B", 500).replace("9901", "0085")) == {}
    assert "TrainUnitReportAtoStatus" in train.report(position("B", 500))


def test_a_report_without_a_speed_does_not_say_that_the_train_stands():
    train, progress, told = Train(), None, []
    running = position("A", 600, 70)
    steps = [
        (0, running, {}),
        (10, "", {}),
        (100, "", {}),
        (110, "", {"ATO_State": "EG"}),
        (120, "", {"trainMoving": "false"}),
    ]
    for seconds, content, values in steps:
        messages, progress = status_messages(
            status_report(content, **values), train.journey, progress, EIGHT + seconds
        )
        told.append([(each.body.get("speed"), each.body.get("isMoving")) for each in messages])
    assert told == [[(70, True)], [(70, True)], [], [(None, None)], [(0, False)]]

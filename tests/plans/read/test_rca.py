"""The RCA dialect. Its example is read from the concept, in place."""

import json

import pytest

from sfera.plans import alert_reports, execution_response, status_messages
from tests.plans.builders import (
    EIGHT,
    Office,
    at,
    estimation,
    jp_of,
    network,
    path_of,
    previous,
    profiles,
    status_report,
    told,
)
from tests.support.reference import SHARED, assert_uic_valid, needs_uic

CONCEPT = SHARED / "specs/sci-op-concept.txt"
needs_concept = pytest.mark.skipif(not CONCEPT.is_file(), reason=f"no RCA concept at {CONCEPT}")

EDGES = ("648390da", "6485183d", "648abd2e", "64873c70", "648676ee")
TRACK = network(
    dict.fromkeys(EDGES, 2000),
    [
        (EDGES[0], False, EDGES[1], False),
        (EDGES[1], True, EDGES[2], True),
        (EDGES[2], False, EDGES[3], True),
        (EDGES[3], False, EDGES[4], True),
    ],
)


def example():
    text = CONCEPT.read_text(encoding="utf-8")
    return text[text.index("{", text.rindex("9.1 Example of an Operational Plan")) :].encode()


def corrected():
    document = json.loads(example())
    events = document["operationalPlanOperationalMovement"][0]["operationalMovementEvents"]
    events[2]["operationalEventTimes"][3]["scope"] = "LATEST_DEPARTURE"
    events[2]["operationalMovementEventPosition"]["trackEdgePosition"]["offset"] = 300
    events[4]["operationalEventTimes"][1]["dateTime"] = "2020-03-11 03:35:00 PM"
    return document


@needs_concept
def test_the_example_is_rejected_with_its_three_faults():
    outcome = Office(TRACK).submit(example())
    events = "operationalPlanOperationalMovement[0].operationalMovementEvents"
    reasons = {fault.path.removeprefix(events): fault.reason for fault in outcome.faults}
    assert len(outcome.faults) == 3
    assert "'ATEST_DEPARTURE'" in reasons["[2].operationalEventTimes[3].scope"]
    assert "300000 m is past" in reasons["[2].operationalMovementEventPosition.trackEdgePosition.offset"]
    assert "latest arrival 2020-03-11T15:25:00Z is before" in reasons["[4].operationalEventTimes[1]"]
    assert outcome.profiles == []
    response = execution_response(outcome, EIGHT).body
    assert response["returnCode"] != 0
    assert "ATEST_DEPARTURE" in response["rejectReason"]


@needs_concept
def test_corrected_it_has_its_split_reversal_and_join():
    outcome = Office(TRACK).accept(corrected())
    jp = jp_of(outcome)
    assert outcome.warnings == []
    up, down = "Nominal", "Reverse"
    assert path_of(jp) == [
        *zip(EDGES, (up, down, up, up, up), strict=True),
        *((EDGES[4], down), (EDGES[3], down)),
    ]
    units = [
        (jp.index(each.getparent()), each.get("location"), each.get("TC_ID"))
        for each in jp.iter("TrainCharacteristicsRef")
    ]
    assert [place[:2] for place in units] == [(1, "267"), (4, "300"), (7, "287.5")]
    assert [place[2] for place in units] == [tc.get("TC_ID") for tc in profiles(outcome, "TC")]
    assert len({place[2] for place in units}) == 3
    points = list(jp.iter("TimingPointConstraints"))
    assert [point.xpath(".//teltsi_TrainActivityType/text()")[2:] for point in points] == [
        *([], [], ["0017"], ["0005"], ["0016"])
    ]
    assert [(point.get("TP_latestArrivalTime"), point.get("arrivalWindow")) for point in points[:3]] == [
        *((None, None), ("2020-03-11T15:14:00Z", "PT90S"), ("2020-03-11T15:20:00Z", "PT60S"))
    ]
    assert dict(points[3][2].items()) == {
        "departureTime": "2020-03-11T15:30:00Z",
        "minimumDwellTime": "PT180S",
    }
    assert (points[3].get("TP_alignment"), points[4].get("TP_Information")) == ("Rear", "End_of_Journey")


@needs_concept
@needs_uic
def test_corrected_it_is_valid_under_uics_schema():
    for profile in Office(TRACK).accept(corrected()).profiles:
        assert_uic_valid(profile.xml, "4.00")


def event(sequence, kind, edge, offset, path=(), **times):
    place = {"type": "POSITION_ON_TRACK", "trackEdgePosition": {"trackEdgeRef": edge, "offset": offset}}
    return {
        "uuid": f"e{sequence}",
        "sequence": sequence,
        "type": kind,
        "operationalMovementEventPosition": place if edge else {"type": "LOGICAL_POSITION"},
        "operationalEventTimes": [{"scope": scope, "dateTime": at(time)} for scope, time in times.items()],
        "trackPathToSubsequentEvent": [{"trackEdgeRef": name, "direction": way} for name, way in path],
    }


START = event(1, "STOP", "A", 100, [("B", "UP")], EARLIEST_OPERATIONAL_DEPARTURE=0, LATEST_DEPARTURE=1)
END = event(9, "STOP", "C", 900, EARLIEST_ARRIVAL=9, LATEST_ARRIVAL=10)


def movement(events=(START, END), version="v9"):
    return {
        "id": "local",
        "uuid": "run",
        "versionId": version,
        "mapDataVersionRef": "1.0",
        "operationalTrainUnits": [{"id": "u", "physicalTrainUnitIdentifier": {"trainNumber": 7}}],
        "operationalMovementEvents": list(events),
    }


def restriction(kind, **fields):
    def timed(name, kind, scope, minutes):
        times = [{"scope": scope, "dateTime": at(minutes)}]
        typed = {"OperationalRestrictionAreaRef": "area", "OperationalRestrictionEventType": kind}
        return {"id": name, "operationalEventTimes": times} | typed

    area = {
        "id": "area",
        "operationalRestrictions": [{"operationalRestrictionType": kind, **fields}],
        "extent": {"trackEdgeSections": [{"trackEdgeRef": "B", "offsetA": 250.5, "direction": "UP"}]},
    }
    events = [timed("off", "END_ORA_EVENT", "REMOVAL", 60), timed("on", "START_ORA_EVENT", "CREATION", -5)]
    heading = {"uuid": "works", "versionId": 1, "mapDataVersionRef": "1.0"}
    return heading | {"operationalRestrictionAreas": [area], "operationalRestrictionEvents": events}


def test_events_run_in_sequence_and_those_off_the_track_get_no_timing_point():
    abroad = event(0, "STOP", None, 0, EARLIEST_DEPARTURE=-30)
    other = event(5, "OTHER", "B", 500, EARLIEST_DEPARTURE=5)
    outcome = Office().accept(movement([END, other, START, abroad]))
    assert jp_of(outcome).xpath(".//@TP_ID") == ["A_100000", "C_900000"]
    assert told(outcome.warnings).count("gets no timing point") == 2


def test_a_stop_whose_spans_overlap_does_not_depart_before_it_arrives():
    times = {"EARLIEST_ARRIVAL": 4, "LATEST_ARRIVAL": 6, "EARLIEST_DEPARTURE": 5, "LATEST_DEPARTURE": 7}
    jp = jp_of(Office().accept(movement([START, event(2, "STOP", "B", 500, **times), END])))
    point = jp.findall(".//TimingPointConstraints")[1]
    assert point.get("TP_latestArrivalTime") == at(6)
    assert dict(point[2].items()) == {"departureTime": at(6), "earliestDepartureTime": at(5)}


def test_a_direction_against_the_net_relations_is_rejected():
    wrong = event(1, "STOP", "A", 100, [("B", "DOWN")], EARLIEST_DEPARTURE=0)
    assert "trackPathToSubsequentEvent[0]: a turn" in told(Office().submit(movement([wrong, END])).faults)


@pytest.mark.parametrize(
    ("first", "second", "accepted"),
    [("v9", "v10", True), ("v10", "v9", False), ("2.1", "2", False), ("f3a9-c", "0b11-e", True)],
)
def test_numbers_in_a_version_count_up_and_others_go_by_arrival(first, second, accepted):
    office = Office()
    office.accept(movement(version=first))
    assert office.submit(movement(version=second)).accepted is accepted


def test_a_plan_with_nothing_to_be_executed_cancels():
    office = Office()
    office.accept(movement())
    outcome = office.accept(movement([each | {"toBeExecuted": False} for each in (START, END)], "v10"))
    assert jp_of(outcome).get("JP_Status") == "Invalid"


def test_a_speed_restriction_lasts_from_its_start_event_to_its_end_event():
    office = Office()
    office.accept(movement())
    outcome = office.accept(restriction("MAX_SPEED_RESTRICTION", maximumSpeedRestriction=30))
    (found,) = jp_of(outcome).iter("TemporaryConstraints")
    names = ("startLocation", "endLocation", "startTime", "endTime")
    assert [found.get(name) for name in names] == ["250.5", "1000", at(-5), at(60)]
    assert found[0].get("ASR_Speed") == "30"


def warning_measure():
    area = {
        "id": "area",
        "extent": {"trackEdgeSections": [{"trackEdgeRef": "B", "direction": "BOTH"}]},
        "operationalWarningMeasures": [{"id": "m", "plannedWarningDevices": [{"warningDeviceRef": "horn"}]}],
    }
    start = {
        "id": "on",
        "OperationalWarningAreaRef": "area",
        "OperationalWarningMeasureEventType": "START_OWA_EVENT",
    }
    start["operationalEventTimes"] = [{"scope": "CREATION", "dateTime": at(0)}]
    plan = {"uuid": "w", "versionId": 1, "mapDataVersionRef": "1.0", "operationalWarningAreas": [area]}
    return plan | {"operationalWarningMeasureEvents": [start]}


def test_a_warning_measure_is_acknowledged():
    outcome = Office().accept(warning_measure())
    assert (outcome.plan.measures[0].devices, outcome.warnings) == (("horn",), [])
    assert execution_response(outcome, EIGHT).body["returnCode"] == 0


def test_upstream_messages_are_rcas():
    office = Office()
    outcome = office.accept(movement())
    identifier = {"uuid": "run", "version": "v9", "name": "local"}
    response = execution_response(outcome, EIGHT)
    assert response.type == "operational_plan_execution_response"
    assert response.body == {
        "updatedAt": at(0),
        "operationalPlanIdentifier": identifier,
        "rcaSubSys": "AE",
        "returnCode": 0,
    }
    report = status_report(previous("A_100000", "Departed"), estimation("C_900000", 11))
    (departure, forecast, delayed), progress = status_messages(report, outcome.journeys[0], None, EIGHT)
    assert departure.type == "operational_plan_execution_report"
    assert departure.body == {
        "operationalEventTime": [{"scope": "REALISED_DEPARTURE", "dateTime": at(0)}],
        "operationalPlanIdentifier": identifier,
        "operationalEventRef": "e1",
        "executionStateAE": {"executionStateAE": "COMPLETED"},
    }
    assert forecast.type == "operational_plan_execution_forecast"
    times = [{"scope": "PREDICTED_ARRIVAL", "dateTime": at(11)}]
    assert forecast.body["executionForecast"] == [
        {"operationalMovementEventRef": "e9", "executionForecastTime": times}
    ]
    assert delayed.body["executionStateAE"] == {"executionStateAE": "DELAYED"}
    assert status_messages(report, outcome.journeys[0], progress, EIGHT + 5)[0] == []
    (warning,) = alert_reports(office.accept(restriction("TotalClosure")), EIGHT)
    assert warning.body["executionStateAE"]["executionStateAE"] == "WARNING"

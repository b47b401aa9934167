"""Compiling and rejecting movements, and their versions."""

from zoneinfo import ZoneInfo

import pytest

from sfera.plans import read_plans
from sfera.protocol.identity import TrainKey
from tests.plans.builders import (
    A_TO_C,
    TURN,
    Office,
    at,
    encoded,
    event,
    fork,
    heading,
    jp_of,
    movement,
    network,
    path_of,
    profiles,
    told,
    unit,
)
from tests.support.reference import assert_uic_valid, needs_uic

START, END = A_TO_C
POSITION = "position.hasTopoCoordinate"


@pytest.mark.parametrize(
    ("events", "path", "reason"),
    [
        ([START, event("to", "Q", 1, 5)], f"[1].{POSITION}", "unknown element 'Q'"),
        ([START | {"pathToNextEvent": ["Q"]}, END], "[0].pathToNextEvent[0]", "unknown element 'Q'"),
        ([START | {"pathToNextEvent": []}, END], f"[1].{POSITION}", "a gap in the path"),
        ([event("a", "B", 1, 0, via="A"), event("b", "X", 1, 5)], f"[1].{POSITION}", "cannot reach 'X'"),
        ([event("a", "A", 9, 0), event("b", "A", 5, 1), event("c", "B", 1, 5)], f"[2].{POSITION}", "a turn"),
        (
            [event("a", "A", 5, 0), event("b", "A", 9, 1), event("c", "A", 7, 5)],
            f"[2].{POSITION}",
            "turnaround",
        ),
        ([START, event("to", "C", 1000.001, 5)], f"[1].{POSITION}.offsetFromOrigin", "past the end of 'C'"),
        ([START, event("to", "C", 1, -1)], "[1].scheduledArrival", "time runs backwards"),
        ([START, event("to", "C", 1, 5, 4)], "[1].stopDescription.scheduledDeparture", "time runs backwards"),
        ([START, END | {"id": "from"}], "[1].id", "also the identifier"),
        ([START, END | {"alignment": "nose"}], "[1].alignment", "'nose' is not one of head"),
        ([START, END | {"scheduledArrival": "2027-03-02"}], "[1].scheduledArrival", "not a date and time"),
    ],
)
def test_rejects_with_the_path(events, path, reason):
    outcome = Office().submit(movement(events))
    (fault,) = outcome.faults
    assert fault.path == f"movementEvents{path}"
    assert reason in fault.reason
    assert (outcome.profiles, outcome.journeys, outcome.segments) == ([], [], {})


def test_all_reasons_come_at_once():
    office = Office()
    office.accept(movement())
    events = [START | {"alignment": 3}, event("b", "C", 5000, -9, via="Q"), event("c", "Z", 1, 9)]
    faults = told(office.submit(movement(events, issued=-61), versions={"2.0"}).faults)
    for reason in ("alignment", "stale", "infrastructure version '1.0'", "past the end", "backwards", "'Q'"):
        assert reason in faults
    assert office.records.plan("movement", "run-1").version == at(-60)


def test_a_path_may_include_the_elements_of_its_events():
    both = jp_of(Office().accept(movement([START | {"pathToNextEvent": ["A", "B", "C"]}, END])))
    assert path_of(both) == [("A", "Nominal"), ("B", "Nominal"), ("C", "Nominal")]


def test_a_turnaround_repeats_the_sp_and_a_new_unit_applies_on_the_way_out():
    change = {"trainUnitActivityType": "turnAroundActivity", "actualTrainUnitIndex": 1}
    turn = event("turn", "A", 300, 5, 8, stop={"trainUnitActivities": [change]})
    units = [unit(scheduledTrainLength=50), unit(scheduledTrainLength=100)]
    plan = movement([event("a", "B", 500, 0, 1), turn, event("c", "X", 10, 20)], operationalTrainUnits=units)
    outcome = Office().accept(plan)
    jp = jp_of(outcome)
    assert path_of(jp) == [("B", "Reverse"), ("A", "Reverse"), ("A", "Nominal"), ("X", "Reverse")]
    lengths = {tc.get("TC_ID"): tc[1].get("trainLength") for tc in profiles(outcome, "TC")}
    assert [
        (jp.index(each.getparent()), each.get("location"), lengths[each.get("TC_ID")])
        for each in jp.iter("TrainCharacteristicsRef")
    ] == [(1, "500", "100"), (3, "300", "50")]


def test_a_turnaround_at_either_end_repeats_nothing():
    events = [event("a", "A", 1, 0, 1, stop=TURN), event("b", "B", 1, 5, 6, stop=TURN)]
    assert path_of(jp_of(Office().accept(movement(events)))) == [("A", "Nominal"), ("B", "Nominal")]


def test_on_a_ring_the_events_decide_the_direction():
    ring = network({"A": 1000, "B": 1000}, [("A", False, "B", True), ("B", False, "A", True)])
    events = [event("a", "A", 500, 0), event("b", "B", 600, 1), event("c", "B", 100, 2)]
    assert path_of(jp_of(Office(ring).accept(movement(events)))) == [("A", "Reverse"), ("B", "Reverse")]
    assert "left open" in told(Office(ring).accept(movement(events[:2])).warnings)


def detailed():
    stop = {
        "holdTrain": True,
        "relaxedCoupler": True,
        "doorActivity": {"centralisedOpening": True, "automaticClosing": True},
        "additionalEventTimes": [
            {"timeValue": at(2)},
            {"timeType": "publishedDeparture", "timeValue": at(3)},
        ],
    }
    extra = event("extra", "B", 100, 4, 5, stop=stop, plannedType="pass", alignment="center")
    skipped = event("skipped", "B", 200, 6, plannedType="stop")
    where = {"countryCode": "DE", "locationPrimaryCode": 12345, "description": "Tree <on> the line"}
    return movement([START, extra, skipped, event("wait", "B", 300, 7, 8, inactivation=where), END])


def test_a_stops_details_and_an_inactivation():
    jp = jp_of(Office().accept(detailed()))
    _, extra, skipped, wait, _ = jp.iter("TimingPointConstraints")
    assert (extra.get("TP_alignment"), extra.get("TP_PlannedLatestArrivalTime")) == ("Middle", at(2))
    assert dict(extra[1].items()) == {
        "openingDoorSide": "Left",
        "centralisedOpening": "true",
        "relaxedCoupler": "true",
    }
    assert (extra[1][0].get("plannedStop"), extra[1][0][0].text) == ("false", "0001")
    assert dict(extra[2].items()) == {
        "departureTime": at(5),
        "plannedDepartureTime": at(3),
        "trainHold": "true",
        "automaticClosing": "true",
    }
    assert (skipped.get("TP_StopSkipPass"), len(skipped)) == ("Skipped_Stopping_Point", 1)
    assert (wait[1][0][0].text, wait[2].get("trainHold")) == ("0002", "true")
    assert list(jp.find("teltsi_InterruptionPoint").itertext()) == [
        "DE",
        "12345",
        at(7),
        "Tree <on> the line",
    ]


@needs_uic
def test_the_details_are_valid_under_uics_schema():
    assert_uic_valid(jp_of(Office().accept(detailed())), "4.00")


def test_same_later_earlier_and_conflicting_versions():
    office = Office()
    office.accept(movement())
    again = office.accept({"operationalPlanMovements": [movement()]})
    assert (again.unchanged, again.profiles) == (True, [])
    delayed = [START, event("to", "C", 900, 15, 16)]
    assert "other content" in told(office.submit(movement(delayed)).faults)
    assert office.accept(movement(issued=-50)).profiles == []
    later = office.accept(movement(delayed, issuedAt="2027-03-02T07:10:00.000001"))
    assert (profiles(later, "SP"), jp_of(later).get("JP_Version")) == ([], None)
    assert later.journeys[0].plan_version == "2027-03-02T07:10:00.000001Z"
    assert "issuedAt: a stale plan" in told(office.submit(movement(issued=-50)).faults)


def test_the_start_date_is_local_and_stays_with_the_plan():
    def night(departure, issued):
        return movement([event("from", "A", 1, 0, departure), event("to", "B", 1, 2000)], issued=issued)

    office = Office(zone=ZoneInfo("Europe/Berlin"))
    assert office.accept(night(15 * 60 + 30, 0)).journeys[0].trains == (TrainKey("9910", "1_2027-03-03"),)
    office.accept(heading("run-1", 1) | {"movementEvents": []})
    assert str(office.accept(night(60, 2), company=None).journeys[0].trains[0]) == "9910/1_2027-03-03"


def test_an_update_with_the_remaining_path_keeps_the_arrival_at_its_first_stop():
    office = Office()
    office.accept(movement())
    jp = jp_of(office.accept(movement([event("halt", "B", 5, 3, 4), END], issued=1)))
    assert jp.find(".//TimingPointConstraints").get("TP_latestArrivalTime") == at(3)


def test_cancellation():
    office = Office()
    assert "is not known" in told(office.submit(movement([])).faults)
    plan = office.accept(movement()).plan
    outcome = office.planner.cancel(plan, office.records)
    office.records.save(outcome)
    assert (jp_of(outcome).get("JP_Status"), path_of(jp_of(outcome))) == ("Invalid", [])
    assert office.planner.cancel(outcome.plan, office.records).unchanged
    assert "has been cancelled" in told(office.submit(movement()).faults)
    assert jp_of(office.accept(movement(issued=0))).get("JP_Status") == "Valid"


def test_a_train_has_one_plan_and_a_renumbered_plan_withdraws_its_old_train():
    office = Office()
    office.accept(movement())
    assert "is run by the plan 'run-1'" in told(office.submit(movement(id="other")).faults)
    outcome = office.accept(movement(number="2", id="run-1", issued=0))
    assert [
        (jp.findtext(".//teltsi_OperationalTrainNumber"), jp.get("JP_Status"))
        for jp in profiles(outcome, "JP")
    ] == [*(("1", "Invalid"), ("2", "Valid"))]
    office.accept(movement(id="other"))


@pytest.mark.parametrize("text", ["TR/9920/----------12/00/2027", "TR9920----------1200202720270302"])
def test_the_undertaking_comes_from_the_taf_tap_identifier(text):
    plan = movement(operationalTrainUnits=[{"physicalTrainUnit": {"tafTapTsiTrainID": text}}])
    (train,) = Office().accept(plan, company=None).journeys[0].trains
    assert train == ("9920", "TR.----------12.00.2027.2027-03-02")


def test_a_train_that_cannot_be_named_is_rejected():
    assert "undertaking is not known" in told(Office().submit(movement(), company=None).faults)
    assert "8 characters" in told(Office().submit(movement(number="123456789")).faults)
    assert "neither a running number" in told(Office().submit(movement(number="")).faults)


def test_a_departure_before_the_event_that_it_waits_for_is_a_warning():
    def waiting(reference):
        return movement([START | {"startsAfterEvents": [{"movementEvent": reference}]}, END], number="2")

    def warnings(reference):
        first = read_plans(encoded(movement()))
        return told(Office().accept(waiting(reference), alongside=first).warnings)

    assert warnings("run-1/from") == ""
    assert f"startsAfterEvents[0]: planned for {at(0)}, but waits for 'run-1/to'" in warnings("run-1/to")
    assert "is not known" in warnings("run-9/to")


def versions(outcome):
    return [profile.name for profile in outcome.profiles if profile.kind == "SP"]


def test_a_new_timing_point_makes_a_minor_version_and_leaves_other_trains_alone():
    office = Office()
    first = office.accept(movement())
    assert versions(first) == ["A_1.0", "B_1.0", "C_1.0"]
    second = office.accept(movement([event("from", "A", 200, -2, 0, via="B"), END], number="2"))
    assert versions(second) == ["A_1.1"]
    assert profiles(second, "SP")[0].xpath(".//@TP_ID") == ["A_100000", "A_200000"]
    assert office.planner.refit(first.plan, office.records).profiles == []
    assert office.planner.profiles(first.journeys[0], office.records) == first.profiles[:-1]


def test_a_new_infrastructure_makes_a_major_version_only_of_the_sps_that_differ():
    office = Office()
    through = office.accept(movement()).plan
    branching = office.accept(movement([event("a", "A", 100, 0), event("x", "X", 5, 5)], number="2")).plan
    old, changed = office.infrastructure, fork()
    changed["topoAreas"][0]["linearElements"][2]["lengthOfNetLinearElement"] += 1
    del changed["topoAreas"][0]["netRelations"][1]
    office.use(changed)
    assert office.planner.changes_from(old) == ({"C"}, {"A", "C", "X"})
    refitted = office.planner.refit(through, office.records)
    assert versions(refitted) == ["C_2.0"]
    assert jp_of(refitted).xpath(".//@SP_VersionMajor") == ["1", "1", "2"]
    assert "a gap in the path" in told(office.planner.refit(branching, office.records).faults)


@pytest.mark.parametrize("back", [event("c", "B", 100, 9), event("c", "A", 100, 9)])
def test_a_reversal_is_blamed_on_the_missing_turnaround(back):
    def plan(**stop):
        return movement([event("a", "A", 500, 0), event("b", "B", 500, 4, 5, **stop), back])

    (fault,) = Office().submit(plan()).faults
    assert "runs over 'B' away from its origin" in fault.reason and "turnAroundActivity" in fault.reason
    assert "net relations" not in fault.reason
    Office().accept(plan(stop=TURN))


@pytest.mark.parametrize("last", [event("b", "Q", 1, 5), event("b", "A", 5000, 5), END | {"position": {}}])
def test_a_fault_in_the_path_brings_no_warning_of_an_open_direction(last):
    outcome = Office().submit(movement([event("a", "A", 100, 0), last]))
    assert outcome.faults and outcome.warnings == []


def test_a_direction_that_the_plan_leaves_open_is_warned_of():
    assert "is left open" in told(Office().accept(movement([event("a", "A", 100, 0)])).warnings)


def test_a_dwell_time_longer_than_its_stop_is_warned_of():
    def warnings(dwell):
        halt = event("halt", "B", 500, 4, 5, stop={"scheduledMinDwellTime": dwell})
        return Office().accept(movement([START, halt, END])).warnings

    assert warnings(60) == []
    assert told(warnings(61)) == (
        "movementEvents[1]: the minimum dwell time of 61 s is longer than the stop, which lasts 60 s"
    )


def test_a_jp_has_directions_and_an_end_and_its_tcs_identifier_follows_the_content():
    office = Office()

    def compiled(issued, length):
        train = unit(scheduledTrainLength=length)
        return jp_of(office.accept(movement(issued=issued, operationalTrainUnits=[train])))

    jps = [compiled(0, 200), compiled(1, 400), compiled(2, 200)]
    first, longer, again = (jp.find(".//TrainCharacteristicsRef").get("TC_ID") for jp in jps)
    assert first == again != longer
    assert path_of(jps[0]) == [(name, "Nominal") for name in "ABC"]
    ends = [point.get("TP_Information") for point in jps[0].iter("TimingPointConstraints")]
    assert ends == [None, "End_of_Journey"]

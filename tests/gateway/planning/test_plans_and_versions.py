"""Plans that were made for another version of the infrastructure than the active one."""

import pytest

from tests.gateway.planning.tms import Tms, journeys, limits, next_jp
from tests.plans.builders import (
    A_TO_D,
    CLOSED,
    elements,
    encoded,
    event,
    line,
    movement,
    pieces,
    position,
    previous,
    restriction,
    speed,
)
from tests.plans.dialects import in_each_dialect
from tests.support import xml

LONGER = line({"E": 2000})
MOVED = line({"A": 1500, "B": 2500})
TO_E = [event("from", "A", 500, -2, 0, via="BCD"), event("to", "E", 1500, 25, 27)]
TO_B = [event("from", "D", 500, -2, 0, via="C"), event("to", "B", 1500, 20, 22)]


@pytest.fixture
def tms(gateway):
    made = Tms(gateway)
    made.use("1.0", line())
    return made


def made_for(version, plan):
    return plan | {"configurationDataVersionRef": version}


def unfit(result):
    return [each["id"] for each in result["no_longer_fit"]]


@in_each_dialect
def test_a_plan_for_the_next_version_waits_and_the_one_in_force_runs_on(start_gateway, database, dialect):
    tms = Tms(start_gateway(database=database))
    tms.use("1.0", line())
    tms.preload("2.0", LONGER)
    tms.plan(dialect(movement(A_TO_D)))
    update, slow = (
        dialect(made_for("2.0", each)) for each in (movement(TO_E, issued=0), restriction(speed(40), "E"))
    )
    assert [
        (each["result"], each["waits_for"], each["profiles"]) for each in tms.post([update, slow])["plans"]
    ] == [("accepted", "2.0", [])] * 2
    assert tms.plan(update)["result"] == "unchanged"
    tms.plan(dialect(made_for("2.0", movement(TO_E, issued=-1))), 409)
    assert journeys(tms.plan(dialect(restriction(speed(60), "C", id="now")))) == ["1"]
    assert [each["waits_for"] for each in tms.gateway.get("/v1/plans/run-1")["waiting"]] == ["2.0"]
    tms.gateway.restart()
    cab = tms.cab()
    assert elements(cab.fetch_jp()) == "ABCD"
    result = tms.order("2.0", "activate")
    jp = next_jp(cab)
    assert (journeys(result), unfit(result), elements(jp), limits(jp)) == (["1"], [], "ABCDE", ["60", "40"])
    assert tms.gateway.get("/v1/plans/run-1")["waiting"] == []


def test_it_is_checked_against_its_own_version_even_while_none_is_active(gateway):
    tms = Tms(gateway)
    tms.preload("2.0", LONGER)
    wrong = movement([TO_E[0], event("to", "E", 2500, 25, 27)], number="2")
    assert [
        each["result"]
        for each in tms.post([made_for("2.0", each) for each in (movement(TO_E), wrong)])["plans"]
    ] == ["accepted", "rejected"]
    assert journeys(tms.order("2.0", "activate")) == ["1"]


def test_one_that_means_the_same_on_the_active_version_need_not_wait(tms):
    tms.preload("2.0", LONGER)
    to_b = movement([event("from", "A", 500, -2, 0), event("to", "B", 1000, 5, 6)])
    for plan in (to_b, restriction(speed(40))):
        result = tms.plan(made_for("2.0", plan))
        assert (journeys(result), "tried on '1.0'" in result["warnings"][0]["reason"]) == (["1"], True)


@pytest.mark.parametrize("how", ["abort", "other data", "delete", "cancel"])
def test_a_waiting_plan_can_be_called_off(tms, how):
    tms.preload("2.0", LONGER)
    tms.plan(made_for("2.0", movement(TO_E)))
    if how == "abort":
        assert unfit(tms.order("2.0", "abort")) == ["run-1"]
    elif how == "other data":
        assert unfit(tms.preload("2.0", line({"E": 2200}))) == ["run-1"]
    elif how == "delete":
        tms.cancel("run-1")
    else:
        tms.plan(made_for("2.0", movement([], issued=0)))
    assert tms.upstream("ExecutionResponse")[-1]["responseCode"] == (
        "accepted" if how in ("delete", "cancel") else "rejected"
    )
    assert journeys(tms.order("2.0", "activate")) == []
    tms.call("GET", "/v1/plans/run-1", status=404)


def test_a_closure_that_has_come_meanwhile_is_a_warning_and_a_later_version_wins(tms):
    tms.preload("2.0", LONGER)
    tms.post([made_for("2.0", movement(TO_E, number)) for number in "12"])
    tms.plan(movement(A_TO_D, "2", issued=0))
    tms.plan(restriction(CLOSED, "D", 1600, 1800))
    result = tms.order("2.0", "activate")
    assert (journeys(result), unfit(result)) == (["1"], ["run-2"])
    assert tms.upstream("EventExecutionReport")[-1]["arrivalReport"]["movementEvent"] == "run-1/to"


@in_each_dialect
def test_a_movement_whose_offset_has_moved_keeps_its_jp_until_it_is_sent_anew(tms, dialect):
    tms.post([dialect(movement(TO_B)), dialect(movement(A_TO_D, "2"))])
    result = tms.use("2.0", MOVED)
    assert (unfit(result), journeys(result)) == (["run-1"], ["2"])
    assert "its origin has moved" in result["no_longer_fit"][0]["faults"][0]["reason"]
    assert journeys(tms.plan(dialect(made_for("2.0", restriction(speed(40), "C"))))) == ["2"]
    assert unfit(tms.use("3.0", line({"A": 1500, "B": 2500, "E": 100}))) == ["run-1"]
    assert "origin has moved" in tms.post(dialect(movement(TO_B, issued=0)), 422)["detail"]
    assert tms.cab().fetch_jp().get("JP_Version") == "1"
    assert journeys(tms.plan(dialect(made_for("3.0", movement(TO_B, issued=0))))) == ["1"]


@in_each_dialect
def test_a_restriction_whose_offsets_have_moved_covers_both_places_until_an_abort(tms, dialect):
    tms.post([dialect(movement(A_TO_D)), dialect(restriction(speed(40), "B", 1500, 1800))])
    cab = tms.cab()
    assert unfit(tms.use("2.0", MOVED)) == ["works"]
    assert pieces(next_jp(cab)) == [("B", "1500", "2300")]
    assert unfit(tms.order("2.0", "abort")) == []
    assert pieces(next_jp(cab)) == [("B", "1500", "1800")]


def test_where_it_is_not_known_whether_they_have_moved_the_tms_is_warned(tms):
    tms.post([movement(TO_B), restriction(speed(40), "B", 1500, 1800)])
    result = tms.use("2.0", line({"B": 2100}))
    assert (unfit(result), journeys(result), [each["id"] for each in result["in_doubt"]]) == (
        [],
        ["1"],
        ["run-1", "works"],
    )
    warnings = [
        report["warning"] for each in tms.upstream("EventExecutionReport") for report in each.values()
    ]
    assert ["does not show at which end" in each for each in warnings] == [True, True]


def test_an_incremental_update_over_http(tms):
    increment = {
        "topoAreas": [{"id": "area", "linearElements": [{"id": "Z", "lengthOfNetLinearElement": 9}]}]
    }
    assert tms.preload("2.0", increment, base="1.0")["elements"] == 5
    assert "no infrastructure version" in tms.preload("3.0", encoded(increment), 404, base="0.9")["detail"]


def test_trains_on_the_two_sps_of_one_track_see_each_other(tms):
    ways = {
        way: {"staticSpeedProfile": [{"speed": v}]}
        for way, v in (("sameDirProfile", 90), ("oppositeDirProfile", 80))
    }
    tms.use("2.0", line(propertiesAreas={"linearElementSpeedProfiles": [{"id": "B", **ways}]}))
    tms.post([movement(A_TO_D), movement(TO_B, "2")])
    tms.cab("2").tell(xml.report(position("B~R", 1800)))
    cab = tms.cab(handshake={"relatedTrainRequest": "RelatedTrains"})
    cab.tell(xml.report(position("A", 900) + previous("A_500000", "Departed")))
    (other,) = cab.take("TrainsBeforeOwn").iter("Train")
    assert (other.xpath(".//PositionSpeed/@SP_ID"), other.findtext(".//SameDirection")) == (["B"], "false")

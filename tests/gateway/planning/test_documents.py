"""One document gives each train one JP. Areas are reported as their times come."""

import pytest
from lxml import etree

from tests.gateway.planning.test_upstream import OverMqtt
from tests.gateway.planning.tms import Tms, journeys, limits, next_jp
from tests.plans.builders import (
    A_TO_C,
    C_TO_A,
    CLOSED,
    at,
    coordinate,
    event,
    heading,
    movement,
    restriction,
    speed,
)
from tests.plans.dialects import in_each_dialect, rca
from tests.support import xml
from tests.support.processes import wait_for


def sites(count):
    return [restriction(speed(40), start=50 * n, end=50 * n + 20, id=f"works-{n}") for n in range(count)]


def jps(answer):
    return [name for plan in answer["plans"] for name in journeys(plan)]


@in_each_dialect
def test_many_restrictions_are_one_jp_for_each_train(tms, dialect):
    tms.post([movement(A_TO_C, "1"), movement(C_TO_A, "2")])
    cab = tms.cab()
    answer = tms.post([*map(dialect, sites(15)), dialect(restriction(speed(40), "Q", id="wrong"))])
    assert ([each["result"] for each in answer["plans"]], jps(answer)) == (
        ["accepted"] * 15 + ["rejected"],
        ["1", "2"],
    )
    jp = next_jp(cab)
    assert (jp.get("JP_Version"), len(limits(jp))) == ("2", 15)


@pytest.mark.parametrize(("arrives", "result"), [(15, "accepted"), (-9, "rejected"), (None, "unchanged")])
def test_also_with_an_update_of_the_train_whatever_comes_of_that(tms, arrives, result):
    tms.plan(movement())
    update = movement([A_TO_C[0], event("to", "C", 900, arrives, 20)], issued=0) if arrives else movement()
    others = [movement(number=str(n)) for n in range(2, 20)]
    answer = tms.post([*others, update, *sites(3)])
    assert (answer["plans"][-1]["result"], jps(answer).count("1")) == (result, 1)
    assert len(limits(tms.cab().fetch_jp())) == 3


def test_a_closure_that_comes_with_its_hold_warns_of_nothing(tms):
    tms.plan(movement())
    held = event("from", "A", 100, -2, 0, via=["B"], stop={"holdTrain": True})
    tms.post([movement([held, A_TO_C[1]], issued=0), restriction(CLOSED)])
    assert tms.upstream("EventExecutionReport") == []


def lookout(times):
    area = {
        "trackArea": {"includes": [{"startsAt": coordinate("B", 1), "endsAt": coordinate("B", 5)}]},
        "warningDevices": [{"id": "horn"}],
    }
    events = [{"id": "e", "creationTime": at(times[0]), "removalTime": at(times[1]), "warningArea": area}]
    return heading("lookout", -60) | {"warningMeasureEvents": events}


def until_there_are(tms, count):
    return wait_for(lambda: len(found := tms.area_reports()) >= count and found, f"{count} reports")


def test_creation_and_removal_are_reported_once_when_they_are_due(start_gateway, database):
    tms = Tms(start_gateway(database=database))
    tms.use()
    tms.post([restriction(speed(40), times=(0, 30)), lookout((10, 20))])
    assert tms.area_reports() == []
    tms.move_clock_to(1)
    assert until_there_are(tms, 1) == [("creationRestriction", "works/e", "eventCompleted")]
    tms.plan(restriction(speed(30), times=(0, 40), issued=1))
    tms.gateway.restart()
    tms.move_clock_to(15)
    assert until_there_are(tms, 2)[1:] == [("creationWarningMeasure", "lookout/e", "eventWarning")]
    tms.move_clock_to(35)
    assert until_there_are(tms, 3)[2:] == [("removalWarningMeasure", "lookout/e", "eventCompleted")]
    tms.move_clock_to(41)
    assert until_there_are(tms, 4)[3:] == [("removalRestriction", "works/e", "eventCompleted")]
    assert "plan report due" not in tms.records()


def test_a_withdrawal_removes_only_what_was_created(tms):
    tms.move_clock_to(0)
    tms.post([restriction(speed(40), times=(-5, 30)), restriction(speed(40), times=(5, 30), id="later")])
    tms.post([restriction({"fog": 1}, id="fog"), restriction(speed(40), times=(-9, -5), id="over")])
    for name in ("works", "later"):
        tms.cancel(name)
    assert tms.area_reports() == [
        ("creationRestriction", "works/e", "eventCompleted"),
        ("creationRestriction", "fog/e", "eventWarning"),
        ("creationRestriction", "over/e", "eventFailed"),
        ("removalRestriction", "over/e", "eventCompleted"),
        ("removalRestriction", "works/e", "eventCompleted"),
    ]


def test_rcas_reports_name_its_two_events(tms):
    tms.move_clock_to(0)
    tms.plan(rca(restriction(speed(40))))
    tms.cancel("works")
    found = tms.upstream("operational_plan_execution_report")
    assert [(each["operationalEventRef"], each["operationalEventTime"][0]["scope"]) for each in found] == [
        ("e", "CREATION"),
        ("e-end", "REMOVAL"),
    ]
    assert {each["executionStateAE"]["executionStateAE"] for each in found} == {"COMPLETED"}


def test_upstream_topics_carry_xml_if_that_is_set(start_gateway):
    tms = Tms(start_gateway(plans={"upstream_format": "xml"}))
    office = tms.gateway.keep(OverMqtt(tms.gateway.broker_url))
    tms.use()
    tms.post([movement(), rca(movement(number="2"))])
    assert office.upstream("operational_plan_execution_response")[0]["returnCode"] == 0
    (payload,) = (
        each.payload for each in office.messages if each.topic.endswith(f"{xml.RU}/ExecutionResponse")
    )
    assert etree.fromstring(payload).get("responseCode") == "accepted"

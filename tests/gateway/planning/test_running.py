"""A train's reports decide which restrictions and closures concern it."""

from tests.gateway.planning.tms import Tms, estimation, journeys, limits, next_jp
from tests.plans.builders import at, event, movement, previous, restriction, speed
from tests.support import xml
from tests.support.device import result
from tests.support.processes import wait_for

CLOSED = {"trackClosure": True}
# The last planned time is 23:52, so that the delay takes the train into the next day.
AT_NIGHT = (event("from", "A", 100, 938, 940, via=["B"]), event("to", "C", 900, 950, 952))


def warnings(tms):
    reports = (body for each in tms.upstream("EventExecutionReport") for body in each.values())
    return [each["movementEvent"] for each in reports if each["executionState"] == "eventWarning"]


def test_a_late_train_gets_what_begins_after_its_planned_times(tms):
    tms.plan(movement(AT_NIGHT))
    cab = tms.cab()
    late = xml.report(previous("A_100000", "Stopped") + estimation("C_900000", 975))
    assert result(cab.tell(late, timestamp=at(965))) == "OK"
    assert journeys(tms.plan(restriction(speed(40), times=(965, 1100)))) == ["1"]
    assert limits(next_jp(cab)) == ["40"]
    tms.plan(restriction(CLOSED, times=(965, 1100), id="closure"))
    assert warnings(tms) == ["run-1/to"]


def test_a_closure_behind_the_train_neither_warns_nor_holds_up_a_delay(tms):
    tms.plan(movement())
    cab = tms.cab()
    past = xml.report(xml.position("C", 100) + previous("A_100000", "Departed"))
    assert result(cab.tell(past, timestamp=at(7))) == "OK"
    tms.plan(restriction(CLOSED))
    assert warnings(tms) == []
    tms.plan(movement([event("from", "A", 100, -2, 0, via=["B"]), event("to", "C", 900, 15, 17)], issued=8))
    assert next_jp(cab).xpath(".//@TP_latestArrivalTime") == [at(15)]


def test_a_train_that_falls_behind_gets_what_was_there_before(start_gateway, database):
    tms = Tms(start_gateway(database=database))
    tms.use()
    tms.plan(movement())
    assert journeys(tms.plan(restriction(speed(40), times=(600, 660)))) == []
    tms.plan(restriction(CLOSED, times=(20, 60), id="closure"))
    cab = tms.cab()
    cab.tell(xml.report(previous("A_100000", "Stopped")), timestamp=at(3))
    assert (limits(next_jp(cab)), warnings(tms)) == (["40"], [])
    for minutes in (15, 18):
        cab.tell(xml.report(previous("A_100000", "Stopped")), timestamp=at(minutes))
        wait_for(lambda: "plan delay" not in tms.records(), "the delay to be looked at")
        assert warnings(tms) == ["run-1/to"]
    assert cab.fetch_jp().get("JP_Version") == "2"

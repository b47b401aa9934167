"""Plans and restrictions, from the back office to the cab."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from sfera.access.principal import Role
from sfera.plans import Planner
from tests.gateway.planning.tms import DAY, Tms, journeys, limits, name_of, next_jp
from tests.plans.builders import (
    A_TO_C,
    C_TO_A,
    at,
    encoded,
    event,
    movement,
    previous,
    restriction,
    speed,
    unit,
)
from tests.plans.read import test_rca as rca
from tests.support import xml
from tests.support.processes import wait_for

LATE = (A_TO_C[0], event("to", "C", 900, 15, 17))
AT_NIGHT = (event("from", "A", 100, 738, 740, via=["B"]), event("to", "C", 900, 750, 752))
TO_X = (event("from", "A", 100, -2, 0), event("to", "X", 100, 10, 12))


def arrivals(jp):
    return jp.xpath(".//@TP_latestArrivalTime")


def test_a_new_version_reaches_the_train_and_the_same_again_changes_nothing(tms):
    cab = tms.cab()
    assert tms.plan(movement())["profiles"][-1]["sent_to"] == ["tablet"]
    assert arrivals(next_jp(cab)) == [at(10)]
    assert tms.plan(movement())["result"] == "unchanged"
    assert journeys(tms.plan(movement(issued=-55))) == []
    tms.plan(movement(LATE, issued=-50))
    jp = next_jp(cab)
    assert (jp.get("JP_Version"), arrivals(jp)) == ("2", [at(15)])
    assert tms.gateway.get("/v1/plans/run-1")["version"] == at(-50)


def test_a_rejected_plan_names_all_its_faults_and_the_last_good_jp_stays(tms):
    tms.plan(movement(issued=-50))
    bad = [event("from", "Q", 100, -2, 0), event("to", "C", 1900, -10, 12)]
    problem = tms.post(movement(bad, issued=-40, configurationDataVersionRef="7"), 422)
    assert len(problem["faults"]) == 4 and all(fault["path"] for fault in problem["faults"])
    for reason in ("unknown infrastructure version", "'Q'", "past the end", "time runs backwards"):
        assert reason in problem["responses"][0]["rejectReason"]
    assert "a stale plan" in tms.post(movement(LATE, issued=-60), 409)["detail"]
    assert "other content" in tms.post(movement(LATE, issued=-50), 409)["detail"]
    jp = tms.cab().fetch_jp()
    assert (jp.get("JP_Version"), arrivals(jp)) == ("1", [at(10)])
    codes = [each["responseCode"] for each in tms.upstream("ExecutionResponse")]
    assert codes == ["accepted", "rejected", "rejected", "rejected"]


def test_each_plan_of_a_long_document_stands_by_itself(tms):
    plans = [movement(number=str(n)) for n in range(40)]
    plans[5] = movement([event("from", "Q", 1, 0, 1)], number="5")
    plans[30] = movement(number="2", id="rival")
    plans[7] = movement(number="6", id="near rival")
    results = tms.post({"operationalPlanMovements": plans})["plans"]
    assert [n for n, each in enumerate(results) if each["result"] == "rejected"] == [5, 7, 30]
    assert "is run by the plan 'run-2'" in results[30]["faults"][0]["reason"]
    assert arrivals(tms.cab("39").fetch_jp()) == [at(10)]


def test_what_is_no_plan_or_has_no_track_is_refused(gateway):
    tms = Tms(gateway)
    assert tms.post(b'{"operationalPlanMovements": [\n', 422)["faults"][0]["line"] == 2
    assert "no plan was found" in tms.post(xml.sp().encode(), 422)["detail"]
    assert "no infrastructure version is active" in tms.post(movement(), 422)["detail"]
    assert tms.post(movement(), 422, company="x/#")["faults"][0]["path"] == "query.company"
    tms.use()
    assert "undertaking is not known" in tms.post(movement(), 422, company=None)["detail"]


@pytest.mark.parametrize("name", ["a/b?c#d%", "ü" * 3000, "a\0b", "\ud800"], ids=range(4))
def test_an_odd_identifier_is_taken_or_refused_but_breaks_nothing(start_gateway, database, name):
    tms = Tms(start_gateway(database=database))
    tms.use()
    response = tms.gateway.http.post("/v1/plans?company=9910", content=encoded(movement(id=name)))
    assert response.status_code in (200, 422), response.text
    (result,) = response.json()["plans"]
    if result["result"] == "accepted":
        assert journeys(tms.cancel(result["id"])["plans"][0]) == ["1"]
    else:
        assert result["faults"][0]["path"] == "id"


def test_a_restriction_reaches_exactly_the_trains_that_it_touches(start_gateway, database):
    tms = Tms(start_gateway(database=database))
    tms.use()
    for number, events in enumerate((A_TO_C, C_TO_A, AT_NIGHT, TO_X), 1):
        tms.plan(movement(events, str(number)))
    cab, aside = tms.cab("1"), tms.cab("4")
    assert journeys(tms.plan(restriction(speed(40)))) == ["1", "2"]
    assert limits(next_jp(cab)) == ["40"]
    assert journeys(tms.plan(restriction(speed(30), both=False, times=(-60, 900), issued=-50))) == [
        "1",
        "2",
        "3",
    ]
    assert limits(next_jp(cab)) == ["30"]
    assert limits(tms.cab("2").fetch_jp()) == []
    tms.plan(movement(number="5"))
    assert limits(tms.cab("5").fetch_jp()) == ["30"]
    assert journeys(tms.cancel("works")["plans"][0]) == ["1", "3", "5"]
    assert limits(next_jp(cab)) == []
    aside.catch_up()
    assert aside.from_ground() == []


def test_a_rerouted_train_leaves_the_restrictions_of_its_old_path(tms):
    tms.plan(movement())
    tms.plan(movement(TO_X, issued=-50))
    assert journeys(tms.plan(restriction(speed(40)))) == []
    assert journeys(tms.plan(restriction(speed(40), element="X", issued=-50))) == ["1"]
    assert journeys(tms.plan(restriction(speed(40), issued=-40))) == ["1"]


def test_a_warning_measure_is_stored_and_touches_no_train(tms):
    tms.plan(movement())
    answer = tms.post(rca.warning_measure())
    assert (answer["responses"][0]["returnCode"], answer["plans"][0]["profiles"]) == (0, [])
    assert tms.gateway.get("/v1/plans/w")["kind"] == "warningMeasure"
    tms.cancel("w")
    assert tms.gateway.get("/v1/plans/w")["cancelled"]


def test_trains_are_answered_while_a_plan_is_compiled(start_gateway, database, monkeypatch):
    tms = Tms(start_gateway(database=database))
    tms.use()
    tms.plan(movement())
    cab, begun, go_on, submit = tms.cab(), Event(), Event(), Planner.submit

    def held(*arguments, **options):
        outcome = submit(*arguments, **options)
        begun.set()
        go_on.wait(60)
        return outcome

    monkeypatch.setattr(Planner, "submit", held)
    with ThreadPoolExecutor(1) as pool:
        pushed = pool.submit(tms.plan, movement(LATE, issued=-50))
        try:
            assert begun.wait(30)
            assert arrivals(cab.fetch_jp()) == [at(10)]
            cab.tell(xml.report(previous("A_100000", "Departed")))
            assert tms.gateway.get("/v1/plans/run-1")["version"] == at(-60)
        finally:
            go_on.set()
        assert journeys(pushed.result()) == ["1"]
    assert arrivals(next_jp(cab)) == [at(15)]
    cab.tell(xml.report(previous("A_100000", "Departed")))
    assert len(tms.upstream("EventExecutionReport")) == 1


def test_a_closure_rejects_new_movements_and_warns_of_accepted_ones(tms):
    tms.plan(movement())
    tms.plan(restriction({"trackClosure": True}))
    (report,) = tms.gateway.feed("EventExecutionReport")
    assert (report["train"], report["data"]["arrivalReport"]["executionState"]) == (
        name_of(1),
        "eventWarning",
    )
    assert "a closed track" in tms.post(movement(number="2"), 422)["detail"]


@pytest.mark.parametrize("how", ["call", "plan"])
def test_a_cancelled_plan_comes_back_only_with_a_later_version(tms, how):
    tms.plan(movement())
    cab = tms.cab()
    tms.cancel("run-1") if how == "call" else tms.plan(movement([], issued=-50))
    assert next_jp(cab).get("JP_Status") == "Invalid"
    assert tms.cancel("run-1")["plans"][0]["result"] == "unchanged"
    assert journeys(tms.plan(restriction(speed(40)))) == []
    cab.tell(xml.report(xml.position("A", 5)))
    assert tms.upstream("TrainUnitReportAtoStatus") == []
    tms.post(movement(), 409)
    tms.plan(movement(issued=-40))
    assert limits(next_jp(cab)) == ["40"]
    tms.cancel("other", 404)


def test_plans_of_two_kinds_may_share_an_identifier(tms):
    tms.plan(movement(id="x"))
    tms.plan(restriction(speed(40), id="x"))
    assert "name the kind" in tms.cancel("x", 422)["detail"]
    tms.cancel("x", kind="restriction")
    assert not tms.gateway.get("/v1/plans/x", kind="movement")["cancelled"]


def test_a_plan_that_moves_to_another_train_leaves_the_first(tms):
    tms.plan(movement())
    old, new = tms.cab("1"), tms.cab("2")
    tms.plan(movement(issued=-50, operationalTrainUnits=[unit("2")]))
    assert [next_jp(cab).get("JP_Status") for cab in (old, new)] == ["Invalid", "Valid"]
    for cab in (old, new):
        cab.tell(xml.report(xml.position("A", 5)))
    assert [each["train"] for each in tms.gateway.feed("TrainUnitReportAtoStatus")] == [name_of(2)]
    assert journeys(tms.plan(movement(id="successor"))) == ["1"]


def test_an_inactivation_is_the_jps_interruption_point_until_it_is_lifted(tms, edition):
    tms.plan(movement())
    cab = tms.cab(edition=edition)
    wait = event("wait", "B", 300, 4, 5, inactivation={"countryCode": "DE", "locationPrimaryCode": 12345})
    tms.plan(movement([A_TO_C[0] | {"pathToNextEvent": []}, wait, A_TO_C[1]], issued=-50))
    jp = next_jp(cab)
    name = "InterruptionPoint" if edition == "2.01" else "teltsi_InterruptionPoint"
    assert "12345" in "".join(jp.find(name).itertext())
    assert jp.xpath(".//@trainHold") == ["true"]
    tms.plan(movement(issued=-40))
    assert next_jp(cab).find(name) is None


def test_an_sp_version_that_was_pushed_by_hand_is_passed_over(tms):
    tms.gateway.push(xml.sp("B", length=77))
    tms.plan(movement())
    cab = tms.cab()
    assert cab.fetch_jp().xpath("*/@SP_VersionMajor") == ["1", "2", "1"]
    assert cab.ask(xml.sp_request("B", "1", "0")).xpath(".//@SP_Length") == ["77"]


def test_retention_removes_plans_and_an_sp_that_it_took_comes_back(start_gateway, database):
    gateway = start_gateway(database=database, retention={"profile_days": 10})
    tms = Tms(gateway)
    tms.use()
    tms.plan(movement())
    tms.plan(restriction(speed(40)))
    assert tms.records() == {
        "plan movement",
        "plan restriction",
        "plan journey",
        "plan segment",
        "plan report due",
        "movement",
        "restriction",
    }
    gateway.skip(420 * DAY)
    gateway.sweep()
    wait_for(lambda: gateway.sweep() or tms.records() == {"plan segment"}, "the plans to go")
    assert gateway.count_rows("profiles") == 0
    assert tms.plan(movement())["warnings"] == []
    assert tms.cab().ask(xml.sp_request("B", "1", "0")).xpath(".//@SP_Length") == ["1000"]


def test_restrictions_with_no_end_stay_and_have_a_limit(start_gateway):
    gateway = start_gateway(plans={"open_ended_plans": 1})
    tms = Tms(gateway)
    tms.use()
    first, second = (
        rca.restriction("MAX_SPEED_RESTRICTION", maximumSpeedRestriction=40) | {"uuid": name} for name in "ab"
    )
    for plan in (first, second):
        del plan["operationalRestrictionEvents"][0]
    tms.plan(first)
    assert "plans.open_ended_plans" in tms.post(second, 422)["detail"]
    gateway.skip(900 * DAY)
    gateway.sweep()
    tms.plan(movement())
    assert limits(tms.cab().fetch_jp()) == ["40"]
    tms.cancel("a")
    assert journeys(tms.plan(second)) == ["1"]


def test_the_start_date_is_local(start_gateway):
    tms = Tms(start_gateway(plans={"time_zone": "Pacific/Honolulu"}))
    tms.use()
    assert tms.plan(movement())["profiles"][-1]["train"] == "1_2027-03-01"


def test_only_the_back_office_changes_plans_and_the_audit_log_has_it(start_gateway):
    gateway = start_gateway(no_auth=False)
    tms = Tms(gateway)
    tms.use()
    tms.plan(movement())
    tms.post(movement(LATE), 409)

    def status(token, method, path):
        return gateway.http.request(method, path, headers={"Authorization": f"Bearer {token}"}).status_code

    viewer, train = gateway.token(Role.VIEWER), gateway.token(Role.TRAIN, xml.RU, name_of(1))
    own, other = (gateway.token(Role.UNDERTAKING, company) for company in (xml.RU, "9920"))
    calls = [("POST", "/v1/plans"), ("DELETE", "/v1/plans/run-1"), ("PUT", "/v1/infrastructure/2")]
    calls += [("POST", f"/v1/infrastructure/1.0/{what}") for what in ("activate", "commit", "abort")]
    for call in calls:
        assert [status(token, *call) for token in ("none", train, own, viewer)] == [401, 403, 403, 403]
    readers = ("none", train, other, own, viewer)
    assert [status(token, "GET", "/v1/plans/run-1") for token in readers] == [401, 403, 404, 200, 200]
    assert [status(token, "GET", "/v1/infrastructure") for token in readers] == [401, 403, 200, 200, 200]
    tms.cancel("run-1")
    gateway.service.office.audit.flush()
    actions = [each["action"] for each in gateway.get("/v1/audit")["entries"] if each["action"] != "refused"]
    assert actions == ["push", "activate", "push", "push rejected", "cancel"]

"""Versions of the infrastructure: preload, activate, commit or abort."""

from structlog.testing import capture_logs

from sfera.gateway.profiles import journeys as storing
from sfera.gateway.profiles.versions import VersionConflict
from sfera.protocol.faults import Fault
from tests.gateway.planning.tms import Tms, journeys, limits, next_jp, with_speed
from tests.plans.builders import PLANS, event, fork, movement, network, restriction, speed
from tests.support import xml
from tests.support.processes import wait_for

TO_X = (event("from", "A", 100, -2, 0), event("to", "X", 100, 10, 12))
WITHOUT_B = network(dict.fromkeys("ACXZ", 1000), [("A", False, "X", False)])


def majors(jp):
    return jp.xpath("*/@SP_VersionMajor")


def test_a_preloaded_version_is_acknowledged_and_changes_nothing(tms):
    tms.plan(movement())
    assert tms.preload("2.0", with_speed("B", 80))["result"] == "stored"
    assert tms.preload("2.0", with_speed("B", 80))["result"] == "unchanged"
    assert tms.preload("2.0", with_speed("B", 70))["result"] == "stored"
    assert "needs a new version" in tms.preload("1.0", with_speed("B", 70), 409)["detail"]
    assert "not well-formed" in tms.preload("3.0", b"{", 422)["detail"]
    assert tms.states() == {"1.0": "active", "2.0": "preloaded"}
    statuses = [each["preloadingStatus"] for each in tms.upstream("DomainDataAcknowledgement")]
    assert statuses == ["loaded"] * 4 + ["unableToLoad"] * 2
    assert majors(tms.cab().fetch_jp()) == ["1", "1", "1"]
    tms.order("3.0", "activate", 404)
    tms.order("2.0", "commit", 409)


def test_activation_recompiles_only_the_journeys_that_it_affects(tms):
    tms.plan(movement())
    tms.plan(movement(TO_X, "2"))
    tms.plan(restriction(speed(40)))
    cab = tms.cab()
    result = tms.use("2.0", with_speed("B", 80))
    assert (result["recompiled"], journeys(result), result["no_longer_fit"]) == (["run-1"], ["1"], [])
    jp = next_jp(cab)
    assert (majors(jp), limits(jp)) == (["1", "2", "1"], ["40"])
    assert cab.ask(xml.sp_request("B")).xpath(".//@SSP_Speed") == ["80"]
    assert tms.order("2.0", "activate")["result"] == "unchanged"
    assert tms.order("2.0", "commit")["committed"]
    assert "has been committed" in tms.order("2.0", "abort", 409)["detail"]
    assert tms.states() == {"1.0": "retired", "2.0": "active"}


def test_plans_that_no_longer_fit_are_reported_and_fit_again_after_an_abort(tms):
    tms.plan(movement())
    tms.plan(restriction(speed(40)))
    cab = tms.cab()
    result = tms.use("2.0", WITHOUT_B)
    assert [each["id"] for each in result["no_longer_fit"]] == ["run-1", "works"]
    assert "'B'" in result["no_longer_fit"][0]["faults"][0]["reason"]
    assert not tms.gateway.get("/v1/plans/run-1")["fits"]
    assert cab.fetch_jp().get("JP_Version") == "2"
    assert tms.order("2.0", "abort")["no_longer_fit"] == []
    assert tms.states() == {"1.0": "active", "2.0": "aborted"}
    codes = [each["responseCode"] for each in tms.upstream("ExecutionResponse")]
    assert codes == ["accepted"] * 2 + ["rejected"] * 2 + ["accepted"] * 2
    assert (
        "unknown infrastructure"
        in tms.post(movement(number="2", configurationDataVersionRef="2.0"), 422)["detail"]
    )


def test_an_abort_gives_the_trains_the_old_track_under_a_new_version(tms):
    tms.plan(movement())
    tms.use("2.0", with_speed("B", 80))
    cab = tms.cab()
    assert journeys(tms.order("2.0", "abort")) == ["1"]
    assert majors(next_jp(cab)) == ["1", "3", "1"]
    assert cab.ask(xml.sp_request("B")).xpath(".//@SSP_Speed") == []


def test_after_the_only_version_is_aborted_the_next_recompiles_all(tms):
    tms.plan(movement())
    tms.order("1.0", "abort")
    assert tms.gateway.get("/v1/infrastructure")["active"] is None
    assert journeys(tms.use("2.0", with_speed("B", 80))) == ["1"]


def test_an_activation_that_fails_halfway_leaves_nothing(tms, monkeypatch):
    tms.plan(movement())
    tms.plan(movement(number="2"))
    tms.preload("2.0", with_speed("B", 80))
    cab, store = tms.cab(), storing.store_journey

    def refuse_the_second(txn, pushed, *rest):
        if pushed.keys[0].train.startswith("2_"):
            raise VersionConflict(Fault("not this one"))
        return store(txn, pushed, *rest)

    monkeypatch.setattr(storing, "store_journey", refuse_the_second)
    tms.order("2.0", "activate", 409)
    tms.order("2.0", "activate", at=xml.now(100))
    tms.gateway.skip(200)
    wait_for(lambda: len(tms.upstream("ActivationAcknowledgement")) == 3, "both refusals")
    answers = [each["activationAcknowledgement"] for each in tms.upstream("ActivationAcknowledgement")]
    assert answers == ["activated", "unableToActivate", "unableToActivate"]
    assert tms.states() == {"1.0": "active", "2.0": "preloaded"}
    assert (majors(cab.fetch_jp()), cab.from_ground()) == (["1", "1", "1"], [])
    monkeypatch.undo()
    assert journeys(tms.order("2.0", "activate")) == ["1", "2"]


def test_activation_at_a_set_time_can_be_called_off(tms):
    tms.plan(movement())
    cab = tms.cab()
    for version, limit, seconds in (("2.0", 70, 500), ("3.0", 80, 600)):
        tms.preload(version, with_speed("B", limit))
        assert tms.order(version, "activate", at=xml.now(seconds))["result"] == "scheduled"
    assert tms.order("2.0", "activate", 422, at="soon")["faults"][0]["path"] == "query.at"
    tms.order("2.0", "abort")
    assert tms.states() == {"1.0": "active", "2.0": "aborted", "3.0": "preloaded"}
    tms.gateway.skip(700)
    assert majors(next_jp(cab)) == ["1", "2", "1"]
    assert tms.states() == {"1.0": "retired", "2.0": "aborted", "3.0": "active"}


def test_a_map_for_the_active_version_reaches_the_trains(gateway):
    tms, tracks, map_ = (
        Tms(gateway),
        *((PLANS / name).read_bytes() for name in ("infrastructure.json", "map.json")),
    )
    assert "send its track data first" in tms.preload("1.0", map_, 404)["detail"]
    tms.use("1.0", tracks)
    tms.plan((PLANS / "train-4711.json").read_bytes())
    assert journeys(tms.preload("1.0", map_)) == ["4711"]
    assert [tms.preload("1.0", each)["result"] for each in (tracks, map_)] == ["unchanged"] * 2
    gateway.restart()
    assert journeys(tms.plan((PLANS / "update-4711-delayed.json").read_bytes())) == ["4711"]
    assert tms.cab("4711").ask(xml.sp_request("ARV-BRE")).find(".//VirtualBalise") is not None


def test_the_oldest_version_out_of_use_makes_room(start_gateway):
    tms = Tms(start_gateway(plans={"infrastructure_versions": 3}))
    for version in "1234":
        tms.use(version)
    tms.preload("5", fork())
    assert tms.states() == {"3": "retired", "4": "active", "5": "preloaded"}
    assert "plans.infrastructure_versions" in tms.preload("6", fork(), 409)["detail"]
    with tms.gateway.service.engine.view() as (view, _):
        assert len(view.records("infrastructure")) == 3


def test_a_version_that_loses_the_map_is_warned_of(gateway):
    tms = Tms(gateway)
    tracks, map_ = ((PLANS / name).read_bytes() for name in ("infrastructure.json", "map.json"))
    assert tms.use("1.0", tracks)["warnings"] == []
    tms.preload("1.0", map_)
    tms.preload("2.0", tracks)
    with capture_logs() as logs:
        answers = [tms.order("2.0", "activate", at=xml.now(500)), tms.order("2.0", "activate")]
    reasons = [warning["reason"] for answer in answers for warning in answer["warnings"]]
    assert len(reasons) == 2 and all("'2.0' has no map, though '1.0' has one" in each for each in reasons)
    assert [each["event"] for each in logs if each["log_level"] == "warning"] == reasons
    assert tms.order("2.0", "abort")["warnings"] == []
    tms.preload("2.0", map_)
    assert tms.order("2.0", "activate")["warnings"] == []

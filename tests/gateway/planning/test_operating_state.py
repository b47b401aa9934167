"""Plan execution's own reports as input."""

import pytest

from tests.gateway.planning.tms import journeys, limits, name_of, next_jp
from tests.plans.builders import (
    CLOSED,
    assert_erju_valid,
    at,
    coordinate,
    movement,
    pieces,
    previous,
    restriction,
    speed,
)
from tests.plans.dialects import ccs, in_each_dialect, rca, rca_area
from tests.plans.read.test_reading import as_xml
from tests.support import xml
from tests.support.processes import wait_for
from tests.support.reference import needs_reference


def area(limit=20, **where):
    return restriction(speed(limit), **where)["restrictionEvents"][0]["restrictionArea"]


def area_state(dialect, state, minute, plan="works", actual=None):
    if dialect is ccs:
        more = ({"restrictionEvent": f"{plan}/e"} if plan else {}) | (
            {"restrictionArea": actual} if actual else {}
        )
        return {"id": "ura", "issuedAt": at(minute), "restrictionState": state, **more}
    message = {"updatedAt": at(minute)}
    if plan:
        event = "e" if state == "created" else "e-end"
        message |= {"operationalPlanIdentifier": {"uuid": plan}, "operationalRestrictionEventRef": event}
    if state == "removed":
        return {"operational_restriction_area_removal": message | {"operationalRestrictionAreaRef": "ura"}}
    return message | {"operationalRestrictionArea": rca_area("ura", actual or area(40))}


def event_report(dialect, key, name, minute, done=True):
    if dialect is ccs:
        reference = "movementEvent" if key in ("arrival", "departure") else "restrictionEvent"
        state = "eventCompleted" if done else "eventFailed"
        return {
            f"{key}Report": {
                reference: name,
                "operationalPlanIssuedAt": at(-60),
                "issuedAt": at(minute),
                "executionState": state,
            }
        }
    scope = "REMOVAL" if key == "removalRestriction" else f"REALISED_{key.upper()}"
    plan, _, event = name.partition("/")
    return {
        "operationalEventTime": [{"scope": scope, "dateTime": at(minute)}],
        "operationalPlanIdentifier": {"uuid": plan},
        "operationalEventRef": event + "-end" * (scope == "REMOVAL"),
        "executionStatePE": {"executionStatePE": "COMPLETED" if done else "FAILED"},
    }


def seen_at(dialect, element, rear, front, minute, plan="run-1"):
    if dialect is ccs:
        extent = {"startsAt": coordinate(element, rear), "endsAt": coordinate(element, front)}
        train = {
            "obuIdentifier": "1",
            "trainRunningNumber": "1",
            "trainObjectIdentifier": "t",
            "trainLocation": extent,
            "currentSpeed": 30,
        }
        return {"issuedAt": at(minute), "operationalPlanMovement": plan, "cmdTrainObject": train}
    ends = {
        key: {"trackEdgeRef": element, "offset": metres}
        for key, metres in (("rearPosition", rear), ("frontPosition", front))
    }
    data = {"extentTrainUnit": ends, "velocityTrainUnit": {"velocity": 30}, "verifiedPosition": True}
    return {
        "updatedAt": at(minute),
        "operationalPlanIdentifier": {"uuid": plan},
        "trainUnitMovementData": data,
    }


def occupies(dialect, element, start, end, minute):
    if dialect is ccs:
        track = {"includes": [{"startsAt": coordinate(element, start), "endsAt": coordinate(element, end)}]}
        return {"id": "o", "issuedAt": at(minute), "operationalPlanMovement": "run-1", "trackArea": track}
    track = {"trackEdgeSections": [{"trackEdgeRef": element, "offsetA": start, "offsetB": end}]}
    allocation = {"uuid": "o", "type": "OCCUPANCY", "extentTrackAllocation": track}
    return {
        "updateTime": at(minute),
        "operationalPlanIdentifier": {"uuid": "run-1"},
        "trackAllocation": allocation,
    }


def results(reports):
    return [each["result"] for each in reports]


@pytest.fixture
def cab(tms):
    tms.plan(movement())
    return tms.cab()


@needs_reference
def test_these_messages_are_the_models():
    assert_erju_valid(area_state(ccs, "created", 0, actual=area()), "opp_RestrictionAreaState")
    assert_erju_valid(event_report(ccs, "arrival", "run-1/to", 0), "opp_EventExecutionReport")
    assert_erju_valid(seen_at(ccs, "B", 1, 2, 0), "opp_TrainUnitReportPE")


@in_each_dialect
@pytest.mark.parametrize("form", ["state", "event"])
def test_a_restriction_that_is_lifted_early_leaves_the_cab_until_the_plan_changes_it(tms, cab, dialect, form):
    tms.plan(dialect(restriction(speed(40))))
    assert limits(next_jp(cab)) == ["40"]
    lifted = (
        area_state(dialect, "removed", 5)
        if form == "state"
        else event_report(dialect, "removalRestriction", "works/e", 5)
    )
    assert journeys(tms.executed(lifted)[0]) == ["1"]
    assert limits(next_jp(cab)) == []
    assert results(tms.executed(lifted, area_state(dialect, "created", 4))) == ["unchanged"] * 2
    assert tms.gateway.get("/v1/plans/works")["reported"] == {"e": {"state": "removed", "time": at(5)}}
    assert journeys(tms.plan(dialect(restriction(speed(40), issued=6)))) == []
    tms.plan(dialect(restriction(speed(40), issued=7, times=(10, 90))))
    assert limits(next_jp(cab)) == ["40"]


@in_each_dialect
def test_one_that_is_created_early_elsewhere_and_cannot_be_removed(tms, cab, dialect):
    tms.plan(dialect(restriction(speed(40), times=(0, 30))))
    next_jp(cab)
    tms.executed(area_state(dialect, "created", -20, actual=area(start=100, end=500)))
    jp = next_jp(cab)
    assert (pieces(jp), limits(jp), jp.xpath(".//@startTime | .//@endTime")) == (
        [("B", "100", "500")],
        ["20"],
        [at(-20), at(30)],
    )
    tms.executed(event_report(dialect, "removalRestriction", "works/e", 30, done=False))
    assert next_jp(cab).xpath(".//@startTime | .//@endTime") == [at(-20)]
    tms.executed(area_state(dialect, "removed", 40, plan=None))
    assert limits(next_jp(cab)) == []


@in_each_dialect
def test_one_that_no_plan_has_asked_for_reaches_the_cab_and_gets_no_response(tms, cab, dialect):
    told = len(tms.gateway.feed())
    tms.executed(area_state(dialect, "created", 2, plan=None, actual=area()))
    assert limits(next_jp(cab)) == ["20"]
    tms.executed(area_state(dialect, "removed", 4, plan=None))
    assert limits(next_jp(cab)) == []
    assert [each for each in tms.gateway.feed()[told:] if each.get("upstream")] == []


def test_as_xml(tms, cab):
    tms.executed(as_xml("restrictionAreaState", area_state(ccs, "created", 2, plan=None, actual=area())))
    assert limits(next_jp(cab)) == ["20"]


@in_each_dialect
@pytest.mark.parametrize("form", ["position", "occupation", "event"])
def test_a_late_train_with_no_das_is_known_and_warned_of_a_closure(tms, dialect, form):
    tms.post([movement(), restriction(CLOSED, "C", times=(20, 60))])
    message, place = {
        "position": (seen_at(dialect, "B", 100, 200, 25), ("B", 200)),
        "occupation": (occupies(dialect, "B", 200, 900, 25), ("B", 200)),
        "event": (event_report(dialect, "departure", "run-1/from", 15), ("A", 100)),
    }[form]
    assert results(tms.executed(message)) == ["accepted"]
    progress = tms.gateway.get("/v1/plans/run-1")["progress"]
    assert (tuple(progress["position"].values()), progress["delay"] >= 13 * 60) == (place, True)
    report = tms.gateway.train(name_of(1))["last_report"]
    assert (report["device"], report["position"]["sp"], report["position"]["location"]) == (
        "plan execution",
        *place,
    )
    (warning,) = wait_for(lambda: tms.upstream("EventExecutionReport"), "the warning")
    assert warning["arrivalReport"]["executionState"] == "eventWarning"
    assert tms.upstream("TrainUnitReportAtoStatus") == []


def test_other_trains_see_it_while_it_is_reported(tms):
    tms.post([movement(), movement(number="2")])
    tms.move_clock_to(3)
    tms.executed(seen_at(ccs, "B", 100, 200, 3, "run-2"))
    cab = tms.cab(handshake={"relatedTrainRequest": "RelatedTrains"})
    cab.tell(xml.report(xml.position("A", 500)), timestamp=at(3))
    assert cab.take("TrainsBeforeOwn").xpath(".//Train//@location") == ["200"]
    tms.move_clock_to(30)
    with tms.gateway.service.engine.view() as (view, _):
        assert view.trains_on({f"SP {xml.IM}/B"}, 9) == []


def test_the_trains_own_reports_still_go_upstream(tms, cab):
    tms.executed(event_report(ccs, "departure", "run-1/from", 1))
    cab.tell(xml.report(previous("A_100000", "Departed")), timestamp=at(0))
    assert len(tms.upstream("EventExecutionReport")) == 1


def test_what_changes_nothing_says_why(tms, cab):
    tms.executed(seen_at(ccs, "B", 100, 200, 5))
    messages = {
        "a later report": seen_at(ccs, "A", 100, 200, 4),
        "not on the path": seen_at(ccs, "Z", 100, 200, 6),
        "no movement 'other'": seen_at(ccs, "B", 100, 200, 6, "other"),
        "no such event": event_report(ccs, "arrival", "run-1/nowhere", 6),
        "'works' is not known": area_state(ccs, "removed", 6),
        "nothing that the gateway acts on": {"dpsGroup": "w1", "issuedAt": at(6)},
    }
    for reason, report in zip(messages, tms.executed(*messages.values()), strict=True):
        assert (report["result"], reason in report["warnings"][0]["reason"]) == ("unchanged", True)


def test_bad_reports_are_refused_with_all_their_faults_and_change_nothing(tms, cab):
    good = area_state(ccs, "created", 2, plan=None, actual=area())
    problem = tms.post(
        [good, good | {"issuedAt": "soon"}, good | {"restrictionState": "gone"}, {"x": 1}], 422
    )
    assert [each["path"] for each in problem["faults"]] == ["[1].issuedAt", "[2].restrictionState", "[3]"]
    assert "unknown element" in tms.post(good | {"restrictionArea": area(element="Q")}, 422)["detail"]
    assert cab.fetch_jp().get("JP_Version") == "1"


@in_each_dialect
def test_a_removal_from_before_the_version_in_force_lifts_nothing(tms, cab, dialect):
    first = dialect(restriction(speed(40)))
    tms.plan(first)
    removal = event_report(dialect, "removalRestriction", "works/e", 5)
    if dialect is rca:
        removal["operationalPlanIdentifier"]["version"] = first["versionId"]
    assert results(tms.executed(removal)) == ["accepted"]
    tms.plan(dialect(restriction(speed(20), issued=6)))
    assert (results(tms.executed(removal)), limits(cab.fetch_jp())) == (["unchanged"], ["20"])


def test_several_areas_for_one_event_last_through_other_times_and_go_one_by_one(tms, cab):
    tms.plan(restriction(speed(40)))
    for name, start in (("u1", 100), ("u2", 500)):
        tms.executed(area_state(ccs, "created", 0, actual=area(start=start, end=start + 400)) | {"id": name})
    tms.plan(restriction(speed(40), times=(-60, 120), issued=1))
    assert pieces(cab.fetch_jp()) == [("B", "100", "500"), ("B", "500", "900")]
    for name, left in (("u1", [("B", "500", "900")]), ("u2", [])):
        tms.executed(area_state(ccs, "removed", 2) | {"id": name})
        assert pieces(cab.fetch_jp()) == left


def test_a_failed_removal_is_not_taken_for_a_removal_by_a_slip(tms, cab):
    tms.plan(restriction(speed(40)))
    (content,) = event_report(ccs, "removalRestriction", "works/e", 5).values()
    del content["executionState"]
    for key in ("executionStat", "state"):
        assert (
            repr(key) in tms.post({"removalRestrictionReport": content | {key: "eventFailed"}}, 422)["detail"]
        )
    tms.executed({"removalRestrictionReport": content | {"failureReason": "workers on the track"}})
    assert tms.gateway.get("/v1/plans/works")["reported"]["e"]["state"] == "overdue"

"""Bad input costs little room, and the answer says what it has left out."""

from tests.gateway.planning.tms import with_speed
from tests.plans.builders import movement


def stored_size(tms):
    with tms.gateway.service.engine.store.database.engine.connect() as connection:
        sizes = ("SELECT sum(length(entry)) FROM feed", "SELECT sum(length(value)) FROM records")
        return sum(connection.exec_driver_sql(each).scalar() for each in sizes)


def test_a_plan_with_very_many_faults(tms):
    before = stored_size(tms)
    answer = tms.post(movement() | {"movementEvents": [{}] * 5000}, 422)
    assert stored_size(tms) - before < 10_000
    (plan,), (response,) = answer["plans"], tms.upstream("ExecutionResponse")
    total = int(answer["detail"].rpartition("(and ")[2].split()[0]) + 1
    assert plan["faults"][100:] == [{"reason": f"and {total - 100} more"}]
    told = response["rejectReason"].split("; ")
    assert told[-1] == f"and {total - len(told) + 1} more"


def test_very_many_scraps_of_plans_do_not_sink_a_good_one(tms):
    before = stored_size(tms)
    answer = tms.post({"operationalPlanMovements": [*[{}] * 5000, movement()]})
    assert stored_size(tms) - before < 400_000
    assert (len(answer["plans"]), answer["more_rejected"]) == (201, 4800)
    assert answer["plans"][-1]["result"] == "accepted"
    assert len(tms.upstream("ExecutionResponse")) == 201


def test_each_of_many_real_plans_gets_its_rejection(tms):
    plans = [movement(number=str(n)) | {"configurationDataVersionRef": "9"} for n in range(300)]
    answer = tms.post({"operationalPlanMovements": plans}, 422)
    assert "more_rejected" not in answer
    assert ["unknown infrastructure" in each["rejectReason"] for each in answer["responses"]] == [True] * 300


def test_the_warnings_of_an_accepted_plan_are_not_stored(tms):
    before = stored_size(tms)
    result = tms.plan([movement(), {f"k{n}": 1 for n in range(3000)}])
    assert result["warnings"][100:] == [{"reason": "and 2900 more"}]
    assert stored_size(tms) - before < 20_000


def test_refused_track_data_is_acknowledged_in_few_words(tms):
    data = with_speed("B", 80)
    data["topoAreas"][0]["linearElements"] += [{}] * 2000
    tms.preload("2.0", data, 422)
    assert tms.upstream("DomainDataAcknowledgement")[-1]["reason"].endswith("is missing; and 3999 more")

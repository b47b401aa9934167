"""A number from a spreadsheet is the same train or is refused, and zeros in front draw a warning."""

from dataclasses import replace

import pytest
from msgspec import structs

from sfera.plans import read_plans
from sfera.protocol.identity import TrainKey
from tests.gateway.planning.tms import Tms, journeys, name_of
from tests.plans.builders import Office, encoded, movement
from tests.plans.dialects import rca
from tests.support import xml

DECIMAL = name_of("4711.0")


@pytest.fixture
def tms(gateway):
    (made := Tms(gateway)).use()
    return made


def announce(gateway, number):
    path = f"/v1/trains/{xml.RU}/{name_of(number)}/availability"
    return gateway.http.put(path, json={"dataFirstAvailable": xml.now(3600)})


def reasons(result):
    return " ".join(each["reason"] for each in result["warnings"])


@pytest.mark.parametrize("dialect", [lambda plan: plan, rca], ids=["ccs", "rca"])
def test_a_plan_runs_the_train_that_is_meant_or_is_rejected(tms, dialect):
    for written, number in ("4711.0", "4711"), (4712.0, "4712"), ("4.713E+03", "4713"):
        result = tms.plan(dialect(movement(number=written)))
        assert journeys(result) == [number] and f"is read as {number}" in reasons(result)
    (fault,) = tms.plan(dialect(movement(number="4.71E+03")), 422)["faults"]
    assert fault["path"].endswith("Number") and "spreadsheet" in fault["reason"]


def test_a_jp_is_refused_with_the_number_that_is_meant(loaded):
    refusal = loaded.push(xml.jp(2, train=DECIMAL), 422)
    assert "it stands for 4711" in refusal["detail"] and refusal["faults"][0]["path"] == "/JourneyProfile"
    assert loaded.get("/v1/trains")["total"] == 1 and loaded.train()["jp"]["version"] == "1"


def test_a_url_means_the_same_train_or_is_refused(gateway):
    assert announce(gateway, "4711.0").is_success
    assert "spreadsheet" in announce(gateway, "4,711").json()["detail"]
    assert [each["train"] for each in gateway.get("/v1/trains")["trains"]] == [xml.TRAIN]
    for number in "4711,00", "%204711", "4.711E+03":
        assert gateway.train(name_of(number))["train"] == xml.TRAIN


def test_topics_and_tokens_mean_the_same_train(start_gateway):
    gateway = start_gateway(no_auth=False)
    names = [(DECIMAL, DECIMAL), (DECIMAL, xml.TRAIN), (xml.TRAIN, DECIMAL)]
    cabs = [
        gateway.connect(f"cab-{index}", train=topic, password=gateway.token("train", xml.RU, token))
        for index, (topic, token) in enumerate(names)
    ]
    assert {cab.fetch_jp().get("JP_Status") for cab in cabs} == {"Unavailable"}
    gateway.push(xml.journey())
    assert {cab.take("JourneyProfile").find(".//JourneyProfile").get("JP_Version") for cab in cabs} == {"1"}
    assert gateway.get("/v1/trains")["total"] == 1


def test_a_device_whose_number_may_be_several_is_told_so(gateway):
    cab = gateway.device(train=name_of("4,711"))
    cab.handshake()
    assert b"spreadsheet" in cab.messages[-1].payload and gateway.get("/v1/trains")["total"] == 0


@pytest.mark.parametrize("name", [DECIMAL, name_of("4,711")])
def test_a_train_that_is_stored_under_such_a_number_stays_a_train_of_its_own(loaded, name):
    loaded.service.engine.run(
        lambda txn: txn.save(structs.replace(txn.train(TrainKey(xml.RU, xml.TRAIN)), name=name))
    )
    loaded.push(xml.jp(7, train=name))
    assert loaded.connect(train=name).fetch_jp().get("JP_Version") == "7"
    loaded.push(xml.jp(8, train=name, status="Invalid"), cancel=True)
    assert [loaded.train(each)["jp"]["version"] for each in (name, xml.TRAIN)] == ["8", "1"]


def test_a_plan_that_is_stored_with_such_a_number_keeps_its_train_until_it_is_corrected():
    def plan(number, issued):
        return read_plans(encoded(movement(number=number, issued=issued, id="run")))[0]

    office, first = Office(), plan("4711.0", -30)
    as_stored = first.model_copy(update={"units": (replace(first.units[0], number="4711.0"),)})

    def submit(plan):
        outcome = office.planner.submit(plan, office.records, company=xml.RU)
        office.records.save(outcome)
        return [key.train for journey in outcome.journeys for key in journey.trains]

    assert submit(as_stored) == [DECIMAL]
    assert submit(first) == []
    assert submit(plan("4711.0", -20)) == [DECIMAL]
    assert xml.TRAIN in submit(plan("4711", -10))


@pytest.mark.parametrize("numbers", [("4712", "004712"), ("004712", "4712"), ("04712", "004712")])
def test_numbers_that_differ_by_zeros_are_two_trains_with_a_warning(tms, numbers):
    first, second = (tms.plan(movement(number=each)) for each in numbers)
    assert (*journeys(first), *journeys(second)) == numbers
    assert "zeros" not in reasons(first) and f"{name_of(numbers[0])} are two trains" in reasons(second)

    pushed = [xml.jp(train=f"{number}_2027-03-03") for number in numbers]
    assert reasons(tms.gateway.push(xml.payload(*pushed))).count("only by zeros") == 1
    assert "zeros" not in reasons(tms.gateway.push(xml.jp(train=f"{numbers[0]}_2027-03-04")))

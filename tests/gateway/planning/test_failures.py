"""Plans after SIGKILL, and with two gateways on one database."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.gateway.planning.tms import Tms, journeys, limits, next_jp, with_speed
from tests.plans.builders import A_TO_C, event, movement, previous, restriction, speed
from tests.support import xml
from tests.support.gateway import GatewayProcess


def test_all_that_was_acknowledged_is_there_after_sigkill(tmp_path):
    with GatewayProcess(tmp_path / "data") as gateway:
        tms, departed = Tms(gateway), xml.report(previous("A_100000", "Departed"))
        tms.use()
        tms.plan(movement())
        tms.plan(restriction(speed(40)))
        tms.cab().tell(departed)
        tms.preload("2.0", with_speed("B", 80))
        tms.order("2.0", "activate", at=xml.now(2))
        gateway.kill()
        gateway.start()
        tms.wait_for_states({"1.0": "retired", "2.0": "active"})
        cab = tms.cab(name="second")
        jp = cab.fetch_jp()
        assert (jp.get("JP_Version"), limits(jp)) == ("3", ["40"])
        cab.tell(departed)
        assert len(tms.upstream("EventExecutionReport")) == 1
        assert tms.plan(movement())["result"] == "unchanged"
        assert journeys(tms.cancel("works")["plans"][0]) == ["1"]


@pytest.fixture
def pair(start_gateway, postgres_server, mosquitto):
    settings = {"database": postgres_server.new_database(), "broker": mosquitto.url}
    first, second = (Tms(start_gateway(name, **settings)) for name in "ab")
    first.use()
    return first, second


def test_changes_made_at_once_on_two_gateways_all_count(pair):
    def trains(tms, first):
        for number in range(first, first + 8):
            stop = event("to", "C", 500 + number, 10, 12)
            tms.plan(movement((A_TO_C[0], stop), str(number)))

    def works(tms, first):
        for limit in range(first, first + 3):
            tms.plan(restriction(speed(limit), id=f"works-{limit}"))

    with ThreadPoolExecutor(4) as pool:
        jobs = [(trains, pair[0], 10), (trains, pair[1], 20), (works, pair[0], 30), (works, pair[1], 40)]
        for future in [pool.submit(*job) for job in jobs]:
            future.result()
    for number in (10, 17, 20, 27):
        jp = pair[0].cab(str(number)).fetch_jp()
        assert sorted(limits(jp)) == ["30", "31", "32", "40", "41", "42"]
    points = pair[1].cab().ask(xml.sp_request("C")).findall(".//TimingPoint")
    assert len(points) == 16
    assert len(pair[1].upstream("ExecutionResponse")) == 22


def test_a_timed_activation_happens_once_and_no_gateway_keeps_the_old(pair):
    first, second = pair
    second.plan(movement())
    cab = first.cab()
    for _ in range(4):
        cab.tell(xml.report(xml.position("B", 500)))
    first.preload("2.0", with_speed("B", 80))
    second.order("2.0", "activate", at=xml.now(1))
    assert next_jp(cab).get("JP_Version") == "2"
    for number, tms in enumerate(pair, 2):
        tms.plan(movement(number=str(number)))
        assert tms.cab(str(number)).fetch_jp().xpath("*/@SP_VersionMajor") == ["1", "2", "1"]
    assert [each["domainDataVersion"] for each in first.upstream("ActivationAcknowledgement")] == [
        "1.0",
        "2.0",
    ]

    first.plan(
        movement((event("from", "C", 900, -2, 0, via=["B"]), event("to", "A", 100, 10, 12)), issued=-50)
    )
    for _ in range(4):
        cab.tell(xml.report(xml.position("B", 500)))
    directions = [
        each["frontPosition"]["appliesToDirection"] for each in first.upstream("TrainUnitReportAtoStatus")
    ]
    assert directions == ["same"] * 4 + ["opposite"] * 4

"""One train's heavy messages beside another's, through real brokers. The times are a benchmark."""

import threading
import uuid

import pytest

from sfera.gateway import answering
from sfera.gateway.b2g import message
from sfera.gateway.trains.reports import HANDLERS
from tests.support import xml
from tests.support.device import result
from tests.support.processes import wait_for

OTHER = "4712_2027-03-02"


def reports(count):
    return "".join(xml.report(xml.position(location=n)) for n in range(count))


def locations(gateway):
    return [int(each["data"]["PositionSpeed"]["location"]) for each in gateway.feed("B2G_StatusReport")]


@pytest.fixture
def short_turns(monkeypatch):
    """Each turn does one item."""
    monkeypatch.setattr(answering, "_TURN", 0)


@pytest.fixture
def hurry(monkeypatch):
    """Until it is set, each report takes longer than a turn."""
    hurry, handler = threading.Event(), HANDLERS["B2G_StatusReport"]
    monkeypatch.setitem(HANDLERS, "B2G_StatusReport", lambda *both: (hurry.wait(0.03), handler(*both)))
    return hurry


def test_another_train_is_answered_amid_a_long_message(start_gateway, on_each_broker, hurry):
    gateway = start_gateway(**on_each_broker)
    gateway.push(xml.journey())
    busy, quiet = gateway.connect(), gateway.connect(train=OTHER)
    busy.send(busy.message("Event", reports(2000), message_id=(long := str(uuid.uuid4()))))
    busy.send(busy.message("Event", xml.report(xml.position(location=2000))))
    wait_for(lambda: gateway.get("/v1/feed", type="B2G_StatusReport", limit=1)["entries"], "the first report")
    assert result(quiet.tell(xml.report(xml.position(location=9999)))) == "OK"
    hurry.set()
    assert result(busy.wait(lambda: busy.replies_to(long), "reply", 120)[0]) == "OK"
    busy.catch_up()
    stored = locations(gateway)
    assert stored.index(9999) < stored.index(1999)
    assert [each for each in stored if each != 9999] == list(range(2001))


def test_a_fault_in_its_last_item_still_refuses_all_of_it(loaded, short_turns):
    assert result(loaded.connect().tell(reports(30) + xml.report(xml.position(speed=9000)))) == "12"
    assert locations(loaded) == []


def test_it_goes_on_where_it_was_after_a_restart(start_gateway, database, hurry, monkeypatch):
    monkeypatch.setattr("sfera.gateway.engine._FINISHING", 0)
    gateway = start_gateway(database=database)
    gateway.push(xml.journey())
    device = gateway.connect(qos=1)
    device.send(payload := device.message("Event", reports(1500), message_id=(long := str(uuid.uuid4()))))
    wait_for(lambda: gateway.get("/v1/feed", type="B2G_StatusReport", limit=1)["entries"], "the first report")
    gateway.restart()
    assert 0 < len(locations(gateway)) < 1500
    assert [result(each) for each in device.wait(lambda: device.replies_to(long), "refusal")] == ["50"]
    hurry.set()
    for _ in range(2):
        assert result(gateway.device("tablet").exchange(payload)) == "OK"
    assert locations(gateway) == list(range(1500))


def test_many_sps_all_come_in_another_edition(loaded, short_turns):
    names = [f"S{n}" for n in range(120)]
    loaded.push(xml.payload(*map(xml.sp, names)))
    reply = loaded.connect(edition="2.01").ask("".join(map(xml.sp_request, names)))
    assert reply.xpath(".//SegmentProfile[not(@SP_Status='Invalid')]/@SP_ID") == names


def test_an_answer_past_its_bound_says_what_to_ask_for_again(loaded, monkeypatch):
    monkeypatch.setattr(message, "_ANSWER_BYTES", 300)
    reply = loaded.connect().ask("".join(map(xml.sp_request, "ABC")))
    assert (reply.xpath(".//SegmentProfile/@SP_ID"), result(reply)) == (["A", "B"], "50")
    assert "Ask for it again" in reply.xpath("string(.//AdditionalInfo/@text)")


@pytest.mark.parametrize("heavy", ["items", "bytes", "reply"])
def test_the_rate_is_charged_by_work(start_gateway, heavy):
    gateway = start_gateway(limits={"messages_per_second": 0.001, "message_burst": 10})
    busy, quiet = gateway.connect(), gateway.connect("other")
    if heavy == "reply":
        points = "".join(f'<TimingPoint TP_ID="{n:030}" location="1"/>' for n in range(15_000))
        gateway.push(xml.sp().replace("<SP_Points>", f"<SP_Points>{points}"))
        assert result(busy.ask(xml.sp_request("A"))) is None
    else:
        assert (
            result(busy.tell(xml.report() * 600 if heavy == "items" else xml.report(" " * 100_000))) == "OK"
        )
    assert result(busy.ask("")) == "50"
    assert {result(quiet.ask("")) for _ in range(9)} == {"OK"}

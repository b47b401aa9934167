"""What apps and preloaders in service are known to do."""

from paho.mqtt.client import MQTTv31

from sfera.gateway.trains import requests
from tests.support import xml
from tests.support.device import result

HOUR = 3600


def test_an_app_on_websocket_with_mqtt_3_1_at_qos_2(start_gateway, on_each_broker, request):
    gateway = start_gateway(ws_port=0, **on_each_broker)
    gateway.push(xml.journey())
    url = request.getfixturevalue("mosquitto").ws_url if on_each_broker else gateway.ws_url
    device = gateway.connect(url=url, protocol=MQTTv31, client_id="app", qos=2)
    assert device.fetch_jp().get("JP_Version") == "1"
    gateway.push(xml.jp(2))
    device.take("JourneyProfile")
    assert {message.qos for message in device.messages} == {2}


def test_the_topic_names_the_train_and_a_preloader_gets_no_events(loaded):
    preloader = loaded.connect("preloader", xml.PRELOADER)
    assert loaded.push(xml.jp(2))["profiles"][0]["sent_to"] == []
    preloader.catch_up()
    assert preloader.from_ground() == []

    app = loaded.connect("app", ("Read-Only", *xml.APP[1:]), xml.APP)
    assert loaded.push(xml.jp(3))["profiles"][0]["sent_to"] == ["app"]
    assert app.take("JourneyProfile").findtext(".//teltsi_OperationalTrainNumber") == "4711"


def test_one_device_has_a_session_for_each_train_until_they_expire(gateway):
    trains = [f"{number}_2027-03-02" for number in (1, 2, 3)]
    for version, train in enumerate(trains, 1):
        gateway.push(xml.jp(version, train=train))
    devices = [gateway.connect("preloader", xml.PRELOADER, train=train) for train in trains]
    assert [device.fetch_jp().get("JP_Version") for device in devices] == ["1", "2", "3"]
    assert [each["train"] for each in gateway.get("/v1/sessions")["sessions"]] == trains
    gateway.skip(2.1 * HOUR)
    assert gateway.get("/v1/sessions")["sessions"] == []


def test_a_silent_app_gets_each_event_once_for_its_whole_journey(gateway):
    long_run = {"day": "2022-01-04", "route": "ABC" * 12}
    gateway.push(xml.jp(**long_run))
    app = gateway.connect()
    gateway.skip(7 * HOUR)
    gateway.push(xml.jp(2, **long_run))
    message_id = app.take("JourneyProfile")[0].get("message_ID")
    gateway.wait_for_deliveries(message_id, {"tablet": "sent"})
    gateway.skip(60)
    assert gateway.deliveries(message_id) == {"tablet": "unanswered"}
    gateway.skip(HOUR)
    assert result(app.ask(app.jp_request())) == "50"
    assert [root[1][0].tag for root in app.from_ground()] == ["SessionTerminationRequest"]


def test_a_device_that_has_acknowledged_before_gets_a_bounded_number_of_repeats(loaded):
    device = loaded.connect()
    loaded.push(xml.jp(2))
    device.answer(device.take("JourneyProfile"))
    device.catch_up()
    loaded.push(xml.jp(3))
    for _ in range(4):
        message_id = device.take("JourneyProfile")[0].get("message_ID")
        loaded.wait_for_deliveries(message_id, {"tablet": "sent"})
        loaded.skip(11)
    assert loaded.deliveries(message_id) == {"tablet": "unanswered"}
    device.catch_up()
    copies = [message.payload for message in device.messages if b'JP_Version="3"' in message.payload]
    assert (len(copies), len(set(copies))) == (4, 1)


def test_a_requested_jp_is_valid_whatever_it_was_pushed_as(gateway):
    device = gateway.connect("preloader", xml.PRELOADER)
    for version, status in enumerate(("Update", "Overwrite", None), 1):
        gateway.push(xml.jp(version, status=status))
        assert dict(device.fetch_jp().attrib) == {"JP_Status": "Valid", "JP_Version": str(version)}


def test_a_large_answer_is_split_under_the_cap(start_gateway):
    gateway = start_gateway(limits={"reply_bytes": 2000})
    names = [f"S{number}" for number in range(40)]
    gateway.push(xml.payload(*map(xml.sp, names)))
    device = gateway.connect()
    request_id = device.ask("".join(map(xml.sp_request, names)))[0].get("correlation_ID")
    device.catch_up()
    replies = device.replies_to(request_id)
    assert [sp.get("SP_ID") for reply in replies for sp in reply[1]] == names
    assert len({reply[0].get("message_ID") for reply in replies}) == len(replies) > 5
    assert max(len(message.payload) for message in device.messages) <= 2000


def test_every_request_gets_an_answer_even_when_the_gateway_fails_on_it(loaded, monkeypatch):
    device = loaded.connect()
    assert result(device.ask("")) == "OK"
    monkeypatch.setitem(requests.HANDLERS, "TC_Request", lambda *_: 1 / 0)
    batch = [
        device.message("Request", part)
        for part in (xml.sp_request("A"), xml.tc_request(), xml.sp_request("B"))
    ]
    before = len(device.messages)
    for message in batch:
        device.send(message)
    device.catch_up()
    assert [result(reply) for reply in device.received[before:-1]] == [None, "50", None]

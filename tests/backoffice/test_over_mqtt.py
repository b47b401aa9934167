"""The back office's calls and the feed over MQTT, on both brokers."""

import json

import pytest

from tests.backoffice.calls import ASK_FOR_REPORT, TRAIN_PATH, MqttClient, audit
from tests.support import xml
from tests.support.processes import wait_for


@pytest.fixture
def gateway(start_gateway, on_each_broker):
    return start_gateway(**on_each_broker)


@pytest.fixture
def office(gateway):
    return gateway.keep(MqttClient(gateway.broker_url))


def test_each_push_gets_its_result(gateway, office):
    device = gateway.connect()
    result = office.call("POST", "/v1/profiles?strict=true", xml.journey(version=2))
    assert [each["result"] for each in result["profiles"]] == ["stored"] * 5
    assert device.take("JourneyProfile").find(".//JourneyProfile").get("JP_Version") == "2"
    assert "version 2 is stored" in office.call("POST", "/v1/profiles", xml.jp(1), 409)["detail"]
    assert office.call("POST", "/v1/profiles", "\n<JourneyProfile", 422)["faults"][0]["line"] == 2
    assert office.call("GET", TRAIN_PATH)["jp"]["version"] == "2"
    assert audit(gateway, "push")[0]["who"] == "mqtt:tms (backoffice)"


def test_a_client_s_calls_are_carried_out_in_their_order(office):
    results = [office.begin("POST", "/v1/profiles", xml.jp(version)) for version in range(1, 31)]
    assert [result()["status"] for result in results] == [200] * 30


def test_events_and_requests_reach_the_train_and_the_reply_comes_back(loaded, office):
    device = loaded.connect(edition="3.00")
    waiting = office.begin("POST", f"{TRAIN_PATH}/requests", ASK_FOR_REPORT)
    request = device.take("StatusReportRequest")

    sent = office.call("POST", f"{TRAIN_PATH}/events?device=tablet", xml.event(xml.network_event("open")))
    assert device.take("NetworkSpecificEvent")[0].get("message_ID") == sent["message_id"]
    office.call("POST", f"{TRAIN_PATH}/texts", json.dumps({"text": "Hält <b>"}))
    assert device.take("MessageText").find(".//MessageText").get("text") == "Hält <b>"

    device.answer(request, xml.report(xml.position(location=1234)))
    assert waiting()["status"] == 200 and 'location="1234"' in waiting()["body"]
    office.call("POST", f"{TRAIN_PATH}/requests?timeout=0.1", ASK_FOR_REPORT, 504)


def test_a_call_that_is_delivered_twice_has_one_effect(loaded, office):
    def push(call_id):
        return office.call("POST", "/v1/profiles?renumber=true", xml.jp(), call_id=call_id)["profiles"][0]

    assert [push(each)["version"] for each in "aab"] == ["2", "2", "3"]


def test_a_wrong_call_gets_a_result_too(loaded, office):
    office.publish("sfera/request/no-identifier", b"")
    for method, path, status in [
        ("GET", "/v1/nothing", 404),
        ("FETCH", "/v1/trains", 405),
        ("", "", 405),
        ("GET", "/v1/trains?limit=ü", 422),
        ("GET", "/v1/trains/ü/%FF", 404),
        ("GET", "/v1/trains/", 404),
    ]:
        assert office.call(method, path, status=status)["status"] == status
    assert office.call("GET", "/v1/trains", call_id="ü €")["total"] == 1
    assert office.call("GET", f"{TRAIN_PATH}/jp").startswith("<JourneyProfile")


def test_tokens_and_the_audit_log_are_not_on_mqtt(office):
    assert "HTTP only" in office.call("POST", "/v1/tokens", '{"role": "backoffice"}', 403)["detail"]
    office.call("GET", "/v1/audit", status=403)


def test_the_feed_is_published_in_pages_that_join_up(loaded, office):
    device = loaded.connect()
    for location in range(3):
        device.tell(xml.report(xml.position(location=location)))
        office.wait(lambda count=location + 1: len(office.entries("B2G_StatusReport")) == count, "entry")
    assert office.entries() == loaded.feed()
    pages = office.pages()
    assert [page["after"] for page in pages] == [0, *(page["next"] for page in pages[:-1])]


def test_a_reader_that_was_away_fetches_what_it_missed(loaded, office):
    device = loaded.connect()
    cursor = office.wait(office.pages, "page")[-1]["next"]
    office.close()
    device.tell(xml.report())
    back = loaded.keep(MqttClient(loaded.broker_url))
    assert back.call("GET", f"/v1/feed?after={cursor}")["entries"] == loaded.feed("B2G_StatusReport") != []


def test_a_push_waits_on_mosquitto_while_the_gateway_is_away(mosquitto, start_gateway):
    gateway = start_gateway(broker=mosquitto.url, topic_prefix="test/")
    office = gateway.keep(MqttClient(mosquitto.url, prefix="test/"))
    gateway.connect(prefix="test/")
    office.wait(office.entries, "entry")
    gateway.stop()
    result = office.begin("POST", "/v1/profiles", xml.journey())
    gateway.start()
    assert result()["status"] == 200
    gateway.connect("second", prefix="test/")
    wait_for(lambda: {each["device"] for each in office.entries()} == {"tablet", "second"}, "the feed")


def test_only_the_back_office_s_token_makes_calls(secured):
    viewer = secured.keep(MqttClient(secured.broker_url, password=secured.token("viewer")))
    viewer.begin("POST", "/v1/profiles", xml.jp(2))
    wait_for(lambda: any(each["attempt"] == "publish" for each in audit(secured, "refused")), "the refusal")
    office = secured.keep(MqttClient(secured.broker_url, password=secured.token("backoffice")))
    assert office.call("GET", TRAIN_PATH)["jp"]["version"] == "1"
    secured.connect(password=secured.token("train", xml.RU, xml.TRAIN))
    viewer.wait(viewer.entries, "entry")
    assert {each.topic for each in viewer.messages} == {"sfera/feed"}


def test_calls_over_mqtt_can_be_turned_off(start_gateway):
    gateway = start_gateway(office_over_mqtt=False)
    office = gateway.keep(MqttClient(gateway.broker_url))
    office.publish("sfera/request/tms/1/POST/v1/profiles", xml.journey()).wait_for_publish(30)
    gateway.connect()
    office.wait(office.entries, "entry")
    assert gateway.train()["jp"] is None

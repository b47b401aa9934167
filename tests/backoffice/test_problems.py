"""What a wrong call is told, and that it changes nothing. Also the probes and the metrics."""

import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.backoffice.calls import ASK_FOR_REPORT, TRAIN_PATH, problem
from tests.support import xml
from tests.support.gateway import Gateway
from tests.support.processes import wait_for

EVENT = xml.event(xml.network_event("open"))
UNKNOWN = f"/v1/trains/{xml.RU}/1_2000-01-01"


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("office") / "data", limits={"push_bytes": 20_000}) as gateway:
        gateway.push(xml.journey(version=5))
        yield gateway


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "cause"),
    [
        ("GET", "/v1/nothing", "", 404, "Not Found"),
        ("DELETE", "/v1/trains", "", 405, "Not Allowed"),
        ("GET", UNKNOWN, "", 404, "there is no train 9910/1_2000-01-01"),
        ("GET", f"{UNKNOWN}/journal", "", 404, "there is no train"),
        ("GET", f"{UNKNOWN}/reports", "", 404, "there is no train"),
        ("GET", "/v1/trains/9910/a%23b", "", 404, "~23"),
        ("GET", "/v1/trains/9910/a%00b", "", 404, "as in its topics"),
        ("GET", f"{TRAIN_PATH}/jp?version=4", "", 404, "no JP of version 4"),
        ("GET", f"{TRAIN_PATH}/jp?edition=5", "", 422, "2.01, 3.00, 4.00"),
        ("GET", "/v1/trains?limit=0", "", 422, "query.limit"),
        ("GET", "/v1/trains?search=%00", "", 422, "query.search"),
        ("GET", "/v1/feed?after=yesterday", "", 422, "query.after"),
        ("GET", "/v1/feed?wait=nan", "", 422, "query.wait"),
        ("POST", f"{UNKNOWN}/events", EVENT, 404, "there is no train"),
        ("POST", f"{TRAIN_PATH}/events?device=x", EVENT, 404, "device x has no session"),
        ("POST", f"{TRAIN_PATH}/events", xml.sp(), 422, "G2B_EventPayload is expected"),
        ("POST", f"{TRAIN_PATH}/events", xml.jp(train="1_2000-01-01"), 422, "not of 9910/4711"),
        ("POST", f"{TRAIN_PATH}/requests", EVENT, 422, "G2B_Request is expected"),
        ("POST", f"{TRAIN_PATH}/requests", ASK_FOR_REPORT, 404, "no device that can be asked"),
        ("POST", f"{TRAIN_PATH}/texts", '{\n"text": }', 422, "line 2: body: this is not JSON"),
        ("POST", f"{TRAIN_PATH}/texts", b'{"text": "H\xe4lt"}', 422, "UTF-8"),
        ("POST", f"{TRAIN_PATH}/texts", "[" * 100_000, 422, "nested too deeply"),
        ("POST", f"{TRAIN_PATH}/texts", '{"text": "a\\ud800"}', 422, "body.text"),
        ("POST", f"{TRAIN_PATH}/texts", " " * 1_000_001, 413, "1000000 bytes"),
        ("PUT", f"{TRAIN_PATH}/availability", '{"dataFirstAvailable": null}', 422, "has a JP already"),
        ("PUT", f"{UNKNOWN}/availability", '{"dataFirstAvailable": "2027-01-01T10:00"}', 422, "timezone"),
        ("POST", "/v1/profiles", "", 422, "no content"),
        ("POST", "/v1/profiles", "<JourneyProfile>", 422, "line 1"),
        ("POST", "/v1/profiles", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', 422, "DOCTYPE"),
        ("POST", "/v1/profiles", EVENT, 422, "there is no JourneyProfile"),
        ("POST", "/v1/profiles?renumber=perhaps", xml.jp(6), 422, "query.renumber"),
        ("POST", "/v1/profiles?strict=true", xml.jp(6, route="AZ"), 422, "not stored"),
        ("POST", "/v1/profiles", xml.jp(4), 409, "version 4 of 9910/4711_2027-03-02 is refused: version 5"),
        ("POST", "/v1/profiles", xml.payload(xml.jp(6), xml.sp(length=9999)), 409, "other content"),
        ("POST", "/v1/profiles", xml.jp(6) + " " * 20_000, 413, "limits.push_bytes"),
        ("POST", "/v1/profiles", "<a>" * 100 + "</a>" * 100, 413, "64"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_wrong_call_is_told_the_cause_and_changes_nothing(office, method, path, body, status, cause):
    before = office.get("/v1/trains"), office.train()
    assert cause in problem(office.http.request(method, path, content=body), status)["detail"]
    assert (office.get("/v1/trains"), office.train()) == before


@pytest.mark.parametrize("path", ["/v1/profiles", "/v1/validate"])
def test_each_fault_has_its_line_path_and_reason(office, path):
    body = xml.payload("\n", xml.sp("D", length="long"), "\n\n", xml.sp("E", length="short"))
    faults = problem(office.http.post(path, content=body), 422)["faults"]
    assert [fault["line"] for fault in faults] == [2, 4]
    for fault, number, value in zip(faults, (1, 2), ("long", "short"), strict=True):
        assert fault["path"].startswith(f"/G2B_ReplyPayload/SegmentProfile[{number}]")
        assert value in fault["reason"]


def test_a_body_of_unstated_length_is_bounded_too(office):
    problem(office.http.post("/v1/profiles", content=iter([b" " * 15_000] * 2)), 413)


def test_a_body_that_breaks_off_is_not_acted_on(office, caplog):
    url = office.http.base_url
    for path, body in ("/v1/profiles", xml.jp(6)), (f"{TRAIN_PATH}/texts", '{"text": "half"}'):
        with socket.create_connection((url.host, url.port)) as connection:
            head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000\r\n\r\n"
            connection.sendall((head + body).encode())
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)
    assert office.train()["jp"]["version"] == "5"
    assert [each for each in office.get("/v1/audit")["entries"] if each["action"] == "event"] == []
    assert "Traceback" not in caplog.text


def test_a_request_that_is_not_answered_is_a_504(loaded):
    device = loaded.connect()
    body = problem(loaded.post(f"{TRAIN_PATH}/requests", ASK_FOR_REPORT, 504, timeout=0.1), 504)
    assert body["message_id"] == device.take("StatusReportRequest")[0].get("message_ID")


def test_a_repeated_call_with_the_same_idempotency_key_has_no_second_effect(loaded):
    def push(key):
        response = loaded.http.post(
            "/v1/profiles?renumber=true", content=xml.jp(), headers={"Idempotency-Key": key}
        )
        return response.json()["profiles"][0]["version"]

    assert [push("a"), push("a"), push("b")] == ["2", "2", "3"]


def test_the_api_description_has_the_routes_and_their_errors(office):
    paths = office.get("/openapi.json")["paths"]
    responses = paths["/v1/profiles"]["post"]["responses"]
    assert list(responses) == ["200", "4XX"] and "application/problem+json" in responses["4XX"]["content"]
    assert paths["/v1/feed"]["get"]["security"] and "security" not in paths["/readyz"]["get"]


def test_the_gateway_is_alive_but_not_ready_while_its_broker_is_away(mosquitto, start_gateway):
    gateway = start_gateway(broker=mosquitto.url)
    assert gateway.http.head("/readyz").status_code == 200
    mosquitto.stop()
    wait_for(lambda: not gateway.is_ready(), "the gateway to notice")
    assert "not subscribed" in problem(gateway.http.get("/readyz"), 503)["detail"]
    assert gateway.get("/healthz") == {"status": "alive"}
    mosquitto.start()
    wait_for(gateway.is_ready, "the gateway to be back")
    assert gateway.connect().fetch_jp().get("JP_Status") == "Unavailable"


def test_metrics_count_what_happened(loaded):
    device = loaded.connect()
    device.fetch_jp()
    device.exchange(b"not XML")

    def total(name, **labels):
        families = text_string_to_metric_families(loaded.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        return sum(sample.value for sample in samples if sample.labels.items() >= labels.items())

    wait_for(lambda: total("sfera_messages_received_total", outcome="13") == 1, "the count")
    assert total("sfera_messages_received_total", outcome="ok") == 2
    assert total("sfera_profiles_pushed_total", kind="SP", result="stored") == 3
    assert (total("sfera_sessions"), total("sfera_ready")) == (1, 1)

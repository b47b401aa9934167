"""Issuing and revoking at a running gateway, providers' tokens, and Mosquitto's accounts."""

import time
from contextlib import closing
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from sfera.access.principal import account_name
from sfera.access.tokens.keys import KEY_FILE_NAME
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.mosquitto.dynamic_security import write_initial_file
from sfera.mqtt.mosquitto.provisioner import Provisioner
from sfera.protocol.times import parse_time
from tests.access.cases import Clock
from tests.access.provider import Provider
from tests.access.undertaking import ROLE, RU, RUN
from tests.backoffice.calls import TRAIN_PATH, EventStream, MqttClient, audit, call, issue, problem
from tests.mqtt.plain import PlainClient
from tests.support import xml
from tests.support.brokers import Mosquitto, needs_dynamic_security
from tests.support.device import Listener
from tests.support.processes import wait_for

B2G = f"90940/4/B2G/{xml.RU}/{xml.TRAIN}/tablet"
OWN = {"company": xml.RU, "train": xml.TRAIN}


def connect(url, password, name="user"):
    address = replace(BrokerAddress.parse(url), username=name, password=password)
    return closing(PlainClient(address, name))


def is_admitted(url, password, name="user"):
    with connect(url, password, name) as client:
        return client.admitted


def revoke(gateway, **body):
    response = gateway.http.post("/v1/tokens/revoke", json=body)
    assert response.status_code == 200, response.text


@pytest.mark.parametrize("wrapping", ["", "OAUTH~app~", "OPENID~app~~"])
def test_an_issued_token_gets_its_train_s_journey(start_gateway, wrapping):
    gateway = start_gateway(no_auth=False, ws_port=0)
    gateway.push(xml.journey())
    issued = issue(gateway, **OWN, device="tablet", ttl=600)
    assert issued.items() >= (OWN | {"role": "train", "device": "tablet"}).items()
    assert 500 < parse_time(issued["expires_at"]) - time.time() <= 601
    device = gateway.connect(url=gateway.ws_url, password=wrapping + issued["token"])
    assert device.fetch_jp().get("JP_Version") == "1"
    assert not is_admitted(gateway.broker_url, None)


def test_a_name_that_no_train_can_have_draws_a_warning(secured):
    assert "warnings" not in issue(secured, **OWN)
    for train in "4711", "4711_2027-13-02":
        (warning,) = issue(secured, **OWN | {"train": train})["warnings"]
        assert "<number>_<YYYY-MM-DD>" in warning["reason"]


def test_an_undertaking_need_not_name_itself(secured):
    token = secured.token("undertaking", xml.RU)
    response = call(secured, token, "POST", "/v1/tokens", json={"train": xml.TRAIN})
    assert response.json()["company"] == xml.RU
    assert response.headers["cache-control"] == "no-store"


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("", {"company": xml.RU}, "needs a train"),
        ("", OWN | {"train": "#"}, "one topic level"),
        ("", OWN | {"ttl": 0}, "lifetime"),
        ("", OWN | {"ttl": 1e12}, "lifetime"),
        ("", OWN | {"trian": "1"}, "body.trian"),
        ("", {"role": "root"}, "body.role"),
        ("", {"role": "viewer", "company": xml.RU}, "cannot name a company"),
        ("", OWN | {"standard": True, "device": "cab"}, "names no device"),
        ("", OWN | {"standard": True, "subject": "a\nb"}, "'sub'"),
        ("", OWN | {"standard": False, "read_only": True}, "only a token in the standard's form"),
        ("", {"role": "viewer", "standard": True}, "for one train"),
        ("", {"role": "undertaking", "company": xml.RU, "read_only": True}, "for one train"),
        ("/revoke", {}, "either token or token_id"),
        ("/revoke", {"token": "a.b.c"}, "not a JWT"),
        ("/revoke", {"token_id": "a\u200b"}, "identifier"),
        ("/revoke", {"token_id": "eyJhbGciOiJFUzI1"}, "a piece of one"),
        ("/revoke", {"token_id": "sfera-0123"}, "16 hexadecimal digits"),
        ("/account", {}, "keeps no accounts"),
    ],
)
def test_a_wrong_call_about_tokens_names_its_cause(two_undertakings, path, body, cause):
    assert cause in problem(two_undertakings.http.post(f"/v1/tokens{path}", json=body), 422)["detail"]


@pytest.mark.parametrize("by", ["token", "token_id"])
def test_revoking_ends_a_live_connection_and_outlasts_a_restart(secured, by):
    issued, other = issue(secured), issue(secured)
    with (
        connect(secured.broker_url, issued["token"]) as client,
        connect(secured.broker_url, other["token"], "other") as bystander,
    ):
        assert client.admitted
        revoke(secured, **{by: issued[by]})
        wait_for(lambda: client.gone, "the connection to end")
        assert bystander.is_served()
    secured.restart()
    assert not is_admitted(secured.broker_url, issued["token"])
    assert is_admitted(secured.broker_url, other["token"])


def test_revoking_ends_access_over_http_and_an_open_stream(secured):
    token = issue(secured, role="viewer")["token"]
    with EventStream(secured, token) as stream, pytest.raises(EOFError):
        revoke(secured, token=token)
        stream.entry()
    assert "revoked" in problem(call(secured, token, "GET", "/v1/trains"), 401)["detail"]


def test_expiry_ends_a_connection_and_a_stream(secured):
    token = issue(secured, role="viewer", ttl=600)["token"]
    with connect(secured.broker_url, token) as client, EventStream(secured, token) as stream:
        assert client.admitted
        secured.service.office.authority.clock = lambda: time.time() + 601
        with pytest.raises(EOFError):
            stream.entry()
        wait_for(lambda: client.gone, "the connection to end")


def test_an_undertaking_revokes_only_by_showing_a_token_of_its_own_company(secured):
    token, issued = secured.token("undertaking", xml.RU), issue(secured)
    for body in {"token_id": issued["token_id"]}, {"token": secured.token("backoffice")}:
        problem(call(secured, token, "POST", "/v1/tokens/revoke", json=body), 403)
    assert is_admitted(secured.broker_url, issued["token"])


@pytest.fixture
def provider():
    with Provider() as provider:
        yield provider


def test_a_provider_s_tokens_work_over_http_and_mqtt(start_gateway, provider):
    settings = provider.settings(
        claims={"role": "realm.roles", "company": "ru"}, roles={"ops": "undertaking"}
    )
    gateway = start_gateway(no_auth=False, access={"providers": [settings]})
    gateway.push(xml.journey())
    token = provider.token({"realm": {"roles": ["ops"]}, "ru": xml.RU})
    assert call(gateway, token, "GET", TRAIN_PATH).status_code == 200
    problem(call(gateway, token, "GET", f"/v1/trains/2185/{xml.TRAIN}"), 403)
    problem(call(gateway, provider.token({"realm": {"roles": ["backoffice"]}}), "GET", TRAIN_PATH), 401)
    problem(call(gateway, provider.token({"ru": xml.RU, "train": "1", "aud": "x"}), "GET", TRAIN_PATH), 401)

    provider.add_key("rotated", "RS256")
    for_train = provider.token({"ru": xml.RU, "train": xml.TRAIN}, "rotated")
    assert gateway.connect(password=for_train).fetch_jp().get("JP_Version") == "1"
    with connect(gateway.broker_url, for_train) as client:
        revoke(gateway, token=for_train)
        wait_for(lambda: client.gone, "the connection to end")


def test_a_provider_that_is_down_keeps_only_its_own_tokens_out(start_gateway, provider):
    provider.answer = (503, b"")
    gateway = start_gateway(no_auth=False, access={"providers": [provider.settings()]})
    problem(call(gateway, provider.token({"role": "viewer"}), "GET", "/v1/trains"), 401)
    assert gateway.get("/v1/trains")["total"] == 0


@pytest.fixture
def guarded_mosquitto(tmp_path):
    write_initial_file(tmp_path / "accounts.json", "p@ss/word")
    (tmp_path / "password").write_text("p@ss/word\n")
    with Mosquitto(tmp_path / "mosquitto", dynamic_security=tmp_path / "accounts.json") as broker:
        yield broker


@pytest.fixture
def accounts_clock(monkeypatch):
    """The clock by which gateways remove accounts from Mosquitto."""
    clock, make = Clock(), Provisioner.__init__
    monkeypatch.setattr(
        Provisioner, "__init__", lambda *given, **named: make(*given, **named | {"clock": clock})
    )
    return clock


@pytest.fixture
def provisioning(request, guarded_mosquitto, provider, accounts_clock, start_gateway, tmp_path):
    gateway = start_gateway(
        no_auth=False,
        broker=guarded_mosquitto.url.replace("//", "//sfera-gateway@"),
        broker_password_file=tmp_path / "password",
        mosquitto=getattr(request, "param", {}),
        access={"providers": [provider.settings()]},
    )
    gateway.push(xml.journey())
    return gateway


def login(issued, wrapping=""):
    return {
        "username": issued["username"],
        "client_id": issued["client_id"],
        "password": wrapping + issued["token"],
    }


@needs_dynamic_security
def test_issuing_makes_an_account_on_mosquitto_and_its_end_removes_it(provisioning, accounts_clock):
    gateway, url = provisioning, provisioning.broker_url
    app = issue(gateway, **OWN, password_wrapping="OAUTH~app~")
    assert gateway.connect(**login(app, "OAUTH~app~")).fetch_jp().get("JP_Version") == "1"
    office = gateway.keep(MqttClient(url, **login(issue(gateway, role="backoffice"))))
    assert office.call("GET", "/v1/trains")["total"] == 1

    revoked, brief = issue(gateway), issue(gateway, **OWN, ttl=600)
    with (
        connect(url, brief["token"], brief["username"]) as expiring,
        connect(url, revoked["token"], revoked["username"]) as client,
    ):
        assert expiring.admitted and client.subscribe(B2G.replace("B2G", "G2B"))
        assert not client.subscribe("90940/#")
        revoke(gateway, token_id=revoked["token_id"])
        accounts_clock.skipped = 601
        wait_for(lambda: client.gone and expiring.gone, "both connections to end")
    assert not any(is_admitted(url, each["token"], each["username"]) for each in (revoked, brief))


@needs_dynamic_security
def test_a_provider_s_token_gets_its_own_account_on_mosquitto(provisioning, provider):
    token = provider.token(OWN)
    for _ in range(2):
        account = call(provisioning, token, "POST", "/v1/tokens/account").json()
    assert provisioning.connect(**login(account | {"token": token})).fetch_jp() is not None


@needs_dynamic_security
def test_revoking_a_user_name_ends_the_provider_s_token_behind_it(provisioning, provider):
    token = provider.token(OWN | {"jti": "theirs"})
    name = call(provisioning, token, "POST", "/v1/tokens/account").json()["username"]
    with connect(provisioning.broker_url, token, name) as client:
        answer = provisioning.http.post("/v1/tokens/revoke", json={"token_id": name}).json()
        wait_for(lambda: client.gone, "the connection to end")
    assert answer == {"revoked": name, "verified": False}
    assert "revoked" in problem(call(provisioning, token, "POST", "/v1/tokens/account"), 401)["detail"]


@needs_dynamic_security
def test_replacing_the_key_ends_its_tokens_on_mosquitto_but_not_a_provider_s(provisioning, provider):
    url, old, token = provisioning.broker_url, issue(provisioning, role="backoffice"), provider.token(OWN)
    account = call(provisioning, token, "POST", "/v1/tokens/account").json()
    with connect(url, old["token"], old["username"]) as client:
        provisioning.restart()
        issue(provisioning)
        assert client.is_served()
        (provisioning.data / KEY_FILE_NAME).unlink()
        with capture_logs() as logs:
            provisioning.restart()
        wait_for(lambda: client.gone, "the connection to end")
    assert not is_admitted(url, old["token"], old["username"])
    assert is_admitted(url, token, account["username"])
    assert not any("checks no tokens" in each["event"] for each in logs)


def test_a_broker_that_the_gateway_cannot_guard_draws_a_warning(start_gateway, mosquitto):
    with capture_logs() as logs:
        start_gateway(no_auth=False, broker=mosquitto.url)
    (warning,) = (each for each in logs if "checks no tokens on MQTT" in each["event"])
    assert (warning["log_level"], warning["topics"]) == ("warning", "90940/# sfera/#")
    assert [each["tokens_on_mqtt"] for each in logs if each["event"] == "started"] == [False]


@needs_dynamic_security
@pytest.mark.parametrize("provisioning", [{"timeout_seconds": 3}], ids=["brief wait"], indirect=True)
def test_no_token_is_issued_while_mosquitto_is_away(provisioning, guarded_mosquitto):
    guarded_mosquitto.stop()
    response = provisioning.http.post("/v1/tokens", json=OWN)
    assert "cannot manage accounts" in problem(response, 502)["detail"]
    assert "p@ss" not in response.text and not audit(provisioning, "token issued")


@needs_dynamic_security
def test_on_mosquitto_a_standard_token_s_topics_end_in_its_client_identifier(provisioning, provider):
    gateway, token = (
        provisioning,
        provider.token({"sub": "cab 7", RU: xml.RU, RUN: xml.TRAIN, ROLE: "active"}),
    )
    theirs = call(gateway, token, "POST", "/v1/tokens/account").json() | {"token": token}
    reader = gateway.keep(Listener(gateway.broker_url, ["90940/#"], **login(issue(gateway, role="viewer"))))
    for issued in issue(gateway, **OWN, standard=True), theirs:
        name = issued["client_id"]
        with connect(gateway.broker_url, issued["token"], name) as client:
            for train in xml.TRAIN, "2027-03-02_4711":
                assert client.subscribe(f"90940/4/G2B/{xml.RU}/{train}/{name}")
                assert client.subscribe(f"90940/4/event/{xml.RU}/{train}")
                assert not any(client.subscribe(f"90940/4/G2B/{xml.RU}/{train}/{x}") for x in ("tablet", "+"))
            client.publish(B2G, b"as another device")
        assert gateway.connect(name, **login(issued)).fetch_jp().get("JP_Version") == "1"
        reader.wait(lambda name=name: any(each.topic.endswith(name) for each in reader.messages), "message")
    assert B2G not in {each.topic for each in reader.messages}


@needs_dynamic_security
def test_a_read_only_token_gets_no_account_on_mosquitto(provisioning, provider):
    cause = "through the front door only"
    response = provisioning.http.post("/v1/tokens", json=OWN | {"read_only": True})
    assert cause in problem(response, 422)["detail"] and not audit(provisioning, "token issued")
    for role in {ROLE: "read-only"}, {}:
        token = provider.token({"sub": "cab 7", "jti": "1", RU: xml.RU, RUN: xml.TRAIN} | role)
        assert cause in problem(call(provisioning, token, "POST", "/v1/tokens/account"), 403)["detail"]
        assert cause in audit(provisioning, "refused")[-1]["reason"]
        assert not is_admitted(provisioning.broker_url, token, account_name("1"))

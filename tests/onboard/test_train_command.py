import signal

import pytest
from cryptography import x509

from sfera.config import Settings
from sfera.mqtt.mosquitto.dynamic_security import write_initial_file
from sfera.service.wiring import Service
from sfera.testing import Sandbox
from tests.onboard.tools import RU, TRAIN, dead_broker, read_until, running
from tests.support import xml
from tests.support.brokers import Mosquitto, needs_dynamic_security
from tests.support.certificates import CertificateAuthority


def test_it_prints_the_timetable_and_saves_a_whole_package(sfera, line, edition, tmp_path):
    result = sfera("train", RU, TRAIN, "--data", line.data, "--edition", edition, "--out", tmp_path / "out")
    assert result.exit_code == 0, result.output
    assert "8.7  Brelitz       08:06:00  08:07:00   stop" in result.stdout
    assert len(list((tmp_path / "out").iterdir())) == 9
    assert sfera("validate", "--package", tmp_path / "out").exit_code == 0
    assert line.call("GET", "/v1/sessions")["sessions"] == []


def test_it_says_where_local_time_changes(sfera, line):
    zones = (
        xml.sp(name).replace(" SP_Length", f' UTC_Offset="{code}" SP_Length')
        for name, code in zip("AB", (60, 42), strict=True)
    )
    line.push(xml.payload(xml.jp(train="1_2027-03-02", route="AB", tc_owner=None), *zones).encode())
    printed = sfera("train", RU, "1_2027-03-02", "--data", line.data).stdout
    assert "Local time is UTC+01:00 from A1\nLocal time is UTC-03:30 from B1" in printed


def test_the_local_key_is_used_only_for_the_local_broker(sfera, line, monkeypatch):
    with Sandbox(access={"key_file": line.data / next(line.data.glob("*.pem")).name}) as other:
        monkeypatch.setenv("SFERA_DATA", str(line.data))
        assert sfera("train", RU, TRAIN, "--broker", line.broker_url).exit_code == 0
        # The other gateway would take the token, had one been sent.
        result = sfera("train", RU, TRAIN, "--broker", other.broker_url)
        assert result.exit_code == 1
        assert "refuses the connection" in result.stderr and "Give --token" in result.stderr
        other.push_samples()
        assert (
            sfera("train", RU, TRAIN, "--broker", other.broker_url, "--token", line.token(RU)).exit_code == 0
        )


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ([RU, "1_2027-03-02"], 1, "its JP is Unavailable"),
        ([RU, "4711"], 2, "<number>_<YYYY-MM-DD>"),
        ([RU, "4711_2027-13-02"], 2, "2027-13-02 is not a date"),
        (["99#0", TRAIN], 2, "four characters"),
        ([RU, TRAIN, "--edition", "5"], 2, "no SFERA edition"),
        ([RU, TRAIN, "--broker", "localhost"], 2, "must start with mqtt://"),
        ([RU, TRAIN, "--drive", "--speed", "0"], 2, "above 0"),
    ],
)
def test_bad_calls(sfera, empty, arguments, status, cause):
    result = sfera("train", *arguments, "--data", empty.data)
    assert (result.exit_code, result.stdout) == (status, "")
    assert cause in result.stderr


def test_it_trusts_the_local_gateway_s_certificate_on_both_listeners(sfera, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tls = CertificateAuthority(tmp_path / "authority").server(hosts=[x509.DNSName("gateway.example")])
    (tmp_path / "all.xml").write_text(xml.journey())
    settings = Settings(http_port=0, mqtt_port=0, ws_port=0, tls=tls)
    with Service(settings) as service, service.announced():
        assert sfera("push", "all.xml").exit_code == 0
        for flags in [], ["--broker", service.ws_url]:
            result = sfera("train", xml.RU, xml.TRAIN, *flags)
            assert result.exit_code == 0, result.stderr
        stranger = sfera("train", xml.RU, xml.TRAIN, "--broker", service.broker_url, "--data", "elsewhere")
        assert stranger.exit_code == 1 and "--ca-file" in stranger.stderr


def test_a_missing_client_certificate_is_named(sfera, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tls = CertificateAuthority(tmp_path / "authority").server(client_certificates=True)
    with (
        Service(Settings(http_port=0, mqtt_port=0, ws_port=0, tls=tls)) as service,
        service.announced(),
    ):
        for url in service.broker_url, service.ws_url:
            result = sfera("train", RU, TRAIN, "--broker", url)
            assert result.exit_code == 1 and "--cert-file" in result.stderr, result.stderr


def test_a_dead_broker_is_one_line(sfera, tmp_path):
    with dead_broker() as url:
        result = sfera("train", RU, TRAIN, "--broker", url, "--data", tmp_path)
    assert result.exit_code == 1
    assert (
        result.stderr.startswith(f"sfera: cannot reach the broker at {url}")
        and result.stderr.count("\n") == 1
    )


def test_driving_waits_for_the_jp_follows_the_ground_and_ends_its_session(empty):
    with running("train", RU, TRAIN, "--data", empty.data, "--drive", "--speed", 30) as process:
        read_until(process.stdout, "waiting for it")
        empty.push(xml.journey().encode())
        read_until(process.stdout, "leaves")
        empty.push(xml.jp(2, minute=3).encode())
        read_until(process.stdout, "follows JP version 2")
        empty.send_text(RU, TRAIN, "Hold\u202eon")
        read_until(process.stdout, "text: Hold\\u202eon")
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0
    assert empty.call("GET", "/v1/sessions")["sessions"] == []
    assert empty.feed("B2G_StatusReport")


@needs_dynamic_security
def test_on_mosquitto_with_accounts(sfera, tmp_path, monkeypatch):
    write_initial_file(security := tmp_path / "security.json", "secret")
    with (
        Mosquitto(tmp_path / "mosquitto", dynamic_security=security) as broker,
        Sandbox(broker=broker.url.replace("//", "//sfera-gateway:secret@"), mosquitto={}) as gateway,
    ):
        gateway.push_samples()
        token = gateway.call("POST", "/v1/tokens", json={"company": RU, "train": TRAIN})["token"]
        given = sfera("train", RU, TRAIN, "--broker", broker.url, "--token", token, "--data", tmp_path)
        assert "Eschgrund" in given.stdout, given.output
        with running("record", tmp_path / "r.jsonl", "--data", gateway.data) as recorder:
            read_until(recorder.stderr, "Recording")
            # Two devices, which must share their token's one connection in the replay.
            for _ in range(2):
                assert "Eschgrund" in sfera("train", RU, TRAIN, "--data", gateway.data).stdout
            recorder.terminate()
            assert recorder.wait(30) == 0
        replayed = sfera("replay", tmp_path / "r.jsonl", "--check", "--data", gateway.data)
        assert replayed.exit_code == 0, replayed.output
        monkeypatch.setenv("SFERA_DATA", str(gateway.data))
        assert "Eschgrund" in sfera("train", RU, TRAIN, "--broker", broker.ws_url).stdout

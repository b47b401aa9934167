"""Data that the released program stored opens whole, and work goes on where it stopped."""

import json

import pytest

from sfera import BrokerError, Device
from tests.backoffice.calls import call, problem
from tests.promises.fetching import ask_for_jp, fetch_journey
from tests.promises.losses import losses
from tests.promises.released_data import NOTES, replace_key, unpack_directory, unpacked
from tests.store.stored_sample import answers
from tests.support import xml
from tests.support.device import result
from tests.support.processes import run_sfera
from tests.support.reference import SAMPLES

SAID = NOTES["http"]


@pytest.fixture
def tokens(tmp_path, stored):
    return replace_key(tmp_path / "data")


@pytest.fixture(params=["sqlite", "postgresql", "sqlite-moved-to-postgresql"])
def stored(request, tmp_path):
    """Puts the data in its place, and gives the settings that lead there."""
    if request.param == "sqlite":
        unpack_directory(tmp_path / "data")
        return {}
    server = request.getfixturevalue("postgres_server")
    url = server.new_database()
    if request.param == "postgresql":
        server.execute(unpacked("postgresql.sql"), url)
    else:
        unpack_directory(tmp_path / "old")
        done = run_sfera("restore", tmp_path / "old/sfera.db", "--database", url)
        assert done.returncode == 0, done.stderr
    return {"database": url}


@pytest.fixture
def gateway(start_gateway, stored, tokens):
    return start_gateway(**NOTES["settings"], **stored)


@pytest.fixture
def resume(gateway, tokens):
    """A device of the stored sessions, which connects with its old token and does not shake hands."""
    return lambda name: gateway.device(name, password=tokens[name], **NOTES["devices"][name])


def test_the_back_office_reads_all_of_it_now_after_a_restart_and_in_twenty_years(gateway):
    assert list(losses(SAID, answers(gateway, SAID))) == []
    gateway.restart()
    gateway.skip(20 * 365 * 86_400)
    gateway.sweep()
    assert list(losses(SAID, answers(gateway, SAID))) == []


def test_each_session_goes_on_and_is_given_the_same_profiles(gateway, tokens, resume):
    for name, journey in NOTES["journeys"].items():
        device = resume(name)
        assert fetch_journey(device) == journey
        assert result(device.tell(xml.report(xml.position("BRE-DOR")))) == "OK"

    later = gateway.get("/v1/feed", after=SAID["/v1/feed"]["next"], type="B2G_StatusReport")["entries"]
    assert [each["device"] for each in later] == list(NOTES["devices"])

    sessionless = gateway.device("new", password=tokens["planned"])
    assert ask_for_jp(sessionless).find(".//JourneyProfile") is None


def test_a_new_plan_builds_on_the_stored_plans_and_infrastructure(gateway, resume):
    device = resume("planned")
    gateway.post("/v1/plans", (SAMPLES / "plans/update-4711-delayed.json").read_bytes(), company=xml.RU)
    jp = device.take("JourneyProfile").find(".//JourneyProfile")
    assert (jp.get("JP_Version"), jp.xpath(".//@ASR_Speed")) == ("3", ["60"])


def test_a_new_jp_reaches_the_stored_sessions_under_each_name_of_its_train(gateway, resume):
    for pushed, names in (("by-taf", ["by-number", "by-taf"]), ("taf-only", ["taf-only"])):
        devices = list(map(resume, names))
        jp = SAID["/v1/trains/{company}/{train}/jp".format(**NOTES["devices"][pushed])]
        gateway.push(jp, renumber=True, strict=True)
        for device in devices:
            assert device.take("JourneyProfile").find(".//JourneyProfile").get("JP_Version") == "2"


def test_revoked_tokens_stay_revoked_and_the_others_work(gateway, tokens):
    gateway.sweep()
    assert call(gateway, tokens["office"], "GET", "/v1/trains").status_code == 200
    for name in ("revoked", "revoked-by-id"):
        assert "revoked" in problem(call(gateway, tokens[name], "GET", "/v1/trains"), 401)["detail"]

    with Device(gateway.broker_url, xml.RU, xml.TRAIN, token=tokens["planned"]) as device:
        device.handshake()
        assert device.has_session
    with pytest.raises(BrokerError), Device(gateway.broker_url, xml.RU, xml.TRAIN, token=tokens["revoked"]):
        pass


def test_the_stored_plans_and_track_data_can_be_sent_again(gateway, resume):
    for name in ("train-4711.json", "update-speed-restriction.json"):
        (plan,) = gateway.post("/v1/plans", (SAMPLES / "plans" / name).read_bytes(), company=xml.RU).json()[
            "plans"
        ]
        assert plan["result"] == "unchanged"
    # The line as it was released, but for codes that the release did not read.
    track_data = json.loads((SAMPLES / "plans/infrastructure.json").read_bytes())
    del track_data["propertiesAreas"][0]["linearElementSpeedProfiles"][0]["oppositeDirProfile"]
    for body in (json.dumps(track_data), (SAMPLES / "plans/map.json").read_bytes()):
        assert gateway.http.put("/v1/infrastructure/1.0", content=body).json()["result"] == "unchanged"
    device = resume("planned")
    gateway.post("/v1/plans", (SAMPLES / "plans/update-4711-delayed.json").read_bytes(), company=xml.RU)
    sp = device.ask(xml.sp_request("BRE-DOR", "2"))
    assert sp.xpath(".//teltsi_PrimaryLocationName/text()") == ["Corvenbach"] and sp.xpath(".//VirtualBalise")

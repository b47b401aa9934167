"""Rules of the Data Handbook that no other test shows, and the list of all in docs/conformance.md."""

import re

import pytest

from tests.support import xml
from tests.support.device import result
from tests.support.reference import PROJECT

OTHER_IM, OTHER_RU = "9902", "9920"
EDITIONS = pytest.mark.parametrize("edition", xml.EDITIONS)


def test_each_rule_in_the_doc_names_tests_that_exist():
    page = (PROJECT / "docs/conformance.md").read_text()
    section = page.partition("\n## The handbook's rules")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| \d.*\|([^|]*)\|$", section, re.M)
    assert rows
    for tests in rows:
        named = re.findall(r"`([\w/]+\.py)::(test_\w+)`", tests)
        assert 0 < len(named) == tests.count("`") / 2, tests
        for file, name in named:
            assert f"\ndef {name}(" in (PROJECT / "tests" / file).read_text(), f"{file} has no {name}"


@EDITIONS
def test_an_sps_identifier_is_unique_only_in_its_zone(rig, edition):
    rig.push(xml.sp("A", length=12000, im=OTHER_IM))
    cab, request = rig.connect(edition=edition), xml.sp_request("A")
    found = [cab.ask(each).find(".//SegmentProfile") for each in (request, request.replace(xml.IM, OTHER_IM))]
    assert [sp.get("SP_Length") for sp in found] == ["10000", "12000"]


@EDITIONS
def test_a_tcs_identifier_is_unique_only_for_its_owner(rig, edition):
    rig.push(xml.payload(xml.jp(2, tc_owner=OTHER_RU), xml.tc(owner=OTHER_RU, trainLength=700)))
    cab = rig.connect(edition=edition)
    found = [cab.ask(xml.tc_request(owner=owner)).find(".//TC_Features") for owner in (xml.RU, OTHER_RU)]
    assert [features.get("trainLength") for features in found] == ["200", "700"]


@EDITIONS
def test_each_change_of_the_train_has_its_own_tc_id_and_the_original_stays(rig, edition):
    cab, ids = rig.connect(edition=edition), ["T"]
    for length in (100, 150):
        assert result(cab.tell(xml.report(xml.tc_change(trainLength=length)))) == "OK"
        ids.append(cab.fetch_jp().find(".//TrainCharacteristicsRef").get("TC_ID"))
    lengths = [cab.ask(xml.tc_request(each)).find(".//TC_Features").get("trainLength") for each in ids]
    assert lengths == ["200", "100", "150"]


@EDITIONS
def test_every_message_names_the_version_of_its_schema_and_a_reply_its_request(rig, edition):
    cab = rig.connect(edition=edition)
    message_id = "6f1c2a52-8d0e-4b7a-9c3d-2e5f7a9b1c4d"
    reply = cab.ask(cab.jp_request(), message_id=message_id, SFERA_version=f"{edition[0]}.7")
    rig.push(xml.jp(2, minute=3))
    rig.settled()
    (event,) = (each for topic in cab.events() for each in topic)
    headers = [(each[0].get("SFERA_version"), each[0].get("correlation_ID")) for each in (reply, event)]
    assert headers == [(edition, message_id), (edition, None)]


@EDITIONS
def test_local_time_reaches_the_cab(rig, edition):
    summer = xml.jp(2, route="L").replace("TP_StopSkipPass", 'daylightSaving="true" TP_StopSkipPass')
    rig.push(xml.payload(summer, xml.sp("L").replace("SP_Length", 'UTC_Offset="60" SP_Length')))
    cab = rig.connect(edition=edition)
    assert cab.ask(xml.sp_request("L")).xpath("//@UTC_Offset") == ["60"]
    assert cab.fetch_jp().xpath(".//@daylightSaving") == ["true", "true"]


def test_a_time_needs_a_timing_point_or_a_zone(gateway):
    answer = gateway.post("/v1/profiles", xml.jp().replace('<TP_ID_Reference TP_ID="A1"/>', ""), 422)
    assert "expected TP_ID_Reference or TimingPointZoneReference" in answer.text

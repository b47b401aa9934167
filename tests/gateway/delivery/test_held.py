"""A JP replaces a cab's journey only when all that it refers to can be fetched."""

import pytest

from sfera.gateway.delivery.retention import KEPT_JOURNEYS
from sfera.gateway.profiles import versions as stored
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST
from tests.gateway.delivery.test_convergence import DOOR, versions
from tests.support import xml
from tests.support.device import result

OTHER_TC = xml.jp(2).replace('TC_ID="T"', 'TC_ID="U"')
ANY_MINOR = xml.jp(2, route="A", sp_version=("1", None)).replace('"A2"', '"A3"')
# The JP, what it lacks, and what brings that.
LACKS = {
    "an SP": (xml.jp(2, route="AD"), "SP 9901/D version 1.0", xml.sp("D")),
    "a version": (xml.jp(2, route="A", sp_version=("2", "0")), "SP 9901/A version 2.0", xml.sp("A", "2")),
    "a TC": (OTHER_TC, "TC 9910/U version 1.0", xml.tc("U")),
    "a timing point": (
        ANY_MINOR,
        "timing point A3 of SP 9901/A version 1",
        xml.sp("A", "1", "1").replace('"A2"', '"A3"'),
    ),
}


@pytest.fixture
def cab(rig, edition):
    cab = rig.connect(edition=edition, **DOOR)
    cab.fetch_jp()
    return cab


@pytest.mark.parametrize("lack", LACKS)
def test_it_is_held_until_what_it_lacks_comes_to_any_gateway(pair, lack):
    (first, second), (jp, missing, profile) = pair, LACKS[lack]
    first.push(xml.journey())
    cab = first.connect(**DOOR)
    cab.fetch_jp()
    (entry,) = first.push(jp)["profiles"]
    held = {"devices": ["tablet"], "missing": [missing]}
    assert (entry["sent_to"], entry["held"], second.train()["held"], versions(cab)) == ([], held, held, [])
    second.restart()
    released = second.push(profile)["profiles"][-1]
    assert (released["result"], released["sent_to"], versions(cab)) == ("released", ["tablet"], ["2"])
    assert first.train()["held"] is None
    assert [each["data"] for each in first.feed("JourneyProfileHeld")] == [{"JP_Version": "2", **held}]
    assert len(first.feed("JourneyProfileReleased")) == 1


def test_meanwhile_the_cab_stays_on_the_whole_journey_however_it_asks(rig, cab):
    for version in range(2, KEPT_JOURNEYS + 5):
        rig.push(xml.jp(version, route="ADE"))
    in_use = '<JP_InUse JP_Version="1"/>'
    assert (cab.fetch_jp().get("JP_Version"), result(cab.ask(cab.jp_request(in_use)))) == ("1", "OK")
    cab.tell(xml.report(in_use))
    rig.push(xml.sp("D"))
    assert (versions(cab), rig.train()["held"]["missing"]) == ([], ["SP 9901/E version 1.0"])
    rig.push(xml.sp("E"))
    assert versions(cab) == [str(KEPT_JOURNEYS + 4)]


def test_a_cab_that_missed_the_last_whole_jp_gets_that_and_not_the_held_one(rig, cab):
    rig.push(xml.jp(2))
    rig.push(xml.jp(3, route="AD"))
    cab.news()
    cab.subscribe("second")
    assert versions(cab) == ["2"]


def test_a_cab_with_no_journey_gets_what_there_is_and_gets_it_again_once_it_is_whole(rig, edition):
    rig.push(xml.jp(2, route="AD"))
    assert rig.train()["held"] == {"devices": [], "missing": ["SP 9901/D version 1.0"]}
    cab = rig.connect(edition=edition)
    assert cab.fetch_jp().get("JP_Version") == "2"
    rig.push(xml.sp("D"))
    assert versions(cab) == ["2"]


def test_profiles_in_any_order_make_a_whole_journey_before_any_cab_is_there(start_rig):
    rig = start_rig()
    for profile in (xml.jp(route="A"), xml.tc(), xml.sp("A")):
        rig.push(profile)
    cab = rig.connect()
    assert (cab.news(), cab.fetch_jp().get("JP_Version")) == ([], "1")
    rig.push(xml.jp(2, route="AD"))
    assert cab.news() == []


def test_an_sp_that_came_unnoticed_is_found_all_the_same(rig, cab):
    """As when two gateways store the JP and the SP at the same moment."""
    rig.push(xml.jp(2, route="AD"))
    profile, document = stored.describe_profile(xmlio.parse(xml.sp("D").encode()), LATEST, xml.IM)
    rig.engine.run(lambda txn: stored.add_profile(txn, profile, document))
    rig.skip(2)
    assert versions(cab) == ["2"]


def test_a_gap_that_is_marked_by_an_sp_with_no_identifier_holds_nothing_back(rig, cab):
    gap = f'<SegmentProfileReference SP_ID="" SP_VersionMajor="0">{xml.ZONE}</SegmentProfileReference>'
    rig.push(xml.jp(2).replace("</JourneyProfile>", f"{gap}</JourneyProfile>"))
    assert versions(cab) == ["2"]

"""JPs that hold no journey, and JPs that have no version."""

import pytest

from sfera.gateway.profiles.versions import VersionConflict
from tests.support import xml


@pytest.fixture(params=["Unavailable", "Invalid"])
def status(request):
    return request.param


def route(cab):
    return "".join(cab.fetch_jp().xpath("*/@SP_ID"))


@pytest.mark.parametrize("version", [None, 1, 9])
def test_it_erases_no_journey_and_takes_no_version(rig, edition, status, version):
    cab = rig.connect(edition=edition)
    answer = rig.push(xml.jp(version, status=status, route="", edition=edition), edition)
    assert [(each["result"], each["version"]) for each in answer["profiles"]] == [("noted", "1")]
    assert "version 1 of 9910/4711_2027-03-02 stays in force" in answer["warnings"][0]["reason"]
    assert (cab.news(), route(cab)) == ([], "ABC")
    rig.push(xml.jp(2, status="Update", route="B", minute=12, tc_owner=None))
    assert route(cab) == "AB"


def test_it_does_not_stand_in_the_way_of_the_first_journey(start_rig, status):
    rig = start_rig()
    cab = rig.connect()
    assert rig.push(xml.jp(5, status=status, route=""))["warnings"] == []
    assert cab.fetch_jp().get("JP_Status") == "Unavailable"
    rig.push(xml.journey())
    assert route(cab) == "ABC"


def test_with_cancel_an_invalid_jp_cancels_the_train(loaded):
    device = loaded.connect()
    loaded.push(xml.jp(2, status="Invalid", route=""), cancel=True)
    assert (
        device.take("JourneyProfile").xpath("//@JP_Status")
        == device.fetch_jp().xpath("@JP_Status")
        == ["Invalid"]
    )


def message(names, age, edition, version=None):
    body = xml.event(xml.jp(version, route=names, edition=edition))
    return xml.message("SFERA_G2B_EventMessage", body, edition=edition, timestamp=xml.now(-age))


def test_without_versions_the_time_in_the_header_gives_the_order(rig, edition):
    cab = rig.connect()
    rig.push(message("AB", 100, edition), edition)
    rig.push(xml.jp(None, route="AC"))
    rig.restart()
    with pytest.raises(VersionConflict, match="has no version, its message is of"):
        rig.push(message("BC", 200, edition), edition)
    assert route(cab) == "AC"
    for names, body, options in (
        ("A", message("A", 50, edition), {}),
        ("B", message("B", 300, edition, version=20), {}),
        ("C", message("C", 400, edition), {"renumber": True}),
    ):
        rig.push(body, edition, **options)
        assert route(cab) == names

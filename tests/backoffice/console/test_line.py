"""What the charts and the comparison are made from. These need no browser."""

import pytest

from tests.backoffice.console import scene
from tests.support import xml
from tests.support.reference import JOURNEYS, needs_reference

TRAIN = f"/v1/console/trains/{xml.RU}/{xml.TRAIN}"


def test_the_other_direction_meets_the_line_mirrored(line):
    there = line.get(f"{TRAIN}/line")
    back = line.get("/v1/console/trains/{company}/{train}/line".format(**scene.FREIGHT))

    def at(found, kind, distance):
        return next(value for start, end, value in found[kind] if start <= distance < end)

    assert there["length"] == back["length"]
    # Between the stations, where both are on the same track.
    for distance in (1050, 5050, 12050, 17050, 25050):
        mirrored = back["length"] - distance
        assert at(back, "speeds", mirrored) == at(there, "speeds", distance)
        assert at(back, "gradients", mirrored) == -at(there, "gradients", distance) != 0


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"minute": 2}, "A1 to C2: 2 min later at all 6 timing points."),
        ({"route": "AC"}, "No longer runs over B."),
        ({"status": "Invalid"}, "The JP is now Invalid; it was Valid."),
        ({"tc_owner": None}, "Other train characteristics: none; they were T version 1.0."),
    ],
)
def test_a_change_is_put_in_words(loaded, options, first):
    loaded.push(xml.jp(2, **options), cancel=True)
    assert loaded.get(f"{TRAIN}/changes", old=1, new=2)["changes"][0]["text"] == first
    assert loaded.http.get(f"{TRAIN}/changes", params={"old": 1, "new": 3}).status_code == 404


@pytest.mark.parametrize(
    ("reports", "shown"),
    [
        ([(0, 520), (1500, 29000), (0, 520), (60, 1500)], [520, 1500]),
        ([(0, 520), (1500, 29000), (1600, 520)], [520]),
        ([(0, 520), (90, 900), (0, 520)], [520]),
        ([(0, 520), (60, 1500), (65, 1400), (70, 1700)], [520, 1500, 1400, 1700]),
        ([(0, 520), (60, 1500), (55, 1400), (70, 1700)], [520, 1500, 1700]),
    ],
    ids=["again", "again by the wall clock", "again after a few metres", "a small step back", "overtaken"],
)
def test_the_trail_is_of_the_latest_run(line, reports, shown):
    device = line.connect()
    for seconds, distance in reports:
        scene.report(device, seconds, distance, 50)
    assert [each["distance"] for each in line.get(f"{TRAIN}/trail")["trail"]] == shown


@needs_reference
def test_a_timing_point_without_a_name_takes_that_of_its_location(gateway):
    folder = JOURNEYS / "1513_OL_ZUE"
    for path in (*folder.glob("*_SP_*"), *folder.glob("*_JP_*")):
        stored = gateway.push(path.read_bytes())["profiles"][0]
    calls = gateway.get("/v1/console/trains/{company}/{train}/line".format(**stored))["calls"]
    assert {call["id"]: call["name"] for call in calls}["Maegenwil"] == "Mägenwil"


def test_files_are_cached_and_only_the_consoles_own_are_served(gateway):
    first = gateway.http.get("/console/plotly.js")
    assert first.headers["content-encoding"] == "gzip"
    again = gateway.http.get("/console/plotly.js", headers={"If-None-Match": first.headers["etag"]})
    assert again.status_code == 304
    assert gateway.http.get("/console/routes.py").status_code == 404
    for page in ("/", "/docs"):
        assert gateway.http.get(page).headers["content-security-policy"].startswith("default-src 'none'")

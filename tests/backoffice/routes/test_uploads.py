"""Archives, compressed files and forms as the body of a call."""

import gzip

import pytest

from tests.gateway.planning.tms import Tms, with_speed
from tests.plans.builders import at, encoded, event, movement
from tests.support import xml
from tests.support.wrappings import form, tar_gz, zipped

JOURNEY = {
    "JP.xml": xml.jp(edition="2.01"),
    **{f"line/{name}.xml": xml.sp(name) for name in "ABC"},
    "TC.xml": xml.tc(),
}


def results(answer):
    return sorted((each["kind"], each["result"]) for each in answer["profiles"])


@pytest.mark.parametrize("wrap", [zipped, tar_gz, form, lambda files: form({"all": zipped(files)})])
def test_files_of_several_editions_are_one_push(gateway, wrap):
    answer = gateway.push(wrap(JOURNEY), strict=True)
    assert results(answer) == [("JP", "stored"), *[("SP", "stored")] * 3, ("TC", "stored")]
    assert gateway.connect().fetch_jp().get("JP_Status") == "Valid"


def test_a_client_library_s_form_and_a_content_encoding_are_read(gateway):
    files = [("file", (name, content.encode())) for name, content in JOURNEY.items()]
    assert len(gateway.http.post("/v1/profiles", files=files).json()["profiles"]) == 5

    def post(encoding):
        body = gzip.compress(xml.sp("D").encode())
        return gateway.http.post("/v1/profiles", content=body, headers={"Content-Encoding": encoding})

    assert "Content-Encoding 'br' cannot be read" in post("br").json()["detail"]
    assert results(post("gzip").json()) == [("SP", "stored")]


def test_one_bad_file_keeps_all_out_and_is_named(gateway):
    bad = {"x.xml": "\n<unfinished", "y.xml": xml.sp("Y", length="long")}
    faults = gateway.push(zipped(JOURNEY | bad), 422)["faults"]
    assert [(each["file"], each["line"]) for each in faults] == [("x.xml", 2), ("y.xml", 1)]

    gateway.push(xml.sp("C", length=9999))
    assert gateway.push(zipped(JOURNEY), 409)["detail"].startswith("line/C.xml:1: /SegmentProfile: ")
    assert gateway.get("/v1/trains")["total"] == 0
    assert results(gateway.push(xml.sp("A"))) == [("SP", "stored")]


def test_warnings_name_their_files_and_those_left_out(gateway):
    archive = zipped({"JP.xml": xml.jp(route="A", tc_owner=None), "plan.json": "{}"})
    assert "plan.json" in gateway.push(archive, 422, pedantic=True)["detail"]
    left_out, missing = gateway.push(archive)["warnings"]
    assert left_out == {"reason": "left out, as no .xml file: plan.json"}
    assert missing["file"] == "JP.xml" and "not stored" in missing["reason"]


def test_a_jp_follows_the_sp_that_is_renumbered_with_it(loaded):
    loaded.push(zipped({"JP.xml": xml.jp(), "SP.xml": xml.sp("B", length=9500)}), renumber=True)
    assert loaded.connect().fetch_jp().xpath("*/@SP_VersionMajor") == ["1", "2", "1"]


def test_the_limit_on_a_push_holds_for_what_is_unpacked(start_gateway):
    gateway = start_gateway(limits={"push_bytes": 5000})
    body = gzip.compress(xml.sp("A").encode() + b" " * 5000)
    for path in "/v1/profiles", "/v1/validate", "/v1/plans":
        assert "limits.push_bytes" in gateway.post(path, body, 413).json()["detail"]


def test_each_file_is_validated(gateway):
    answer = gateway.post("/v1/validate", tar_gz(JOURNEY)).json()
    assert [each["file"] for each in answer["files"]] == sorted(JOURNEY)
    assert (answer["root"], answer["edition"]) == ("JourneyProfile", "2.01")
    assert gateway.post("/v1/validate", zipped({"x.xml": "<x/>"}), 422).json()["faults"][0]["file"] == "x.xml"


def test_plans_go_in_as_they_were_issued_and_track_data_is_one_file(gateway):
    tms, track = Tms(gateway), encoded(with_speed("Z", 10))
    assert "takes one file" in tms.preload("1.0", zipped({"a.json": track, "b.json": track}), 422)["detail"]
    assert tms.preload("1.0", zipped({"a.json": track[:-9]}), 422)["faults"][0]["file"] == "a.json"
    tms.use(data=gzip.compress(track))
    plans = {
        "a.json": movement(issued=-10),
        "b.json": movement(issued=-20),
        "c.json": movement([event("e", "Q", 1, 0, 1)], number="2", issued=-5),
    }
    *good, bad = tms.post(zipped({name: encoded(plan) for name, plan in plans.items()}))["plans"]
    assert [(each["version"], each["result"]) for each in good] == [(at(n), "accepted") for n in (-20, -10)]
    assert {each["file"] for each in bad["faults"]} == {"c.json"}


def test_a_call_that_takes_a_little_json_names_the_wrapping(gateway):
    path = f"/v1/trains/{xml.RU}/{xml.TRAIN}/texts"
    assert "no gzip file" in gateway.post(path, gzip.compress(b"{}"), 422).json()["detail"]


def test_a_large_archive_is_all_or_nothing_too(gateway):
    files = JOURNEY | {f"{number}.xml": xml.jp(train=f"{number}_2027-03-03") for number in range(1, 300)}
    stale = {"stale.xml": xml.jp(1, train="300_2027-03-03")}
    gateway.push(xml.jp(2, train="300_2027-03-03"))
    assert gateway.push(zipped(files | stale), 409)["faults"][0]["file"] == "stale.xml"
    assert gateway.get("/v1/trains")["total"] == 1
    gateway.push(zipped(files), strict=True)
    assert gateway.get("/v1/trains")["total"] == 301

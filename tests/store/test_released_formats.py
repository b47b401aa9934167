"""Data of each released format opens whole, in place and as a backup."""

import gzip
import json

import pytest

from tests.store.stored_sample import FIXTURES, PUSHED, SETTINGS, answers
from tests.support import xml
from tests.support.device import result
from tests.support.processes import run_sfera
from tests.support.reference import SAMPLES


def only_as_much(found, expected):
    """`found` without the fields that later releases have added."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return {name: only_as_much(found[name], expected[name]) for name in expected if name in found}
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return list(map(only_as_much, found, expected))
    return found


@pytest.fixture(params=["format-1"])
def sample(request, tmp_path):
    def unpacked(suffix):
        return gzip.decompress((FIXTURES / f"{request.param}.{suffix}.gz").read_bytes())

    (tmp_path / "old").mkdir()
    (tmp_path / "old/sfera.db").write_bytes(unpacked("db"))
    return tmp_path / "old/sfera.db", json.loads(unpacked("json"))


def check(gateway, expected):
    assert only_as_much(answers(gateway, expected), expected) == expected

    old = gateway.device("old", train=PUSHED, edition="2.01")
    assert old.fetch_jp().get("JP_Version") == "2"
    assert old.ask(xml.sp_request("A", 1, 0)).find(".//SegmentProfile").get("SP_Length") == "10000"

    tablet = gateway.device()
    gateway.post("/v1/plans", (SAMPLES / "plans/update-4711-delayed.json").read_bytes(), company=xml.RU)
    jp = tablet.take("JourneyProfile").find(".//JourneyProfile")
    assert (jp.get("JP_Version"), len(jp.xpath(".//@ASR_Speed"))) == ("3", 1)
    assert result(tablet.tell(xml.report(xml.position("ARV-BRE", 2000)))) == "OK"
    assert len(gateway.feed("TrainUnitReportAtoStatus")) == 2


@pytest.mark.parametrize("years", [0, 20])
def test_in_place_now_and_later(sample, start_gateway, years):
    gateway = start_gateway("old", **SETTINGS)
    gateway.skip(years * 365 * 86_400)
    gateway.sweep()
    check(gateway, sample[1])


def test_as_a_backup(sample, start_gateway, database):
    done = run_sfera("restore", sample[0], "--database", database)
    assert done.returncode == 0, done.stderr
    check(start_gateway(database=database, **SETTINGS), sample[1])

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from lxml import etree

from sfera.protocol.identity import train_keys
from sfera.protocol.times import parse_time
from sfera.testing import Sandbox
from tests.onboard.tools import RU, TRAIN, read_until, running
from tests.support import xml
from tests.support.processes import wait_for
from tests.support.reference import JOURNEYS, needs_reference


@pytest.fixture
def folder(tmp_path):
    """Its JPs lower their version, and two of the times in each are relative."""
    jp = (
        xml.jp(7)
        .replace("2027-03-02T08:00", "0001-01-01T00:02")
        .replace("2027-03-02T08:05", "9999-01-01T01:05")
    )
    files = {
        "SFERA_JP_4711": jp,
        "SFERA_TC_4711_1": xml.tc(),
        "SFERA_Event_4711_900": xml.event(xml.network_event("open")),
        "SFERA_Event_4711_10000": xml.event(
            jp.replace('JP_Version="7"', 'JP_Version="3"').replace(TRAIN[:4], "1")
        ),
    } | {f"SFERA_SP_4711_{name}": xml.sp(name) for name in "ABC"}
    (folder := tmp_path / "4711_scenario").mkdir()
    for name, content in files.items():
        (folder / f"{name}.xml").write_text(content, encoding="utf-16" if "JP" in name else "utf-8")
    return folder


@needs_reference
def test_all_reference_folders_replay(sfera):
    folders = sorted(each for each in JOURNEYS.iterdir() if each.is_dir())
    assert len(folders) == 46
    with Sandbox(company="0085") as gateway, ThreadPoolExecutor(1) as pool:
        for folder in folders:
            train = train_keys(etree.parse(next(folder.glob("SFERA_JP_*"))).find("TrainIdentification"))[0]
            files = sorted(folder.glob("SFERA_Event_*"), key=lambda file: int(file.stem.rpartition("_")[2]))
            with gateway.device(*train) as device:
                shaken = pool.submit(shake_hands_once_pushed, gateway, device, train)
                result = sfera("replay", folder, "--speed", "inf", "--timeout", 30, "--data", gateway.data)
                assert result.exit_code == 0, result.output
                shaken.result()
                assert result.stdout.count(f"sent to {device.name}") == len(files)
                expected = [etree.parse(file).find("*").tag for file in files]
                # On a slow machine, the JP comes once more for the sake of its relative times.
                again = ["JourneyProfile"] * (result.stdout.count("SFERA_JP_") - 1)
                events = [device.next_event(30) for _ in again + expected]
                assert [event.kind for event in events] == again + expected, folder
                journey = device.fetch_journey()
                assert not journey.missing or folder.name.startswith(("T34", "T42")), journey.missing
                assert b"9999-01-01T" not in etree.tostring(journey.jp)


def shake_hands_once_pushed(gateway, device, train):
    wait_for(lambda: gateway.http.get(f"/v1/trains/{train}/jp").is_success, "the JP")
    device.handshake(related_trains=True)


def test_events_follow_the_handshake_with_new_versions_and_resolved_times(empty, folder):
    train = "4711_2030-12-31"
    with running("replay", folder, "--speed", 10, "--date", "2030-12-31", "--data", empty.data) as process:
        read_until(process.stdout, f"Waiting for a device to shake hands for train {RU}/{train}")
        with empty.device(RU, train) as preloader, empty.device(RU, train, name="tablet") as device:
            preloader.handshake(mode="Inactive", connected=False)
            assert preloader.fetch_jp().get("JP_Version") == "7"
            time.sleep(2.1)  # Long enough for the relative times to need resolving again.
            before = time.time()
            device.handshake()
            events = [device.next_event(30) for _ in range(3)]
            after = time.time()
        assert process.wait(30) == 0
        assert "Device tablet has shaken hands" in process.stdout.read()
        assert "1 events, first SFERA_Event_4711_10000.xml, name another train" in process.stderr.read()
    assert after - before >= 1
    assert [(each.kind, each.element.get("JP_Version")) for each in events] == [
        ("JourneyProfile", "8"),
        ("NetworkSpecificEvent", None),
        ("JourneyProfile", "9"),
    ]
    earlier, later, fixed, *_ = events[2].element.xpath("//@TP_latestArrivalTime")
    assert before - 1 <= parse_time(earlier) + 120 <= after
    assert (parse_time(later) - parse_time(earlier), fixed) == (67 * 60, "2030-12-31T08:10:00Z")
    assert events[0].element.xpath("//@TP_latestArrivalTime")[0] == earlier


def test_without_a_device_it_gives_up_and_has_kept_the_date(sfera, empty, folder):
    for version in ("7", "8"):
        result = sfera("replay", folder, "--timeout", 0.1, "--data", empty.data)
        assert result.exit_code == 1 and "no device has shaken hands" in result.stderr
        assert empty.call("GET", f"/v1/trains/{RU}/{TRAIN}")["jp"]["version"] == version


def test_the_date_can_be_today_and_must_be_a_date(sfera, empty, folder):
    replay = ["replay", folder, "--timeout", 0.1, "--data", empty.data, "--date"]
    result = sfera(*replay, "2030-02-30")
    assert result.exit_code == 2 and "--date is YYYY-MM-DD or today" in result.stderr
    before = datetime.now(UTC).date()
    sfera(*replay, "today")
    (train,) = empty.call("GET", "/v1/trains")["trains"]
    assert train["train"] in (f"4711_{before}", f"4711_{datetime.now(UTC).date()}")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("SFERA_Event_4711_soon.xml", xml.event(""), "SFERA_Event_<train>_<milliseconds>.xml"),
        ("SFERA_Event_4711_99000.xml", "\n<G2B_EventPayload>", "99000.xml:2: not well-formed"),
        ("SFERA_Event_4711_99000.xml", xml.event("\n<Surprise/>"), "99000.xml:2: "),
        ("SFERA_JP_4712.xml", xml.jp(), "this folder has 2"),
    ],
)
def test_a_bad_folder_is_refused_before_anything_is_pushed(sfera, empty, folder, name, content, cause):
    (folder / name).write_text(content)
    result = sfera("replay", folder, "--timeout", 0.1, "--data", empty.data)
    assert result.exit_code == 1 and cause in result.stderr
    assert empty.call("GET", "/v1/trains")["total"] == 0

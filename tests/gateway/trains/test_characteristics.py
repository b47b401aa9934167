"""The driver's changes of a TC, beside the back office's (handbook 3.1 and 3.3.1)."""

import pytest
from msgspec.structs import replace

from sfera.gateway.state.model import TcChange
from tests.route.journeys import tc_reference
from tests.support import xml
from tests.support.device import result

FEATURES = {"trainLength": 200, "trainWeight": 400, "trainMaxSpeed": 160, "brakedWeightPercentage": 150}


def tc(major="1", power=4000, **features):
    return xml.tc(major=major, content=f'<Engine enginePower="{power}"/>', **FEATURES | features)


def jp(version, major="1", **overrides):
    reference = f'TC_VersionMajor="{major}"{xml.attrs(**overrides)}'
    return xml.jp(version).replace('TC_VersionMajor="1"', reference)


def features(cab, index=0):
    """As the cab would work them out: the TC that its JP refers to, and the JP's overrides."""
    reference = cab.fetch_jp().findall(".//TrainCharacteristicsRef")[index]
    version = reference.get("TC_VersionMajor"), reference.get("TC_VersionMinor")
    found = cab.ask(xml.tc_request(reference.get("TC_ID"), xml.RU, *version)).find(".//TC_Features")
    values = {**found.attrib, **reference.attrib, "power": found.xpath("string(.//@enginePower)")}
    return {name: float(values[name]) for name in (*FEATURES, "power")}


def change(cab, age=0, **values):
    assert result(cab.tell(xml.report(xml.tc_change(**values)), age=age)) == "OK"


def version(rig):
    return rig.train()["jp"]["version"]


@pytest.fixture
def rig(start_rig):
    rig = start_rig()
    rig.push(xml.payload(jp(1), *map(xml.sp, "ABC"), tc()))
    return rig


@pytest.fixture
def cab(rig, edition):
    return rig.connect(edition=edition)


def test_a_new_version_settles_length_and_weight_and_all_that_it_changes_and_the_defects_stay(rig, cab):
    change(cab, trainLength=150, trainWeight=300, trainMaxSpeed=80, brakedWeightPercentage=90)
    change(cab, remainingEnginePower=0.5)
    rig.restart()
    rig.push(xml.payload(jp(10, "2"), tc("2", 6000, trainLength=400, brakedWeightPercentage=120)))
    assert list(features(cab).values()) == [400, 400, 80, 120, 3000]
    rig.push(jp(11))
    assert list(features(cab).values()) == [200, 400, 80, 150, 2000]


def test_a_change_that_a_new_version_has_overruled_is_gone(rig, cab):
    change(cab, trainLength=150)
    rig.push(xml.payload(jp(10, "2"), tc("2", trainLength=400)))
    assert (cab.fetch_jp().xpath(".//@TC_ID"), rig.train()["tc_changes"]) == (["T"], [])


def test_the_defects_are_laid_over_a_tc_that_comes_after_its_jp(rig, cab):
    cab.fetch_jp()
    change(cab, trainLength=150, trainMaxSpeed=80)
    rig.push(jp(10, "2"))
    rig.push(tc("2", trainLength=400))
    assert (list(features(cab).values())[:3], version(rig)) == ([400, 400, 80], "10")


def test_a_new_override_counts_and_one_that_is_only_repeated_does_not(rig, cab):
    rig.push(jp(2, trainLength=180, trainMaxSpeed=140))
    change(cab, trainLength=200, trainMaxSpeed=80, trainWeight=300)
    rig.push(jp(10, trainLength=180, trainMaxSpeed=100, trainWeight=400))
    assert list(features(cab).values())[:3] == [200, 400, 100]


def test_a_change_does_not_mask_what_the_jp_has_for_later_in_the_journey(rig, cab):
    end = "</SegmentProfileReference></JourneyProfile>"
    rig.push(jp(2).replace(end, tc_reference("T", 0, trainLength=90) + end))
    change(cab, trainLength=150, trainMaxSpeed=80)
    assert [list(features(cab, index).values())[:3] for index in (0, 1)] == [[150, 400, 80], [90, 400, 80]]


def test_a_share_of_the_power_is_of_the_whole_however_often_it_is_reported(rig, cab):
    found = []
    for share in (0.5, 0.5, "0.50", 0, 0.75, 1):
        change(cab, remainingEnginePower=share)
        found.append((features(cab)["power"], version(rig)))
    assert found == [(2000, "2"), (2000, "2"), (2000, "2"), (0, "3"), (3000, "4"), (4000, "5")]
    assert rig.train()["tc_changes"] == []


def test_a_report_of_what_holds_makes_no_version(rig, cab):
    rig.push(jp(2, trainLength=180))
    cab.news()
    for values in ({"trainLength": 180}, {"trainMaxSpeed": 160, "remainingEnginePower": 1}, {}):
        change(cab, **values)
    assert (version(rig), cab.news("JourneyProfile")[1:], rig.feed("TrainCharacteristicsChanged")) == (
        "2",
        [],
        [],
    )


def test_a_change_that_arrives_after_a_later_word_is_history(rig, cab):
    change(cab, trainMaxSpeed=100)
    change(cab, age=30, trainMaxSpeed=60)
    rig.push(xml.payload(jp(10, "2"), tc("2", trainLength=400)))
    change(cab, age=10, trainLength=150)
    assert list(features(cab).values())[:3] == [400, 400, 100]


def test_a_cab_may_name_a_stand_in_that_has_been_replaced(rig, cab):
    change(cab, trainMaxSpeed=100)
    (earlier,) = cab.fetch_jp().xpath(".//@TC_ID")
    change(cab, trainMaxSpeed=60)
    change(cab, tc_id=earlier, trainLength=150)
    assert list(features(cab).values())[:3] == [150, 400, 60]


def test_a_change_that_was_stored_without_what_it_was_made_on_gives_way_too(rig, cab):
    change(cab, trainLength=150, trainMaxSpeed=80)

    def as_released(txn):
        train = txn.train(rig.key)
        train.tc_changes = [TcChange(each.original, each.ref) for each in train.tc_changes]
        train.journeys = [replace(each, repeats=None) for each in train.journeys]
        txn.save(train)

    rig.engine.run(as_released)
    rig.push(jp(5))
    assert list(features(cab).values())[:3] == [150, 400, 80]
    rig.push(xml.payload(jp(10, "2"), tc("2", trainLength=400)))
    assert list(features(cab).values())[:3] == [400, 400, 80]


def test_a_late_first_change_counts_only_in_what_the_back_office_has_not_changed_since(rig, cab):
    rig.push(xml.payload(jp(10, "2", trainMaxSpeed=60), tc("2", trainLength=400)))
    change(cab, age=120, trainLength=150, trainMaxSpeed=120, brakedWeightPercentage=90)
    assert list(features(cab).values())[:4] == [400, 400, 60, 90]


def test_what_the_train_only_repeats_does_not_undo_a_later_override(rig, cab):
    change(cab, trainMaxSpeed=80)
    rig.push(jp(10, trainMaxSpeed=60))
    change(cab, trainMaxSpeed=80, trainLength=150)
    assert list(features(cab).values())[:3] == [150, 400, 60]
    change(cab, trainMaxSpeed=40)
    assert features(cab)["trainMaxSpeed"] == 40


@pytest.mark.parametrize(("tc_id", "then"), [("T", 60), ("U", 160)], ids=["the same TC", "another"])
def test_while_a_jp_is_held_a_change_reaches_the_journey_that_the_cab_is_on(rig, cab, tc_id, then):
    cab.fetch_jp()
    rig.push(
        xml.payload(
            xml.jp(2, route="AD").replace('TC_ID="T"', f'TC_ID="{tc_id}"'), tc().replace('"T"', '"U"')
        )
    )
    change(cab, trainMaxSpeed=60)
    assert [root.xpath("//JourneyProfile/*/@SP_ID") for root in cab.news()] == [["A", "B", "C"]]
    assert (features(cab)["trainMaxSpeed"], rig.train()["held"]["devices"]) == (60, ["tablet"])
    rig.push(xml.sp("D"))
    assert (cab.fetch_jp().xpath("*/@SP_ID"), features(cab)["trainMaxSpeed"]) == (["A", "D"], then)

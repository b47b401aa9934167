"""Routes that pass an SP twice, and zones that share an identifier."""

import pytest

from tests.route.journeys import jp, leg, point, restriction, sp, tc_reference, time, zone
from tests.support import xml
from tests.support.device import result


def legs(names, first=0):
    """One SP in five minutes, with its timing point at 1 km."""
    return [leg(name, point(f"{name}1", first + 5 * index)) for index, name in enumerate(names)]


def at(name, location=1000, nid_c=None):
    return xml.position(name, location).replace(xml.ZONE, zone(nid_c))


def run(cab, names, late=0):
    for index, name in enumerate(names):
        assert result(cab.tell(xml.report(at(name)), timestamp=time(5 * index + late))) == "OK"


def start(name, nid_c=None):
    return f'<RequestFromSegmentProfile SP_ID="{name}">{zone(nid_c)}</RequestFromSegmentProfile>'


def names_in(journey):
    return "".join(journey.xpath("*/@SP_ID"))


def state(rig):
    report = rig.train()["last_report"]
    return report["distance"], report["delay"]


@pytest.fixture
def rig(start_rig):
    rig = start_rig()
    rig.push(xml.payload(*map(sp, "ABCDE"), sp("7", 11), sp("7", 12), xml.tc()))
    return rig


@pytest.fixture
def cab(rig, edition):
    return rig.connect(edition=edition)


@pytest.mark.parametrize("late", [0, 10])
def test_each_report_is_on_its_pass_even_when_the_train_is_a_lap_late(pair, edition, late):
    first, second = pair
    first.push(xml.payload(jp(*legs("ABCBCBD")), *map(sp, "ABCD")))
    first.connect(edition=edition)
    second.restart()
    for index, name in enumerate("ABCBCBD"):
        pair[index % 2].cab(edition=edition).tell(xml.report(at(name)), timestamp=time(5 * index + late))
        assert state(first) == (10_000 * index + 1000, 60 * late)


def test_a_report_of_nothing_but_a_timing_point_is_on_its_pass_too(rig, cab):
    rig.push(jp(*legs("ABCBD")))
    for index, name in enumerate("ABCB"):
        passed = f'<PreviousTimingPoint TP_ID="{name}1" TP_Pass_Stop_Depart="Passed"/>'
        cab.tell(xml.report(passed), timestamp=time(5 * index + 1))
        assert state(rig) == (None, 60)
    assert names_in(cab.fetch_jp(start("B"))) == "BD"


def test_the_pass_is_kept_through_a_new_jp_that_leaves_out_what_lies_behind(rig, cab):
    rig.push(jp(*legs("ABCABCABC")))
    run(cab, "ABCAB")
    rig.push(jp(*legs("ABCABC", 17), version=2))
    assert state(rig) == (11_000, -120)


@pytest.mark.parametrize(
    ("so_far", "update", "minute", "whole"),
    [
        ("ABC", "BE", 16, "ABCBE"),
        ("ABCB", "BE", 16, "ABCBE"),
        ("", "BE", 16, "ABCBE"),
        ("A", "BD", 5, "ABD"),
        ("A", "BCBD", 15, "ABCBD"),
        ("ABC", "BCBE", 5, "ABCBE"),
        ("ABC", "BCBD", 15, "ABCBCBD"),
        ("A", "BEBD", 14, "ABEBD"),
    ],
    ids=[
        "in the loop",
        "on the second pass",
        "by its times alone",
        "that leaves out the loop",
        "a lap late",
        "from behind the train",
        "with one more lap",
        "late and diverted",
    ],
)
def test_an_update_joins_at_the_pass_that_it_means(rig, so_far, update, minute, whole):
    rig.push(jp(*legs("ABCBD")))
    run(cab := rig.connect(), so_far)
    (entry,) = rig.push(jp(*legs(update, minute), version=2, status="Update"))["profiles"]
    assert (names_in(cab.fetch_jp()), entry["legs_kept"]) == (whole, len(whole) - len(update))


def test_a_partial_jp_starts_at_the_pass_that_the_train_is_on_or_comes_to(rig, cab):
    rig.push(jp(*legs("ABCBD")))
    found = []
    for index, name in enumerate("ABCBD"):
        cab.tell(xml.report(at(name)), timestamp=time(5 * index))
        found.append(names_in(cab.fetch_jp(start("B"))))
    assert found == ["BCBD", "BCBD", "BD", "BD", "BD"]


def test_a_partial_jp_has_the_tc_and_the_restriction_in_force_in_each_edition(rig, cab):
    first = leg("A", point("A1", 0), restriction(40, "Starts", 8000), tc_reference("T", 0, trainLength=90))
    rig.push(jp(first, leg("B", point("B1", 5)), leg("C", restriction(40, "Ends", end=500))))
    partial = cab.fetch_jp(start("B"))[1]
    assert partial.xpath("TrainCharacteristicsRef/@trainLength | */*/@ASR_Speed") == ["40", "90"]


def test_an_identifier_in_two_zones_is_two_places(rig, cab):
    rig.push(
        jp(
            leg("7", point("71", 0), nid_c=11),
            *legs("A", 5),
            leg("7", point("71", 10), nid_c=12),
            *legs("B", 15),
        )
    )
    passed = f'<PreviousTimingPoint TP_ID="71" TP_Pass_Stop_Depart="Passed">{zone(12)}</PreviousTimingPoint>'
    cab.tell(xml.report(passed), timestamp=time(1))
    assert state(rig) == (None, -540)
    cab.tell(xml.report(at("7", nid_c=12)), timestamp=time(2))
    assert state(rig) == (21_000, -480)
    rig.push(jp(leg("7", point("71", 3), nid_c=12), *legs("C", 8), version=2, status="Update"))
    assert (names_in(cab.fetch_jp()), names_in(cab.fetch_jp(start("7", 12)))) == ("7A7C", "7C")


def others(rig, **places):
    for number, (journey, position) in places.items():
        name = f"{number}_2027-03-02"
        rig.push(journey.replace("4711", number))
        rig.connect(train=name).tell(xml.report(position))


def around(cab):
    reply = cab.ask("<RelatedTrainInformationRequest/>")
    path = "//{}/Train//*[contains(name(), 'OperationalTrainNumber')]/text()"
    return [reply.xpath(path.format(side)) for side in ("TrainsBeforeOwn", "TrainsAfterOwn")]


def test_related_trains_are_placed_from_the_pass_that_ours_is_on(rig, cab):
    others(
        rig,
        loop=(jp(*legs("C")), at("C")),
        end=(jp(*legs("D")), at("D")),
        near=(jp(*legs("B")), at("B", 500)),
    )
    rig.push(jp(*legs("ABCBD")))
    for name in "ABCB":
        cab.tell(xml.report(at(name)))
    assert around(cab) == [["end"], ["near", "loop"]]


def test_a_train_on_an_sp_of_the_same_name_in_another_zone_is_not_related(rig, cab):
    others(rig, there=(jp(leg("7", nid_c=12)), at("7")), here=(jp(leg("7", nid_c=11)), at("7", 2000)))
    rig.push(jp(*legs("A"), leg("7", nid_c=11)))
    cab.tell(xml.report(at("A")))
    assert around(cab) == [["here"], []]


def test_an_old_position_is_not_taken_as_current_however_lately_the_train_has_reported(rig, cab):
    others(rig, gone=(jp(*legs("B")), at("B")))
    rig.push(jp(*legs("AB")))
    cab.tell(xml.report(at("A")))
    assert (around(cab), rig.train()["last_report"]["position_current"]) == ([["gone"], []], True)
    rig.skip(400)
    rig.cab(train="gone_2027-03-02").tell(xml.report(trainMoving="true"))
    cab.tell(xml.report(trainMoving="true"))
    assert (result(cab.ask("<PositionSpeedRequest/>")), rig.train()["last_report"]["position_current"]) == (
        "48",
        False,
    )
    cab.tell(xml.report(at("A")))
    assert around(cab) == [[], []]


@pytest.mark.parametrize("device", ["tablet", "other"])
def test_a_report_that_was_an_hour_on_its_way_does_not_put_the_train_back(rig, device):
    rig.push(jp(*legs("AB")))
    rig.connect().tell(xml.report(at("B")))
    rig.connect(device).tell(xml.report(at("A")), age=3600)
    assert rig.train()["last_report"]["position"]["sp"] == "B"


@pytest.mark.parametrize("first_age", [-7200, 86_400], ids=["a clock that is set back", "a recording, again"])
def test_earlier_times_count_where_the_later_ones_were_not_the_present(rig, first_age):
    rig.push(jp(*legs("AB")))
    rig.connect().tell(xml.report(at("B")), age=first_age)
    rig.connect().tell(xml.report(at("A")), age=first_age + 7200)
    assert rig.train()["last_report"]["position"]["sp"] == "A"

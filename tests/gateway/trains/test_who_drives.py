"""Who drives, where the stories of `test_stories.py` do not go."""

import pytest

from sfera.protocol.faults import InvalidInput
from tests.support import xml
from tests.support.device import result

DAS = "DAS not connected to ATP"


def driver(rig):
    return [each["device"] for each in rig.train()["devices"] if each["driving"]]


def sp_of(rig):
    return rig.train()["last_report"]["position"]["sp"]


def test_a_mode_that_the_settings_do_not_allow_is_refused_from_the_cab_and_from_the_ground(rig, edition):
    cab = rig.connect(edition=edition)
    assert (result(cab.report_mode("GoA4")), rig.train()["driving_state"]) == ("53", "no driver")
    with pytest.raises(InvalidInput, match="GoA4 is not among"):
        rig.send('<ForceDrivingModeChange DAS_drivingMode="GoA4"/>')


def declare(cab, mode, age=0):
    tag = "B2G_StatusReport" if cab.edition == "2.01" else "Reported_DAS_DrivingMode"
    assert result(cab.tell(f'<{tag} DAS_drivingMode="{mode}"/>', age=age)) == "OK"


def test_a_claim_that_was_made_before_the_drivers_is_answered_with_read_only(pair, edition):
    first, second = pair
    first.push(xml.journey())
    slow, relief = first.connect("slow", edition=edition), second.connect("relief")
    declare(relief, DAS)
    first.restart()
    declare(slow, DAS, age=20)
    assert (driver(first), slow.news()[0].xpath("//@DAS_drivingMode")) == (["relief"], ["Read-Only"])


def test_a_devices_own_modes_count_in_the_order_that_it_made_them(rig, edition):
    cab = rig.connect(edition=edition)
    declare(cab, "Read-Only")
    declare(cab, DAS, age=20)
    assert driver(rig) == []


@pytest.mark.parametrize("age", [600, -600], ids=["behind", "ahead"])
def test_a_wrong_clock_keeps_nobody_from_taking_over(rig, age):
    declare(rig.connect("first"), DAS)
    rig.skip(5)
    wrong = rig.connect("wrong")
    declare(wrong, DAS, age)
    wrong.tell(xml.report(xml.position("B")), age=age)
    assert (driver(rig), sp_of(rig)) == (["wrong"], "B")
    rig.skip(5)
    declare(last := rig.connect("last"), DAS)
    last.tell(xml.report(xml.position("C")))
    assert (driver(rig), sp_of(rig)) == (["last"], "C")


def test_a_2_01_device_that_repeats_its_mode_out_of_a_tunnel_does_not_take_the_train_back(rig):
    first = rig.connect("first", edition="2.01", holder="", line="first")
    declare(first, DAS)
    declare(relief := rig.connect("relief"), DAS)
    relief.tell(xml.report(xml.position("B")))
    rig.skip(60)
    first.news()
    first.marks["line"] = "second"
    first.tell(xml.report(xml.position("A"), DAS_drivingMode=DAS))
    assert (driver(rig), sp_of(rig), len(first.news("ForceDrivingModeChange"))) == (["relief"], "B", 1)
    declare(first, DAS)
    assert driver(rig) == ["first"]


def test_a_driver_that_has_never_reported_is_not_timed_out(rig, edition):
    declare(rig.connect(edition=edition), DAS)
    rig.skip(3600)
    assert (driver(rig), rig.train()["devices"][0]["out_of_reach"]) == (["tablet"], False)


def test_any_message_keeps_a_driver_and_the_timeout_counts_from_the_last(rig):
    declare(cab := rig.connect(), DAS)
    cab.tell(xml.report(xml.position()))
    for pause in (800, 800, 30):
        rig.skip(pause)
        cab.ask("")
    rig.restart()
    rig.skip(890)
    assert driver(rig) == ["tablet"]
    rig.skip(20)
    assert driver(rig) == []


def test_a_driver_that_has_timed_out_is_told_when_another_takes_over(rig, edition):
    declare(first := rig.connect("first", edition=edition), DAS)
    first.tell(xml.report(xml.position()))
    rig.skip(1000)
    first.tell(xml.report(xml.position("B")))
    declare(rig.connect("relief"), DAS)
    assert [root.xpath("//@DAS_drivingMode") for root in first.news()] == [["Read-Only"]]

"""The twelve implementation cases of IRS 90940 Appendix C, by their pages, through a real door and broker."""

import pytest

from tests.support import xml
from tests.support.device import result

DAS, ATO, READ_ONLY, NOBODY = "DAS not connected to ATP", "GoA2", "Read-Only", "no driver"
SECOND = "4712_2027-03-02"


class Tablet:
    """It goes through the first connection sequence when it is made."""

    def __init__(self, gateway, name, edition, train=xml.TRAIN, **options):
        self.gateway, self.train = gateway, train
        self.device = gateway.connect(name, edition=edition, train=train, **options)
        assert self.device.fetch_jp().get("JP_Status") == "Valid"

    def tell(self, content, timestamp=None):
        assert result(self.device.tell(content, timestamp=timestamp or self.gateway.time())) == "OK"

    def declare(self, mode):
        tag = "B2G_StatusReport" if self.device.edition == "2.01" else "Reported_DAS_DrivingMode"
        self.tell(f'<{tag} DAS_drivingMode="{mode}"/>')

    def report(self, sp_id):
        self.tell(xml.report(xml.position(sp_id)))

    def drive(self, sp_id="A"):
        self.declare(DAS)
        self.report(sp_id)

    def change(self, **features):
        self.tell(xml.report(xml.tc_change(**features)))

    def quit(self):
        self.tell("<SessionTermination/>")

    def next_jp(self):
        return self.device.take("JourneyProfile").find(".//JourneyProfile")


def told(gateway, train=xml.TRAIN):
    """The states that the TMS has been told of. The last is the one in the train's view."""
    entries = [each for each in gateway.feed("DriverChanged") if each["train"] == train]
    states = [each["data"]["state"] for each in entries]
    assert gateway.train(train)["driving_state"] == (states or [NOBODY])[-1]
    return states


def place(gateway):
    return gateway.train()["last_report"]["position"]["sp"]


def devices(gateway, key="driving_mode"):
    return {each["device"]: each[key] for each in gateway.train()["devices"]}


@pytest.fixture
def tablet(loaded, edition):
    return Tablet(loaded, "first", edition)


def test_page_5_preloading_two_trains_makes_no_driver(loaded, tablet, edition):
    loaded.push(xml.jp(train=SECOND))
    tablet.quit()
    Tablet(loaded, "first", edition, SECOND).quit()
    assert (told(loaded), told(loaded, SECOND), loaded.get("/v1/sessions")["sessions"]) == ([], [], [])


def test_page_7_one_driver_who_quits_properly(loaded, tablet):
    tablet.change(trainLength=150)
    assert (tablet.next_jp().get("JP_Version"), told(loaded)) == ("2", [])
    tablet.drive()
    loaded.push(xml.jp(3))
    assert (tablet.next_jp().get("JP_Version"), told(loaded)) == ("3", ["DAS"])
    tablet.declare(READ_ONLY)
    tablet.quit()
    assert (told(loaded), devices(loaded)) == (["DAS", NOBODY], {})


def test_page_8_a_dead_tablet_stops_driving_and_is_asked_to_end_its_session(loaded, tablet):
    tablet.drive()
    loaded.skip(901)
    assert (told(loaded), devices(loaded)) == (["DAS", NOBODY], {"first": READ_ONLY})
    assert loaded.feed("DriverChanged")[-1]["data"] == {"state": NOBODY, "before": "DAS", "cause": "timeout"}
    loaded.skip(3 * 86_400)
    tablet.device.answer(tablet.device.take("SessionTerminationRequest"), "<SessionTermination/>")
    tablet.device.handshake()
    assert (devices(loaded), loaded.get("/v1/console/refusals")["exchanges"]) == ({"first": None}, [])


def test_page_9_an_instructors_tablet_follows_and_does_not_move_the_train(loaded, tablet, edition):
    instructor = Tablet(loaded, "instructor", edition)
    instructor.declare(READ_ONLY)
    tablet.drive("B")
    instructor.report("C")
    tablet.change(trainMaxSpeed=80)
    assert instructor.next_jp().xpath(".//@TC_ID") != ["T"]
    assert instructor.device.ask("<PositionSpeedRequest/>").xpath("//@SP_ID") == ["B"]
    trail = loaded.get(f"/v1/console/trains/{xml.RU}/{xml.TRAIN}/trail")["trail"]
    instructor.quit()
    assert (place(loaded), len(trail), told(loaded)) == ("B", 1, ["DAS"])


def test_page_10_in_a_short_loss_the_driver_is_out_of_reach_drives_on_and_gets_the_last_jp(loaded, tablet):
    tablet.drive()
    tablet.device.close()
    loaded.skip(40)
    for version in (2, 3):
        loaded.push(xml.jp(version))
    assert (devices(loaded, "out_of_reach"), told(loaded)) == ({"first": True}, ["DAS"])
    tablet.device = loaded.device("first", edition=tablet.device.edition)
    tablet.report("B")
    assert tablet.next_jp().get("JP_Version") == "3"
    assert (devices(loaded, "out_of_reach"), told(loaded)) == ({"first": False}, ["DAS"])


def test_page_11_after_a_long_loss_the_device_drives_again_once_it_says_so(loaded, tablet, edition):
    tablet.drive()
    tablet.device.close()
    loaded.skip(1000)
    loaded.push(xml.jp(2))
    back = Tablet(loaded, "first", edition)
    back.report("B")
    assert (told(loaded), place(loaded), devices(loaded, "jp_sent")) == (["DAS", NOBODY], "B", {"first": "2"})
    back.drive("C")
    assert told(loaded) == ["DAS", NOBODY, "DAS"]


def test_page_12_one_driver_runs_two_trains_in_turn(loaded, tablet, edition):
    loaded.push(xml.jp(train=SECOND))
    tablet.drive()
    tablet.declare("Inactive")
    second = Tablet(loaded, "first", edition, SECOND)
    assert (told(loaded), told(loaded, SECOND)) == (["DAS", NOBODY], [])
    second.drive("C")
    second.quit()
    assert (told(loaded), told(loaded, SECOND), place(loaded)) == (["DAS", NOBODY], ["DAS", NOBODY], "A")


def test_page_14_ato_over_a_part_of_the_journey(loaded, tablet):
    tablet.drive()
    tablet.declare(ATO)
    assert loaded.train()["last_report"]["position"]["speed"] == 80
    tablet.declare(DAS)
    tablet.quit()
    assert told(loaded) == ["DAS", "ATO", "DAS", NOBODY]


def test_page_16_the_first_driver_leaves_and_the_second_has_had_all_changes(loaded, tablet, edition):
    tablet.drive()
    relief = Tablet(loaded, "relief", edition)
    tablet.change(trainMaxSpeed=80)
    (changed,) = relief.next_jp().xpath(".//@TC_ID")
    tablet.quit()
    relief.drive("B")
    assert relief.device.ask(xml.tc_request(changed)).xpath("//@trainMaxSpeed") == ["80"]
    assert (told(loaded), place(loaded)) == (["DAS", NOBODY, "DAS"], "B")


def test_page_17_the_second_driver_takes_over_and_a_late_report_does_not_undo_it(loaded, tablet, edition):
    tablet.drive()
    earlier = loaded.time()
    relief = Tablet(loaded, "relief", edition)
    relief.declare(READ_ONLY)
    relief.change(trainLength=150)
    assert tablet.next_jp().get("JP_Version") == "2"
    loaded.skip(20)
    relief.drive("B")
    assert tablet.device.take("ForceDrivingModeChange").xpath("//@DAS_drivingMode") == [READ_ONLY]
    tablet.tell(xml.report(xml.position("A"), DAS_drivingMode=DAS if edition == "2.01" else None), earlier)
    if edition != "2.01":
        tablet.tell(f'<Reported_DAS_DrivingMode DAS_drivingMode="{DAS}"/>', earlier)
    tablet.quit()
    assert (devices(loaded), place(loaded), told(loaded)) == ({"relief": DAS}, "B", ["DAS", "DAS"])
    assert [each["device"] for each in loaded.feed("DriverChanged")] == ["first", "relief"]


@pytest.fixture
def abroad(start_gateway):
    gateway = start_gateway("abroad", company="9902")
    gateway.push(xml.payload(xml.jp(route="D", im="9902"), xml.sp("D", im="9902"), xml.tc()))
    return gateway


def test_page_19_at_a_border_the_device_drives_for_both_and_leaves_the_first(loaded, abroad, tablet, edition):
    tablet.drive("C")
    ahead = Tablet(abroad, "first", edition, im="9902")
    ahead.change(trainMaxSpeed=80)
    ahead.drive("C")
    assert (told(loaded), told(abroad), ahead.next_jp().get("JP_Version")) == (["DAS"], ["DAS"], "2")
    assert abroad.train()["last_report"]["distance"] is None
    tablet.quit()
    ahead.tell(xml.report(xml.position("D").replace(xml.IM, "9902")))
    assert (told(loaded), abroad.train()["last_report"]["distance"]) == (["DAS", NOBODY], 1000)


def test_page_20_at_a_border_with_a_change_of_drivers_each_has_one(loaded, abroad, tablet, edition):
    tablet.drive("C")
    relief = Tablet(abroad, "relief", edition, im="9902")
    assert (told(loaded), told(abroad)) == (["DAS"], [])
    tablet.quit()
    relief.declare(DAS)
    relief.quit()
    assert told(loaded) == told(abroad) == ["DAS", NOBODY]

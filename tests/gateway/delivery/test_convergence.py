"""A device that shows up again is sent what it has missed, and one that is up to date is left in peace."""

import pytest

from sfera.protocol.packets import SAME_LINE
from tests.support import xml
from tests.support.device import result

REPORT = xml.report(xml.position())
RELATED = {"relatedTrainRequest": "OwnTrainAndRelatedTrains"}
DOOR = {"holder": "", "line": "first"}


def versions(cab):
    return [root.xpath("string(//@JP_Version)") for root in cab.news("JourneyProfile")]


def speak(rig, cab, times=1, every=2):
    for _ in range(times):
        rig.skip(every)
        assert result(cab.tell(REPORT)) == "OK"


def related(delay):
    location = f'<TrainLocationInformation><Delay Delay="PT{delay}S"/></TrainLocationInformation>'
    own = f"<OwnTrain>{xml.identification()}{location}</OwnTrain>"
    return f"<RelatedTrainInformation>{own}</RelatedTrainInformation>"


@pytest.mark.parametrize("door", [DOOR, {}], ids=["behind a door", "without"])
def test_the_last_jp_comes_with_the_first_message_at_any_gateway_and_after_a_restart(pair, edition, door):
    first, second = pair
    first.push(xml.journey())
    cab = first.connect(edition=edition, **door)
    cab.fetch_jp()
    for version in (2, 3):
        first.push(xml.jp(version))
    first.settled()
    missed = cab.news()[-1][0].get("message_ID")
    second.restart()
    second.skip(120)
    back = second.cab(edition=edition, **door and DOOR | {"line": "second"})
    back.tell(REPORT)
    second.skip(1)
    (again,) = back.news()
    assert (again.xpath("//@JP_Version"), again[0].get("message_ID")) == (["3"], missed)
    speak(second, back, 5)
    assert (back.news(), second.train()["devices"][0]["unconfirmed"]) == ([], [])


def test_a_subscription_alone_brings_it_and_a_handshake_alone_does_not(rig):
    cab = rig.connect(**DOOR)
    rig.push(xml.jp(2))
    assert versions(cab) == ["2"]
    rig.skip(60)
    cab.marks["line"] = None
    cab.handshake()
    assert (versions(cab), rig.train()["devices"][0]["unconfirmed"]) == ([], ["JourneyProfile"])
    cab.subscribe("second")
    assert versions(cab) == ["2"]


@pytest.mark.parametrize("line", ["first", SAME_LINE])
def test_a_device_whose_line_has_not_broken_gets_no_second_copy_even_if_it_breaks_later(rig, line):
    cab = rig.connect(**DOOR)
    rig.push(xml.jp(2))
    cab.marks["line"] = line
    speak(rig, cab, 2)
    cab.subscribe("second")
    assert versions(cab) == ["2"]


def test_a_message_that_waited_at_the_broker_does_not_show_that_the_line_held(rig):
    cab = rig.connect(**DOOR)
    rig.push(xml.jp(2))
    rig.skip(30)
    cab.tell(REPORT, age=40)
    cab.subscribe("second")
    assert versions(cab) == ["2", "2"]


@pytest.mark.parametrize("word", ["answer", "report", "request"])
def test_without_a_door_the_devices_word_spares_it_the_second_copy(rig, word):
    cab = rig.connect()
    rig.push(xml.jp(2))
    (event,) = cab.news()
    if word == "answer":
        cab.answer(event)
    elif word == "report":
        cab.tell(xml.report('<JP_InUse JP_Version="2"/>'))
    else:
        cab.fetch_jp()
    speak(rig, cab, 3)
    assert cab.news() == []


def test_without_a_door_a_copy_that_fell_into_the_next_hole_comes_again(rig):
    cab = rig.connect()
    rig.push(xml.jp(2))
    for _ in range(2):
        speak(rig, cab, every=100)
        rig.skip(1)
    speak(rig, cab, 5)
    assert versions(cab) == ["2", "2", "2"]


def test_without_a_door_a_repeat_that_went_into_the_hole_does_not_count_as_a_copy(rig):
    cab = rig.connect()
    rig.push(xml.jp(2))
    cab.answer(*cab.news())
    rig.push(xml.jp(3))
    rig.settled()
    for _ in range(2):
        rig.skip(40)
        cab.news()
        cab.tell(REPORT)
    rig.skip(2)
    assert versions(cab) == ["3"]


def test_without_a_door_a_report_from_the_devices_queue_may_come_before_its_subscription(rig):
    cab = rig.connect()
    rig.push(xml.jp(2))
    rig.skip(20)
    cab.tell(REPORT, age=10)
    rig.skip(1)
    cab.news()
    speak(rig, cab, 4)
    assert versions(cab) == ["2"]


def test_a_line_that_keeps_breaking_brings_few_copies_and_the_last_is_not_lost(rig):
    cab = rig.connect(**DOOR)
    rig.push(xml.jp(2))
    for number in range(20):
        cab.subscribe(f"line {number}")
    assert len(versions(cab)) == 4
    rig.skip(61)
    assert versions(cab) == ["2"]


def test_a_device_that_goes_on_naming_an_old_jp_is_not_flooded(rig):
    rig.push(xml.jp(2))
    cab = rig.connect(**DOOR)
    for _ in range(20):
        cab.tell(xml.report('<JP_InUse JP_Version="1"/>'))
    assert len(versions(cab)) == 4


def test_a_request_from_an_sp_that_is_no_longer_on_the_route_does_not_count_as_having_the_jp(rig):
    cab = rig.connect(**DOOR)
    rig.push(xml.jp(2, route="AC"))
    cab.news()
    cab.marks["line"] = "second"
    start = f'<RequestFromSegmentProfile SP_ID="B">{xml.ZONE}</RequestFromSegmentProfile>'
    assert (cab.fetch_jp(start).get("JP_Status"), versions(cab)) == ("Invalid", ["2"])


def test_a_mode_advice_a_deletion_and_related_trains_come_too_in_their_order(rig, edition):
    cab = rig.connect("tablet", xml.C_DAS_C, handshake=RELATED, edition=edition, **DOOR)
    seen = rig.send(xml.advice(optimalSpeed=50))["message_id"]
    rig.skip(2)
    cab.ask("")
    rig.send(xml.advice(optimalSpeed=60, endValidity=rig.time(30)))
    rig.send(xml.advice("DeleteAdvice"), correlation=seen)
    rig.send(xml.advice(optimalSpeed=70))
    for delay in (1, 2):
        rig.send(related(delay))
    for mode in ("GoA1", "Read-Only"):
        rig.send(f'<ForceDrivingModeChange DAS_drivingMode="{mode}"/>')
    rig.skip(100)
    cab.news()
    cab.subscribe("second")
    news = cab.news()
    said = "//@optimalSpeed | //@Delay | //@DAS_drivingMode | //@correlation_ID"
    assert [root.xpath(said) for root in news] == [[seen], ["70"], ["PT2S"], ["Read-Only"]]


def test_a_device_that_joins_late_gets_the_advice_and_related_trains_that_hold_and_no_jp(rig, edition):
    first = rig.connect("first", xml.C_DAS_C, handshake=RELATED)
    gone = rig.send(xml.advice(optimalSpeed=50))["message_id"]
    holding = rig.send(xml.advice(optimalSpeed=60))["message_id"]
    rig.send(xml.advice(optimalSpeed=70), "first")
    rig.send(xml.advice("DeleteAdvice"), correlation=gone)
    rig.send(related(7))
    first.news()
    late = rig.connect("late", xml.C_DAS_C, handshake=RELATED, edition=edition)
    advice, trains = late.news()
    assert (advice[0].get("message_ID"), advice.xpath("//@optimalSpeed")) == (holding, ["60"])
    assert (trains.xpath("//@Delay"), first.news()) == (["PT7S"], [])
    late.handshake(xml.C_DAS_C)
    assert [root[0].get("message_ID") for root in late.news("C_DAS_C_Advice")] == [holding]


def test_an_order_to_drive_that_was_missed_does_not_unseat_a_later_driver(rig):
    away = rig.connect("away", **DOOR)
    rig.send('<ForceDrivingModeChange DAS_drivingMode="GoA1"/>')
    rig.skip(60)
    rig.connect("relief").report_mode("GoA1")
    away.news()
    away.subscribe("second")
    assert away.news() == []

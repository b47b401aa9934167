"""Two trains under one number, and one train under two."""

import pytest

from sfera.gateway.profiles.versions import VersionConflict
from tests.support import xml
from tests.support.device import result

MORNING, EVENING = (f"TR.{core}.00.2027.2027-03-02" for core in ("MORNING-0001", "EVENING-0002"))
LATER = "4713_2027-03-02"


def route(cab):
    return "".join(cab.fetch_jp().xpath("*/@SP_ID"))


def routes(cab):
    return ["".join(root.xpath("//JourneyProfile/*/@SP_ID")) for root in cab.news("JourneyProfile")]


def on(rig, taf, name="tablet", **options):
    return rig.connect(name, names={"taf": taf}, holder="", line="only", **options)


def test_each_train_of_a_number_has_its_own_journey_and_events(pair, edition):
    first, second = pair
    first.push(xml.journey(taf=MORNING))
    morning = on(first, MORNING, "morning", edition=edition)
    answer = second.push(xml.jp(route="B", taf=EVENING))
    assert answer["profiles"][0]["train"] == EVENING
    assert "is also the number of a train with another TAF/TAP" in answer["warnings"][0]["reason"]
    evening, by_taf = (
        on(second, EVENING, "evening", edition=edition),
        on(first, EVENING, "by-taf", train=EVENING),
    )
    assert [route(each) for each in (morning, evening, by_taf)] == ["ABC", "B", "B"]
    first.push(xml.jp(2, route="C", taf=EVENING))
    second.push(xml.jp(2, route="A", taf=MORNING))
    assert [routes(each) for each in (morning, evening, by_taf)] == [["A"], ["C"], ["C"]]
    evening.tell(xml.report(xml.position("C")))
    assert (first.train()["last_report"], first.train(EVENING)["last_report"]["device"]) == (None, "evening")
    with pytest.raises(VersionConflict, match="the JP needs its TAF_TAP_ID"):
        first.push(xml.jp(3))


def test_a_device_that_names_another_identifier_does_not_get_the_journey_of_the_number(start_rig):
    rig = start_rig()
    rig.push(xml.journey(taf=MORNING))
    cab = on(rig, EVENING)
    assert result(cab.ask(cab.jp_request())) == "53"


def test_a_device_that_knows_only_the_number_gets_the_train_that_is_nearer_in_time(start_rig):
    rig = start_rig()
    today, tomorrow = rig.time()[:10], rig.time(2 * 86_400)[:10]
    rig.push(xml.journey(taf=MORNING, day=today))
    rig.push(xml.jp(route="B", taf=EVENING, day=tomorrow))
    cab = rig.connect()
    assert route(cab) == "ABC"
    rig.skip(2 * 86_400)
    cab.handshake()
    assert route(cab) == "B"


def test_the_second_train_is_found_by_its_number_when_the_first_is_long_over(start_rig):
    rig = start_rig(retention={"journey_days": 1})
    rig.push(xml.journey(taf=MORNING, day=rig.time()[:10]))
    rig.push(xml.jp(route="B", taf=EVENING, day=rig.time(5 * 86_400)[:10]))
    rig.skip(5 * 86_400)
    assert route(rig.connect()) == "B"


def renumbered_on_the_way(version=1, number="4713"):
    context = f'<Applicable_OTN OTN="{number}" startEndQualifier="Starts" startLocation="0"/>'
    end = "</SegmentProfileReference></JourneyProfile>"
    return xml.jp(version).replace(end, f"<JP_ContextInformation>{context}</JP_ContextInformation>{end}")


@pytest.mark.parametrize(("status", "names", "whole"), [("Update", "BA", "ABA"), ("Valid", "AC", "AC")])
def test_a_jp_under_the_later_number_reaches_the_sessions_of_the_train(rig, edition, status, names, whole):
    rig.push(renumbered_on_the_way(2))
    cab = rig.connect(edition=edition)
    rig.push(xml.jp(3, train=LATER, status=status, route=names, minute=10))
    (event,) = cab.news()
    assert "".join(event.xpath("//JourneyProfile/*/@SP_ID")) == whole
    assert event.xpath("//*[contains(name(), 'OperationalTrainNumber')]/text()") == ["4711"]
    rig.push(xml.jp(4, train=LATER))
    assert routes(cab) == ["ABC"]


def test_a_device_keeps_its_session_and_drives_on_under_the_later_number(rig, edition):
    rig.push(renumbered_on_the_way(2))
    before = rig.connect(edition=edition, names={"train": LATER})
    before.report_mode("GoA1")
    after = rig.cab(train=LATER, edition=edition, names={"train": LATER})
    assert route(before) == route(after) == "ABC"
    rig.push(renumbered_on_the_way(3))
    assert (routes(after), rig.train(LATER)["driving_state"]) == (["ABC"], "DAS")


@pytest.mark.parametrize("first", [True, False], ids=["pushed before", "pushed after"])
def test_a_train_that_has_the_later_number_as_its_own_keeps_its_journey_and_its_devices(rig, first):
    own = xml.jp(train=LATER, route="C")
    if first:
        rig.push(own)
    rig.push(renumbered_on_the_way(2))
    through, other = rig.connect("through"), rig.connect("other", train=LATER, names={"train": LATER})
    rig.push(own)
    assert (route(through), route(other), through.news()) == ("ABC", "C", [])
    assert routes(other) == ([] if first else ["C"])


def test_a_later_number_that_is_withdrawn_no_longer_leads_to_the_journey(rig):
    rig.push(renumbered_on_the_way(2))
    rig.push(renumbered_on_the_way(3, "free text, and no number"))
    cab = rig.connect(train=LATER, names={"train": LATER})
    assert (cab.fetch_jp().get("JP_Status"), rig.train()["aliases"]) == ("Unavailable", [])


@pytest.mark.parametrize("asks_first", [True, False], ids=["before either JP", "after the other's"])
def test_a_device_that_has_named_its_train_waits_for_that_one(start_rig, edition, asks_first):
    rig = start_rig()
    if not asks_first:
        rig.push(xml.journey(taf=MORNING))
    morning, evening = on(rig, MORNING, "morning", edition=edition), on(rig, EVENING, edition=edition)
    evening.ask(evening.jp_request())
    rig.push(xml.journey(version=2, taf=MORNING))
    assert (routes(morning), routes(evening), result(evening.tell(xml.report()))) == (["ABC"], [], "53")
    rig.push(xml.jp(route="B", taf=EVENING))
    assert (routes(morning), routes(evening)) == ([], ["B"])


def test_the_back_office_must_say_which_train_of_a_number_it_means(start_rig):
    rig = start_rig()
    rig.push(xml.journey(taf=MORNING))
    rig.push(xml.jp(route="B", taf=EVENING))
    evening = rig.connect("evening", xml.C_DAS_C, names={"taf": EVENING})
    evening.fetch_jp()
    advice = xml.advice(optimalSpeed=60)
    with pytest.raises(VersionConflict, match="so name one of these"):
        rig.send(advice)
    assert rig.send(advice.replace(xml.identification(), evening.identification()))["sent_to"] == ["evening"]


def test_a_driver_under_the_later_number_stays_with_its_train_when_another_gets_that_number(rig):
    rig.push(renumbered_on_the_way(2))
    driver, waiting = (
        rig.connect(name, train=LATER, names={"train": LATER}) for name in ("driver", "waiting")
    )
    driver.report_mode("GoA1")
    (warning,) = rig.push(xml.jp(train=LATER, route="C"))["warnings"]
    assert "has devices under it" in warning["reason"]
    rig.push(renumbered_on_the_way(3))
    rig.push(xml.jp(2, train=LATER, route="B"))
    assert (routes(driver), routes(waiting), route(driver)) == (["ABC"], ["C", "B"], "ABC")

"""The client ends up with the right journey, whatever the ground sends and however often."""

import math
import threading
import uuid
from itertools import groupby

import pytest
from lxml import etree

from sfera import Device, StatusReport
from sfera.onboard import compose
from sfera.onboard.simulator import Simulator
from sfera.protocol.profiles import segments
from sfera.route.reading import read_route
from tests.onboard.tools import RU, TRAIN, assert_valid, recording
from tests.support import xml
from tests.support.device import Listener


class Cab:
    """A client of a real gateway, which is also sent what another DAS-TS might send."""

    def __init__(self, gateway, device, edition):
        self.gateway, self.device, self.edition = gateway, device, edition
        self._ground = gateway.keep(Listener(gateway.broker_url, ["nothing"]))

    def jp(self, *arguments, **options):
        return xml.jp(*arguments, edition=self.edition, **options)

    def is_sent(self, content, kind="Event", **header):
        """The events that the client shows for it."""
        last = xml.network_event("last")
        for each, values, root in (content, header, kind), (last, {}, "Event"):
            body = xml.event(each) if root == "Event" else f"<G2B_Request>{each}</G2B_Request>"
            values = {"edition": self.edition, "sender": xml.IM, "recipient": RU} | values
            message = xml.message(f"SFERA_G2B_{root}Message", body, **values)
            self._ground.publish(f"90940/{self.edition[0]}/event/{RU}/{TRAIN}", message)
        events = []
        while (event := self.device.next_event(30)).kind != "NetworkSpecificEvent":
            events.append(event)
        return events

    def follows(self, jp, **header):
        for event in self.is_sent(jp, **header):
            assert self.device.fetch_journey(event.element) is self.device.journey
        return self.device.journey


@pytest.fixture
def cab(gateway, edition):
    """It holds version 5 over A, B and C."""
    gateway.push(xml.journey(version=5, edition=edition), edition=edition)
    with Device(gateway.broker_url, RU, TRAIN, edition=edition, im=xml.IM) as device:
        device.handshake(mode="Inactive", connected=False)
        device.fetch_journey()
        yield Cab(gateway, device, edition)


def route(journey):
    return "".join(each.get("SP_ID") for each in segments(journey.jp))


def test_what_is_unavailable_older_or_the_same_changes_nothing(cab):
    held = cab.device.journey
    for jp in (
        cab.jp(9, route="", status="Unavailable"),
        cab.jp(4, route="AB"),
        cab.jp(4, route="", status="Invalid"),
        cab.jp(5, route="", status="Invalid"),
        cab.jp(None, route="", status="Invalid"),
        cab.jp(5),
        cab.jp(5, status="Update"),
    ):
        assert cab.follows(jp) is held
    assert (cab.follows(cab.jp(6, route="AB")).version, route(cab.device.journey)) == ("6", "AB")


def test_a_later_invalid_jp_cancels_and_blocks_nothing(cab):
    assert cab.follows(cab.jp(6, route="", status="Invalid")).status == "Invalid"
    assert route(cab.follows(cab.jp(7, route="BC", status="Update"))) == "ABC"


def test_a_lower_version_counts_if_it_is_the_grounds_current_one(cab):
    assert cab.follows(cab.jp(10, route="AB")).version == "10"
    assert cab.follows(cab.jp(9, route="A")).version == "10"
    assert cab.follows(cab.jp(5)).version == "5"
    cab.follows(cab.jp(10, route="AB"))
    assert cab.device.fetch_journey().version == "5"


def test_without_versions_the_headers_time_gives_the_order(cab):
    assert route(cab.follows(cab.jp(None, route="AB"), timestamp=xml.now(60))) == "AB"
    assert route(cab.follows(cab.jp(None, route="A"), timestamp=xml.now(30))) == "AB"
    assert route(cab.follows(cab.jp(None, route="B"), timestamp=xml.now(90))) == "B"


@pytest.mark.parametrize("is_same_message", [True, False])
def test_a_jp_that_lacks_an_sp_waits_until_it_comes_again(cab, is_same_message):
    held, jp = cab.device.journey, cab.jp(6, route="BD", status="Update")
    header = {"message_id": uuid.uuid4() if is_same_message else None}
    assert cab.follows(jp, **header) is held
    assert cab.device.pending_journey.missing == ("SP 9901/D version 1.0",)
    cab.gateway.push(xml.sp("D"))
    journey = cab.follows(jp, **header)
    assert (route(journey), journey.missing, cab.device.pending_journey) == ("ABD", (), None)
    assert cab.is_sent(jp, **header) == []


def test_an_update_builds_on_a_jp_that_waits(cab):
    cab.follows(cab.jp(6, route="ACD"))
    assert route(cab.follows(cab.jp(7, route="CB", status="Update"))) == "ACB"


@pytest.mark.parametrize(
    ("leg", "update", "minute", "whole"),
    [(0, "BA", 12, "ABA"), (3, "BC", 32, "ABCBC"), (3, "ACBA", 0, "ACBA"), (3, "ABCBA", 90, "ABCBA")],
)
def test_an_update_joins_at_the_right_pass(cab, leg, update, minute, whole):
    cab.gateway.push(cab.jp(6, route="ABCBA"), edition=cab.edition)
    cab.device.fetch_journey()
    cab.device.report(StatusReport(sp="ABCBA"[leg], leg=leg))
    jp = cab.jp(7, route=update, minute=minute, status="Update")
    assert route(journey := cab.follows(jp)) == whole
    assert cab.follows(jp) is journey


def test_an_update_from_the_start_of_a_ring_is_what_the_ground_says(cab):
    cab.follows(cab.jp(6, route="ABAB"))
    cab.gateway.push(cab.jp(7, route="ABAC"), edition=cab.edition)
    assert route(cab.follows(cab.jp(7, route="AC", minute=20, status="Update"))) == "ABAC"


def test_a_forced_mode_that_is_repeated_does_not_undo_a_later_one(cab):
    kind, first = "Event" if cab.edition == "2.01" else "Request", uuid.uuid4()
    for mode, message_id in (
        ("Read-Only", first),
        ("Inactive", None),
        ("Inactive", None),
        ("Read-Only", first),
    ):
        cab.is_sent(f'<ForceDrivingModeChange DAS_drivingMode="{mode}"/>', kind, message_id=message_id)
    assert cab.device.driving_mode == "Inactive"


def test_timing_points_that_two_zones_call_alike_are_those_next_to_the_train():
    jp = etree.fromstring(xml.jp(route="ABA"))
    for reference, nid_c in zip(segments(jp), ("11", "11", "12"), strict=True):
        etree.SubElement(reference[0], "NID_C").text = nid_c
    legs = read_route(jp, xml.IM, lambda _: None)

    def zones(sp, leg):
        report = StatusReport(sp=sp, leg=leg, previous_point="A1", estimates={"A2": 0})
        return etree.fromstring(compose.status_report(report, legs, xml.IM, None)).xpath("//NID_C/text()")

    assert [zones("A", 0), zones("B", 0), zones("A", 2)] == [["11"] * 3, ["11", "11", "12"], ["12"] * 3]


def test_the_simulator_drives_a_ring_pass_by_pass_through_an_update(gateway, edition):
    gateway.push(xml.journey(route="ABAB", edition=edition), edition=edition)
    with Device(gateway.broker_url, RU, TRAIN, edition=edition, im=xml.IM) as device:
        simulator = Simulator(device, math.inf, threading.Event())
        simulator.start(related_trains=False)
        simulator.drive(until=device.journey.timing_points[4].arrival + 120)
        gateway.push(xml.jp(2, route="ABAC", edition=edition, status="Update"), edition=edition)
        assert simulator.await_update(30)
        simulator.drive()
    reports = [each["data"] for each in gateway.feed("B2G_StatusReport") if "PositionSpeed" in each["data"]]
    assert [name for name, _ in groupby(each["PositionSpeed"]["SP_ID"] for each in reports)] == list("ABAC")
    points = [name for name, _ in groupby(each["PreviousTimingPoint"]["TP_ID"] for each in reports)]
    assert points == ["A1", "A2", "B1", "B2", "A1", "A2", "C1", "C2"]


def test_the_simulator_ends_its_session_when_it_is_asked_to(line, edition):
    news = []
    with (
        recording(line.broker_url, line.token(role="viewer")) as messages,
        line.device(RU, TRAIN, edition=edition) as device,
    ):
        simulator = Simulator(device, 1, threading.Event(), news.append)
        simulator.start()
        answer = line.http.post(f"/v1/trains/{RU}/{TRAIN}/requests", content="<SessionTerminationRequest/>")
        simulator.drive()
        assert ("<SessionTermination" in answer.text, device.has_session) == (True, False)
    assert news[-1].endswith("the ground ends the session")
    assert_valid(messages)

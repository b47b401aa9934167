"""Lines and notices, as the gateway's link hands them over."""

from contextlib import closing
from dataclasses import replace
from itertools import permutations

import pytest

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec import properties, reasons
from sfera.mqtt.codec.packets import LAST_PACKET_ID, PUBACK, V5, V31, V311, Ack, Publish, Subscribe
from sfera.mqtt.door.brokers import OutsideBroker
from sfera.mqtt.door.device import listening
from sfera.mqtt.door.door import Door
from sfera.mqtt.link import Link
from sfera.mqtt.mosquitto.dynamic_security import login_name
from sfera.protocol.packets import SAME_LINE
from sfera.protocol.topics.office_topics import notice_topic
from tests.access.cases import DEVICE, OTHER_TRAIN, SCOPES
from tests.mqtt import quirks
from tests.mqtt.door.standard import B2G, EVENTS, FOR_ONE, G2B, device, payloads, token, topic
from tests.mqtt.peer import Peer
from tests.mqtt.sites import PREFIX, FrontDoorSite, MosquittoSite, door_site, embedded_broker
from tests.support.brokers import needs_mosquitto
from tests.support.processes import wait_for

NOTICES = notice_topic(PREFIX)
USER = properties.USER_PROPERTY
NEXT_B2G, NEXT_G2B, NEXT_EVENTS = (
    topic("B2G", OTHER_TRAIN),
    topic("G2B", OTHER_TRAIN),
    topic("event", OTHER_TRAIN, None),
)


class Ear:
    """A gateway's link. `notices` are those that it has handed over so far."""

    def __init__(self, site, address=None, name="ear", share=""):
        trains = f"{share}{PREFIX}90940/+/B2G/+/+/+"
        link = Link(address or site.gateway_address, name, [trains], notices=share + NOTICES)
        self.link, self.notices, self.messages = site.clients.enter_context(closing(link)), [], []
        link.start()
        self.until(lambda: link.is_subscribed)

    def turn(self):
        received = self.link.receive()
        for each in received:
            (self.notices if each.is_subscription else self.messages).append(each)
        self.link.acknowledge(received)
        self.link.flush()

    def until(self, condition):
        return wait_for(lambda: self.turn() or condition())

    def notice(self):
        self.until(lambda: self.notices)
        return self.notices.pop(0)

    def line(self, cab, name=B2G, **options):
        """Of a message. Any notice that was due has come before it."""
        assert cab.publish(name, b"hello", **options) == 0
        self.until(lambda: self.messages)
        return self.messages.pop().line


@pytest.fixture
def ear(door):
    return Ear(door)


@pytest.fixture
def unhurried(monkeypatch):
    """A notice waits until the device speaks or leaves."""
    monkeypatch.setattr(listening, "_WAIT", dict.fromkeys(listening._WAIT, 600))


@pytest.mark.parametrize("filters", [[EVENTS], [EVENTS, G2B], [EVENTS, FOR_ONE, G2B]])
def test_a_device_that_only_subscribes_is_announced(door, ear, filters):
    cab = door.peer(DEVICE, token(door, read_only=True), level=V31)
    cab.subscribe(*filters)
    notice = ear.notice()
    assert (notice.topic, notice.payload, notice.qos, notice.read_only) == (B2G, b"", 1, True)
    assert notice.holder
    assert notice.line not in (None, SAME_LINE)
    assert (ear.line(cab), ear.notices) == (notice.line, [])


@pytest.mark.usefixtures("unhurried")
def test_a_burst_in_any_order_makes_one_notice_and_each_connection_a_new_line(door, ear):
    password, lines = door.issue(SCOPES["train"]).token, []
    for filters in permutations([EVENTS, FOR_ONE, G2B]):
        cab = door.peer("not the device's name", password, level=V311)
        for name in filters:
            cab.subscribe(name)
        lines.append(ear.line(cab))
    assert [(each.topic, each.line) for each in ear.notices] == [(B2G, each) for each in lines]
    assert len(set(lines) - {None}) == 6


def test_a_line_follows_the_subscriptions(door, ear):
    cab = door.peer(DEVICE, token(door))
    assert ear.line(cab) is None
    cab.subscribe(FOR_ONE, EVENTS.replace("90940/4", "90940/3").replace("event", "G2B") + f"/{DEVICE}")
    assert (ear.line(cab), ear.notices) == (None, [])
    cab.subscribe(EVENTS)
    first = ear.line(cab)
    cab.subscribe(G2B)
    second = ear.line(cab)
    cab.subscribe(G2B, EVENTS, FOR_ONE)
    assert ear.line(cab) == second
    cab.unsubscribe(FOR_ONE)
    third = ear.line(cab)
    assert [each.line for each in ear.notices] == [first, second, third]
    cab.unsubscribe(G2B)
    assert len({None, first, second, third, ear.line(cab)}) == 5
    cab.unsubscribe(EVENTS)
    assert (ear.line(cab), len(ear.notices)) == (None, 3)


def test_a_notice_has_the_spelling_and_major_of_the_subscription(door, ear):
    def respelt(name):
        return name.replace("90940/4", "90940/2").replace("4711_2026-03-01", "2026-03-01_4711")

    cab = door.peer(DEVICE, token(door))
    cab.subscribe(respelt(EVENTS), respelt(G2B))
    assert (ear.notice().topic, ear.line(cab)) == (respelt(B2G), None)


def test_trains_in_turn_leave_each_others_line_alone(door, ear):
    cab = device(door, password := token(door))
    line = ear.line(cab)
    for number in range(120):
        train = f"{number}_2026-03-01"
        filters = topic("G2B", train), topic("event", train, None)
        assert cab.subscribe(*filters, token=token(door, train)) == [2, 2]
        assert ear.line(cab, topic("B2G", train)) == ear.notices[-1].line != line
        cab.unsubscribe(*filters)
    assert ear.line(cab, token=password) == line


@pytest.mark.usefixtures("unhurried")
def test_listeners_are_not_announced_and_a_device_with_wildcards_has_a_line(door, ear):
    viewer = door.peer(DEVICE, door.issue(SCOPES["viewer"]).token, expiry=600)
    viewer.subscribe(f"{PREFIX}90940/#", EVENTS, G2B)
    viewer.leave()
    cab = door.peer(DEVICE, door.issue(SCOPES["undertaking"]).token)
    cab.subscribe(f"{EVENTS.rpartition('/')[0]}/#")
    line = ear.line(cab)
    assert (line is None, ear.line(cab), ear.notices) == (False, line, [])
    cab.unsubscribe(f"{EVENTS.rpartition('/')[0]}/#")
    assert ear.line(cab) is None


def test_what_is_too_large_breaks_the_line_and_makes_no_notice(door, ear):
    cab = device(door, properties={properties.MAXIMUM_PACKET_SIZE: 1000})
    notice = ear.notice()
    assert notice.largest_reply < 1000
    door.inside().publish(EVENTS, bytes(1000))
    assert payloads(cab) == []
    assert ear.line(cab) not in (notice.line, None)
    assert ear.notices == []


def test_what_comes_under_a_lapsed_token_breaks_that_trains_line(door, ear):
    cab, next_token = device(door, token(door, ttl=100)), token(door, OTHER_TRAIN)
    first = ear.notice().line
    cab.subscribe(NEXT_G2B, NEXT_EVENTS, token=next_token)
    other = ear.notice().line
    renewed, door.clock.skipped = token(door), 101
    door.inside().publish(FOR_ONE, b"lost")
    assert payloads(cab) == []
    assert cab.subscribe(G2B, EVENTS, token=renewed) == [2, 2]
    assert ear.notice().line == ear.line(cab) != first
    assert ear.line(cab, NEXT_B2G, token=next_token) == other


def resumed(site, ear, **options):
    device(site, expiry=600).leave()
    ear.notice()
    cab = site.peer(DEVICE, token(site), clean_start=False, expiry=600, **options)
    assert cab.answer.session_present
    return cab


def test_a_resumed_session_goes_on_with_its_line(door, ear):
    cab = resumed(door, ear)
    assert ear.line(cab) == SAME_LINE
    cab.subscribe(G2B, EVENTS, FOR_ONE, options=1)
    assert ear.line(cab) == SAME_LINE
    cab.subscribe(NEXT_G2B, NEXT_EVENTS, token=token(door, OTHER_TRAIN))
    cab.unsubscribe(NEXT_EVENTS)
    assert ear.line(cab, NEXT_B2G) is None
    assert (ear.line(cab, token=token(door)), ear.notices) == (SAME_LINE, [])
    cab.subscribe(EVENTS, options=0)
    assert ear.notice().line == ear.line(cab) != SAME_LINE


@pytest.mark.parametrize(("size", "qos"), [(1000, 1), (1, 0)])
def test_a_resumed_session_that_loses_a_message_or_keeps_none_gets_a_line_of_its_own(door, ear, size, qos):
    cab = resumed(door, ear, properties={properties.MAXIMUM_PACKET_SIZE: 1000})
    (gateway := door.inside()).publish(EVENTS, bytes(size), qos)
    gateway.sync()
    cab.take()
    assert ear.line(cab) not in (SAME_LINE, None)


@pytest.mark.usefixtures("unhurried")
def test_a_kept_session_is_announced_before_it_can_be_resumed(door, ear):
    device(door, expiry=600)
    cab = door.peer(DEVICE, token(door), clean_start=False, expiry=600)
    assert ear.notice().line != SAME_LINE == ear.line(cab)


@pytest.mark.usefixtures("unhurried")
def test_a_notice_leaves_the_device_all_its_packet_identifiers(door, ear):
    cab = device(door)
    cab.send(Publish(B2G, b"last", 1, LAST_PACKET_ID), Publish(B2G, b"first", 1, 1))
    assert [cab.receive(), cab.receive()] == [Ack(PUBACK, LAST_PACKET_ID), Ack(PUBACK, 1)]
    ear.until(lambda: len(ear.messages) == 2)
    assert ([each.payload for each in ear.messages], len(ear.notices)) == ([b"last", b"first"], 1)


def test_without_tokens_a_notice_can_still_be_neither_read_nor_forged(door):
    broker = embedded_broker(door)
    port = door.enter_context(Door(door_site(prefix=PREFIX), broker, None, print)).mqtt_port
    ear = Ear(door, broker.address)
    with closing(Peer(port, "curious")) as curious, closing(Peer(port, DEVICE)) as cab:
        curious.subscribe("#", NOTICES, EVENTS)
        curious.publish(NOTICES, NEXT_B2G.encode(), values={USER: [("sfera-line", "forged")]})
        cab.subscribe(EVENTS, G2B)
        notice = ear.notice()
        assert (notice.topic, notice.holder, ear.notices, curious.take()) == (B2G, "", [], [])


def test_without_a_door_any_text_will_do(door, ear):
    anyone = door.inside()
    for payload in b"", b"\xff/#", b"x" * 3000:
        anyone.publish(NOTICES, payload, values={USER: [("sfera-line", "a")]})
    assert ear.line(anyone, values={USER: [("sfera-line", "ü" * 1000)]}) == "ü" * 64
    assert (ear.line(anyone, values={USER: [("sfera-line", "")]}), ear.notices) == (None, [])


@needs_mosquitto
def test_one_gateway_of_a_cluster_gets_each_notice(tmp_path):
    with FrontDoorSite(tmp_path) as site:
        one, other = (Ear(site, name=name, share="$share/gateways/") for name in ("one", "other"))
        for name in "abcd":
            device(site, name=name)
        one.until(lambda: other.turn() or len(one.notices + other.notices) >= 4)
        assert sorted(each.topic[-1] for each in one.notices + other.notices) == list("abcd")
        assert one.notices
        assert other.notices


@needs_mosquitto
@pytest.mark.parametrize("level", [V5, V311])
@pytest.mark.parametrize("is_forbidden_later", [False, True])
def test_a_broker_that_forbids_notices_costs_only_those(tmp_path, level, is_forbidden_later):
    rules = f"topic readwrite {PREFIX}90940/#\ntopic readwrite {PREFIX}sfera/probe/#\n"
    (acl := tmp_path / "acl").write_text(rules + f"topic readwrite {NOTICES}\n" * is_forbidden_later)
    with FrontDoorSite(tmp_path, broker_settings=[f"acl_file {acl}"]) as site:
        if is_forbidden_later:
            site.mosquitto.kill()
            acl.write_text(rules)
            site.mosquitto.start()
        ear, cab = Ear(site), device(site, level=level)
        assert ear.line(cab) == ear.line(cab) is not None
        assert (ear.notices, site.refusals) == ([], [])


def hanging_up(packet):
    names = [name for name, _ in packet.filters] if isinstance(packet, Subscribe) else []
    if NOTICES in (*names, getattr(packet, "topic", None)):
        raise ConnectionError
    return packet


@needs_mosquitto
def test_a_broker_that_hangs_up_on_notices_costs_only_those(tmp_path):
    with FrontDoorSite(tmp_path) as site, quirks.QuirkyBroker(site.mosquitto.port, hanging_up) as strict:
        address = BrokerAddress.parse(strict.url)
        with Door(door_site(prefix=PREFIX), OutsideBroker(address, PREFIX), site.authority, print) as door:
            ear, cab = Ear(site, address), device(site, door=door)
            assert ear.line(cab) == ear.line(cab) is not None
            assert (ear.notices, ear.link.connections_made) == ([], 1)


@needs_mosquitto
def test_a_gateway_that_may_not_subscribe_to_notices_is_served(tmp_path):
    with MosquittoSite(tmp_path) as site:
        issued = site.issue(SCOPES["viewer"])
        name = login_name(issued.token)
        address = replace(site.gateway_address, username=name, password=issued.token)
        with closing(Peer(address.port, name, issued.token, username=name)) as viewer:
            assert viewer.subscribe(NOTICES) == [reasons.NOT_AUTHORIZED]
        ear = Ear(site, address, name)
        site.gateway().publish(B2G, b"hello")
        assert ear.until(lambda: ear.messages)[0].payload == b"hello"

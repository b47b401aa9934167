"""The link believes what the broker says, and probes for what it does not say."""

from contextlib import ExitStack, closing

import pytest

from sfera.config import Settings
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.link import Link
from sfera.mqtt.probe import Vetting
from sfera.protocol.packets import Outbound
from sfera.service.wiring import CannotStart, Service
from tests.mqtt import quirks
from tests.mqtt.peer import Peer
from tests.support import xml
from tests.support.brokers import Mosquitto, needs_mosquitto
from tests.support.processes import wait_for

pytestmark = needs_mosquitto


class Bench(ExitStack):
    def start(self, directory, settings=(), quirk=None, **options):
        self.broker = self.enter_context(Mosquitto(directory, settings=settings, **options))
        self.line = self.enter_context(quirks.QuirkyBroker(self.broker.port, *filter(None, [quirk])))
        self.listener = self.enter_context(closing(Peer(self.broker.port, "listener")))
        self.listener.subscribe("out/#", options=1)
        self.connect()
        return self

    def connect(self):
        address, self.inbound = BrokerAddress.parse(self.line.url), []
        link = Link(address, "link", ["in"], persistent=True, vet=Vetting(address, "", None))
        self.link = self.enter_context(closing(link))
        link.start()
        self.until(lambda: link.is_subscribed)

    def until(self, condition):
        def turn():
            self.inbound += self.link.receive()
            self.link.flush()
            return condition()

        wait_for(turn)

    def send(self, *topics, size=0):
        """The topics that the broker took, and the cause for each that it did not."""
        self.link.send([Outbound(each, bytes(size), 2, receipt=("train", each)) for each in topics])
        self.until(lambda: self.link.is_idle)
        return [each for _, each in self.link.receipts()], {r[1]: cause for r, cause in self.link.refusals()}


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def test_long_answers_take_turns_and_let_other_devices_messages_pass(bench, tmp_path):
    bench.start(tmp_path)
    long = [(f"out/{name}", f"{name}{part}", True) for name in "ab" for part in (1, 2, 3)]
    bench.link.send(
        [
            Outbound(topic, b"", 1, receipt=("train", name), can_wait=can_wait)
            for topic, name, can_wait in (*long, ("out/a", "a4", False), ("out/c", "c1", False))
        ]
    )
    assert bench.send()[0] == ["c1", "a1", "b1", "a2", "b2", "a3", "b3", "a4"]


def test_a_message_that_the_broker_refuses_gets_no_receipt(bench, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite in\ntopic readwrite out/yes\ntopic read out/#\n")
    taken, refused = bench.start(tmp_path, [f"acl_file {tmp_path}/acl"]).send("out/no", "out/yes")
    assert (taken, refused) == (["out/yes"], {"out/no": "the broker refused it: Not authorized (0x87)"})


def test_the_brokers_largest_packet_is_kept_to(bench, tmp_path):
    bench.start(tmp_path, ["max_packet_size 1000"]).listener.publish("in")
    bench.until(lambda: bench.inbound)
    room = bench.link.room("out/a")
    assert 950 < room <= bench.inbound[0].largest_reply < 1000
    assert bench.send("out/a", size=room) == (["out/a"], {})
    assert bench.send("out/a", size=1000) == (
        [],
        {"out/a": f"it has 1000 bytes, and the broker takes {room}"},
    )
    assert bench.link.connections_made == 1


@pytest.mark.parametrize("quirk", [None, quirks.only_mqtt_3])
def test_a_broker_without_qos_2_is_served_at_qos_1(bench, tmp_path, quirk):
    assert bench.start(tmp_path, quirk=quirk, max_qos=1).send("out/a") == (["out/a"], {})
    assert [message.topic for message in bench.listener.take()] == ["out/a"]


def test_unfinished_sends_are_completed_when_the_session_is_resumed(bench, tmp_path):
    bench.start(tmp_path, ["max_inflight_messages 5"]).line.loses_pubrec = True
    bench.link.send([Outbound("out/old", b"", 2) for _ in range(5)])
    bench.until(lambda: bench.line.lost == 5)
    bench.line.cut()
    bench.until(lambda: bench.link.connections_made == 2)
    assert bench.send(*["out/new"] * 20) == (["out/new"] * 20, {})
    assert [message.topic for message in bench.listener.take()] == ["out/old"] * 5 + ["out/new"] * 20


@pytest.mark.parametrize("is_acknowledged", [False, True])
def test_a_qos_2_message_comes_again_unless_its_owner_has_acknowledged_it(bench, tmp_path, is_acknowledged):
    bench.start(tmp_path).listener.publish("in", b"first", 2)
    bench.until(lambda: bench.inbound)
    bench.link.acknowledge(bench.inbound * is_acknowledged)
    bench.send("out/a")
    bench.link.close()
    bench.connect()
    bench.listener.publish("in", b"second", 2)
    bench.until(lambda: b"second" in [message.payload for message in bench.inbound])
    assert [message.payload for message in bench.inbound] == [b"first", b"second"][is_acknowledged:]


def test_a_topic_with_a_dot_is_not_lost_in_silence_on_a_broker_that_rewrites_dots(bench, tmp_path):
    taken, refused = bench.start(tmp_path, quirk=quirks.rewritten_dots).send("out/a.b", "out/ab")
    assert (taken, "has a dot" in refused["out/a.b"]) == (["out/ab"], True)


def test_a_cluster_is_not_ready_on_a_broker_whose_shares_are_deaf(mosquitto, postgres_server, tmp_path):
    with quirks.QuirkyBroker(mosquitto.port, quirks.deaf_shares) as broker:
        settings = Settings(
            data=tmp_path, http_port=0, broker=broker.url, database=postgres_server.new_database()
        )
        with Service(settings) as service:
            wait_for(lambda: "delivers nothing on it" in str(service.problems()))


@pytest.mark.parametrize(
    ("quirk", "cause"),
    [(quirks.only_mqtt_3, "speaks only MQTT 3"), (quirks.dropped_properties, "drops user properties")],
)
def test_a_broker_that_will_not_do_for_a_door_still_does_without(mosquitto, start_gateway, quirk, cause):
    with quirks.QuirkyBroker(mosquitto.port, quirk) as broker:
        with pytest.raises(CannotStart, match=f"{broker.url} {cause}"):
            start_gateway(broker=broker.url, front_door=True)
        gateway = start_gateway(broker=broker.url)
        gateway.push(xml.journey())
        assert gateway.connect(url=mosquitto.url).fetch_jp().get("JP_Version") == "1"

"""Seeded runs of handshakes, pushes, requests, repeats, terminations and restarts, against a model."""

import random
from contextlib import ExitStack

import pytest

from tests.support import xml
from tests.support.device import result
from tests.support.gateway import Gateway
from tests.support.processes import wait_for

TRAINS = ["1_2027-03-02", "2_2027-03-02"]
STEPS = 250


class Machine:
    """Each step checks its own answer, so a request that gets none fails the run."""

    def __init__(self, gateways, seed):
        self.gateways, self.chance = gateways, random.Random(seed)
        self.devices = [
            gateways[0].device(f"d{n}", train=train, edition=edition, qos=self.chance.choice((1, 2)))
            for train in TRAINS
            for n, edition in enumerate([*xml.EDITIONS, "4.00"])
        ]
        self.versions = dict.fromkeys(TRAINS, 0)
        self.in_session, self.sent, self.reports = set(), [], []

    @property
    def gateway(self):
        return self.chance.choice(self.gateways)

    def exchange(self, device, kind, content, **options):
        payload = device.message(kind, content, **options)
        reply = device.exchange(payload)
        if result(reply) != "50":
            self.sent.append((device, payload))
        return reply

    def handshake(self, device):
        reply = self.exchange(device, "Request", xml.handshake(device.edition), bare=True)
        assert reply[1].tag.endswith("HandshakeAcknowledgement")
        self.in_session.add(device)

    def terminate(self, device):
        reply = self.exchange(device, "Event", "<SessionTermination/>")
        assert result(reply) == ("OK" if device in self.in_session else "50")
        self.in_session.discard(device)

    def request(self, device):
        reply, version = self.exchange(device, "Request", device.jp_request()), self.versions[device.train]
        if device not in self.in_session:
            assert result(reply) == "50"
        else:
            assert reply.find(".//JourneyProfile").get("JP_Version") == (str(version) if version else None)

    def report(self, device):
        in_use = f'<JP_InUse JP_Version="{self.chance.randint(1, self.versions[device.train] or 1)}"/>'
        reply = self.exchange(device, "Event", xml.report(self.chance.choice(("", in_use))))
        assert result(reply) == ("OK" if device in self.in_session else "50")
        if device in self.in_session:
            self.reports.append(reply[0].get("correlation_ID"))

    def repeat(self, _):
        """It has no second effect: an old handshake opens no session, and an old termination ends none."""
        if self.sent:
            device, payload = self.chance.choice(self.sent)
            device.exchange(payload)

    def acknowledge(self, device):
        if device.from_ground("JourneyProfile"):
            device.answer(device.take("JourneyProfile"))

    def push(self, device):
        train = device.train
        version = self.versions[train] = self.versions[train] + self.chance.randint(1, 2)
        edition = self.chance.choice(xml.EDITIONS)
        self.gateway.push(xml.jp(version, train=train, edition=edition, minute=version), edition=edition)
        if device in self.in_session and self.chance.random() < 0.5:
            device.wait(lambda: jp_versions(device)[-1:] == [version], f"JP {version}")

    def push_an_old_version(self, device):
        if version := self.versions[device.train]:
            self.gateway.push(xml.jp(self.chance.randint(1, version), train=device.train, route="BC"), 409)

    def wait(self, _):
        self.gateway.skip(11)

    def restart(self, _):
        gateway = self.gateway
        is_broker = "broker" not in gateway.settings
        gateway.stop()
        wait_for(lambda: not (is_broker and any(each.subscribed.is_set() for each in self.devices)))
        gateway.start()
        wait_for(lambda: all(each.subscribed.is_set() for each in self.devices), "the devices to be back")

    def run(self):
        weights = {
            self.handshake: 15,
            self.terminate: 5,
            self.request: 15,
            self.report: 15,
            self.repeat: 20,
            self.acknowledge: 8,
            self.push: 15,
            self.push_an_old_version: 3,
            self.wait: 3,
            self.restart: 1.5,
        }
        for step in self.chance.choices(list(weights), list(weights.values()), k=STEPS):
            step(self.chance.choice(self.devices))
        for device in self.devices:
            self.request(device)
            assert jp_versions(device) == sorted(jp_versions(device))
        assert [entry["message_id"] for entry in self.gateway.feed("B2G_StatusReport")] == self.reports
        sessions = {(each["train"], each["device"]) for each in self.gateway.get("/v1/sessions")["sessions"]}
        assert sessions == {(device.train, device.name) for device in self.in_session}


def jp_versions(device):
    """In the order of arrival. The news that there is no JP counts as the oldest."""
    device.from_ground()
    return [int(jp.get("JP_Version", 0)) for root in device.received for jp in root.iter("JourneyProfile")]


@pytest.mark.parametrize("seed", [1, 2])
def test_one_gateway(start_gateway, on_each_broker, seed):
    Machine([start_gateway(**on_each_broker)], seed).run()


@pytest.mark.parametrize("seed", [3, 4])
def test_two_gateways(mosquitto, postgres_server, tmp_path, seed):
    shared = {"broker": mosquitto.url, "database": postgres_server.new_database()}
    with ExitStack() as stack:
        Machine([stack.enter_context(Gateway(tmp_path / name, **shared)) for name in "ab"], seed).run()

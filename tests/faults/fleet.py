"""A load of reports and pushes that keeps a record of what was acknowledged."""

import random
import threading
import time
from collections import Counter, defaultdict

import httpx
from lxml import etree

from tests.support import xml
from tests.support.device import Listener, result
from tests.support.processes import wait_for

# So that the repeats of a JP come within a test's time.
SETTINGS = {"sessions": {"reply_timeout": 1.5}}
_RETRY_AFTER = 0.5
_IN_FLIGHT = 24


class Fleet(Listener):
    """One device on each train. Like real apps they acknowledge no event and name no JP in use, so
    nothing but the gateway's outbox brings them an update.

    A report that is not acknowledged is sent again, byte for byte, and so is a push.
    """

    def __init__(self, gateways, seed, trains=12):
        self.gateways, self._seed = gateways, seed
        self.editions = {f"{100 + n}_2027-03-02": xml.EDITIONS[n % 3] for n in range(trains)}
        self.acknowledged, self.errors, self.pushes = set(), Counter(), Counter()
        self.versions = dict.fromkeys(self.editions, 1)
        self.jps = defaultdict(list)
        self._open, self._answered = {}, set()
        self._stopping, self._is_closed = threading.Event(), False
        self._threads = [threading.Thread(target=each, daemon=True) for each in (self._report, self._push)]
        super().__init__(gateways[0].broker_url, ["90940/+/G2B/#", "90940/+/event/#"], qos=1)

    def __enter__(self):
        jps = [xml.jp(train=train) for train in self.editions]
        self.gateways[0].push(xml.payload(*jps, *map(xml.sp, "ABC"), xml.tc()))
        for train, edition in self.editions.items():
            self._send(
                train, xml.message("SFERA_B2G_RequestMessage", xml.handshake(edition), edition=edition)
            )
        wait_for(lambda: len(self._answered) == len(self.editions), "the handshakes")
        for thread in self._threads:
            thread.start()
        self.advance()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._is_closed = True
        self.close()

    def _send(self, train, payload, qos=1):
        self.client.publish(f"90940/{self.editions[train][0]}/B2G/{xml.RU}/{train}/tablet", payload, qos)

    def _keep(self, _client, _data, message):
        root = etree.fromstring(message.payload)
        if (jp := root.find(".//JourneyProfile")) is not None:
            self.jps[message.topic.split("/")[4]].append(int(jp.get("JP_Version")))
        elif result(root) == "OK":
            self.acknowledged.add(root[0].get("correlation_ID"))
            self._open.pop(root[0].get("correlation_ID"), None)
        elif result(root):
            self.errors[result(root)] += 1
        else:
            self._answered.add(root[0].get("correlation_ID"))

    def _report(self):
        chance = random.Random(self._seed)
        while not self._is_closed and (self._open or not self._stopping.is_set()):
            time.sleep(0.005)
            if len(self._open) < _IN_FLIGHT and not self._stopping.is_set():
                train = chance.choice(list(self.editions))
                edition, body = (
                    self.editions[train],
                    xml.report(xml.position(location=chance.randrange(9999))),
                )
                body = body if edition == "2.01" else f"<B2G_EventPayload>{body}</B2G_EventPayload>"
                payload = xml.message("SFERA_B2G_EventMessage", body, edition=edition)
                self._open[etree.fromstring(payload)[0].get("message_ID")] = [train, payload, 0]
            for report in list(self._open.values()):
                if self.subscribed.is_set() and time.monotonic() > report[2]:
                    report[2] = time.monotonic() + _RETRY_AFTER
                    # Now and then twice at once, so that two gateways race for it.
                    for _ in range(chance.choice((1, 1, 1, 2))):
                        self._send(*report[:2], chance.choice((1, 2)))

    def _push(self):
        chance = random.Random(self._seed + 1)
        while not self._stopping.wait(0.02):
            train = chance.choice(list(self.editions))
            version = self.versions[train] + 1
            jp = xml.jp(version, train=train, minute=version % 60)
            while (status := self._post(chance.choice(self.gateways), jp)) != 200:
                self.pushes[status] += 1
                time.sleep(0.05)
                if self._is_closed:
                    return
            self.pushes[200] += 1
            self.versions[train] = version

    @staticmethod
    def _post(gateway, jp):
        try:
            return gateway.http.post("/v1/profiles", content=jp).status_code
        except httpx.TransportError:
            return None

    def advance(self, reports=60, pushes=8):
        """Returns once that many more have been acknowledged."""
        goal = (len(self.acknowledged) + reports, self.pushes[200] + pushes)
        wait_for(
            lambda: len(self.acknowledged) >= goal[0] and self.pushes[200] >= goal[1], "the load to go on", 90
        )

    def stop_pushing_and_reporting(self):
        self._stopping.set()

    def assert_nothing_lost(self, gateway):
        self._stopping.set()
        wait_for(lambda: not any(each.is_alive() for each in self._threads), "the last answers", 90)
        stored = Counter(entry["message_id"] for entry in gateway.feed("B2G_StatusReport"))
        assert stored == Counter(self.acknowledged)
        assert set(self.errors) <= {"50"}
        assert set(self.pushes) <= {200, 503, None}
        for train, version in self.versions.items():
            assert gateway.train(train)["jp"]["version"] == str(version)
            received = self.jps[train]
            if version > 1:
                wait_for(lambda: received[-1:] == [version], f"JP {version} of {train}")  # noqa: B023
            assert received == sorted(received)

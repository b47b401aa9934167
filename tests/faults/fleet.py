"""A heavy load of reports and pushes, on one connection to the broker."""

import random
import threading
import time

from lxml import etree

from tests.faults.ledger import Ledger
from tests.faults.office import Office
from tests.support import xml
from tests.support.device import Listener
from tests.support.processes import wait_for

# So that the repeats of a JP come within a test's time.
SETTINGS = {"sessions": {"reply_timeout": 1.5}}
_RETRY_AFTER = 0.5
_IN_FLIGHT = 24


class Fleet(Listener):
    """One device on each train. Like real apps they acknowledge no event and name no JP in use, so
    nothing but the gateway's outbox brings them an update.

    A report that is not acknowledged is sent again, byte for byte.
    """

    def __init__(self, gateways, seed, trains=12):
        self.gateways, self._seed = gateways, seed
        self.editions = {f"{100 + n}_2027-03-02": xml.EDITIONS[n % 3] for n in range(trains)}
        self.ledger = Ledger(self.editions)
        self._office = Office(
            self.ledger,
            [each.http for each in gateways],
            seed + 1,
            lambda chance: [chance.choice(list(self.editions))],
            pause=0.02,
        )
        self._open, self._heard = {}, set()
        self._stopping, self._is_closed = threading.Event(), False
        self._thread = threading.Thread(target=self._report, daemon=True)
        super().__init__(gateways[0].broker_url, ["90940/+/G2B/#", "90940/+/event/#"], qos=1)

    def __enter__(self):
        self.gateways[0].push(self.ledger.first_push())
        for train, edition in self.editions.items():
            self._send(
                train, xml.message("SFERA_B2G_RequestMessage", xml.handshake(edition), edition=edition)
            )
        wait_for(lambda: len(self._heard) == len(self.editions), "the handshakes")
        self._thread.start()
        self._office.start()
        self.advance()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._is_closed = True
        self._office.close()
        self.close()

    def _send(self, train, payload, qos=1):
        self.client.publish(f"90940/{self.editions[train][0]}/B2G/{xml.RU}/{train}/tablet", payload, qos)

    def _keep(self, _client, _data, message):
        self._heard.add(train := message.topic.split("/")[4])
        self.ledger.enter_message(train, etree.fromstring(message.payload))

    def _report(self):
        chance = random.Random(self._seed)
        while not self._is_closed and (self._open or not self._stopping.is_set()):
            time.sleep(0.005)
            self._open = {key: each for key, each in self._open.items() if key in self.ledger.unanswered}
            if len(self._open) < _IN_FLIGHT and not self._stopping.is_set():
                train = chance.choice(list(self.editions))
                message_id, payload = self.ledger.new_report(self.editions[train], chance)
                self._open[message_id] = [train, payload, 0]
            for report in self._open.values():
                if self.subscribed.is_set() and time.monotonic() > report[2]:
                    report[2] = time.monotonic() + _RETRY_AFTER
                    # Now and then twice at once, so that two gateways race for it.
                    for _ in range(chance.choice((1, 1, 1, 2))):
                        self._send(*report[:2], chance.choice((1, 2)))

    def advance(self, reports=60, pushes=8):
        self.ledger.wait_for_more(reports, pushes)

    def stop_pushing_and_reporting(self):
        self._stopping.set()
        self._office.stop()

    def assert_nothing_lost(self, gateway):
        self.stop_pushing_and_reporting()
        wait_for(lambda: self._office.is_done and not self._thread.is_alive(), "the last answers", 90)
        self.ledger.check_reports(gateway)
        self.ledger.check_pushes(gateway, every_train=True)
        self.ledger.check_cabs(self.editions, patience=30)
        assert self.ledger.take_findings() == []

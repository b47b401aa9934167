"""Cabs as the standard has them: a connection each, with MQTT 5, TLS, a token and QoS 2."""

import random
import threading
import time
import uuid
from contextlib import ExitStack

from lxml import etree
from paho.mqtt.client import MQTT_CLEAN_START_FIRST_ONLY, MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.support import xml
from tests.support.device import Device

_KEEP_ALIVE = 10
_REPORT_EVERY = 0.7
_RETRY_AFTER = 1.5
_UNANSWERED = 3


class Cab(Device):
    """It shakes hands once, and never asks for a JP or names one, so only the gateway can put it right.

    With a session that `is_kept`, it subscribes again only if it cannot be sure of its subscriptions.
    """

    def __init__(self, site, ledger, train, port, *, edition, is_kept, acknowledges):
        self._ledger, self._acknowledges, self._is_driving = ledger, acknowledges, False
        self._reports, self._next_report, self._tries = {}, 0, 0
        session = Properties(PacketTypes.CONNECT)
        session.SessionExpiryInterval = 3600 * is_kept
        clean_start = MQTT_CLEAN_START_FIRST_ONLY if is_kept else True
        wanted = {"company": xml.RU, "train": train, "standard": True, "ttl": 86_400}
        super().__init__(
            f"mqtts://127.0.0.1:{port}",
            name := str(uuid.uuid4()),
            train=train,
            edition=edition,
            client_id=name,
            username="JWT",
            password=site.gateways[0].http.post("/v1/tokens", json=wanted).raise_for_status().json()["token"],
            protocol=MQTTv5,
            prepare=lambda client: client.tls_set(site.ca_file),
            connecting={"keepalive": _KEEP_ALIVE, "clean_start": clean_start, "properties": session},
        )
        self.client.reconnect_delay_set(0.3, 1)
        self.client.on_pre_connect = self._count_try
        self.client.on_disconnect = self._note_loss

    def set_out(self):
        assert self.handshake()[1].tag.endswith("HandshakeAcknowledgement"), self.messages[-1].payload
        self._is_driving = True

    def needs_subscribing(self, is_resumed):
        """A try that broke off may have left a new session without subscriptions, which is now resumed."""
        return not is_resumed or self._tries > 1

    def _count_try(self, *_):
        self._tries += 1

    def _note_loss(self, *_):
        if self.subscribed.is_set():
            self._tries = 0
        self.subscribed.clear()

    def _keep(self, client, data, message):
        if not self._is_driving:
            super()._keep(client, data, message)
            return
        self._ledger.enter_message(self.train, root := etree.fromstring(message.payload))
        if self._acknowledges and "Event" in root.tag:
            self.answer(root)

    def report(self, chance):
        """Sends what is due. A report that is not acknowledged is sent again, byte for byte."""
        now = time.monotonic()
        self._reports = {key: each for key, each in self._reports.items() if key in self._ledger.unanswered}
        if now > self._next_report and len(self._reports) < _UNANSWERED:
            self._next_report = now + _REPORT_EVERY * chance.uniform(0.5, 1.5)
            message_id, payload = self._ledger.new_report(self.edition, chance)
            self._reports[message_id] = [payload, 0]
        for report in self._reports.values():
            if self.subscribed.is_set() and now > report[1]:
                report[1] = now + _RETRY_AFTER
                self.send(report[0])


class Cabs(ExitStack):
    """One on each of `trains`. Eight have every mixture of session, acknowledging and radio line."""

    def __init__(self, site, ledger, trains, seed):
        super().__init__()
        self._site, self._ledger, self._trains = site, ledger, trains
        self._chance, self._stopping = random.Random(seed), threading.Event()

    def __enter__(self):
        with ExitStack() as stack:
            cabs = []
            for n, train in enumerate(self._trains):
                habits = {"edition": xml.EDITIONS[n % 3], "is_kept": n % 2, "acknowledges": n // 2 % 2}
                cabs.append(Cab(self._site, self._ledger, train, self._site.radios[n // 4 % 2], **habits))
                stack.callback(cabs[-1].close)
                cabs[-1].set_out()
            # Each takes up to a second to stop, so all are told first.
            stack.callback(lambda: [each.client.disconnect() for each in cabs])
            (thread := threading.Thread(target=self._report, args=[cabs], daemon=True)).start()
            stack.callback(thread.join)
            stack.callback(self._stopping.set)
            self.push(stack.pop_all())
        return self

    def _report(self, cabs):
        while not self._stopping.wait(0.05):
            for cab in cabs:
                cab.report(self._chance)

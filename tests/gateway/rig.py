"""A gateway on a link in memory, so that a test can set a door's marks and play a broker that refuses."""

import json
import threading
import time
from collections import deque

from lxml import etree

from sfera.backoffice import views
from sfera.backoffice.work import profiles
from sfera.gateway.engine import Engine
from sfera.gateway.profiles.pushed import PushOptions
from sfera.gateway.settings import Rules
from sfera.gateway.state import lookup
from sfera.gateway.state.library import Cache
from sfera.gateway.state.storage import FeedFilter
from sfera.gateway.state.transaction import Context
from sfera.gateway.trains import g2b
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST, edition_named
from sfera.protocol.identity import TrainKey
from sfera.protocol.packets import Inbound
from sfera.protocol.profiles import profiles_in
from sfera.store.database import database_url
from sfera.store.store import SqlStore
from tests.support import xml
from tests.support.device import SCHEMAS, Device
from tests.support.processes import wait_for


def _emptied(queue):
    return [queue.popleft() for _ in range(len(queue))]


class MemoryLink:
    """`refuses` gives the cause for a message that the broker is not to take."""

    is_subscribed, connections_made = True, 0

    def __init__(self):
        self.offered, self.published, self.acknowledged = [], [], []
        self.refuses = lambda message: None
        self._arrived, self._receipts, self._refusals = deque(), deque(), deque()
        self._news = threading.Event()

    def bring(self, packet):
        self._arrived.append(packet)
        self.wake()
        wait_for(lambda: any(each is packet for each in self.acknowledged), "the gateway to take it")

    def wait(self, timeout):
        self._news.wait(timeout)
        self._news.clear()

    def wake(self):
        self._news.set()

    def receive(self):
        return _emptied(self._arrived)

    def receipts(self):
        return _emptied(self._receipts)

    def refusals(self):
        return _emptied(self._refusals)

    def send(self, messages):
        for message in messages:
            self.offered.append(message)
            if cause := self.refuses(message):
                self._refusals.append((message.receipt, cause))
                continue
            self.published.append(message)
            if message.receipt:
                self._receipts.append(message.receipt)

    def acknowledge(self, messages):
        self.acknowledged += messages

    def flush(self):
        pass

    def drain(self):
        pass

    def deliver(self, messages, is_late):
        self.send(messages)
        return True


class Cab:
    """`marks` are fields of `Inbound`."""

    topic, jp_request = Device.topic, Device.jp_request
    ask, tell, handshake, ftc_handshake = Device.ask, Device.tell, Device.handshake, Device.ftc_handshake
    fetch_jp, report_mode, answer = Device.fetch_jp, Device.report_mode, Device.answer

    def __init__(self, rig, name="tablet", *, train=xml.TRAIN, edition="4.00", names=None, **marks):
        self.rig, self.name, self.train, self.edition, self.marks = rig, name, train, edition, marks
        self.company, self.im = xml.RU, xml.IM
        self._base = f"90940/{edition[0]}/{{}}/{xml.RU}/{train}"
        self._names, self._read = names or {}, len(rig.link.published)

    def identification(self):
        return xml.identification(edition=self.edition, **self._names)

    def message(self, kind, content, *, age=0, **header):
        """Its clock is the gateway's, and it was made `age` seconds ago."""
        return Device.message(self, kind, content, **{"timestamp": self.rig.time(-age)} | header)

    def subscribe(self, line):
        """As a door tells of it."""
        self.marks["line"] = line
        self.rig.link.bring(Inbound(self.topic("B2G"), b"", 1, is_subscription=True, **self.marks))

    def news(self, tag="*"):
        """The events and requests with `tag` that have come since the last call, in their order."""
        topics = self._base.format("event"), self.topic("event"), self.topic("G2B")
        start, self._read = self._read, len(self.rig.link.published)
        roots = self._on(*topics, start=start, end=self._read)
        return [root for root in roots if "Reply" not in root.tag and root.find(f"*/{tag}") is not None]

    def send(self, payload):
        """Gives the replies."""
        before = len(self.rig.link.published)
        self.rig.link.bring(Inbound(self.topic("B2G"), payload, 2, **self.marks))
        return [root for root in self._on(self.topic("G2B"), start=before) if "Reply" in root.tag]

    def exchange(self, payload):
        (reply,) = self.send(payload)
        return reply

    def events(self):
        """All that came on the train's topic, and all that came on the device's."""
        return self._on(self._base.format("event")), self._on(self.topic("event"))

    def requests(self):
        return [root for root in self._on(self.topic("G2B")) if "Request" in root.tag]

    def _on(self, *topics, start=0, end=None):
        published = self.rig.link.published[start:end]
        roots = [etree.fromstring(each.payload) for each in published if each.topic in topics]
        for root in roots:
            assert SCHEMAS.first_fault(root, edition_named(self.edition)) is None
        return roots


class Rig:
    key = TrainKey(xml.RU, xml.TRAIN)

    def __init__(self, data, database=None, **rules):
        self._url, self._rules, self._ahead = database_url(data, database), Rules(**rules), 0
        self.link = MemoryLink()
        self._start()

    def _start(self):
        context = Context(self._rules, SCHEMAS, Cache(10_000_000))
        self.engine = Engine(context, SqlStore(self._url), self.link, lambda: time.time() + self._ahead)
        self.engine.start()

    def stop(self):
        self.engine.stop()
        self.engine.store.close()

    def restart(self):
        self.stop()
        self._start()

    def skip(self, seconds):
        self._ahead += seconds
        wait_for(lambda: not self.engine.run(lambda txn: txn.unit.due_trains(txn.now, 1)), "the timers")

    def time(self, ahead=0):
        return xml.now(self._ahead + ahead)

    def cab(self, name="tablet", **options):
        return Cab(self, name, **options)

    def connect(self, name="tablet", *modes, handshake=None, **options):
        cab = self.cab(name, **options)
        reply = cab.handshake(*modes, **(handshake or {}))
        assert reply[1].tag.endswith("HandshakeAcknowledgement"), etree.tostring(reply)
        return cab

    def push(self, body, edition=LATEST.name, **options):
        body = body if isinstance(body, bytes) else body.encode()
        parts = [(list(profiles_in(xmlio.parse(body))), edition_named(edition))]
        return json.loads(profiles.store(self.engine, parts, PushOptions(**options), None).body)

    def send(self, item, device=None, how=g2b.send_event, correlation=None):
        items = xmlio.parse(xml.event(item).encode())[:]
        sending = g2b.Sending(self.key, items, LATEST, device, correlation)
        return self.engine.run(lambda txn: how(txn, sending)).as_json()

    def feed(self, kind):
        with self.engine.view() as (view, _):
            return [json.loads(entry) for _, entry in view.feed(FeedFilter(type=kind), 0, 1000)]

    def train(self, name=xml.TRAIN):
        with self.engine.view() as (view, library):
            return views.train_detail(
                library, lookup.peek(view, TrainKey(xml.RU, name)), self._rules.sessions, self.engine.clock()
            )

    def settled(self):
        """The deliveries, once none is queued."""
        wait_for(lambda: all(each["state"] != "queued" for each in self.train()["deliveries"]), "receipts")
        return self.train()["deliveries"]

    def metric(self, name, **labels):
        return self.engine.metrics.registry.get_sample_value(name, labels) or 0

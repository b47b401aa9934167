"""An app like SBB's: a clean session, no acknowledgements, no second handshake, and nothing to say."""

from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest
from lxml import etree

from sfera.access.principal import Role
from sfera.access.settings import AccessSettings
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec.packets import V31
from sfera.mqtt.door.alone import door_alone
from tests.mqtt.peer import Peer
from tests.mqtt.sites import PREFIX, door_site
from tests.support import xml

ROOT = f"{PREFIX}90940/4/{{}}/{xml.RU}/{xml.TRAIN}"
B2G, G2B, FOR_ONE = (f"{ROOT.format(channel)}/tablet" for channel in ("B2G", "G2B", "event"))


class App(ExitStack):
    def __init__(self, gateway, port):
        super().__init__()
        self.gateway, self._port = gateway, port
        self._token = gateway.token(Role.TRAIN, xml.RU, xml.TRAIN)

    def connect(self):
        self.peer = self.enter_context(closing(Peer(self._port, "any name", self._token, level=V31)))
        for name in ROOT.format("event"), FOR_ONE, G2B:
            assert self.peer.subscribe(name) == [2]

    def next(self):
        return etree.fromstring(self.peer.next_message().payload)

    def ask(self, body):
        self.peer.publish(B2G, xml.message("SFERA_B2G_RequestMessage", body), 2)
        return self.next()

    def start(self):
        self.connect()
        assert self.ask(xml.handshake())[1].tag == "DAS_HandshakeAcknowledgement"
        reply = self.ask(f"<B2G_Request><JP_Request>{xml.identification()}</JP_Request></B2G_Request>")
        assert reply.xpath("//@JP_Version") == ["1"]


@pytest.fixture(params=["embedded", "no tokens", "front door", "door alone", "cluster with doors"])
def app(request, start_gateway):
    settings = {"topic_prefix": PREFIX, "no_auth": request.param in ("no tokens", "cluster with doors")}
    if "door" in request.param:
        broker = request.getfixturevalue("mosquitto").url
        settings |= {"broker": broker, "front_door": request.param != "door alone"}
    if "cluster" in request.param:
        settings["database"] = request.getfixturevalue("postgres_server").new_database()
        start_gateway("other", **settings)
    gateway = start_gateway(**settings)
    gateway.push(xml.journey())
    with ExitStack() as stack:
        port = urlsplit(gateway.broker_url).port
        if request.param == "door alone":
            door = door_alone(door_site(prefix=PREFIX), BrokerAddress.parse(broker), AccessSettings(), True)
            port = stack.enter_context(door).mqtt_port
        app = stack.enter_context(App(gateway, port))
        app.start()
        yield app


def test_it_gets_the_jp_that_was_pushed_while_it_was_away(app):
    app.peer.leave()
    for version in 2, 3:
        app.gateway.push(xml.jp(version, minute=version))
    app.connect()
    assert app.next().xpath("*/JourneyProfile/@JP_Version") == ["3"]


def test_it_gets_nothing_while_it_is_up_to_date(app):
    for _ in range(10):
        app.peer.leave()
        app.connect()
        # The notice goes before any message, so what it brought would come before the second answer.
        for _ in range(2):
            assert "Reply" in app.ask("<B2G_Request><PositionSpeedRequest/></B2G_Request>").tag
        assert app.peer.take() == []

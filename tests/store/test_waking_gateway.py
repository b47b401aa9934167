"""A gateway that wakes from a freeze, in which another has replaced the JP that it was about to send."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from sfera.mqtt.codec.packets import PUBREL, Ack
from sfera.mqtt.connection import Connection
from sfera.store.unit import SqlUnit
from tests.support import xml
from tests.support.processes import wait_for


class Freeze:
    """Stops the trains' thread of one gateway where `here` is next called on it."""

    def __init__(self, gateway):
        self._thread = gateway.service.engine.run(lambda _: threading.current_thread())
        self.began, self.over = threading.Event(), threading.Event()

    def here(self):
        if threading.current_thread() is self._thread and not self.began.is_set():
            self.began.set()
            self.over.wait(60)


def after_its_commit(freeze, monkeypatch):
    def commit(unit, real=SqlUnit.commit):
        real(unit)
        if any(row["exchange"].count(b"JP_Version") for row in unit._journal):
            freeze.here()

    monkeypatch.setattr(SqlUnit, "commit", commit)


def before_it_releases_the_jp(freeze, monkeypatch):
    def put(connection, packet, real=Connection._put):
        if isinstance(packet, Ack) and packet.kind == PUBREL:
            freeze.here()
        real(connection, packet)

    monkeypatch.setattr(Connection, "_put", put)


def between_its_last_look_and_the_write(freeze, monkeypatch):
    def send(connection, topic, *rest, real=Connection.send):
        if "/event/" in topic:
            freeze.here()
        return real(connection, topic, *rest)

    monkeypatch.setattr(Connection, "send", send)


def versions(cab):
    return [
        int(each.find(".//JourneyProfile").get("JP_Version")) for each in cab.from_ground("JourneyProfile")
    ]


@pytest.mark.parametrize(
    "moment, qos",
    [(after_its_commit, 1), (before_it_releases_the_jp, 2), (between_its_last_look_and_the_write, 1)],
)
def test_the_cab_stays_on_the_later_jp(start_gateway, postgres_server, mosquitto, monkeypatch, moment, qos):
    settings = {"database": postgres_server.new_database(), "broker": mosquitto.url}
    frozen, other = start_gateway("one", **settings), start_gateway("two", **settings)
    other.push(xml.journey())
    cab = other.connect(qos=qos)
    wait_for(lambda: frozen.service.engine._link.is_idle, "the handshake's end")
    moment(freeze := Freeze(frozen), monkeypatch)
    connections = frozen.service.engine._link.connections_made
    with ThreadPoolExecutor() as pool:
        pool.submit(frozen.http.post, "/v1/profiles", content=xml.jp(2, minute=2))
        try:
            assert freeze.began.wait(30)
            wait_for(
                lambda: other.http.post("/v1/profiles", content=xml.jp(3, minute=3)).is_success, "the locks"
            )
            cab.wait(lambda: 3 in versions(cab), "later JP")
        finally:
            freeze.over.set()
    wait_for(lambda: frozen.service.engine._link.connections_made > connections, "it to connect anew")
    wait_for(lambda: not frozen.service.engine._in_doubt, "it to make amends")
    cab.wait(lambda: versions(cab).count(3) > 1 and versions(cab)[-1] == 3, "JP in force, once more")
    if moment is not between_its_last_look_and_the_write:
        assert versions(cab) == sorted(versions(cab))

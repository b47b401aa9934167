"""Following a Digital Register: a real OPC UA server on loopback, laid out as chapter 5.2 has it."""

import socket
import threading
import time
from contextlib import suppress

import pytest

from tests.gateway.planning.tms import Tms, next_jp, with_speed
from tests.plans.builders import ERJU, PLANS, encoded, fork, movement
from tests.support import xml
from tests.support.processes import held_port, wait_for
from tests.support.reference import needs_reference

sync = pytest.importorskip("asyncua.sync", reason="the opcua extra is not installed")
ua = pytest.importorskip("asyncua.ua")


class Register:
    def __init__(self, port):
        self.url = f"opc.tcp://127.0.0.1:{port}/register"
        self.server = sync.Server()
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self._space = self.server.register_namespace("urn:example:register")
        self._versions = self.server.nodes.objects
        for name in ("Configuration", "DR", "Items", "Versions"):
            self._versions = self._versions.add_object(self._space, name)
        self.nodes = {"Latest": self._add("Latest")}

    def _add(self, name):
        space, node = self._space, self._versions.add_object(self._space, name)
        packages, changes, acknowledgments = (
            node.add_object(space, each) for each in ("FullMap", "IncrementalUpdate", "Acknowledgments")
        )
        made = {
            "increment": changes.add_variable(space, "infra", ""),
            "infra": packages.add_variable(space, "infra", ""),
            "map": packages.add_variable(space, "map", b""),
            "number": node.add_variable(space, "Version number", 0, ua.VariantType.Int64),
            "AT": acknowledgments.add_variable(space, "AT", 0, ua.VariantType.Int64),
        }
        made["AT"].set_writable()
        return made

    def post(self, number, infra, map_=b"", increment=b""):
        self.nodes[number] = self.nodes.get(number) or self._add(f"v{number}")
        for nodes in (self.nodes[number], self.nodes["Latest"]):
            nodes["infra"].write_value(infra.decode())
            nodes["increment"].write_value(increment.decode())
            nodes["map"].write_value(map_)
            nodes["number"].write_value(number)

    def acknowledged(self, number):
        return [self.nodes[each]["AT"].read_value() for each in (number, "Latest")] == [number, number]

    def wait_for_acknowledgement(self, number):
        wait_for(lambda: self.acknowledged(number), f"the acknowledgement of version {number}")


@pytest.fixture
def register():
    with held_port() as port:
        made = Register(port)
        yield made
        made.server.stop()


def test_pulls_at_the_start_and_is_told_of_new_versions(start_gateway, register):
    register.post(1, encoded(with_speed("B", 70)))
    register.server.start()
    # Too long to wait for, so only the subscription can bring the second version.
    tms = Tms(start_gateway(digital_register={"url": register.url, "retry_seconds": 600}))
    register.wait_for_acknowledgement(1)
    tms.plan(movement(configurationDataVersionRef="1"))
    cab = tms.cab()
    register.post(2, encoded(with_speed("B", 80)))
    register.wait_for_acknowledgement(2)
    assert tms.states() == {"1": "active", "2": "preloaded"}
    tms.order("2", "activate")
    assert next_jp(cab).xpath("*/@SP_VersionMajor") == ["1", "2", "1"]


def test_waits_for_the_register_and_acknowledges_only_what_it_could_load(start_gateway, register):
    gateway = start_gateway(
        digital_register={"url": register.url, "retry_seconds": 0.1, "activate": "always"}
    )
    tms = Tms(gateway)
    register.post(1, encoded(fork()))
    register.server.start()
    register.wait_for_acknowledgement(1)

    register.post(2, b'{"topoAreas": []}')
    wait_for(lambda: "unableToLoad" in str(tms.upstream("DomainDataAcknowledgement")), "the refusal")
    assert (register.nodes[2]["AT"].read_value(), tms.states()) == (0, {"1": "active"})
    register.post(2, *((PLANS / name).read_bytes() for name in ("infrastructure.json", "map.json")))
    register.wait_for_acknowledgement(2)
    assert gateway.get("/v1/infrastructure/2")["has_map"]
    assert tms.states() == {"1": "retired", "2": "active"}

    tms.order("2", "abort")
    gateway.stop()
    register.nodes["Latest"]["AT"].write_value(0)
    gateway.start()
    register.wait_for_acknowledgement(2)
    assert tms.states() == {"1": "active", "2": "aborted"}


def test_comes_back_after_the_register_has_been_away(start_gateway, register):
    before = Register(int(register.url.split(":")[2].partition("/")[0]))
    before.post(1, encoded(fork()))
    before.server.start()
    try:
        tms = Tms(
            start_gateway(digital_register={"url": register.url, "retry_seconds": 0.1, "activate": "never"})
        )
        before.wait_for_acknowledgement(1)
    finally:
        before.server.stop()
    register.post(2, encoded(fork()))
    register.server.start()
    register.wait_for_acknowledgement(2)
    assert tms.states() == {"1": "preloaded", "2": "preloaded"}


def test_two_gateways_follow_one_register_and_activate_once(
    start_gateway, postgres_server, mosquitto, register
):
    register.post(1, encoded(with_speed("B", 70)))
    register.server.start()
    settings = {
        "database": postgres_server.new_database(),
        "broker": mosquitto.url,
        "digital_register": {"url": register.url, "retry_seconds": 0.1, "activate": "always"},
    }
    first, second = (Tms(start_gateway(name, **settings)) for name in "ab")
    register.wait_for_acknowledgement(1)
    first.plan(movement(configurationDataVersionRef="1"))
    cab = second.cab()
    register.post(2, encoded(with_speed("B", 80)))
    assert next_jp(cab).xpath("*/@SP_VersionMajor") == ["1", "2", "1"]
    wait_for(lambda: len(first.upstream("DomainDataAcknowledgement")) >= 3, "a second gateway's turn")
    assert [each["domainDataVersion"] for each in first.upstream("ActivationAcknowledgement")] == ["1", "2"]
    second.cancel("run-1")
    assert next_jp(cab).get("JP_Status") == "Invalid"


@needs_reference
def test_a_version_whose_map_is_refused_waits_until_the_map_is_corrected(start_gateway, register):
    register.post(1, *((ERJU / "scheibenberg" / name).read_bytes() for name in ("infra.xml", "map.xml")))
    register.server.start()
    gateway = start_gateway(digital_register={"url": register.url})
    tms = Tms(gateway)
    wait_for(lambda: "EPSG:25833" in str(gateway.get("/v1/audit")), "the refusal")
    assert "pos is in metres" in str(gateway.get("/v1/audit"))
    assert (register.acknowledged(1), tms.states()) == (False, {"1": "preloaded"})
    gateway.settings["digital_register"] |= {"map_epsg": 31468, "map_unit": "m"}
    gateway.restart()
    register.wait_for_acknowledgement(1)
    assert gateway.get("/v1/infrastructure/1")["has_map"] and tms.states() == {"1": "active"}


def faster(element, limit):
    (area,) = with_speed(element, limit)["propertiesAreas"]
    return encoded({"propertiesAreas": [area]})


def line_speeds(tms, version):
    tms.plan(movement(number=version, configurationDataVersionRef=version))
    cab = tms.cab(version)
    return [cab.ask(xml.sp_request(name)).xpath(".//@SSP_Speed") for name in "ABC"]


def test_incremental_updates_lead_from_the_last_whole_version(start_gateway, register):
    register.post(1, encoded(with_speed("B", 70)))
    register.post(2, b"", increment=faster("A", 50))
    register.post(3, b"", increment=faster("B", 80))
    register.server.start()
    gateway = start_gateway(
        digital_register={"url": register.url, "activate": "always", "retry_seconds": 0.1}
    )
    register.wait_for_acknowledgement(3)
    assert line_speeds(Tms(gateway), "3") == [["50"], ["80"], []]
    # From here on it has the version before, and needs no more of the register's older ones.
    register.nodes[1]["infra"].write_value("")
    gateway.restart()
    register.post(4, b"", increment=faster("C", 90))
    register.wait_for_acknowledgement(4)
    assert line_speeds(Tms(gateway), "4") == [["50"], ["80"], ["90"]]
    register.post(6, b"", increment=faster("C", 10))
    wait_for(lambda: "no whole version leads to" in str(gateway.get("/v1/audit")), "the refusal")
    assert not register.acknowledged(6)


@pytest.mark.parametrize(("prefer", "expected"), [("full", "80"), ("incremental", "90")])
def test_of_both_packages_the_preferred_one_is_read(start_gateway, register, prefer, expected):
    register.post(1, encoded(with_speed("B", 70)), increment=faster("B", 10))
    register.server.start()
    gateway = start_gateway(digital_register={"url": register.url, "activate": "always", "prefer": prefer})
    register.wait_for_acknowledgement(1)
    register.post(2, encoded(with_speed("B", 80)), increment=faster("B", 90))
    register.wait_for_acknowledgement(2)
    assert line_speeds(Tms(gateway), "2") == [[], [expected], []]


def test_a_package_that_takes_seconds_to_come_does_not_drop_the_connection(start_gateway, register):
    register.post(1, encoded(fork()) + b" " * 100_000)
    register.server.start()
    port, connections = int(register.url.split(":")[2].partition("/")[0]), []

    def relay(source, sink):
        with suppress(OSError), sink:
            while data := source.recv(4096):
                time.sleep(len(data) / 30_000)
                sink.sendall(data)

    def accept(listener):
        with suppress(OSError):
            while connections.append(listener.accept()[0]) is None:
                ends = connections[-1], socket.create_connection(("127.0.0.1", port))
                for each in (ends, ends[::-1]):
                    threading.Thread(target=relay, args=each, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, args=[listener], daemon=True).start()
        url = f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}/register"
        gateway = start_gateway(digital_register={"url": url, "retry_seconds": 0.1})
        wait_for(lambda: register.acknowledged(1) or len(connections) > 1, "the acknowledgement", 60)
        assert len(connections) == 1
        gateway.stop()

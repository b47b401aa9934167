"""The standard's set-up: devices with tokens come over TLS to a door, which stands before Mosquitto."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psutil

from benchmarks.cabs import Cabs
from benchmarks.rig import Rig, allow_many_files, echo
from benchmarks.traffic import Journey
from sfera.access.principal import Role, Scope
from sfera.access.settings import AccessSettings
from sfera.access.tls import client_context
from sfera.access.tokens.authority import Authority
from sfera.logs import configure_logs
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.door.key_server import KeyServer
from sfera.mqtt.link import Link
from sfera.protocol.topics.office_topics import DOOR_ASK
from tests.support.brokers import Mosquitto
from tests.support.certificates import CertificateAuthority
from tests.support.gateway import GatewayProcess
from tests.support.processes import SFERA, held_port, is_listening, wait_for

ECHO_PREFIX = "echo/"


class Site(ExitStack):
    """Start a broker unless the embedded one is wanted, then the gateway, then any doors."""

    def __init__(self) -> None:
        super().__init__()
        self.files = allow_many_files()
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="sfera-bench-")))
        authority = CertificateAuthority(self._folder)
        self._ca_file, self._tls = authority.ca_file, authority.server()
        self._settings = {"tls": self._tls.model_dump(mode="json")}
        self.journey = Journey(own_devices=True)
        self.doors: dict[int, psutil.Process] = {}

    def start_broker(self, *, has_tls_inside: bool = False) -> int:
        """Gives its TLS port. Door and gateway take a plain one, as on a network of their own."""
        self._inside = self.enter_context(held_port())
        settings = ["log_type error", f"listener {self._inside} 127.0.0.1"]
        broker = self.enter_context(Mosquitto(self._folder, tls=self._tls, settings=settings))
        (self.mosquitto,) = (each for each in psutil.Process().children() if each.name() == "mosquitto")
        self._settings["broker"] = f"mqtt://127.0.0.1:{self._inside}"
        if has_tls_inside:
            self._settings |= {"broker": broker.url, "broker_tls": {"ca_file": str(self._ca_file)}}
        return broker.port

    def start_gateway(self, **settings: object) -> int:
        """Gives the port of its own door, if it has one."""
        gateway = GatewayProcess(self._folder / "data", no_auth=False, **self._settings | settings)
        gateway.http = httpx.Client(verify=client_context(self._ca_file), timeout=120, trust_env=False)
        self.gateway, self.rig = gateway, Rig(self.journey, [self.enter_context(gateway)])
        self._authority = Authority(AccessSettings(), gateway.data)
        for profile in self.journey.profiles:
            gateway.push(profile)
        return gateway.settings["mqtt_port"]

    def start_door(self, prefix: str = "") -> int:
        port, variables = self.enter_context(held_port()), {"SFERA_LOG_LEVEL": "error"}
        for name, value in (self._settings | {"topic_prefix": prefix}).items():
            variables[f"SFERA_{name.upper()}"] = value if isinstance(value, str) else json.dumps(value)
        command = [*SFERA, "door", "--mqtt-port", str(port)]
        process = self.enter_context(subprocess.Popen(command, env=os.environ | variables))
        self.callback(process.terminate)
        wait_for(lambda: is_listening(port), "the door")
        self.doors[port] = psutil.Process(process.pid)
        return port

    def start_echo_door(self) -> int:
        """Like the gateway's, under another topic prefix. It has the gateway's keys from this process."""
        configure_logs("error")
        link = Link(BrokerAddress.parse(self._settings["broker"]), "keys", [ECHO_PREFIX + DOOR_ASK])
        self.enter_context(KeyServer(link, ECHO_PREFIX, self._authority, print).running())
        return self.start_door(ECHO_PREFIX)

    @contextmanager
    def echo(self, size: int) -> Iterator[list[psutil.Process]]:
        with echo(self._inside, size, level=5) as processes:
            yield processes

    def cabs(self, ports: list[int], numbers: Iterable[int], prefix: str = "", curve: str = "X25519") -> Cabs:
        """They have yet to connect. `curve` is that of the key exchange, which the device chooses."""
        (tls := client_context(self._ca_file)).set_ecdh_curve(curve)
        journey, issue = self.journey, self._authority.issue
        scopes = {number: Scope(Role.TRAIN, journey.company, journey.train(number)) for number in numbers}
        tokens = {number: issue(scope, standard=True).token for number, scope in scopes.items()}
        return Cabs(ports, tls, journey, tokens, prefix)

"""The two set-ups, as real processes with tokens and TLS. Each connection between them goes by a `Line`."""

import shutil
import ssl
from contextlib import ExitStack

import httpx

from sfera.access.tls import ServerTls
from sfera.service.secrets import make_secrets
from tests.faults.campaign.lines import Line, event_loop
from tests.faults.campaign.servers import DoorProcess, PostgresOnDisk, Server
from tests.faults.fleet import SETTINGS
from tests.support.brokers import Mosquitto
from tests.support.gateway import GatewayProcess


class _Site(ExitStack):
    """`parts` are its servers and lines by name. Cabs connect to `radios`, and `offices` push.

    `disk` is a class of `disks.py`. The servers' logs are left in `directory`.
    """

    def __init__(self, directory, disk):
        super().__init__()
        self._directory, self._disk = directory, disk
        self.parts, self.gateways, self.offices, self.radios = {}, [], [], []
        self._secrets, self._door_secrets = directory / "secrets", directory / "door-secrets"
        self.ca_file = str(self._secrets / "ca.pem")
        self._tls = {"cert_file": f"{self._secrets}/server.pem", "key_file": f"{self._secrets}/server.key"}

    def __enter__(self):
        try:
            make_secrets(self._secrets, [], self._door_secrets, print)
            self._loop = self.enter_context(event_loop())
            door_ports = self._build()
            self.radios = [self._line(f"radio-{n}", *door_ports) for n in (1, 2)]
        except BaseException:
            self.close()
            raise
        return self

    def _line(self, name, *ports):
        self.parts[name] = self.enter_context(Line(self._loop, *ports))
        return self.parts[name].port

    def _home(self, name, megabytes):
        (home := self._directory / name).mkdir()
        return home, self.enter_context(self._disk(home, megabytes))

    def _add(self, name, disk, server, *, ours):
        self.parts[name] = Server(name, disk, self.enter_context(server), ours=ours)
        self.callback(shutil.copy, server.log_file, self._directory / f"{name}.log")

    def _https(self, **options):
        trusted = ssl.create_default_context(cafile=self.ca_file)
        return self.enter_context(httpx.Client(verify=trusted, trust_env=False, **options))

    def _gateway(self, name, megabytes, **settings):
        home, disk = self._home(name, megabytes)
        access = {"key_file": f"{self._secrets}/signing-key.pem"}
        gateway = GatewayProcess(
            home / "data", no_auth=False, access=access, tls=self._tls, **SETTINGS, **settings
        )
        gateway.http = self._https(timeout=60)
        self._add(name, disk, gateway, ours=True)
        self.gateways.append(gateway)
        port = self._line(f"office>{name}", gateway.settings["http_port"])
        self.offices.append(self._https(base_url=f"https://127.0.0.1:{port}", headers=gateway.http.headers))
        return gateway


class Lone(_Site):
    """One gateway on SQLite, with its own door and the embedded broker."""

    SERVERS = ("gateway",)
    LINES = ("radio-1", "radio-2", "office>gateway")

    def _build(self):
        return [self._gateway("gateway", 256).settings["mqtt_port"]]


class Cluster(_Site):
    """What docker-compose.yml starts."""

    _GATEWAYS, _DOORS = ("gateway-1", "gateway-2"), ("door-1", "door-2")
    SERVERS = (*_GATEWAYS, *_DOORS, "broker", "database")
    LINES = (
        "radio-1",
        "radio-2",
        *(f"{name}>broker" for name in (*_GATEWAYS, *_DOORS)),
        *(f"{name}>database" for name in _GATEWAYS),
        *(f"office>{name}" for name in _GATEWAYS),
    )

    def _build(self):
        self._broker_port, postgres = self._broker(), self._database()
        url = postgres.new_database()
        for name in self._GATEWAYS:
            port = self._line(f"{name}>database", postgres.port)
            database = url.replace(f":{postgres.port}/", f":{port}/")
            self._gateway(name, 32, database=database, **self._account(name, "gateway", self._secrets))
        return [self._door(name) for name in self._DOORS]

    def _account(self, name, role, secrets):
        return {
            "broker": f"mqtts://sfera-{role}@127.0.0.1:{self._line(f'{name}>broker', self._broker_port)}",
            "broker_password_file": f"{secrets}/broker-password",
            "broker_tls": {"ca_file": self.ca_file},
        }

    def _broker(self):
        home, disk = self._home("broker", 32)
        accounts = ["allow_anonymous false", f"password_file {self._secrets}/mosquitto-passwords"]
        broker = Mosquitto(home, tls=ServerTls(**self._tls), settings=["retain_available false", *accounts])
        self._add("broker", disk, broker, ours=False)
        return broker.port

    def _database(self):
        postgres = PostgresOnDisk(self._disk)
        self._add("database", postgres.disk, postgres, ours=False)
        return postgres

    def _door(self, name):
        home, disk = self._home(name, 32)
        door = DoorProcess(home, {"tls": self._tls} | self._account(name, "door", self._door_secrets))
        self._add(name, disk, door, ours=True)
        return door.port

"""Gateways for tests: in this process, or as `sfera serve` so that it can be killed."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack

import httpx

from sfera.access.principal import Role, Scope
from sfera.access.settings import AccessSettings
from sfera.access.tokens.authority import Authority
from sfera.config import Settings
from sfera.gateway import timers
from sfera.service.wiring import Service
from tests.support import xml
from tests.support.device import Device
from tests.support.processes import SFERA, held_port, wait_for


def environment(settings):
    """For a command that is to have these settings."""
    return os.environ | {
        f"SFERA_{name.upper()}": value if isinstance(value, str) else json.dumps(value)
        for name, value in settings.items()
    }


class _Gateway:
    """`http` calls it as the back office, and `device` connects to its broker. Restarts keep both ports."""

    def __init__(self, data, settings):
        self.data = data
        self._held = ExitStack()
        ports = {name: self._held.enter_context(held_port()) for name in ("mqtt_port", "http_port")}
        self.settings = {"no_auth": True} | ports | settings
        self._clients = []
        self.http = httpx.Client(timeout=60, trust_env=False)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        # Each takes up to a second to stop, so all are told first.
        for client in self._clients:
            client.client.disconnect()
        for client in self._clients:
            client.close()
        self.http.close()
        with self._held:
            self.stop()

    def _point_at(self, url):
        self.http.base_url = url
        if not self.settings["no_auth"]:
            self.http.headers["Authorization"] = f"Bearer {self.token(Role.BACKOFFICE)}"

    def token(self, role, *names, ttl=None):
        access = AccessSettings(**self.settings.get("access", {}))
        return Authority(access, self.data).issue(Scope(role, *names), ttl).token

    def keep(self, client):
        self._clients.append(client)
        return client

    def device(self, name="tablet", *, url=None, **options):
        return self.keep(Device(url or self.broker_url, name, **options))

    def connect(self, name="tablet", *modes, handshake=None, **options):
        """A device that has shaken hands."""
        device = self.device(name, **options)
        reply = device.handshake(*modes, **(handshake or {}))
        assert reply[1].tag.endswith("HandshakeAcknowledgement"), device.messages[-1].payload
        return device

    def post(self, path, body, status=200, **params):
        response = self.http.post(path, content=body, params=params)
        assert response.status_code == status, response.text
        return response

    def push(self, body, status=200, **params):
        return self.post("/v1/profiles", body, status, **params).json()

    def send(self, body, status=200, train=xml.TRAIN, **params):
        return self.post(f"/v1/trains/{xml.RU}/{train}/events", body, status, **params).json()

    def get(self, path, **params):
        response = self.http.get(path, params=params)
        assert response.status_code == 200, response.text
        return response.json()

    def train(self, train=xml.TRAIN, company=xml.RU):
        return self.get(f"/v1/trains/{company}/{train}")

    def feed(self, kind=None):
        entries, after = [], 0
        while (page := self.get("/v1/feed", after=after, limit=1000))["entries"]:
            entries, after = entries + page["entries"], page["next"]
        return [entry for entry in entries if kind in (None, entry["type"])]

    def deliveries(self, message_id):
        return {
            each["device"]: each["state"]
            for each in self.train()["deliveries"]
            if each["message_id"] == message_id
        }

    def wait_for_deliveries(self, message_id, states):
        wait_for(lambda: self.deliveries(message_id) == states, f"the deliveries to be {states}")

    def is_ready(self):
        try:
            return self.http.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False


class Gateway(_Gateway):
    """In this process. Its clock can be put forward."""

    def __init__(self, data, **settings):
        super().__init__(data, settings)
        self._ahead = 0

    def time(self):
        """By its clock, for a device's header."""
        return xml.now(self._ahead)

    def start(self):
        self.service = Service(Settings(data=self.data, **self.settings))
        self.service.start()
        engine, clock = self.service.engine, self.service.engine.clock
        engine.clock = lambda: clock() + self._ahead
        self.service.wait_until_ready()
        self.broker_url, self.ws_url = self.service.broker_url, self.service.ws_url
        self._point_at(self.service.http_url)

    def stop(self):
        self.service.stop()

    def restart(self):
        self.stop()
        self.start()

    def sweep(self):
        while self.service.engine.run(timers.sweep):
            pass

    def count_rows(self, table):
        with self.service.engine.store.database.engine.connect() as connection:
            return connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()

    def skip(self, seconds):
        """Puts the clock forward, and returns once the timers have caught up."""
        self._ahead += seconds
        wait_for(
            lambda: not self.service.engine.run(lambda work: work.unit.due_trains(work.now, 1)), "the timers"
        )


class GatewayProcess(_Gateway):
    def __init__(self, data, *arguments, **settings):
        super().__init__(data, settings)
        self._arguments = arguments
        self.broker_url = self.settings.get("broker") or f"mqtt://127.0.0.1:{self.settings['mqtt_port']}"
        self.log_file = data.with_name(f"{data.name}.log")
        self.process = None

    def start(self, **options):
        with self.log_file.open("ab") as log:
            command = [*SFERA, "serve", "--data", self.data, *self._arguments]
            self.process = subprocess.Popen(command, env=environment(self.settings), stderr=log, **options)
        self.http.base_url = f"http{'s' * ('tls' in self.settings)}://127.0.0.1:{self.settings['http_port']}"
        try:
            wait_for(self._has_started, "the gateway to be ready", 60)
        except BaseException:
            self.kill()
            raise
        self._point_at(self.http.base_url)

    def _has_started(self):
        assert self.process.poll() is None, self.log()
        return self.is_ready()

    @property
    def pid(self):
        return self.process.pid

    def log(self):
        return self.log_file.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        # A process that a test has frozen acts on SIGTERM only once it runs again.
        self.process.send_signal(signal.SIGCONT)
        try:
            return self.process.wait(30)
        finally:
            self.kill()

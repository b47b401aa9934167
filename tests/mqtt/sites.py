"""A broker that checks tokens, with all that a gateway would run beside it."""

from contextlib import ExitStack, closing
from dataclasses import replace

from sfera.mqtt.guard import Guard

from sfera.access.settings import AccessSettings
from sfera.access.tokens import Authority
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.dynamic_security import login_name, write_initial_file
from sfera.mqtt.embedded import EmbeddedBroker
from sfera.mqtt.provisioner import Provisioner
from tests.access.cases import Clock
from tests.mqtt.plain import PlainClient
from tests.support.brokers import Mosquitto

PREFIX = "test/"


class Site(ExitStack):
    def __init__(self, directory, providers=()):
        super().__init__()
        self.directory, self.clock, self.clients = directory, Clock(), ExitStack()
        self.enter_context(self.clients)
        self.authority = Authority(AccessSettings(providers=providers), directory, clock=self.clock)

    def client(self, address, client_id="", **options):
        return self.clients.enter_context(closing(PlainClient(address, client_id, **options)))

    def gateway(self, client_id="sfera-gateway-test", **options):
        client = self.client(self.gateway_address, client_id, **options)
        assert client.subscribe(PREFIX + "#")
        return client

    def connect(self, issued, client_id=None, *, password=None, url=None, **options):
        name = login_name(issued.token)
        address = BrokerAddress.parse(url or self.url)
        address = replace(address, username=name, password=password or issued.token)
        return self.client(address, client_id or name, **options)


class EmbeddedSite(Site):
    def __init__(self, directory, providers=()):
        super().__init__(directory, providers)
        self.refusals = []
        guard = Guard(self.authority, prefix=PREFIX, audit=self.refusals.append)
        self.broker = self.enter_context(EmbeddedBroker("127.0.0.1", 0, 0, guard=guard))
        self.url = f"mqtt://127.0.0.1:{self.broker.mqtt_port}"
        self.ws_url = f"ws://127.0.0.1:{self.broker.ws_port}"
        self.gateway_address = self.broker.internal_address()

    def issue(self, scope, ttl=None, wrapping=None):
        return self.authority.issue(scope, ttl)


class MosquittoSite(Site):
    """Configured as docs/security.md says, with the WebSocket listener as the one for apps."""

    def __init__(self, directory):
        super().__init__(directory)
        self.security_file = directory / "dynamic-security.json"
        write_initial_file(self.security_file, "the gateway's password")
        self.broker = Mosquitto(
            directory,
            dynamic_security=self.security_file,
            settings=["retain_available false"],
            ws_settings=["use_username_as_clientid true"],
        )
        self.enter_context(self.broker)
        self.url, self.ws_url = self.broker.url, self.broker.ws_url
        address = BrokerAddress.parse(self.url)
        self.gateway_address = replace(address, username="sfera-gateway", password="the gateway's password")
        self.provisioner = self.another_provisioner()

    def another_provisioner(self):
        options = {"prefix": PREFIX, "revocations": self.authority.revocations, "clock": self.clock}
        return self.enter_context(Provisioner(self.gateway_address, **options))

    def issue(self, scope, ttl=None, wrapping=None):
        issued = self.authority.issue(scope, ttl)
        self.provisioner.provision(issued.token, issued.principal, wrapping)
        return issued

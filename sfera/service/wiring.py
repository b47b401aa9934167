"""A whole gateway, wired up from its settings: store, door, broker, link, engine and back office."""

import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from typing import Final, Self

import structlog

from sfera.access.tokens.authority import Authority
from sfera.backoffice.app import create_app
from sfera.backoffice.audit_log import AuditLog
from sfera.backoffice.caller import Office
from sfera.backoffice.feed_publisher import FeedPublisher
from sfera.backoffice.over_mqtt import MqttOffice
from sfera.backoffice.revocations import StoredRevocations
from sfera.backoffice.routes.infrastructure import activate_due
from sfera.backoffice.server import HttpServer
from sfera.client.local import LocalGateway
from sfera.config import Settings
from sfera.failures import Failure
from sfera.gateway.bulk.changes import Watch
from sfera.gateway.engine import Engine
from sfera.gateway.planning.area_reports import report_due
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.delays import catch_up
from sfera.gateway.planning.settings import RegisterSettings
from sfera.gateway.state.library import Cache
from sfera.gateway.state.storage import StoreDown
from sfera.gateway.state.transaction import Context
from sfera.mqtt.address import GATEWAY_CLIENT_PREFIX, BrokerAddress
from sfera.mqtt.background import in_background
from sfera.mqtt.door.brokers import Broker, OutsideBroker
from sfera.mqtt.door.door import Door
from sfera.mqtt.door.key_server import KeyServer
from sfera.mqtt.embedded.broker import EmbeddedBroker
from sfera.mqtt.link import Link
from sfera.mqtt.mosquitto.provisioner import Provisioner
from sfera.mqtt.probe import Findings, Vetting
from sfera.mqtt.transport.listening import listen
from sfera.protocol import topics
from sfera.protocol.editions import EDITIONS
from sfera.protocol.schemas.validation import Schemas
from sfera.protocol.topics import office_topics
from sfera.service.agreement import Agreement
from sfera.service.door_process import DoorProcess
from sfera.service.timekeeping import Timekeeper
from sfera.store.database import CannotOpen, database_url
from sfera.store.store import SqlStore

log = structlog.get_logger()

_CHORE_INTERVAL: Final = 0.5


class CannotStart(Failure):
    """Says in one line what is in the way."""


class Service:
    """After `start`, `http_url`, `broker_url` and `ws_url` say where it listens."""

    engine: Engine
    office: Office
    http_url: str
    broker_url: str
    ws_url: str | None = None

    def __init__(self, settings: Settings, *, has_door_apart: bool = False) -> None:
        """With `has_door_apart`, its door has a process of its own: faster, but slower to start."""
        self.settings, self._has_door_apart = settings, has_door_apart
        self._stack = ExitStack()
        self._links: list[Link] = []
        self._address: BrokerAddress
        self._store: SqlStore
        self._door: Door | DoorProcess | None = None
        self._vetting: Vetting | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns once it listens. An outside broker may be reached later; see `problems`."""
        try:
            self._start()
        except BaseException as error:
            self.stop()
            if isinstance(error, OSError | ValueError | CannotOpen | StoreDown):
                raise CannotStart(getattr(error, "strerror", None) or str(error)) from None
            raise

    def stop(self) -> None:
        self._stack.close()

    def announced(self) -> AbstractContextManager[None]:
        """Lets commands find it by its data directory."""
        return LocalGateway.announced(self.settings, self.http_url, self.broker_url, self.ws_url)

    def problems(self) -> list[str]:
        """Why the gateway is not ready; empty if it is."""
        waiting = not all(link.is_subscribed for link in self._links)
        of_broker = [each.problem for each in (self._vetting, self._door) if each and each.problem]
        of_engine = self.engine.problems() or ["the back office's link is not subscribed"] * waiting
        return [*filter(None, [self._store.damage]), *of_broker, *of_engine]

    def wait_until_ready(self, timeout: float = 30) -> None:
        deadline = time.monotonic() + timeout
        while problems := self.problems():
            if time.monotonic() > deadline:
                raise CannotStart(f"the gateway is not ready: {'; '.join(problems)}")
            time.sleep(0.01)

    def _start(self) -> None:
        settings, stack = self.settings, self._stack
        schemas = Schemas(settings.xsd_dir)
        outside = settings.outside_broker()
        url = database_url(settings.data, settings.database, settings.database_password_file)
        store = self._store = SqlStore(url, settings.limits.cache_bytes)
        stack.callback(store.close)
        store.look_for_damage()
        # Under another prefix it must not take up the subscriptions that the broker has kept for it.
        self._identity = store.identity(settings.topic_prefix)
        listener = stack.enter_context(listen("HTTP", settings.host, settings.http_port))
        self.http_url = settings.door_setup.url("http", listener.getsockname()[1])

        broker: Broker | None = None
        if outside:
            self._address, self.broker_url = outside, str(outside)
            self._vetting = Vetting(outside, settings.topic_prefix, settings.group if store.shared else None)
            if settings.front_door:
                broker = OutsideBroker(outside, settings.topic_prefix)
        else:
            broker = EmbeddedBroker(
                settings.embedded, stack.enter_context(listen("internal", "127.0.0.1", 0))
            )
            self._address = broker.address
        trains = topics.Topic("+", topics.B2G, "+", "+", "+").name(settings.topic_prefix)
        link = self._link("trains", trains, store, notices=office_topics.notice_topic(settings.topic_prefix))
        timekeeper = Timekeeper(store, settings.clock)
        clock = timekeeper.clock
        context = Context(settings.rules, schemas, Cache(settings.limits.cache_bytes), leaps=clock.leaps)
        self.engine = Engine(context, store, link, clock)
        timekeeper.measure(self.engine)
        self.engine.metrics.ready.set_function(lambda: not self.problems())
        audit = AuditLog(self.engine)
        authority = Authority(settings.access, settings.data, StoredRevocations(self.engine), clock=clock)
        if not settings.no_auth:
            authority.revocations.revoked_ids()
        if broker:
            self._open_door(broker, authority, audit)
        link.start()
        stack.callback(link.close)
        self.engine.start()
        stack.callback(self.engine.stop)
        agreement = Agreement(self.engine, None if settings.no_auth else authority.signer)

        provisioner = None
        if settings.mosquitto:
            provisioner = Provisioner(
                self._address,
                settings.mosquitto,
                prefix=settings.topic_prefix,
                company=settings.company,
                signer=authority.signer,
                revocations=authority.revocations,
                clock=clock,
            )
            stack.enter_context(provisioner)
        watch = Watch(self.engine)
        watch.at_start(is_alone=not store.shared)
        self._repeat(watch.look)
        queue = ChangeQueue(self.engine, settings.plans)
        stack.callback(queue.close)
        self.office = Office(self.engine, audit, authority, not settings.no_auth, queue, provisioner)
        if not store.shared:
            self._repeat(store.checkpoint)
        self._repeat(audit.flush)
        self._repeat(agreement.compare, at_once=True)
        self._repeat(lambda: timekeeper.tend(self.engine, audit), at_once=True)
        self._repeat(timekeeper.unless_unsure(lambda: activate_due(self.office)))
        self._repeat(lambda: catch_up(queue))
        self._repeat(timekeeper.unless_unsure(lambda: report_due(queue)))
        self._repeat(lambda: self._restore_if_asked(store))
        self._start_back_office(listener, store)
        if settings.digital_register:
            self._follow_register(settings.digital_register)
        if outside and not settings.mosquitto:
            self._brief_doors(authority, audit, store)
        if not (settings.has_door or settings.mosquitto):
            log.warning(
                "the gateway checks no tokens on MQTT: unless `sfera door` or the broker's own rules guard"
                " these topics, anyone who can connect can act as a train or as the back office;"
                " give --front-door, or see docs/security.md",
                topics=" ".join(f"{settings.topic_prefix}{each}/#" for each in ("90940", "sfera")),
            )
        for edition in EDITIONS:
            log.info("schema in force", edition=edition.name, schema=schemas.describe(edition))
        log.info(
            "started",
            company=settings.company,
            http=self.http_url,
            broker=self.broker_url,
            ws=self.ws_url,
            database=str(store.database),
            tokens=not settings.no_auth,
            tokens_on_mqtt=not settings.no_auth if settings.has_door else bool(settings.mosquitto),
        )

    def _follow_register(self, settings: RegisterSettings) -> None:
        try:
            from sfera.backoffice.register import Register
        except ModuleNotFoundError:
            raise CannotStart(
                "[digital_register] needs asyncua: pip install 'sfera-gateway[opcua]'"
            ) from None
        register = Register(self.office, settings)
        register.start()
        self._stack.callback(register.stop)

    def _restore_if_asked(self, store: SqlStore) -> None:
        if store.take_restore():
            self.engine.context.cache.clear()
            self.office.audit.add("backup restored", None)

    def _open_door(self, broker: Broker, authority: Authority, audit: AuditLog) -> None:
        verifier = None if self.settings.no_auth else authority
        if self._has_door_apart:
            self._door = DoorProcess(self.settings, broker, verifier, audit.broker_refusal)
        else:
            self._door = Door(self.settings.door_setup, broker, verifier, audit.broker_refusal)
        self._stack.enter_context(self._door)
        self.broker_url, self.ws_url = self._door.url, self._door.ws_url

    def _brief_doors(self, authority: Authority, audit: AuditLog, store: SqlStore) -> None:
        prefix = self.settings.topic_prefix
        link = self._link("doors", prefix + office_topics.DOOR_ASK, store, optional=True)
        self._stack.enter_context(KeyServer(link, prefix, authority, partial(audit.add, "refused")).running())

    def _link(
        self,
        role: str,
        topic: str | None,
        store: SqlStore,
        *,
        optional: bool = False,
        notices: str | None = None,
    ) -> Link:
        """A lone gateway has its broker keep its messages while it is away. One of several does not,
        since the broker would go on keeping a share for it that the others could have answered."""
        is_outside = bool(self.settings.broker)
        is_one_of_several = is_outside and store.shared
        share = f"$share/{self.settings.group}/" if is_one_of_several else ""
        name = secrets.token_hex(4) if is_one_of_several else self._identity
        link = Link(
            self._address,
            f"{GATEWAY_CLIENT_PREFIX}{name}{role[0]}",
            [share + topic] if topic else [],
            persistent=is_outside and not store.shared and not optional,
            optional=optional,
            notices=notices and share + notices,
            vet=self._vetting or Findings,
        )
        if not optional:
            self._links.append(link)
        return link

    def _start_back_office(self, listener: socket.socket, store: SqlStore) -> None:
        settings, stack = self.settings, self._stack
        app = create_app(self.office, self.problems)
        server = HttpServer(app, listener, settings.tls)
        link = None
        if settings.office_over_mqtt or settings.feed_over_mqtt:
            requests = (
                f"{settings.topic_prefix}{office_topics.REQUEST}/#" if settings.office_over_mqtt else None
            )
            link = self._link("office", requests, store)
        server.start()
        stack.callback(server.stop)
        if link is not None:
            as_xml = settings.plans.upstream_format == "xml"
            feed = FeedPublisher(self.engine, link, as_xml=as_xml) if settings.feed_over_mqtt else None
            stack.enter_context(MqttOffice(app, server.loop, link, settings.topic_prefix, feed).running())
        stack.callback(self.office.closing.set)

    def _repeat(self, chore: Callable[[], object], *, at_once: bool = False) -> None:
        """Does `chore` at intervals on a thread of its own, and once more at the end."""
        if at_once:
            with suppress(StoreDown):
                chore()

        def run(stopping: threading.Event) -> None:
            is_last = False
            while not is_last:
                is_last = stopping.wait(_CHORE_INTERVAL)
                try:
                    with suppress(StoreDown):
                        chore()
                except Exception:
                    log.exception("a chore failed, and will be tried again")

        self._stack.enter_context(in_background("sfera-chore", run, 10))

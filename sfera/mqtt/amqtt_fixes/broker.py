"""amqtt's broker, with admission before anything else and a bound on all that it keeps.

Nothing here waits between admitting a client and reading its packets, or while ending a session. That is
what makes a takeover safe without locks.
"""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final, cast
from weakref import WeakValueDictionary

import structlog
from amqtt.adapters import BufferReader, ReaderAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.mqtt.connack import IDENTIFIER_REJECTED, SERVER_UNAVAILABLE, UNACCEPTABLE_PROTOCOL_VERSION
from amqtt.mqtt.connack import ConnackPacket as Connack
from amqtt.mqtt.packet import CONNECT
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from sfera.access.refusals import redact
from sfera.mqtt.amqtt_fixes.admission import Refused, Rights, admit
from sfera.mqtt.amqtt_fixes.handler import AMQTT_ERRORS, OrderedHandler
from sfera.mqtt.amqtt_fixes.outbox import Delivery, Outbox, Share
from sfera.mqtt.amqtt_fixes.routing import MAX_TOPIC_BYTES, Client, Subscriptions, is_filter, is_topic
from sfera.mqtt.amqtt_fixes.wire import Breach, Wire
from sfera.mqtt.guard import Guard
from sfera.mqtt.limits import BrokerLimits

_V311: Final = b"\x00\x04MQTT\x04"
_V31: Final = b"\x00\x06MQIsdp\x03"
_SUBSCRIPTION_REFUSED: Final = 0x80
_MAX_PACKET_BYTES: Final = 2**28
_MAX_CLIENT_ID: Final = 512
_TRAIN_SESSIONS: Final = 32
_TRAIN_FILTERS: Final = 100

_log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class _Arrival:
    """A connection that is not admitted yet."""

    task: "asyncio.Task[Any]"
    secret: str | None


class MendedBroker(Broker):
    def __init__(self, guard: Guard | None, limits: BrokerLimits, max_message_bytes: int) -> None:
        config = {"listeners": {"default": {"type": "external"}}, "plugins": {}}
        super().__init__(config | {"session_expiry_interval": limits.session_expiry_seconds})
        self.routes = Subscriptions()
        self._guard, self._limits, self._max_message_bytes = guard, limits, max_message_bytes
        self._arrivals: dict[WriterAdapter, _Arrival] = {}
        self._clients: dict[str, Client] = {}
        self._offline: dict[str, None] = {}  # Oldest first.
        self._by_holder: defaultdict[str, set[str]] = defaultdict(set)
        self._shares: WeakValueDictionary[str, Share] = WeakValueDictionary()
        self._dropped = 0

    async def serve(self, wire: Wire, secret: str | None = None) -> None:
        """One connection, from its first byte to its last."""
        with suppress(asyncio.CancelledError):  # That is how another task ends this connection.
            async with wire.opened():
                self._arrivals[wire] = _Arrival(cast("asyncio.Task[Any]", asyncio.current_task()), secret)
                try:
                    await self.external_connected(await self._read_connect(wire), wire, "default")
                except Refused as refusal:
                    wire.write(Connack.build(0, refusal.return_code).to_bytes())
                except (EOFError, Breach, *AMQTT_ERRORS):
                    pass
                finally:
                    self._arrivals.pop(wire, None)

    async def _read_connect(self, wire: Wire) -> ReaderAdapter:
        """amqtt takes MQTT 5's properties for a client identifier, and waits for the rest of it."""
        connected = len(self._clients) - len(self._offline)
        if len(self._arrivals) > max(self._limits.max_connections - connected, 16):
            # Connections that say nothing must not keep out those that have a token.
            self._arrivals.pop(next(iter(self._arrivals))).task.cancel()
        try:
            async with asyncio.timeout(self._limits.connect_seconds):
                header, body = await wire.next_packet(max_publish_bytes=0)
        except TimeoutError:
            raise EOFError from None
        if header.packet_type != CONNECT:
            raise Breach("the first packet is not CONNECT")
        if body.startswith(_V31):
            # To a broker, 3.1 differs from 3.1.1 in little but this name.
            body = _V311 + body.removeprefix(_V31)
        if not body.startswith(_V311):
            raise Refused(UNACCEPTABLE_PROTOCOL_VERSION)
        return BufferReader(header.to_bytes() + body)

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        _, session = await BrokerProtocolHandler.init_from_connect(reader, writer, self.plugins_manager)
        if len(session.client_id or "") > _MAX_CLIENT_ID:
            raise Refused(IDENTIFIER_REJECTED)
        rights = await admit(session, self._guard, self._arrivals[writer].secret)
        del self._arrivals[writer]
        session.client_id = key = rights.session_key
        session.username = session.password = None
        if key in self._clients:
            await self._disconnect(key)
            if session.clean_session:
                await self._cleanup_session(key)
        await self._make_room(rights)
        if client := self._clients.get(key):
            client.rights, session.parent = rights, 1
            del self._offline[key]
        else:
            client = self._clients[key] = self._new_client(rights)
            self._by_holder[rights.holder].add(key)
        return OrderedHandler(self, client, cast(Wire, writer)), session

    async def _authenticate(self, session: Session, _: object) -> bool:
        return True  # It has been admitted.

    def _new_client(self, rights: Rights) -> Client:
        scale = 4 if rights.is_gateway else 1
        outbox = Outbox(scale * self._limits.max_queued_messages, scale * self._limits.max_queued_bytes)
        # A train gains no larger share by connecting again under other names.
        share = self._shares.setdefault(rights.holder if rights.is_train else rights.session_key, Share())
        return Client(rights, outbox, share)

    async def _make_room(self, rights: Rights) -> None:
        """Sessions without a connection give way, the oldest first. Raises Refused."""
        if rights.is_gateway or rights.session_key in self._clients:
            return
        siblings = self._by_holder.get(rights.holder, set())
        if rights.is_train and len(siblings) >= _TRAIN_SESSIONS:
            spare = next((key for key in siblings if key in self._offline), None)
        elif len(self._clients) >= self._limits.max_connections:
            spare = next((key for key in self._offline if not self._clients[key].rights.is_gateway), None)
        else:
            return
        if spare is None:
            rights.refuse("connect", "there are too many connections")
            raise Refused(SERVER_UNAVAILABLE)
        await self._cleanup_session(spare)

    async def _client_message_loop(self, client_session: Session, handler: BrokerProtocolHandler) -> None:
        assert isinstance(handler, OrderedHandler)
        rights, goodbye = handler.client.rights, None
        limit = _MAX_PACKET_BYTES if rights.is_gateway else self._max_message_bytes + MAX_TOPIC_BYTES + 4
        try:
            goodbye = await handler.read_until_disconnect(limit)
        except Breach as breach:
            _log_ending(rights, str(breach))
        finally:
            if handler.is_connected:
                await self._disconnect(rights.session_key, goodbye)

    async def _disconnect(self, key: str, goodbye: object = None) -> None:
        """Without a DISCONNECT packet as `goodbye`, amqtt sends the will."""
        if key in self._offline or key not in self._sessions:
            return
        session, handler = self._sessions[key]
        self._offline[key] = None
        ending = self._loop.create_future()
        ending.set_result(goodbye)
        await self._handle_disconnect(session, handler, ending)
        if session.clean_session:
            await self._cleanup_session(key)

    async def _cleanup_session(self, client_id: str) -> None:
        await super()._cleanup_session(client_id)
        self._offline.pop(client_id, None)
        if client := self._clients.pop(client_id, None):
            client.outbox.clear()
            for topic_filter in list(client.filters):
                self.routes.remove(client, topic_filter)
            self._by_holder[client.rights.holder].remove(client_id)
            if not self._by_holder[client.rights.holder]:
                del self._by_holder[client.rights.holder]

    def subscribe(self, client: Client, topic_filter: str, qos: int) -> int:
        """The return code for SUBACK."""
        limit = _TRAIN_FILTERS if client.rights.is_train else self._limits.max_subscriptions
        fits = len(client.filters) < limit or topic_filter in client.filters
        if not (fits and qos <= 2 and is_filter(topic_filter) and client.rights.may_subscribe(topic_filter)):
            return _SUBSCRIPTION_REFUSED
        self.routes.add(client, topic_filter, qos)
        return qos

    async def route(self, sender: Client, topic: str, data: bytes, qos: int) -> None:
        if not sender.rights.may_publish(topic):
            return
        for client, wanted in self.routes.receivers(topic).items():
            rights = client.rights
            if rights.is_gateway:
                # Only an acknowledgement tells when the gateway has caught up with a sender.
                share = None if sender.rights.is_gateway else sender.share
                self._dropped += not client.outbox.put(Delivery(topic, data, min(qos or 1, wanted), share))
            else:
                await self._expel_if_lapsed(rights)
                await self._queue_for(client, Delivery(topic, data, min(qos, wanted)))

    async def _queue_for(self, client: Client, delivery: Delivery) -> None:
        key = client.rights.session_key
        if self._clients.get(key) is client and not client.outbox.put(delivery):
            # Losing the session tells the client that it has missed something; a silent gap would not.
            _log_ending(client.rights, "it does not take its messages")
            await self._cleanup_session(key)

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str | None,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        """Only wills come this way, which amqtt would send unchecked."""
        if session and session.client_id and topic and is_topic(topic):
            await self.route(self._clients[session.client_id], topic, bytes(data or b""), force_qos or 0)

    async def retain_message(self, *_: object, **__: object) -> None:
        """SFERA retains nothing: a message with the flag is delivered like any other."""

    async def _expel_if_lapsed(self, rights: Rights) -> None:
        if (reason := rights.lapsed()) and rights.session_key not in self._offline:
            rights.refuse("stay", reason)
            await self._disconnect(rights.session_key)

    async def sweep(self) -> None:
        """Ends connections whose token has lapsed, and silent ones, for which amqtt has no timeout."""
        now = time.monotonic()
        for key, (session, handler) in list(self._sessions.items()):
            if isinstance(handler, OrderedHandler) and handler.is_connected:
                await self._expel_if_lapsed(handler.client.rights)
                if 0 < 1.5 * session.keep_alive < now - handler.wire.last_heard:
                    await self._disconnect(key)
        if self._dropped:
            _log.error("the gateway's queue is full", dropped=self._dropped)
            self._dropped = 0


def _log_ending(rights: Rights, reason: str) -> None:
    _log.warning("broker drops a client", client=redact(rights.client_id), peer=rights.peer, reason=reason)

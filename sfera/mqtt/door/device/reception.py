"""One new connection: it becomes a relay, or is turned away with a cause that is audited."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Final

from sfera.access.principal import Role
from sfera.access.refusals import Audit, Refusal, redact
from sfera.mqtt.codec import properties, reasons
from sfera.mqtt.codec.decoding import MAX_CONTROL_BYTES, Decoder
from sfera.mqtt.codec.packets import LARGEST_PACKET, LAST_PACKET_ID, V311, Breach, ConnAck, Connect, Packet
from sfera.mqtt.door.brokers import Broker
from sfera.mqtt.door.device import admission
from sfera.mqtt.door.device.connection_table import ClientConnection, ConnectionTable
from sfera.mqtt.door.device.events import StandIns
from sfera.mqtt.door.device.listening import Listening
from sfera.mqtt.door.device.opening import Opening, TurnedAway
from sfera.mqtt.door.device.relay import Relay, Terms, explanation
from sfera.mqtt.door.device.rights import Rights
from sfera.mqtt.door.device.subscriptions import Subscriptions
from sfera.mqtt.door.settings import DoorSetup
from sfera.mqtt.door.token_checker import TokenChecker
from sfera.mqtt.limits import TRAIN_SUBSCRIPTIONS, Client
from sfera.mqtt.transport.lines import Line, Stream
from sfera.mqtt.transport.wire import Closed, Wire
from sfera.protocol.topics.office_topics import notice_topic

_BROKER_PATIENCE: Final = 30
# What the door's marks add to a message, at most.
_MARK_BYTES: Final = 160


@dataclass(frozen=True, slots=True)
class DoorContext:
    """What all connections of a door share. Without `checker` it asks for no tokens."""

    setup: DoorSetup
    broker: Broker
    checker: TokenChecker | None
    audit: Audit
    connections: ConnectionTable


class Reception:
    def __init__(self, context: DoorContext, opening: Opening) -> None:
        self._context, self._opening, self._connection = context, opening, ClientConnection()
        # Until a CONNECT says otherwise, answers are in MQTT 3, which clients of any level can read.
        self._decoder = Decoder(V311, largest=0)
        self._device: Stream | None = None
        self._line: Line | None = None
        self._connect: Connect | None = None
        self._rights: Rights | None = None

    def begin(self) -> None:
        self._context.connections.arrive(self._connection)
        self._connection.task = asyncio.get_running_loop().create_task(self._receive())
        self._connection.task.add_done_callback(self._finish)

    async def _receive(self) -> None:
        seconds = self._context.setup.limits.connect_seconds
        try:
            async with asyncio.timeout(seconds):
                wire = await self._opening.wire()
                wire.largest_frame = MAX_CONTROL_BYTES
                self._decoder.feed(self._opening.first_bytes)
                self._device = Stream(wire, self._decoder)
                connect = await _first_packet(self._device, self._answer_unreadable)
            assert isinstance(connect, Connect)
            self._connect = connect
            await self._admit(connect, wire, self._device)
        except TimeoutError:
            self._audit(f"after {seconds:g} seconds the door still waited for {self._opening.awaited}")
        except Closed:
            self._audit(f"it hung up while the door waited for {self._opening.awaited}")
        except TurnedAway as refusal:
            self._audit(str(refusal))
        except Breach as refusal:
            self._audit(str(refusal))
            if self._device and self._connect:
                largest = self._connect.properties.get(properties.MAXIMUM_PACKET_SIZE)
                self._device.send(ConnAck(refusal.reason, False, explanation(str(refusal), largest)))

    def _answer_unreadable(self, cause: Exception) -> None:
        if (
            self._device
            and isinstance(cause, Breach)
            and cause.reason == reasons.UNSUPPORTED_PROTOCOL_VERSION
        ):
            self._device.send(ConnAck(cause.reason))

    def _audit(self, cause: str) -> None:
        if self._opening.has_spoken:
            principal = self._rights.principal if self._rights else None
            client_id = self._connect.client_id if self._connect else ""
            self._context.audit(Refusal("connect", cause, principal, "", client_id, self._opening.peer))

    def _finish(self, task: "asyncio.Task[None]") -> None:
        connection, self._connection.task = self._connection, None
        if connection.relay is None:
            self._context.connections.leave(connection)
            (self._device or self._opening.socket).close()
            if self._line:
                self._line.close()
        if not task.cancelled():
            task.result()
        elif connection.dismissal:
            self._audit(connection.dismissal)

    async def _admit(self, connect: Connect, wire: Wire, device: Stream) -> None:
        context, setup = self._context, self._context.setup
        client_id = admission.client_id_of(connect)
        if (findings := context.broker.findings) is None:
            raise Breach(reasons.SERVER_UNAVAILABLE, "the broker behind the door is not available")
        largest = connect.properties.get(properties.MAXIMUM_PACKET_SIZE)
        self._rights = rights = Rights(context.checker, setup.prefix, client_id, largest, findings.keeps_dots)
        await admission.authenticate(connect, rights)

        session = admission.session_name(rights, f"{setup.company}/{setup.prefix}")
        train = rights.principal.holder if rights.principal and rights.is_train else None
        context.connections.admit(self._connection, session, train)
        expiry = admission.session_expiry(connect, setup.limits.session_expiry_seconds)
        wish = admission.for_broker(connect, session, expiry)
        names = {"client_id": redact(client_id), "peer": self._opening.peer}
        line, answer = await self._reach_broker(wish, Client(train, names=names))

        offer = answer.properties
        is_office = rights.principal is None or rights.principal.scope.role == Role.BACKOFFICE
        limit = min(
            setup.office_bytes if is_office else setup.device_bytes,
            max(offer.get(properties.MAXIMUM_PACKET_SIZE, LARGEST_PACKET) - _MARK_BYTES, 1),
        )
        self._decoder.largest, wire.largest_frame = limit, max(limit, MAX_CONTROL_BYTES)
        device.send(admission.welcome(connect, answer, client_id, expiry, limit))
        terms = Terms(
            connect.level,
            self._opening.peer,
            connect.keep_alive,
            largest,
            bool(connect.properties.get(properties.REQUEST_PROBLEM_INFORMATION, 1)),
            setup.limits.session_expiry_seconds,
            offer.get(properties.SESSION_EXPIRY, expiry) > 0,
            connect.will,
            offer.get(properties.SERVER_KEEP_ALIVE, wish.keep_alive),
            offer.get(properties.RECEIVE_MAXIMUM) or LAST_PACKET_ID,
            notice_topic(setup.prefix),
            findings.takes_notices,
        )
        most_filters = min(setup.limits.max_subscriptions, TRAIN_SUBSCRIPTIONS if train else LARGEST_PACKET)
        listening = Listening(rights, setup.prefix, most_filters, answer.session_present)
        subscriptions = Subscriptions(
            rights,
            StandIns(setup.prefix, answer.session_present),
            listening,
            most_filters,
            bool(offer.get(properties.SUBSCRIPTION_IDENTIFIERS_AVAILABLE, 1)),
        )
        leave = partial(context.connections.leave, self._connection)
        self._connection.relay = Relay(
            device, line, terms, rights, subscriptions, listening, context.audit, leave
        )

    async def _reach_broker(self, wish: Connect, client: Client) -> tuple[Line, ConnAck]:
        """Raises Breach. The broker's own reason is about the door, and would mislead the device."""
        try:
            async with asyncio.timeout(_BROKER_PATIENCE):
                self._line = await self._context.broker.open(wish, client)
                answer = await _first_packet(self._line)
        except (Closed, Breach, TimeoutError) as error:
            cause = f"the broker behind the door is not available: {str(error) or 'it does not answer'}"
            raise Breach(reasons.SERVER_UNAVAILABLE, cause) from None
        if not isinstance(answer, ConnAck) or answer.reason >= reasons.FAILURE:
            reason = answer.reason if isinstance(answer, ConnAck) else reasons.PROTOCOL_ERROR
            cause = f"the broker behind the door refused the connection: {reasons.described(reason)}"
            raise Breach(reasons.SERVER_UNAVAILABLE, cause)
        return self._line, answer


async def _first_packet(line: Line, before_closing: Callable[[Exception], None] | None = None) -> Packet:
    """Leaves the line paused. Raises Closed or Breach."""
    first: asyncio.Future[Packet] = asyncio.get_running_loop().create_future()

    def take(packet: Packet) -> None:
        line.pause(True)
        if not first.done():
            first.set_result(packet)

    def end(cause: Exception) -> None:
        if before_closing:
            before_closing(cause)
        if not first.done():
            first.set_exception(cause)

    line.on_packet, line.on_end = take, end
    line.pause(False)
    return await first

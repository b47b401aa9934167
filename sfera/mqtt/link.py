"""The gateway's link to a broker. It reconnects and resubscribes by itself, and keeps messages in order."""

import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from typing import Final

import structlog

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.background import in_background
from sfera.mqtt.codec import reasons
from sfera.mqtt.codec.packets import LARGEST_PACKET, V5, Publish
from sfera.mqtt.codec.properties import USER_PROPERTY
from sfera.mqtt.connection import Connection, LevelFinder, NotSubscribed, Unanswered
from sfera.mqtt.filters import is_topic
from sfera.mqtt.marks import read_marks
from sfera.mqtt.probe import Findings
from sfera.protocol.packets import Inbound, Outbound

log = structlog.get_logger()

_BATCH: Final = 128
_QUEUED_BYTES: Final = 128_000_000
_DRAIN_PATIENCE: Final = 3.0
_TURN_SECONDS: Final = 0.1
_LONGEST_BACKOFF: Final = 2.0
_UNWELCOME_BACKOFF: Final = 60.0
# What a PUBLISH needs besides its topic and payload, with a subscription identifier.
_OVERHEAD: Final = 16
# A broker that hangs up so often on the subscription to notices means it as a refusal.
_HANG_UPS: Final = 2

Receipt = tuple[str, str]


class Link:
    """One thread uses it. A second one, its own, makes the connections, since that blocks.

    What is sent while there is no connection is dropped: events are in the outbox, and a request that
    was not acknowledged comes again.

    `vet` probes the broker before each connection, and may raise ConnectionFailed. An `optional` link is one
    that the broker's own rules may well forbid. `notices` is the filter for the doors' notices, shared or
    not, which it does without if the broker forbids that.
    """

    def __init__(
        self,
        address: BrokerAddress,
        client_id: str,
        filters: Sequence[str],
        *,
        persistent: bool = False,
        optional: bool = False,
        notices: str | None = None,
        vet: Callable[[], Findings] = Findings,
    ) -> None:
        self._address, self._client_id, self._filters = address, client_id, filters
        self._persistent, self._optional, self._vet = persistent, optional, vet
        self._notices, self._hang_ups = notices, 0
        is_shared = notices is not None and notices.startswith("$share/")
        self._notice_topic = notices.split("/", 2)[2] if notices and is_shared else notices
        self._level_finder, self._keeps_dots = LevelFinder(), True
        self._connection: Connection | None = None
        self._offered: Connection | None = None
        self._number = 0
        self._wanted = threading.Event()
        self._closed = threading.Event()
        self._alarm, self._bell = socket.socketpair()
        self._alarm.setblocking(False)
        self._bell.setblocking(False)
        self._rung = False
        # Acknowledgements wait their turn behind the answers to the messages that they acknowledge.
        self._queue: deque[Outbound | Inbound] = deque()
        # Those that `can_wait`, with a bound of their own. Their topics take turns when nothing else waits.
        self._patient: dict[str, deque[Outbound]] = {}
        self._queued_bytes = {False: 0, True: 0}
        self._in_flight: dict[int, Outbound] = {}
        self._sequence_qos: dict[str, list[int]] = {}
        self._receipts: list[Receipt] = []
        self._refusals: list[tuple[Receipt | None, str]] = []

    def start(self) -> None:
        self._wanted.set()
        threading.Thread(target=self._connect_when_wanted, name="sfera-connect", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._wanted.set()
        for connection in (self._connection, self._offered):
            if connection is not None:
                connection.close()
        self._connection = self._offered = None
        self._alarm.close()
        self._bell.close()

    @contextmanager
    def used_by(self, name: str, run: Callable[[threading.Event], None], patience: float) -> Iterator[None]:
        """Starts the link and the thread that uses it, as `in_background` does, and closes it after that."""
        self.start()
        with closing(self), in_background(name, run, patience, self.wake):
            yield

    def served(self, name: str, turn: Callable[[], None]) -> AbstractContextManager[None]:
        """Starts the link, with a thread that calls `turn` when something comes and at intervals."""

        def run(stopping: threading.Event) -> None:
            while not stopping.is_set():
                try:
                    turn()
                except Exception:
                    log.exception("a turn of the link failed, and will be tried again")
                    stopping.wait(1)
                self.flush()
                self.receipts()
                self.refusals()
                self.wait(_TURN_SECONDS)

        return self.used_by(name, run, 10)

    @property
    def is_subscribed(self) -> bool:
        return self._connection is not None

    @property
    def connections_made(self) -> int:
        return self._number

    @property
    def is_idle(self) -> bool:
        """The broker has taken everything that was sent."""
        return not (self._queue or self._patient or self._in_flight)

    def room(self, topic: str) -> int:
        """The largest payload that the broker takes on `topic`."""
        return _room(self._connection.largest_packet if self._connection else LARGEST_PACKET, topic)

    def _connect_when_wanted(self) -> None:
        backoff, last_cause = 0.05, None
        while self._wanted.wait() and not self._closed.is_set():
            started = time.monotonic()
            try:
                connection = self._connect()
            except Exception as error:
                if str(error) != last_cause:
                    last_cause = str(error)
                    (log.debug if self._optional else log.warning)(
                        "cannot connect to the broker; trying on", broker=str(self._address), cause=last_cause
                    )
                if self._optional and isinstance(error, NotSubscribed):
                    self._closed.wait(_UNWELCOME_BACKOFF)
            else:
                last_cause = None
                self._wanted.clear()
                if self._closed.is_set():
                    connection.close()
                    return
                self._offered = connection
                self.wake()
                self._wanted.wait()
            # A connection that is cut again and again, as by a twin with our identifier, backs off too.
            backoff = 0.05 if time.monotonic() - started > 10 else min(backoff * 2, _LONGEST_BACKOFF)
            self._closed.wait(backoff)

    def _connect(self) -> Connection:
        self._keeps_dots = self._vet().keeps_dots
        connection = self._level_finder.open(
            lambda level: Connection(self._address, self._client_id, level, persistent=self._persistent),
            self._filters,
        )
        if self._notices and connection.level == V5 and not self._subscribe_to(self._notices, connection):
            log.warning(
                "the broker refuses the subscription to the doors' notices, so a returning device is"
                " caught up only once it speaks",
                topic=self._notices,
            )
        facts = {"broker": str(self._address), "mqtt": "5" if connection.level == V5 else "3.1.1"}
        log.info("subscribed", **facts, qos=connection.qos, topics=list(self._filters))
        if connection.qos < 2 and not self._optional:
            log.warning(f"the broker allows only QoS {connection.qos}, and SFERA asks for QoS 2", **facts)
        return connection

    def _subscribe_to(self, notices: str, connection: Connection) -> bool:
        """False if the broker will not have it. Raises Unanswered while that is not clear."""
        hang_ups, self._hang_ups = self._hang_ups, 0
        if hang_ups == _HANG_UPS:
            return False
        try:
            connection.subscribe([notices])
        except NotSubscribed:
            return False
        except Unanswered:
            connection.close()
            self._hang_ups = hang_ups + 1
            raise
        return True

    def wake(self) -> None:
        with suppress(OSError):
            self._bell.send(b"!")
        self._rung = True

    def wait(self, timeout: float) -> None:
        if self._connection is None:
            poll = select.poll()
            poll.register(self._alarm, select.POLLIN)
            poll.poll(timeout * 1000)
        else:
            has_work = self._connection.arrived or self._is_patients_turn(self._connection)
            self._connection.wait(0 if has_work else timeout, self._alarm)
        if self._rung:
            self._rung = False
            with suppress(BlockingIOError):
                self._alarm.recv(4096)

    def _live(self) -> Connection | None:
        if self._connection is not None and not self._connection.is_open:
            log.warning("lost the broker", broker=str(self._address), cause=self._connection.cause)
            self._connection, self._queued_bytes = None, {False: 0, True: 0}
            for held in (self._queue, self._patient, self._in_flight, self._sequence_qos):
                held.clear()
            self._wanted.set()
        if self._offered is not None:
            self._connection, self._offered, self._number = self._offered, None, self._number + 1
        return self._connection

    def receive(self) -> list[Inbound]:
        connection = self._live()
        if connection is None:
            return []
        connection.read(_BATCH)
        arrived, connection.arrived = connection.arrived[:_BATCH], connection.arrived[_BATCH:]
        received = []
        for message in arrived:
            inbound = self._inbound(message, connection.largest_packet)
            if inbound.is_subscription and not (inbound.line and is_topic(inbound.topic)):
                self.acknowledge([inbound])  # A door's probe, or not a door's at all.
            else:
                received.append(inbound)
        return received

    def _inbound(self, message: Publish, largest_packet: int) -> Inbound:
        inbound = Inbound(message.topic, message.payload, message.qos, self._number, message.packet_id)
        if message.topic == self._notice_topic:
            inbound.topic, inbound.payload = message.payload.decode(errors="replace"), b""
            inbound.is_subscription = True
        if marks := message.properties.get(USER_PROPERTY):
            largest_packet = min(largest_packet, read_marks(inbound, marks) or largest_packet)
        if largest_packet < LARGEST_PACKET:
            inbound.largest_reply = _room(largest_packet, inbound.topic)
        return inbound

    def send(self, messages: Sequence[Outbound]) -> None:
        if self._live() is None:
            return
        for message in messages:
            # A device's answers keep their order, but a JP must keep it with the train's events.
            message.can_wait |= message.topic in self._patient and message.sequence is None
            if self._queued_bytes[message.can_wait] > _QUEUED_BYTES:
                self._refuse(message, "the broker takes messages too slowly")
                continue
            self._queued_bytes[message.can_wait] += len(message.payload)
            (self._patient.setdefault(message.topic, deque()) if message.can_wait else self._queue).append(
                message
            )

    def acknowledge(self, messages: Sequence[Inbound]) -> None:
        self._queue.extend(message for message in messages if message.qos)

    def receipts(self) -> list[Receipt]:
        receipts, self._receipts = self._receipts, []
        return receipts

    def refusals(self) -> list[tuple[Receipt | None, str]]:
        """For each message that the broker has not taken: its receipt, if it has one, and the cause."""
        refusals, self._refusals = self._refusals, []
        return refusals

    def flush(self) -> None:
        connection = self._live()
        if connection is None:
            self._queue.clear()
            return
        for packet_id, reason in connection.taken:
            is_refused = reason >= reasons.FAILURE
            cause = f"the broker refused it: {reasons.described(reason)}" if is_refused else None
            self._settle(self._in_flight.pop(packet_id), cause)
        connection.taken.clear()
        while self._queue:
            item = self._queue[0]
            if isinstance(item, Inbound):
                if item.connection == self._number:
                    connection.acknowledge(item.qos, item.packet_id)
            elif connection.has_room:
                self._publish(connection, item)
            else:
                break
            self._queue.popleft()
        if self._is_patients_turn(connection):
            waiting = self._patient.pop(topic := next(iter(self._patient)))
            self._publish(connection, waiting.popleft())
            if waiting:
                self._patient[topic] = waiting
        connection.write()

    def _is_patients_turn(self, connection: Connection) -> bool:
        return bool(self._patient) and not self._queue and connection.has_room

    def _publish(self, connection: Connection, message: Outbound) -> None:
        self._queued_bytes[message.can_wait] -= len(message.payload)
        if message.sequence is not None:
            # A broker passes on a QoS 1 message at once, and so ahead of a QoS 2 one that is still in flight.
            levels = self._sequence_qos.setdefault(message.sequence, [])
            message.qos = 2 if 2 in levels else message.qos or 1
            levels.append(message.qos)
        # On either, the broker might hang up on all trains.
        if (size := len(message.payload)) > (room := _room(connection.largest_packet, message.topic)):
            self._settle(message, f"it has {size} bytes, and the broker takes {room}")
        elif not self._keeps_dots and "." in message.topic:
            self._settle(message, "its topic has a dot, which the broker rewrites or refuses")
        elif packet_id := connection.send(message.topic, message.payload, min(message.qos, connection.qos)):
            self._in_flight[packet_id] = message
        else:
            self._settle(message, None)

    def _settle(self, message: Outbound, refusal: str | None) -> None:
        if refusal is not None:
            self._refuse(message, refusal)
        elif message.receipt is not None:
            self._receipts.append(message.receipt)
        if message.sequence is not None:
            levels = self._sequence_qos[message.sequence]
            levels.remove(message.qos)
            if not levels:
                del self._sequence_qos[message.sequence]

    def _refuse(self, message: Outbound, cause: str) -> None:
        log.error("a message was not published", topic=message.topic, cause=cause)
        self._refusals.append((message.receipt, cause))

    def drain(self) -> None:
        self._flush_until(lambda: self.is_idle, lambda: False)

    def deliver(self, messages: Sequence[Outbound], is_late: Callable[[], bool]) -> bool:
        self.send(messages)
        number = self._number
        is_taken = self._flush_until(lambda: not (self._queue or self._sequence_qos), is_late)
        return is_taken and number == self._number and not is_late()

    def _flush_until(self, is_done: Callable[[], bool], is_late: Callable[[], bool]) -> bool:
        """False if the connection has been lost or given up."""
        deadline = time.monotonic() + _DRAIN_PATIENCE
        while (connection := self._live()) is not None:
            # Before each write: even a PUBREL would have the broker pass on what it holds.
            if is_late():
                connection.reset("the gateway was held up, and what it had to send may be out of date")
            elif time.monotonic() > deadline:
                connection.reset("the broker does not acknowledge messages")
            self.flush()
            if is_done():
                return connection.is_open
            connection.wait(0 if self._is_patients_turn(connection) else 0.05)
            # What arrives meanwhile waits in the connection; the broker's window bounds it.
            connection.read(len(connection.arrived) + _BATCH)
        return False


def _room(largest_packet: int, topic: str) -> int:
    return max(largest_packet - len(topic.encode()) - _OVERHEAD, 0)

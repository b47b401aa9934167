"""The gateway's link to a broker. It reconnects and resubscribes by itself, and keeps messages in order."""

import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Final

import structlog

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.batching import FAILURE, V5, V311
from sfera.mqtt.connection import Connection, ConnectionFailed
from sfera.protocol.packets import Inbound, Outbound

log = structlog.get_logger()

_BATCH: Final = 128
_QUEUED_BYTES: Final = 128_000_000
_DRAIN_PATIENCE: Final = 3.0
_LONGEST_BACKOFF: Final = 2.0


class Link:
    """One thread uses it. A second one, its own, makes the connections, since that blocks.

    What is sent while there is no connection is dropped: events are in the outbox, and a request that
    was not acknowledged comes again.
    """

    def __init__(
        self,
        address: Callable[[], BrokerAddress],
        client_id: str,
        filters: Sequence[str],
        *,
        persistent: bool = False,
    ) -> None:
        self._address, self._client_id, self._filters, self._persistent = (
            address,
            client_id,
            filters,
            persistent,
        )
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
        self._queued_bytes = 0
        self._in_flight: dict[int, Outbound] = {}
        self._sequence_qos: dict[str, list[int]] = {}
        self._receipts: list[tuple[str, str]] = []
        self._refusals: list[tuple[tuple[str, str], str]] = []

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

    @property
    def is_subscribed(self) -> bool:
        return self._connection is not None

    @property
    def connections_made(self) -> int:
        return self._number

    @property
    def is_idle(self) -> bool:
        """The broker has taken everything that was sent."""
        return not self._queue and not self._in_flight

    def _connect_when_wanted(self) -> None:
        backoff, last_cause = 0.05, None
        while self._wanted.wait() and not self._closed.is_set():
            started = time.monotonic()
            try:
                connection = self._connect()
            except Exception as error:
                if str(error) != last_cause:
                    last_cause = str(error)
                    log.warning(
                        "cannot connect to the broker; trying on",
                        broker=str(self._address()),
                        cause=last_cause,
                    )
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
        connection = Connection(self._address(), self._client_id, V5, self._persistent)
        try:
            connection.open(self._filters)
        except ConnectionFailed as error:
            if not error.maybe_older_broker:
                raise
            connection = Connection(self._address(), self._client_id, V311, self._persistent)
            connection.open(self._filters)
        version = "5" if connection.protocol == V5 else "3.1.1"
        log.info("subscribed", broker=str(self._address()), mqtt=version, topics=list(self._filters))
        return connection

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
            self._connection.wait(0 if self._connection.arrived else timeout, self._alarm)
        if self._rung:
            self._rung = False
            with suppress(BlockingIOError):
                self._alarm.recv(4096)

    def _live(self) -> Connection | None:
        if self._connection is not None and not self._connection.is_open:
            log.warning("lost the broker", broker=str(self._address()), cause=self._connection.cause)
            self._connection, self._queued_bytes = None, 0
            for held in (self._queue, self._in_flight, self._sequence_qos):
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
        for message in arrived:
            message.connection = self._number
        return arrived

    def send(self, messages: Sequence[Outbound]) -> None:
        if self._live() is None:
            return
        for message in messages:
            if self._queued_bytes > _QUEUED_BYTES:
                log.warning("the broker takes messages too slowly; one is dropped", topic=message.topic)
                continue
            self._queued_bytes += len(message.payload)
            self._queue.append(message)

    def acknowledge(self, messages: Sequence[Inbound]) -> None:
        self._queue.extend(message for message in messages if message.qos)

    def receipts(self) -> list[tuple[str, str]]:
        receipts, self._receipts = self._receipts, []
        return receipts

    def refusals(self) -> list[tuple[tuple[str, str], str]]:
        """The receipts of messages that the broker has not taken, each with the cause."""
        refusals, self._refusals = self._refusals, []
        return refusals

    def flush(self) -> None:
        connection = self._live()
        if connection is None:
            self._queue.clear()
            return
        for mid, reason in connection.taken:
            if (message := self._in_flight.pop(mid, None)) is not None:
                if reason >= FAILURE:
                    log.error("the broker refused a message", topic=message.topic, reason_code=hex(reason))
                self._settle(message, f"refused by the broker ({reason:#x})" if reason >= FAILURE else None)
        connection.taken.clear()
        while self._queue:
            item = self._queue[0]
            if isinstance(item, Inbound):
                if item.connection == self._number:
                    connection.acknowledge(item)
            elif len(self._in_flight) < connection.window and not connection.is_backed_up:
                self._publish(connection, item)
            else:
                break
            self._queue.popleft()
        connection.write()

    def _publish(self, connection: Connection, message: Outbound) -> None:
        self._queued_bytes -= len(message.payload)
        if message.sequence is not None:
            # A broker passes on a QoS 1 message at once, and so ahead of a QoS 2 one that is still in flight.
            levels = self._sequence_qos.setdefault(message.sequence, [])
            message.qos = 2 if 2 in levels else message.qos or 1
            levels.append(message.qos)
        if len(message.payload) + len(message.topic.encode()) + 16 > connection.largest_packet:
            # The broker would hang up, on all trains.
            log.error(
                "a message is larger than the broker takes", topic=message.topic, size=len(message.payload)
            )
            self._settle(message, "larger than the broker takes")
            return
        mid = connection.send(message.topic, message.payload, message.qos)
        if message.qos:
            self._in_flight[mid] = message

    def _settle(self, message: Outbound, refusal: str | None) -> None:
        if message.receipt is not None and refusal is not None:
            self._refusals.append((message.receipt, refusal))
        elif message.receipt is not None:
            self._receipts.append(message.receipt)
        if message.sequence is not None:
            levels = self._sequence_qos[message.sequence]
            levels.remove(message.qos)
            if not levels:
                del self._sequence_qos[message.sequence]

    def drain(self) -> None:
        deadline = time.monotonic() + _DRAIN_PATIENCE
        self.flush()
        while (connection := self._connection) is not None and not self.is_idle:
            if time.monotonic() > deadline:
                connection.abort("the broker does not acknowledge messages")
            connection.wait(0.05)
            # What arrives meanwhile waits in the connection; the broker's window bounds it.
            connection.read(len(connection.arrived) + _BATCH)
            self.flush()

"""The one thread that changes the gateway's data.

It takes all the messages that have arrived, answers them in one unit of work, commits once, publishes,
and only then acknowledges them to the broker. Between batches it runs the back office's jobs and the
timers. As nothing else writes, messages leave in the order of the commits that made them.
"""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from itertools import groupby
from operator import attrgetter
from typing import Any, Final, Protocol, TypeVar

import structlog

from sfera.gateway import dispatch, timers
from sfera.gateway.b2g import replies
from sfera.gateway.b2g.rates import RateLimiter
from sfera.gateway.b2g.screening import Received, screen
from sfera.gateway.b2g.strays import StrayLog
from sfera.gateway.delivery import outbox
from sfera.gateway.metrics import Metrics
from sfera.gateway.state.library import Library
from sfera.gateway.state.storage import Contention, Store, StoreDown, View
from sfera.gateway.state.transaction import Context, Transaction
from sfera.gateway.trains import presence
from sfera.protocol.errors import CannotProcess
from sfera.protocol.identity import TrainKey
from sfera.protocol.packets import Inbound, Outbound
from sfera.protocol.topics import parse_topic

log = structlog.get_logger()
T = TypeVar("T")

_TICK: Final = 0.1
_SWEEP_INTERVAL: Final = 1.0
_PROBE_INTERVAL: Final = 0.5
_TRAINS_PER_TICK: Final = 20
_JOB_SLICE: Final = 0.005
_LONGEST_PAUSE: Final = 0.1
_WAITING_JOBS: Final = 1000
_ATTEMPTS: Final = 6
# Longer than a frozen gateway keeps its locks.
_LOCK_PATIENCE: Final = 5.5
_STALLED_AFTER: Final = 10.0


class Link(Protocol):
    """The way to the broker. Only `wake` and `is_subscribed` are for other threads."""

    @property
    def is_subscribed(self) -> bool: ...

    @property
    def connections_made(self) -> int: ...

    def wait(self, timeout: float) -> None: ...

    def wake(self) -> None: ...

    def receive(self) -> list[Inbound]: ...

    def receipts(self) -> list[tuple[str, str]]: ...

    def refusals(self) -> list[tuple[tuple[str, str] | None, str]]:
        """For each message that the broker has not taken: its receipt, if it has one, and the cause."""

    def send(self, messages: Sequence[Outbound]) -> None: ...

    def acknowledge(self, messages: Sequence[Inbound]) -> None: ...

    def flush(self) -> None: ...

    def drain(self) -> None:
        """Returns once the broker has taken all that was sent, or the connection has been given up."""


class Engine:
    def __init__(
        self, context: Context, store: Store, link: Link, clock: Callable[[], float] = time.time
    ) -> None:
        self.context = context
        self.store = store
        self.clock = clock
        self.metrics = Metrics()
        self.metrics.ready.set_function(lambda: not self.problems())
        self._link = link
        self._limiter = RateLimiter(context.rules.limits)
        self._subscriptions = RateLimiter(context.rules.limits)
        self._strays = StrayLog()
        self._refusals: list[tuple[tuple[str, str], str]] = []
        self._jobs: queue.Queue[tuple[Callable[[Transaction], Any], Future[Any]]] = queue.Queue(_WAITING_JOBS)
        self._busy = threading.Lock()
        self._stopping = False
        self._store_problem: str | None = None
        self._last_turn = time.monotonic()
        self._next_tick = self._next_sweep = self._offline_at = 0.0
        self._connections_made = 0
        self._thread = threading.Thread(target=self._run, name="sfera-engine", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._link.wake()
        if self._thread.is_alive():
            self._thread.join(_STALLED_AFTER)

    def problems(self) -> list[str]:
        """Why the gateway is not ready; empty if it is."""
        stalled = not self._thread.is_alive() or time.monotonic() - self._last_turn > _STALLED_AFTER
        checks = (
            (not self._link.is_subscribed, "not subscribed at the broker"),
            (self._store_problem, "the store does not work"),
            (stalled, "messages are not being taken"),
        )
        return [text for failed, text in checks if failed]

    def submit(self, job: Callable[[Transaction], T]) -> "Future[T]":
        """Runs `job` as one unit of work, which holds up the trains while it lasts.

        It may be run again after contention, so it changes nothing but the store. If it raises, nothing
        that it did is kept or sent.
        """
        future: Future[T] = Future()
        try:
            if self._stopping:
                raise StoreDown("the gateway is stopping")
            self._jobs.put_nowait((job, future))
        except queue.Full:
            raise StoreDown("too much work is waiting for the store") from None
        self._link.wake()
        return future

    def run(self, job: Callable[[Transaction], T]) -> T:
        return self.submit(job).result()

    def pause(self) -> None:
        """Slow work on another thread calls this every few milliseconds, and so lets the trains go first."""
        if self._busy.acquire(timeout=_LONGEST_PAUSE):
            self._busy.release()

    @contextmanager
    def view(self) -> Iterator[tuple[View, Library]]:
        with self.store.view() as view:
            yield view, Library(view, self.context.cache, self.context.rules.company, self.pause)

    def _run(self) -> None:
        while not self._stopping:
            self._link.wait(0 if not self._jobs.empty() else max(self._next_tick - time.monotonic(), 0))
            try:
                with self._busy:
                    self._turn()
            except Exception:
                log.exception("the gateway's loop failed, and carries on")
            self._last_turn = time.monotonic()
        while not self._jobs.empty():
            self._run_jobs()
        self._link.drain()
        self._confirm()

    def _turn(self) -> None:
        packets = self._link.receive()
        if not self._link.is_subscribed or self._link.connections_made != self._connections_made:
            self._offline_at, self._connections_made = self.clock(), self._link.connections_made
        if packets:
            started = time.perf_counter()
            self._answer(packets)
            self._link.acknowledge(packets)
            self._link.flush()
            self.metrics.batch_seconds.observe(time.perf_counter() - started)
        self._run_jobs()
        if time.monotonic() >= self._next_tick:
            self._tick()
        self._link.flush()
        self._take_refusals()

    def _transact(self, job: Callable[[Transaction], T], *, is_probe: bool = False) -> T:
        if self._store_problem and not is_probe:
            # Each try could take seconds, in which nobody would get even a refusal.
            raise StoreDown(self._store_problem)
        until = time.monotonic() + _LOCK_PATIENCE
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                result = self._commit_and_send(job)
            except StoreDown as error:
                # One more try finds out whether only the connection was lost.
                attempts = 1 if is_probe else _ATTEMPTS if isinstance(error, Contention) else 2
                if attempt < attempts and time.monotonic() < until:
                    continue
                self.metrics.store_failures.inc()
                if self._store_problem is None:
                    log.error("the store does not work", cause=str(error))
                    self._next_tick = 0
                self._store_problem = str(error)
                raise
            if is_probe:
                log.info("the store works again")
                self._store_problem = None
            return result
        raise AssertionError("the last attempt returns or raises")

    def _commit_and_send(self, job: Callable[[Transaction], T]) -> T:
        with self.store.unit() as unit:
            txn = Transaction(self.context, unit, self.clock(), self._offline_at)
            result = job(txn)
            unit.commit()
            if txn.out:
                self._link.send(txn.out)
                self.metrics.sent.inc(len(txn.out))
                # The trains are still held, so no other gateway can get a later JP to the broker first.
                if self.store.shared and any(message.sequence for message in txn.out):
                    self._link.drain()
        return result

    def _answer(self, packets: Sequence[Inbound]) -> None:
        """A device's subscription keeps its place among its messages, which say on which line they came."""
        for is_subscription, run in groupby(packets, attrgetter("is_subscription")):
            (self._take_subscriptions if is_subscription else self._answer_messages)(list(run))

    def _take_subscriptions(self, packets: Sequence[Inbound]) -> None:
        prefix, now = self.context.rules.topic_prefix, self.clock()
        admitted = (packet for packet in packets if self._subscriptions.admits(packet, now))
        notices = [(packet, topic) for packet in admitted if (topic := parse_topic(packet.topic, prefix))]

        def take(txn: Transaction) -> None:
            txn.unit.hold(TrainKey.of(topic.company, topic.train) for _, topic in notices)
            for packet, topic in notices:
                presence.on_subscription(txn, packet, topic)

        try:
            self._transact(take)
        except Exception as error:
            # The device's next message makes up for it.
            if not isinstance(error, StoreDown):
                log.exception("a subscription could not be handled")

    def _answer_messages(self, packets: Sequence[Inbound]) -> None:
        batch = screen(self.context, self._limiter, self._strays, packets, self.clock())
        if len(batch) < len(packets):
            self.metrics.ignored.inc(len(packets) - len(batch))
        if batch:
            self._answer_together(batch)

    def _answer_together(self, batch: Sequence[Received]) -> None:
        def answer(txn: Transaction) -> Counter[tuple[str, str]]:
            keys = {received.key for received in batch if received.refusal is None}
            txn.unit.hold(keys | {TrainKey.of(*key) for key in keys})
            txn.unit.look_up_exchanges(
                [(str(each.key), each.message_id.lower()) for each in batch if each.message_id]
            )
            outcomes: Counter[tuple[str, str]] = Counter()
            for received in batch:
                exchange = dispatch.handle(txn, received)
                outcomes[received.kind, "repeat" if exchange is None else str(exchange.error or "ok")] += 1
            return outcomes

        try:
            outcomes = self._transact(answer)
        except StoreDown:
            outcomes = self._refuse(
                batch, "The gateway cannot reach its store. Send the message again later."
            )
        except Exception:
            if len(batch) > 1:
                # One of them is at fault, and the others must not suffer for it.
                for received in batch:
                    self._answer_together([received])
                return
            log.exception("a message could not be handled", **dispatch.log_context(batch[0]))
            outcomes = self._refuse(batch, "The gateway failed on this message.")
        for labels, count in outcomes.items():
            self.metrics.received.labels(*labels).inc(count)

    def _refuse(self, batch: Sequence[Received], text: str) -> Counter[tuple[str, str]]:
        outcomes: Counter[tuple[str, str]] = Counter()
        for received in batch:
            refusal = received.refusal or CannotProcess(text)
            outcomes[received.kind, str(refusal.code)] += 1
            for message in replies.refuse(self.context.rules, received, refusal, self.clock()):
                self._link.send([replies.without_store(message)])
        return outcomes

    def _run_jobs(self) -> None:
        until = time.monotonic() + _JOB_SLICE
        while not self._jobs.empty() and time.monotonic() < until:
            job, future = self._jobs.get_nowait()
            if not future.set_running_or_notify_cancel():
                continue
            try:
                result = self._transact(job)
            except Exception as error:
                future.set_exception(error)
            else:
                self._link.flush()
                future.set_result(result)

    def _tick(self) -> None:
        self._next_tick = time.monotonic() + _TICK
        with suppress(StoreDown):
            if self._store_problem:
                self._probe()
            self._confirm()
            more = self._wake_trains()
            if time.monotonic() >= self._next_sweep:
                more_to_sweep = self._transact(timers.sweep)
                self._next_sweep = 0 if more_to_sweep else time.monotonic() + _SWEEP_INTERVAL
                more |= more_to_sweep
            if more:
                self._next_tick = time.monotonic() + _JOB_SLICE

    def _probe(self) -> None:
        try:
            self._transact(lambda txn: txn.unit.put_record("probe", "", str(txn.now).encode()), is_probe=True)
        except StoreDown:
            self._next_tick = time.monotonic() + _PROBE_INTERVAL
            raise

    def _take_refusals(self) -> None:
        for receipt, cause in self._link.refusals():
            if receipt is not None and receipt[0] != replies.OF_A_REPLY:
                self.metrics.refused.labels("delivery").inc()
                self._refusals.append((receipt, cause))
                continue
            self.metrics.refused.labels("reply").inc()
            if receipt is not None:
                self._link.send([replies.in_place_of(self.context.rules, receipt, cause, self.clock())])
                self._link.flush()

    def _confirm(self) -> None:
        """A receipt or refusal that is lost here does no harm: its message is published again."""
        self._take_refusals()
        taken = ((receipt, None) for receipt in self._link.receipts() if receipt[0] != replies.OF_A_REPLY)
        outcomes = [*self._refusals, *taken]
        self._refusals = []
        keys = {name: TrainKey(*name.split("/")) for (name, _), _ in outcomes}

        def confirm(txn: Transaction) -> None:
            txn.unit.hold(keys.values())
            for (name, ticket), cause in outcomes:
                if (train := txn.train(keys[name])) is None:
                    continue
                if cause is None:
                    outbox.confirm(txn, train, ticket)
                else:
                    outbox.note_refusal(txn, train, ticket, cause)

        if outcomes:
            with suppress(StoreDown):
                self._transact(confirm)

    def _wake_trains(self) -> bool:
        due = self._transact(lambda txn: txn.unit.due_trains(txn.now, _TRAINS_PER_TICK))
        if due:
            self._wake(due)
        return len(due) == _TRAINS_PER_TICK

    def _wake(self, keys: Sequence[TrainKey]) -> None:
        def wake(txn: Transaction) -> None:
            txn.unit.hold(keys)
            for key in keys:
                timers.wake(txn, key)

        try:
            self._transact(wake)
        except StoreDown:
            raise
        except Exception:
            if len(keys) > 1:
                for key in keys:
                    self._wake([key])
            else:
                log.exception("a train's timer failed", train=str(keys[0]))
                self._transact(lambda txn: timers.postpone(txn, keys[0]))

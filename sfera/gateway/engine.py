"""The one thread that changes the gateway's data.

In each turn it answers a batch of messages in one unit of work, commits once, publishes, and only then
acknowledges them to the broker. Between batches it runs the back office's jobs and the
timers. As nothing else writes, messages leave in the order of the commits that made them.
"""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, Final, Protocol, TypeVar

import structlog

from sfera.gateway import timers
from sfera.gateway.answering import Answering
from sfera.gateway.b2g import replies
from sfera.gateway.delivery import jp, outbox
from sfera.gateway.metrics import Metrics
from sfera.gateway.state.damage import Damaged
from sfera.gateway.state.leaps import ticks
from sfera.gateway.state.library import Library
from sfera.gateway.state.outage import Outage
from sfera.gateway.state.storage import Contention, Store, StoreDown, View
from sfera.gateway.state.transaction import Context, Transaction
from sfera.protocol.identity import TrainKey
from sfera.protocol.packets import Inbound, Outbound

log = structlog.get_logger()
T = TypeVar("T")

_TICK: Final = 0.1
_SWEEP_INTERVAL: Final = 1.0
_PROBE_INTERVAL: Final = 0.5
_TRAINS_PER_TICK: Final = 20
_JOB_SLICE: Final = 0.005
_READING: Final = 0.05
_LONGEST_PAUSE: Final = 0.1
_WAITING_JOBS: Final = 1000
_ATTEMPTS: Final = 6
# Longer than a frozen gateway keeps its locks.
_LOCK_PATIENCE: Final = 5.5
# And shorter than that.
_LOCKS_HOLD: Final = 4.0
_STALLED_AFTER: Final = 10.0
_AFTER_DAMAGE: Final = 60.0
_FINISHING: Final = 2.0
_RECEIPTS_PER_TICK: Final = 200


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

    def deliver(self, messages: Sequence[Outbound], is_late: Callable[[], bool]) -> bool:
        """Sends and waits. Once it `is_late`, no further byte leaves. False if it is in doubt what did."""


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
        self._answering = Answering(context, self.metrics, self._transact, link.send)
        # Receipts of deliveries, each with the cause if the broker has refused it.
        self._outcomes: deque[tuple[tuple[str, str], str | None]] = deque()
        # Trains whose JP of that time may have left late.
        self._in_doubt: dict[str, float] = {}
        # Trains that are due and cannot be read, with when to try again.
        self._unreadable: dict[TrainKey, float] = {}
        self._jobs: queue.Queue[tuple[Callable[[Transaction], Any], Future[Any]]] = queue.Queue(_WAITING_JOBS)
        self._busy = threading.Lock()
        self._stopping = False
        self._outage = Outage()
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
            (self._outage.is_on, "the store does not work"),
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
            pause = min(
                self._answering.backlog.pause(time.perf_counter()), self._next_tick - time.monotonic()
            )
            self._link.wait(max(pause, 0) if self._jobs.empty() else 0)
            try:
                with self._busy:
                    self._turn()
            except Exception:
                log.exception("the gateway's loop failed, and carries on")
            self._last_turn = time.monotonic()
        self._finish()

    def _finish(self) -> None:
        until = time.monotonic() + _FINISHING
        while self._answering.backlog and time.monotonic() < until:
            self._answer()
        self._answering.give_up(self.clock())
        while not self._jobs.empty():
            self._run_jobs()
        self._link.drain()
        while self._confirm():
            pass

    def _turn(self) -> None:
        self._take_in()
        if not self._answering.backlog.pause(time.perf_counter()):
            self._answer()
        self._run_jobs()
        if time.monotonic() >= self._next_tick:
            self._tick()
        self._link.flush()
        self._take_refusals()

    def _take_in(self) -> None:
        """Reads on past a flood, behind which the broker has other trains' messages waiting."""
        backlog, until = self._answering.backlog, time.monotonic() + _READING
        while backlog.has_room and time.monotonic() < until and (packets := self._link.receive()):
            self._answering.take_in(packets, self.clock())
            if not (passed := backlog.to_acknowledge()):
                break
            self._link.acknowledge(passed)
            self._link.flush()
        if not self._link.is_subscribed or self._link.connections_made != self._connections_made:
            self._offline_at, self._connections_made = self.clock(), self._link.connections_made

    def _answer(self) -> None:
        self._answering.answer_some(self.clock())
        self._link.acknowledge(self._answering.backlog.to_acknowledge())
        self._link.flush()

    def _transact(self, job: Callable[[Transaction], T], *, is_probe: bool = False) -> T:
        if self._outage.cause and not is_probe:
            # Each try could take seconds, in which nobody would get even a refusal.
            raise StoreDown(self._outage.cause)
        until = time.monotonic() + _LOCK_PATIENCE
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                result = self._commit_and_send(job)
            except Damaged:
                # The rest of the store works, and the store itself says what is wrong.
                self._outage.note_pass()
                raise
            except StoreDown as error:
                # One more try finds out whether only the connection was lost.
                attempts = 1 if is_probe else _ATTEMPTS if isinstance(error, Contention) else 2
                if attempt < attempts and time.monotonic() < until:
                    continue
                self.metrics.store_failures.inc()
                if self._outage.cause is None:
                    self._next_tick = 0
                self._outage.note_failure(str(error))
                raise
            if is_probe:
                self._outage.note_pass()
            return result
        raise AssertionError("the last attempt returns or raises")

    def _commit_and_send(self, job: Callable[[Transaction], T]) -> T:
        with self.store.unit() as unit:
            now = self.clock()
            # A clock that was ahead may have been corrected.
            self._offline_at = min(self._offline_at, now)
            txn = Transaction(self.context, unit, now, self._offline_at)
            result = job(txn)
            # A commit that succeeds shows that the locks were held when it began.
            locked_until = ticks() + _LOCKS_HOLD
            unit.commit()
            if txn.out:
                self._send(txn, lambda: ticks() > locked_until)
        return result

    def _send(self, txn: Transaction, is_late: Callable[[], bool]) -> None:
        """While the trains are held, no other gateway can get a later JP to the broker first."""
        self.metrics.sent.inc(len(txn.out))
        if not self.store.shared or not (is_late() or any(message.sequence for message in txn.out)):
            self._link.send(txn.out)
        elif not self._link.deliver(txn.out, is_late):
            for message in txn.out:
                if message.sequence:
                    self._in_doubt.setdefault(message.sequence, txn.now)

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
            if self._outage.cause:
                self._probe()
            self._outage.log_end()
            more = False
            for step in (self._confirm, self._dispel_doubt, self._wake_trains, self._sweep):
                with suppress(Damaged):
                    more |= step()
            if more:
                self._next_tick = time.monotonic() + _JOB_SLICE

    def _sweep(self) -> bool:
        if time.monotonic() < self._next_sweep:
            return False
        try:
            more = self._transact(timers.sweep)
        except Damaged:
            self._next_sweep = time.monotonic() + _AFTER_DAMAGE
            raise
        self._next_sweep = 0 if more else time.monotonic() + _SWEEP_INTERVAL
        return more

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
                self._outcomes.append((receipt, cause))
                continue
            self.metrics.refused.labels("reply").inc()
            if receipt is not None:
                self._link.send([replies.in_place_of(self.context.rules, receipt, cause, self.clock())])
                self._link.flush()

    def _confirm(self) -> bool:
        """True if there is more. What is lost here does no harm: its message is published again."""
        self._take_refusals()
        self._outcomes += ((each, None) for each in self._link.receipts() if each[0] != replies.OF_A_REPLY)
        outcomes = [self._outcomes.popleft() for _ in range(min(len(self._outcomes), _RECEIPTS_PER_TICK))]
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
        return bool(self._outcomes)

    def _dispel_doubt(self) -> bool:
        """Once the broker has a new connection of ours, nothing more can come of the old one."""
        if not self._link.is_subscribed:
            return False
        for name, since in list(islice(self._in_doubt.items(), _TRAINS_PER_TICK)):
            del self._in_doubt[name]
            try:
                self._transact(partial(jp.send_again, key=TrainKey(*name.split("/")), since=since))
            except Damaged:
                continue
            except StoreDown:
                self._in_doubt[name] = since
                raise
        return bool(self._in_doubt)

    def _wake_trains(self) -> bool:
        now = time.monotonic()
        passed_over = self._unreadable = {key: at for key, at in self._unreadable.items() if at > now}
        found = self._transact(lambda txn: txn.unit.due_trains(txn.now, _TRAINS_PER_TICK + len(passed_over)))
        if due := [key for key in found if key not in passed_over][:_TRAINS_PER_TICK]:
            self._wake(due)
        return len(due) == _TRAINS_PER_TICK

    def _wake(self, keys: Sequence[TrainKey]) -> None:
        def wake(txn: Transaction) -> None:
            txn.unit.hold(keys)
            for key in keys:
                timers.wake(txn, key)

        try:
            self._transact(wake)
        except Exception as error:
            is_damage = isinstance(error, Damaged)
            if isinstance(error, StoreDown) and not is_damage:
                raise
            if len(keys) > 1:
                for key in keys:
                    self._wake([key])
            elif is_damage:
                self._unreadable[keys[0]] = time.monotonic() + _AFTER_DAMAGE
            else:
                log.exception("a train's timer failed", train=str(keys[0]))
                self._transact(lambda txn: timers.postpone(txn, keys[0]))

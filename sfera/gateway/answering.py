"""Takes in the devices' messages, and answers a batch of them in each turn of the engine."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Final

import structlog

from sfera.gateway import dispatch
from sfera.gateway.b2g import replies
from sfera.gateway.b2g.backlog import Backlog
from sfera.gateway.b2g.rates import RateLimiter
from sfera.gateway.b2g.screening import Received, addressed, screen
from sfera.gateway.b2g.strays import StrayLog
from sfera.gateway.metrics import Metrics
from sfera.gateway.state.damage import Damaged
from sfera.gateway.state.storage import StoreDown
from sfera.gateway.state.transaction import Context, Transaction
from sfera.gateway.trains import presence
from sfera.protocol.errors import CannotProcess
from sfera.protocol.packets import Inbound, Outbound

log = structlog.get_logger()

# In seconds. The message or item that is in hand then is finished.
_TURN: Final = 0.02

# What a message has taken in seconds, the bytes of its answer, and its outcome for the metrics if it has one.
_Handled = tuple[float, int, str | None]


class Answering:
    """`transact` commits a job and sends what it made. `send` is for answers that need no store."""

    def __init__(
        self,
        context: Context,
        metrics: Metrics,
        transact: Callable[[Callable[[Transaction], Any]], Any],
        send: Callable[[Sequence[Outbound]], None],
    ) -> None:
        self.backlog = Backlog()
        self._context, self._metrics, self._transact, self._send = context, metrics, transact, send
        self._limiter = RateLimiter(context.rules.limits)
        self._subscriptions = RateLimiter(context.rules.limits)
        self._strays = StrayLog()

    def take_in(self, packets: Sequence[Inbound], now: float) -> None:
        messages = []
        for packet in packets:
            if packet.is_subscription and not self._subscriptions.admits(packet, now):
                continue
            if (received := addressed(self._context.rules, packet, self._strays, now)) is None:
                self._metrics.ignored.inc(not packet.is_subscription)
                continue
            if not (packet.is_subscription or self._limiter.admits(packet, now)):
                received.refuse_as_flood(self._limiter.explanation)
            messages.append(received)
        self.backlog.add(packets, messages, time.perf_counter())

    def answer_some(self, now: float) -> None:
        began = time.perf_counter()
        batch = self.backlog.next_batch(began)
        screen(self._context, batch)
        screened_at = time.perf_counter()
        handled = self._answer(batch, now)
        outcomes: Counter[tuple[str, str]] = Counter()
        for received, (_, size, outcome) in zip(batch, handled, strict=False):
            self._limiter.charge_reply(received.packet, size)
            if outcome:
                outcomes[received.kind, outcome] += 1
        for labels, count in outcomes.items():
            self._metrics.received.labels(*labels).inc(count)
        screening, ended = (screened_at - began) / len(batch), time.perf_counter()
        self.backlog.note_turn(batch, [screening + seconds for seconds, _, _ in handled], began, ended)
        self._metrics.batch_seconds.observe(ended - began)

    def give_up(self, now: float) -> None:
        for received in self.backlog.give_up():
            received.refuse_as_flood("The gateway is stopping. Send the message again.")
            self._refuse(received, "", now)

    def _answer(self, batch: Sequence[Received], now: float) -> list[_Handled]:
        """As many of the first as fit a turn."""
        try:
            handled: list[_Handled] = self._transact(lambda txn: _handle(txn, batch))
        except Damaged:
            if len(batch) > 1:
                return self._one_by_one(batch, now)
            return [self._refuse(batch[0], "The gateway's stored data for this is damaged.", now)]
        except StoreDown:
            text = "The gateway cannot reach its store. Send the message again later."
            return [self._refuse(received, text, now) for received in batch]
        except Exception:
            if len(batch) > 1:
                return self._one_by_one(batch, now)
            log.exception("a message could not be handled", **dispatch.log_context(batch[0]))
            return [self._refuse(batch[0], "The gateway failed on this message.", now)]
        return handled

    def _one_by_one(self, batch: Sequence[Received], now: float) -> list[_Handled]:
        """One of them is at fault, and the others must not suffer for it."""
        handled, ends_at = [], time.perf_counter() + _TURN
        for received in batch:
            handled += self._answer([received], now)
            if received.is_unfinished or time.perf_counter() > ends_at:
                break
        return handled

    def _refuse(self, received: Received, text: str, now: float) -> _Handled:
        received.is_unfinished = False
        if received.packet.is_subscription:
            # The device's next message makes up for it.
            return 0, 0, None
        refusal = received.refusal or CannotProcess(text)
        errors = replies.refuse(self._context.rules, received, refusal, now)
        self._send([replies.without_store(each) for each in errors])
        return 0, 0, str(refusal.code)


def _handle(txn: Transaction, batch: Sequence[Received]) -> list[_Handled]:
    txn.unit.hold({key for each in batch if each.refusal is None for key in (each.key, each.train)})
    txn.unit.look_up_exchanges(
        [(str(each.key), each.message_id.lower()) for each in batch if each.message_id]
    )
    handled: list[_Handled] = []
    last = time.perf_counter()
    ends_at = last + _TURN
    for received in batch:
        outcome, sent = None, len(txn.out)
        if received.packet.is_subscription:
            presence.on_subscription(txn, received.packet, received.topic)
        else:
            outcome = dispatch.handle(txn, received, ends_at)
        began, last = last, time.perf_counter()
        handled.append((last - began, sum([len(each.payload) for each in txn.out[sent:]]), outcome))
        if last > ends_at:
            break
    return handled

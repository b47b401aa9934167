"""Stores a change whole or not at all: a small one in one commit, and a large one by way of a switch."""

import math
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Final

import structlog

from sfera.gateway.bulk import switch
from sfera.gateway.bulk.desk import Desk
from sfera.gateway.bulk.draft import draft_of
from sfera.gateway.bulk.writes import Stage, Write, in_parts, trains_of
from sfera.gateway.profiles.pushed import PushResult
from sfera.gateway.state.damage import Damaged
from sfera.gateway.state.storage import StoreDown
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.identity import TrainKey

log = structlog.get_logger()

_WEIGHT_OF_A_COMMIT: Final = 500
# A commit that lasts longer is given up, unless it is nearly done, and made in parts.
_LONGEST_COMMIT: Final = 0.1
_NEARLY_DONE: Final = 8
_POLL: Final = 0.02
_PATIENCE: Final = 300.0
_BEAT: Final = 0.5
# How long a switch may stand still before others take it over, and how long they then work at a stretch.
_DECIDED_IDLES: Final = 2.0
_PREPARING_IDLES: Final = 60.0
_PREPARING_IDLES_IN_THE_WAY: Final = 5.0
_HELPING: Final = 3.0
_HELPING_AT_START: Final = 8.0


def _always(_: Transaction) -> bool:
    return True


def _nothing_more(_: Sequence[PushResult]) -> list[Write]:
    return []


@dataclass(frozen=True, slots=True)
class Change:
    writes: Sequence[Write]
    guard: switch.Guard = _always
    # Sees the results of the writes before they count. It may refuse them by raising, or add last ones.
    conclude: Callable[[Sequence[PushResult]], list[Write]] = _nothing_more
    # What else it must have to itself, beside its trains and profiles.
    claims: tuple[str, ...] = ()
    # That of `conclude`.
    weight: float = 0

    def names(self, trains: set[TrainKey]) -> Iterator[str]:
        yield from (*self.claims, *map(str, trains))
        yield from (name for write in self.writes for name in write.profile_names)

    @property
    def order(self) -> list[int]:
        return sorted(range(len(self.writes)), key=lambda index: self.writes[index].stage)


class _TooSlow(Exception):
    pass


class _InTheWay(Exception):
    pass


def commit(desk: Desk, change: Change) -> list[PushResult] | None:
    """The result of each write. None if the guard has said no. If it raises InvalidInput, nothing is kept."""
    is_small = change.weight + sum(write.weight for write in change.writes) <= _WEIGHT_OF_A_COMMIT
    watch, deadline = Watch(desk, _PREPARING_IDLES_IN_THE_WAY), time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            return desk.run(partial(_at_once, change)) if is_small else _by_a_switch(desk, change)
        except _TooSlow:
            is_small = False
        except (_InTheWay, switch.Dropped):
            while watch.look() and time.monotonic() < deadline:
                time.sleep(_POLL)
    raise StoreDown("a large change is still being stored")


def _at_once(change: Change, txn: Transaction) -> list[PushResult] | None:
    if not change.guard(txn):
        return None
    if any(write.profile_names for write in change.writes):
        txn.unit.lock(switch.LOCK)
    txn.unit.hold(trains := trains_of(change.writes))
    if switch.is_in_the_way(txn.unit, change.names(trains)):
        raise _InTheWay
    until, results = time.monotonic() + _LONGEST_COMMIT, dict[int, PushResult]()
    for index in change.order:
        if len(change.writes) - len(results) > _NEARLY_DONE and time.monotonic() > until:
            raise _TooSlow
        results[index] = change.writes[index].apply(txn, is_decided=False)
    in_order = [results[index] for index in range(len(results))]
    for write in change.conclude(in_order):
        write.apply(txn, is_decided=False)
    return in_order


def _by_a_switch(desk: Desk, change: Change) -> list[PushResult] | None:
    name, claims = secrets.token_hex(8), switch.claims_of(change.names(trains_of(change.writes)))
    has_begun = desk.run(partial(switch.begin, name, claims, change.guard))
    if has_begun is None:
        raise _InTheWay
    if not has_begun:
        return None
    made, is_decided = dict[int, PushResult](), False
    try:
        order, results = _rehearse(desk, change, name)
        writes, start = [*(change.writes[index] for index in order), *change.conclude(results)], 0
        for part in in_parts(((write, write.weight) for write in writes), _WEIGHT_OF_A_COMMIT):
            desk.run(partial(switch.put_aside, name, start, len(part), switch.pack(part)))
            start += len(part)
        is_decided = desk.run(partial(switch.decide, name, change.guard))
    finally:
        # What a failure of the store leaves undone here, a `Watch` sees to.
        with suppress(StoreDown):
            if not is_decided:
                desk.run(partial(switch.drop, name))
            _see_through(desk, name, made)
    if not is_decided:
        return None
    # For the writes that another gateway has made, the rehearsal speaks.
    for number, index in enumerate(order):
        results[index] = made.get(number, results[index])
    return results


def _rehearse(desk: Desk, change: Change, name: str) -> tuple[list[int], list[PushResult]]:
    """Makes the writes on a draft. Gives their order, and their results in the order of the change."""
    results, beat_at = dict[int, PushResult](), time.monotonic()
    with desk.view() as (view, _):
        txn = draft_of(desk.context, view, desk.clock())
        txn.unit.hold(trains_of(change.writes))
        txn.unit.profiles({each for write in change.writes for each in write.profile_names})
        order = _running_trains_first(txn, change)
        for index in order:
            if time.monotonic() > beat_at:
                desk.run(partial(switch.show_life, name))
                beat_at = time.monotonic() + _BEAT
            results[index] = change.writes[index].apply(txn, is_decided=False)
            txn.out.clear()
    return order, [results[index] for index in range(len(results))]


def _running_trains_first(txn: Transaction, change: Change) -> list[int]:
    """The writes on one train keep their order."""
    later, waiting = set[int](), set[TrainKey]()
    for index, write in enumerate(change.writes):
        if write.stage == Stage.TRAINS:
            trains = [train for key in write.trains if (train := txn.train(key))]
            keys = {*write.trains, *(train.key for train in trains)}
            if not any(train.sessions for train in trains) or not waiting.isdisjoint(keys):
                later.add(index)
                waiting |= keys
    return sorted(change.order, key=lambda index: (change.writes[index].stage, index in later))


def _see_through(desk: Desk, name: str, results: dict[int, PushResult], until: float = math.inf) -> None:
    """For a switch that is decided or dropped."""
    while time.monotonic() < until and (made := _next_writes(desk, name)) is not None:
        results |= made


def _next_writes(desk: Desk, name: str) -> dict[int, PushResult] | None:
    try:
        return desk.run(partial(switch.go_on, name, None))
    except Exception as error:
        _unless_the_store_is_down(error)
    # One of them is at fault, and the others must not suffer for it.
    with desk.view() as (view, _):
        found = switch.current(view)
    try:
        return desk.run(partial(switch.go_on, name, 1))
    except Exception as error:
        _unless_the_store_is_down(error)
        log.exception("a part of a large change could not be stored, and is left out")
        reason = str(error).strip().rpartition("\n")[2]
        return desk.run(partial(switch.pass_over, name, found.done, reason)) if found else None


def _unless_the_store_is_down(error: Exception) -> None:
    if isinstance(error, StoreDown) and not isinstance(error, Damaged):
        raise error


class Watch:
    """Takes over a switch that stands still, as its gateway or worker has died or frozen."""

    def __init__(self, desk: Desk, patience: float = _PREPARING_IDLES) -> None:
        self._desk, self._patience = desk, patience
        self._seen: switch.Switch | None = None
        self._since, self._taken = 0.0, ""

    def at_start(self, *, is_alone: bool) -> None:
        """Before the gateway takes calls. What is left after a few seconds is for `look`."""
        with suppress(StoreDown):
            if (found := self._current()) and (is_alone or found.state != "preparing"):
                self._take_over(found, _HELPING_AT_START)

    def look(self) -> bool:
        """A chore. True if a switch was under way."""
        found, now = self._current(), time.monotonic()
        if found != self._seen:
            self._seen, self._since = found, now
        elif found and now - self._since > (self._patience if found.state == "preparing" else _DECIDED_IDLES):
            self._take_over(found, _HELPING)
        return found is not None

    def _current(self) -> switch.Switch | None:
        with self._desk.view() as (view, _):
            return switch.current(view)

    def _take_over(self, found: switch.Switch, seconds: float) -> None:
        if found.id != self._taken:
            self._taken = found.id
            log.info("a large change is taken over", state=found.state, writes=found.total, made=found.done)
        self._desk.run(partial(switch.drop, found.id))
        _see_through(self._desk, found.id, {}, time.monotonic() + seconds)
        self._seen, self._since = self._current(), -math.inf


def is_half_shown(desk: Desk) -> bool:
    """Whether a reader of trains and plans could see some of a change, and not the rest."""
    with desk.view() as (view, _):
        found = switch.current(view)
    return found is not None and found.shows and found.state == "decided"

"""What happens to a train when its time comes."""

from collections.abc import Iterable, Sequence
from typing import Final

from sfera.gateway.delivery import outbox
from sfera.gateway.profiles import journeys, versions
from sfera.gateway.state.namesakes import sharing
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import modes, related, sessions
from sfera.protocol.identity import TrainKey
from sfera.protocol.times import DAY

_SOON: Final = 60


def wake(txn: Transaction, key: TrainKey) -> None:
    train = txn.unit.train(key)
    # Another gateway may have seen to it since it was found due.
    if train is None or train.same_as is not None:
        return
    modes.time_out(txn, train)
    sessions.expire(txn, train)
    if train.recheck_at is not None and train.recheck_at <= txn.now:
        journeys.look_again(txn, train)
    if train.sighted_until is not None and train.sighted_until <= txn.now:
        train.sighted_until = None
    outbox.chase(txn, train)
    related.refresh(txn, train)
    if not train.sessions and txn.train_end(train) <= txn.now:
        if any(each.sessions or txn.train_end(each) > txn.now for each in sharing(txn, train, key)):
            # The others of its number are found through it.
            train.used_at = txn.now
            txn.save(train)
            return
        for name in (*train.aliases, key):
            txn.unit.delete(name)
        return
    if train.journeys and txn.renewal(train) <= txn.now:
        versions.renew_references(txn, train)
    txn.save(train)


def postpone(txn: Transaction, key: TrainKey) -> None:
    """For a train whose timer failed, so that it does not stand in the way of the others."""
    if (train := txn.unit.train(key)) is not None:
        txn.unit.save(train, txn.now + _SOON)


def pull_back(txn: Transaction, keys: Sequence[TrainKey]) -> None:
    """The clock has gone back. What these trains did lies in the past, and what they wait for comes soon."""
    txn.unit.hold(keys)
    for key in keys:
        if (train := txn.unit.train(key)) is None or train.same_as is not None:
            continue
        now, soon = txn.now, txn.now + _SOON
        _cap([train], now, "used_at", "renewed_at", "tc_changed_at")
        _cap([train], soon, "related_due_at", "recheck_at", "sighted_until")
        _cap(train.sessions.values(), now, "started_at", "seen_at", "heard_at")
        _cap(train.deliveries, now, "at", "sent_at", "heard_at", "answered_at")
        _cap(train.deliveries, soon, "due_at", "recall_at")
        _cap([*train.held, *filter(None, [train.report])], now, "at")
        _cap(filter(None, [train.position]), now, "received_at")
        if train.taken_over_at:
            train.taken_over_at = train.taken_over_at[0], min(train.taken_over_at[1], now)
        txn.save(train)


def _cap(holders: Iterable[object], latest: float, *names: str) -> None:
    for holder in holders:
        for name in names:
            if (getattr(holder, name) or 0) > latest:
                setattr(holder, name, latest)


def sweep(txn: Transaction) -> bool:
    """Removes some of what retention no longer keeps. True if there is more."""
    keep, now = txn.rules.retention, txn.context.leaps.surely(txn.now)
    feed = (now - keep.feed_days * DAY, keep.feed_entries)
    journal = (now - keep.journal_days * DAY, keep.journal_entries)
    return txn.unit.sweep(now, feed, journal)

"""What happens to a train when its time comes."""

from sfera.gateway.delivery import outbox
from sfera.gateway.profiles import journeys, versions
from sfera.gateway.state.namesakes import sharing
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import modes, related, sessions
from sfera.protocol.identity import TrainKey
from sfera.protocol.times import DAY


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
        txn.unit.save(train, txn.now + 60)


def sweep(txn: Transaction) -> bool:
    """Removes some of what retention no longer keeps. True if there is more."""
    keep = txn.rules.retention
    feed = (txn.now - keep.feed_days * DAY, keep.feed_entries)
    journal = (txn.now - keep.journal_days * DAY, keep.journal_entries)
    return txn.unit.sweep(txn.now, feed, journal)

"""Keeps each list in a train within its bound, and lets go of the documents that fall out."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Final

from sfera.gateway.state.model import ADVICE, Delivery, Held, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.times import DAY

KEPT_JOURNEYS: Final = 10
KEPT_DELIVERIES: Final = 30
KEPT_OPEN_DELIVERIES: Final = 2000
KEPT_OF_EACH_KIND: Final = 30
KEPT_ADVICE: Final = 1000


def _journey_documents(train: Train) -> set[str]:
    return {document for journey in train.journeys for document in (journey.document, journey.base)}


def _other_documents(train: Train) -> set[str]:
    documents = {held.document for held in train.held}
    for delivery in train.deliveries:
        documents.update(delivery.documents, [delivery.reply] if delivery.reply else [])
    return documents


def trim(txn: Transaction, train: Train) -> None:
    if len(train.journeys) > KEPT_JOURNEYS:
        before = _journey_documents(train)
        whole = train.whole_journey
        # While later ones are held, the cabs are on that.
        train.journeys[:-KEPT_JOURNEYS] = [each for each in train.journeys[:-KEPT_JOURNEYS] if each is whole]
        # The journal refers to JPs, and does not copy them.
        until = txn.now + txn.rules.retention.journal_days * DAY
        txn.unit.retire_documents(before - _journey_documents(train), until)

    kept = max(KEPT_DELIVERIES, 2 * len(train.sessions))
    if not train.held and len(train.deliveries) <= kept:
        return
    before = _other_documents(train)
    # One that has just been answered stays until the request that waits for it has had time to look.
    recent = txn.now - txn.rules.sessions.reply_timeout
    older = [
        each
        for each in train.deliveries[:-kept]
        if each.due_at is not None or _is_still_owed(each, txn.now) or (each.reply and each.at > recent)
    ]
    train.deliveries = older[-KEPT_OPEN_DELIVERIES:] + train.deliveries[-kept:]
    train.held = list(_still_held(train, txn.now))[::-1]
    txn.unit.retire_documents(before - _other_documents(train), txn.now)


def _is_still_owed(delivery: Delivery, now: float) -> bool:
    return delivery.owed and (delivery.ends_at is None or delivery.ends_at > now)


def is_timed(held: Held, now: float) -> bool:
    """Whether it is advice with an end or a start to come, which no later advice makes old."""
    return held.what == ADVICE and held.deletes is None and max(held.ends_at or 0, held.starts_at or 0) > now


def _still_held(train: Train, now: float) -> Iterator[Held]:
    """The last first. Advice that came in one message counts as one, so that no series is cut."""
    seen: dict[object, set[object]] = defaultdict(set)
    room = KEPT_ADVICE - sum(is_timed(each, now) for each in train.held)
    for index, held in enumerate(reversed(train.held)):
        if held.ends_at is not None and held.ends_at <= now:
            continue
        if not is_timed(held, now):
            kind = seen[held.what, held.deletes is None]
            kind.add(held.id if held.what == ADVICE else index)
            room -= held.what == ADVICE and held.deletes is None
            if len(kind) > KEPT_OF_EACH_KIND or (room < 0 and held.what == ADVICE and held.deletes is None):
                continue
        yield held

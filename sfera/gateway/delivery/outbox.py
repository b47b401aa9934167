"""Events and requests on their way to devices: sending, repeating, and what became of them.

A delivery is stored with the change that caused it and stays queued until the broker has taken it, so
the deliveries of a train are its outbox.

    queued       -> sent                     the broker took it
    queued       -> queued                   the broker refused it: it has a cause, and is tried again later
    sent         -> acknowledged, rejected   the device answered
    sent         -> queued                   no answer from a device that has answered before: a repeat
    sent         -> queued                   no answer to a JP that was sent around an outage of the broker
    sent         -> unanswered               no answer, and no repeat is left
    any          -> queued                   it is owed, and its device has shown up: see `convergence.py`
    queued, sent -> superseded               a later JP, order or deletion has taken its place
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Final

from msgspec.structs import replace

from sfera.gateway.delivery.publishing import publish
from sfera.gateway.delivery.retention import trim
from sfera.gateway.state.model import QUEUED, SENT, SUPERSEDED, UNANSWERED, Delivery, Session, Train
from sfera.gateway.state.namesakes import has_company
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.identity import TrainKey
from sfera.protocol.messages import DAS, EVENT, REQUEST
from sfera.protocol.profiles import JP

# How long the broker has to take a message before it is published again.
_BROKER_PATIENCE: Final = 3.0
# The waits after each refusal by the broker. The last one goes on.
_BACKOFF: Final = (1, 2, 4, 8, 16, 30)
# How long devices may take to come back to a broker after the gateway has.
_RECONNECTING: Final = 10.0


@dataclass(frozen=True, slots=True)
class Skipped:
    """A device that was not sent something, and why."""

    device: str
    reason: str


def send(txn: Transaction, train: Train, template: Delivery, sessions: Iterable[Session]) -> list[Skipped]:
    """Sends what `template` describes to these sessions, each in its own edition."""
    groups: dict[tuple[int, str, str, str], list[Session]] = defaultdict(list)
    skipped = []
    for session in sessions:
        if obstacle := _obstacle(txn, train, template, session):
            skipped.append(Skipped(session.device, obstacle))
        else:
            groups[session.edition, session.service, session.company, session.train].append(session)
    for group in groups.values():
        if template.shared and template.kind == EVENT and _is_everyone(txn, train, group):
            _enqueue(txn, train, template, group)
        else:
            for session in group:
                _enqueue(txn, train, replace(template, shared=False), [session])
    trim(txn, train)
    txn.save(train)
    return skipped


def _obstacle(txn: Transaction, train: Train, template: Delivery, session: Session) -> str | None:
    needed = [("it", document) for document in template.documents]
    if template.what == JP:
        journey = train.journey_numbered(template.jp_number)
        needed = [("it", journey.document)]
        if session.jp_sent is not None and session.edition != journey.edition:
            # The cab would give up a journey that it has for one that it cannot complete.
            profiles = txn.library.find_all(txn.library.references(journey), BY_MAJOR[journey.edition])
            needed += ((str(p.ref), p.document) for p in profiles if p and p.edition != session.edition)
    for name, document in needed:
        rendition = txn.library.rendition(document, session.edition)
        if rendition.packed is None:
            return f"edition {BY_MAJOR[session.edition]} cannot hold {name}: {rendition.causes}"
    return None


def _is_everyone(txn: Transaction, train: Train, group: Sequence[Session]) -> bool:
    """Whether the train's own topic reaches no device that takes events but these."""
    first = group[0]
    listening = sum(
        (each.edition, each.train_key) == (first.edition, first.train_key) for each in listeners(train)
    )
    # FTC messages would reach devices that know only DAS messages.
    return first.service == DAS and listening == len(group) and not has_company(txn, train, first)


def _enqueue(txn: Transaction, train: Train, template: Delivery, sessions: Sequence[Session]) -> None:
    deliveries = [replace(template, session=session.key) for session in sessions]
    train.deliveries += deliveries
    if template.what == JP:
        for session in sessions:
            session.jp_sent = template.jp_number
    _queue(txn, train, deliveries, to_train=template.shared)


def _queue(txn: Transaction, train: Train, deliveries: Sequence[Delivery], *, to_train: bool) -> None:
    for delivery in deliveries:
        delivery.state, delivery.due_at = QUEUED, txn.now + _BROKER_PATIENCE
        if delivery.owed:
            delivery.sent_at, delivery.line = txn.now, train.sessions[delivery.session].line
            delivery.recall_at = None
    publish(txn, train, deliveries, to_train=to_train)


def supersede(train: Train, is_meant: Callable[[Delivery], bool]) -> None:
    """They are not sent again."""
    for delivery in train.deliveries:
        if (delivery.due_at is not None or delivery.owed) and is_meant(delivery):
            settle(delivery)
            if delivery.due_at is not None:
                delivery.state, delivery.due_at = SUPERSEDED, None


def settle(delivery: Delivery) -> None:
    """The device has it, or no longer needs it."""
    delivery.owed, delivery.recall_at = False, None


def recall_due(txn: Transaction, train: Train) -> None:
    """Publishes again, in their order, those whose device has shown up without them."""
    for delivery in train.deliveries:
        if delivery.recall_at is None or delivery.recall_at > txn.now:
            continue
        session = train.sessions[delivery.session]
        # Without a door, a device built to the standard listens on the train's topic alone.
        to_train = delivery.shared and session.holder is None and _is_everyone(txn, train, [session])
        delivery.recalls, delivery.awaited = delivery.recalls + 1, ()
        _queue(txn, train, [delivery], to_train=to_train)


def listeners(train: Train) -> list[Session]:
    sessions = train.sessions.values()
    return [each for each in sessions if each.connected and each.service == DAS and not train.is_astray(each)]


def confirm(txn: Transaction, train: Train, ticket: str) -> None:
    """The broker has taken a message."""
    for delivery in _awaiting(train, ticket):
        delivery.awaited = tuple(each for each in delivery.awaited if each != ticket)
        if not delivery.awaited:
            delivery.state, delivery.due_at = SENT, txn.now + txn.rules.sessions.reply_timeout
            delivery.attempts += 1
            delivery.refusals, delivery.cause = 0, None
        txn.save(train)


def note_refusal(txn: Transaction, train: Train, ticket: str, cause: str) -> None:
    """The broker has not taken a message. Its rules and limits can change, so it will be asked again."""
    for delivery in _awaiting(train, ticket):
        delivery.due_at = txn.now + _BACKOFF[min(delivery.refusals, len(_BACKOFF) - 1)]
        delivery.refusals += 1
        delivery.cause = cause
        txn.save(train)


def _awaiting(train: Train, ticket: str) -> list[Delivery]:
    return [each for each in train.deliveries if each.state == QUEUED and ticket in each.awaited]


def chase(txn: Transaction, train: Train) -> None:
    """Publishes again, or gives up on, each delivery whose time has come."""
    rules = txn.rules.sessions
    recall_due(txn, train)
    groups: dict[tuple[str, int, TrainKey], list[Delivery]] = defaultdict(list)
    for delivery in train.deliveries:
        if delivery.due_at is None or delivery.due_at > txn.now:
            continue
        session = train.sessions.get(delivery.session)
        if session is None or (delivery.ends_at is not None and delivery.ends_at <= txn.now):
            again = False
        elif delivery.state == SENT:
            is_missed = session.acknowledges or _fell_into_outage(txn, delivery, session)
            again = delivery.kind == EVENT and is_missed and delivery.attempts <= rules.repeats
        else:
            # Nobody waits for the answer to an old request, but a forced mode still holds.
            expired = (
                delivery.kind == REQUEST
                and not delivery.mode
                and txn.now >= delivery.at + rules.reply_timeout
            )
            again = not expired
        if session is not None and again:
            groups[delivery.id, session.edition, session.train_key].append(delivery)
        else:
            delivery.state, delivery.due_at = UNANSWERED, None
    for group in groups.values():
        is_new_to_all = all(each.shared and not each.attempts for each in group)
        if is_new_to_all and _is_everyone(txn, train, [train.sessions[each.session] for each in group]):
            _queue(txn, train, group, to_train=True)
        else:
            for delivery in group:
                _queue(txn, train, [delivery], to_train=False)


def _fell_into_outage(txn: Transaction, delivery: Delivery, session: Session) -> bool:
    """A broker that restarts loses what it has taken, and has nobody to give more to until they are back."""
    sent_at = (delivery.due_at or 0) - txn.rules.sessions.reply_timeout
    return (
        delivery.what == JP
        and session.started_at < txn.offline_at
        and sent_at < txn.offline_at + _RECONNECTING
    )


def abandon(train: Train, session_key: str) -> None:
    """Nothing more goes to a session that has ended."""
    for delivery in train.deliveries:
        if delivery.session == session_key:
            settle(delivery)
            if delivery.due_at is not None:
                delivery.state, delivery.due_at = UNANSWERED, None

"""Decides whether a JP is sent to a cab, and which. There are five occasions.

A new JP is in force,   `send_jp`: to each connected DAS session of the train (`outbox.listeners`)
or has become whole
A JP request            `due`: the JP is the reply, unless the request's `JP_InUse` names it
A status report         `take_in_use`: to that device, if the report's `JP_InUse` names another
A device shows up       `convergence.catch_up`: again, unless it is known to have it
A gateway was frozen    `send_again`: to the train's devices, if an older JP may have come after it

A JP that `lacks` something is held: a cab that has a whole journey stays on the last whole one.
A device whose edition cannot hold the JP gets none: `outbox.send` skips it, and a request gets an error.
Nothing is decided here for a push that changes nothing (`profiles/journeys.py`), a repeated request
(`dispatch.py`), or a request for a train without a JP (`trains/requests.py`).
"""

from collections.abc import Sequence
from typing import Final

from sfera.gateway.delivery import outbox
from sfera.gateway.state.lacks import lacks_now
from sfera.gateway.state.library import Library
from sfera.gateway.state.model import Delivery, Journey, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.identity import TrainKey
from sfera.protocol.messages import EVENT, new_message_id
from sfera.protocol.profiles import JP, as_number

# A device that goes on naming an old JP gets so many copies at once, and then one in so many seconds.
_PROMPT_COPIES: Final = 4
_SLOW_COPIES: Final = 60.0


def due(train: Train, session: Session, in_use: str | None = None) -> Journey:
    """The JP for a device that asks or reports. One that has no journey gets what there is."""
    newest = train.journeys[-1]
    has_none = in_use is None and session.jp_sent is None
    if not newest.lacks or has_none or not _has_whole(train, session, in_use):
        return newest
    return train.whole_journey or newest


def _has_whole(train: Train, session: Session, in_use: str | None) -> bool:
    """A journey that the gateway does not know of may have been preloaded, and counts as whole."""
    if in_use is not None:
        return not any(each.lacks and is_named(each, session, in_use) for each in train.journeys)
    return not any(each.lacks and each.number == session.jp_sent for each in train.journeys)


def is_named(journey: Journey, session: Session, in_use: str | None) -> bool:
    """Whether it is the one that a device gives as `JP_InUse`."""
    if in_use is not None and BY_MAJOR[session.edition].integer_jp_version:
        return as_number(in_use) == journey.number
    return in_use == journey.version


def _held(train: Train) -> Journey | None:
    journey = train.journey
    return journey if journey is not None and journey.lacks and train.whole_journey is not None else None


def held_from(train: Train) -> list[Session]:
    """The devices that take events, and are kept from the JP in force."""
    if _held(train) is None:
        return []
    return [each for each in outbox.listeners(train) if _has_whole(train, each, None)]


def held_json(library: Library, train: Train) -> dict[str, list[str]] | None:
    """For the back office. A JP is held even while no cab is there to be kept from it."""
    if (journey := _held(train)) is None:
        return None
    missing = [each.words for each in lacks_now(library, journey)]
    return {"devices": [each.device for each in held_from(train)], "missing": missing} if missing else None


def send_jp(txn: Transaction, train: Train) -> list[outbox.Skipped]:
    """Sends the JP in force to all devices that take events, unless it is held."""
    held = {each.key for each in held_from(train)}
    takers = [each for each in outbox.listeners(train) if each.key not in held]
    return _send(txn, train, train.journeys[-1], takers, shared=True)


def send_again(txn: Transaction, key: TrainKey, since: float) -> None:
    """A JP of that time may have reached the train's devices after a later one."""
    train = txn.train(key)
    if train is not None and train.journey is not None and train.journey.at > since:
        send_jp(txn, train)


def _send(
    txn: Transaction, train: Train, journey: Journey, sessions: Sequence[Session], *, shared: bool
) -> list[outbox.Skipped]:
    keys = {each.key for each in sessions}
    outbox.supersede(train, lambda each: each.what == JP and each.session in keys)
    template = Delivery(
        new_message_id(), "", EVENT, JP, txn.now, jp_number=journey.number, shared=shared, owed=True
    )
    return outbox.send(txn, train, template, sessions)


def note_given(train: Train, session: Session, journey: Journey) -> bool:
    """The device has this JP, or gets it in a reply. True if anything was owed."""
    owed = [each for each in _deliveries(train, session) if each.owed]
    for delivery in owed:
        outbox.settle(delivery)
    if any(each.jp_number != journey.number for each in owed):
        outbox.supersede(train, lambda each: each in owed and each.jp_number != journey.number)
    is_news, session.jp_sent = session.jp_sent != journey.number, journey.number
    return is_news or bool(owed)


def _deliveries(train: Train, session: Session) -> list[Delivery]:
    return [each for each in train.deliveries if each.what == JP and each.session == session.key]


def take_in_use(txn: Transaction, train: Train, session: Session, in_use: str) -> None:
    """A status report has named the JP that the device uses."""
    session.jp_in_use = in_use
    if train.journey is None:
        return
    journey = due(train, session, in_use)
    if is_named(journey, session, in_use):
        note_given(train, session, journey)
        return
    copies = [each for each in _deliveries(train, session) if each.jp_number == journey.number]
    pause = 0 if len(copies) < _PROMPT_COPIES else _SLOW_COPIES
    if not copies or txn.now - copies[-1].sent_at > pause:
        _send(txn, train, journey, [session], shared=False)

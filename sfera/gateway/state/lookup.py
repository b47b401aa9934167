"""From a name, in any spelling, to its train.

A train is stored under one identifier. Its other identifier, and the short form of a TAF/TAP identifier, are
aliases: rows that point at it. A number after its date needs no row, since it is turned round. Where a
spelling has a train of its own with no JP, that one is joined to the right train when it is first looked up.

A number that a spreadsheet has changed leads to the train that is meant, unless one is stored under it.
"""

from collections.abc import Callable
from typing import Final

from sfera.gateway.state.model import Session, Train
from sfera.gateway.state.storage import Reader, Unit
from sfera.protocol.identity import TrainKey
from sfera.protocol.topics.spellings import covers, full_form_starts

# An alias has no timers of its own, and goes when its train does.
_NEVER: Final = 1e18

Rows = Callable[[TrainKey], Train | None]


class NotFound(LookupError):
    """There is no such train, device, plan or version."""


def peek(reader: Reader, key: TrainKey) -> Train | None:
    """The train as it was last committed."""
    train = follow(reader.peek, TrainKey.of(*key))
    if train is not None and train.journeys:
        return train
    if plain := key.plain:
        return train or peek(reader, plain)
    if key.is_short:
        return _owner(reader, reader.peek, key, train)
    return train or _waiting(reader.peek, key.short or key)


def hold(unit: Unit, key: TrainKey, now: float) -> Train | None:
    """The train, held until the unit ends."""
    name = TrainKey.of(*key)
    train = follow(unit.train, name)
    if train is None and (plain := key.plain):
        return hold(unit, plain, now)
    if name != key:
        if waiting := _waiting(unit.train, key):
            train = train or Train(*name, used_at=now)
            _join(unit, train, waiting, now)
    elif train is None and (short := key.short) and _waiting(unit.train, short):
        if _owner(unit, unit.train, short, None) is None:
            add_alias(unit, train := Train(*key, used_at=now), short, now)
    elif (train is None or not train.journeys) and key.is_short:
        owner = _owner(unit, unit.train, key, train)
        if owner is not None and owner is not train:
            add_alias(unit, train := owner, key, now)
    return train


def add_alias(unit: Unit, train: Train, name: TrainKey, now: float) -> None:
    """`name` must lead to no other train that has a JP. Devices that waited under it come along."""
    names, other = [name], follow(unit.train, name)
    if other is not None and other.key == name:
        names += other.aliases
        _join(unit, train, other, now)
    elif other is not None:
        _forget(other, name)
        for session in [each for each in other.sessions.values() if each.train_key == name]:
            move_session(other, train, session.key)
        unit.save(other, now)
    train.aliases += names
    unit.save(train, now)
    for each in names:
        unit.save(Train(*each, used_at=now, same_as=train.key), _NEVER)


def split_off(unit: Unit, train: Train, name: TrainKey, now: float) -> None:
    """An alias becomes a train of its own. Of the devices that use that name, those at work stay."""
    _forget(train, name)
    own = Train(*name, used_at=now)
    for session in [each for each in train.sessions.values() if TrainKey.of(*each.train_key) == name]:
        if session.is_driving or session.heard_at is not None:
            own.namesakes = [train.key]
        else:
            move_session(train, own, session.key)
    unit.save(train, now)
    unit.save(own, now)


def _forget(train: Train, name: TrainKey) -> None:
    train.aliases.remove(name)
    train.later_numbers = [each for each in train.later_numbers if each != name]


def move_session(source: Train, target: Train, key: str) -> None:
    """Nothing that it has of one train counts for the other, and it drives there only once it says so."""
    session = source.sessions.pop(key)
    source.deliveries = [each for each in source.deliveries if each.session != key]
    session.jp_sent = session.jp_in_use = session.forced = None
    session.has_lapsed = False
    session.mode = None if session.is_driving else session.mode
    _seat(target, session)


def follow(rows: Rows, key: TrainKey) -> Train | None:
    train = rows(key)
    return rows(train.same_as) if train is not None and train.same_as is not None else train


def _waiting(rows: Rows, key: TrainKey) -> Train | None:
    """The train that is stored under this very spelling, if it has no JP."""
    train = rows(key)
    return None if train is None or train.same_as or train.journeys else train


def _owner(reader: Reader, rows: Rows, short: TrainKey, current: Train | None) -> Train | None:
    """Whose the short form is. Several identifiers can share it, and one with a JP goes first."""
    names = reader.train_names(short.company, full_form_starts(short.train))
    found = [follow(rows, TrainKey(short.company, name)) for name in names if covers(name, short.train)]
    if current is not None and current.key != short:
        found.insert(0, current)
    return max(filter(None, found), key=lambda train: bool(train.journeys), default=current)


def _join(unit: Unit, train: Train, other: Train, now: float) -> None:
    for session in other.sessions.values():
        _seat(train, session)
    train.report = train.report or other.report
    if not train.journeys and train.available_at is None:
        train.available_at = other.available_at
    unit.delete(other.key)
    unit.save(train, now)


def _seat(train: Train, session: Session) -> None:
    """Of two sessions under one device name, one that may drive stays, or else the one heard last."""
    rivals = (train.sessions.get(session.key, session), session)
    train.sessions[session.key] = max(rivals, key=lambda each: (not each.read_only, each.seen_at))

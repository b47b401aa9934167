"""Trains that run under one number on one day, each with a TAF/TAP identifier of its own.

The first to have a JP is stored under the number, and lists the others. Their devices may all use the number
in their topics, so which train a message is for follows from the identifier that it names, or else from the
device's session, or else from which train runs.

A train that takes a number on its way, and has a device at work under it, is a namesake too if another train
then gets that number as its own.
"""

from collections.abc import Collection

from sfera.gateway.state import lookup
from sfera.gateway.state.model import Session, Train
from sfera.gateway.state.position import current_position
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.identity import TrainKey, contradict


def sharing(txn: Transaction, first: Train, number: TrainKey) -> list[Train]:
    """All that a device may mean by this name."""
    if not first.namesakes or number.taf_kind is not None:
        return [first]
    return [first, *(train for key in first.namesakes if (train := txn.train(key)) and train.journeys)]


def rivals(txn: Transaction, first: Train, number: TrainKey) -> str | None:
    """If the number is the own of several trains, their TAF/TAP identifiers in words."""
    others = [each for each in sharing(txn, first, number) if contradict(each.names, first.names)]
    names = (str(name) for each in (first, *others) for name in each.names if name.is_full_taf)
    return " and ".join(names) if others else None


def named_among(trains: list[Train], named: Collection[TrainKey]) -> Train | None:
    return next(
        (each for each in trains if any(name.taf_kind and name in each.names for name in named)), None
    )


def meant(
    txn: Transaction, trains: list[Train], session_key: str, named: Collection[TrainKey], is_handshake: bool
) -> Train:
    """One of `sharing`. A session that turns out to be on another of them is moved."""
    seat = next((each for each in trains if session_key in each.sessions), None)
    if (train := named_among(trains, named)) is None:
        # One tablet may serve both trains in turn.
        is_free = seat is None or (
            is_handshake and _ends_at(seat) < txn.now and not seat.sessions[session_key].is_driving
        )
        train = min(trains, key=lambda each: _time_off(txn, each)) if is_free else seat
    assert train is not None
    if seat is not None and seat is not train:
        lookup.move_session(seat, train, session_key)
        txn.save(seat)
        txn.save(train)
    return train


def has_company(txn: Transaction, train: Train, session: Session) -> bool:
    """Whether a device of another train listens on the same event topic as this one."""
    if any(train.is_astray(each) for each in train.sessions.values()):
        return True
    is_own = session.train_key in train.names
    if is_own and not train.namesakes:
        return False
    first = txn.train(session.train_key)
    others = (
        []
        if first is None
        else [each for each in sharing(txn, first, session.train_key) if each is not train]
    )
    return any(each.train_key == session.train_key for other in others for each in other.sessions.values())


def _ends_at(train: Train) -> float:
    return (train.journey and train.journey.ends_at) or 0


def _time_off(txn: Transaction, train: Train) -> float:
    """From now to the nearer end of its journey. One that has a driver runs, however late it is."""
    if train.driver is not None and current_position(train, txn.rules.sessions, txn.now):
        return 0
    starts_at = (train.journey and train.journey.starts_at) or 0
    return max(starts_at - txn.now, txn.now - _ends_at(train), 0)

"""A journey may have running numbers and a TAF/TAP identifier. Each spelling of each leads to one train."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Final

from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.lookup import add_alias, move_session, split_off
from sfera.gateway.state.model import Train
from sfera.gateway.state.namesakes import rivals
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.faults import Fault
from sfera.protocol.identity import TrainKey, contradict
from sfera.protocol.xmlio import Element

_LATER_NUMBERS: Final = 20


def train_named(
    txn: Transaction, keys: Sequence[TrainKey], continues: Callable[[Train], bool], *, from_plan: bool
) -> tuple[Train, list[str]]:
    """The train of a JP with these names, and warnings. Devices that waited under them become its devices.

    `continues` says whether the JP goes on with a train that takes its number only on the way.
    """
    number, warnings = keys[0], []
    first = None if number.taf_kind else txn.train(number)
    if first is not None and first.journeys:
        is_same = any(key.taf_kind and key in first.names for key in keys)
        is_other = not is_same and contradict(keys, first.names) and not (from_plan and first.plan)
        if number in first.later_numbers and not is_same and (is_other or not continues(first)):
            if any(TrainKey.of(*each.train_key) == number for each in first.sessions.values()):
                warnings.append(
                    f"{first.key} takes the number of {number} on its way, and has devices under it."
                    " Those that drive or report stay with that train, and the others get this JP"
                )
            split_off(txn.unit, first, number, txn.now)
        elif is_other:
            return _namesake(txn, first, keys)
        elif len(keys) == 1 and (both := rivals(txn, first, number)):
            raise VersionConflict(Fault(f"{number} stands for {both}, so the JP needs its TAF_TAP_ID"))
    return _train_of(txn, keys), warnings


def _namesake(txn: Transaction, first: Train, keys: Sequence[TrainKey]) -> tuple[Train, list[str]]:
    train = _train_of(txn, keys[1:])
    if train.key in first.namesakes:
        return train, []
    for waiting in [each for each in first.sessions.values() if each.named in keys]:
        move_session(first, train, waiting.key)
    first.namesakes.append(train.key)
    txn.save(first)
    warning = (
        f"{keys[0]} is also the number of a train with another TAF/TAP identifier, so this one is stored as"
        f" {train.key}. A device that names neither identifier gets the journey that is nearer in time"
    )
    return train, [warning]


def _train_of(txn: Transaction, keys: Sequence[TrainKey]) -> Train:
    spelt = [each for key in keys for each in key.spellings() if not each.is_short]
    known = {train.key: train for key in spelt if (train := txn.train(key))}
    with_journey = [train for train in known.values() if train.journeys]
    if len(with_journey) > 1:
        both = " and ".join(str(train.key) for train in with_journey)
        raise VersionConflict(Fault(f"the JP names two trains that each have a JP of their own: {both}"))
    train = with_journey[0] if with_journey else txn.train_or_new(keys[0])
    for key in keys:
        if key not in train.names:
            add_alias(txn.unit, train, key, txn.now)
    return train


def claim_short_forms(txn: Transaction, train: Train) -> list[str]:
    """Makes the short form of each TAF/TAP identifier an alias. Gives a warning for each that is taken."""
    warnings = []
    for short in [short for name in train.names if (short := name.short) and short not in train.aliases]:
        other = txn.train(short)
        if other is not None and other is not train and other.journeys:
            warnings.append(f"{train.key} is not served as {short}, which stands for {other.key}")
        elif other is not train:
            add_alias(txn.unit, train, short, txn.now)
    return warnings


def later_numbers(jp: Element) -> list[str]:
    return list(dict.fromkeys(each.get("OTN", "").strip() for each in jp.iter("Applicable_OTN")))


def claim_later_numbers(txn: Transaction, train: Train, texts: Sequence[str], pushed_as: TrainKey) -> None:
    """Makes each `Applicable_OTN` an alias, unless another train has that number (handbook 6.3)."""
    numbers = list(islice(filter(None, map(train.key.with_number, texts)), _LATER_NUMBERS))
    in_use = {pushed_as, *(TrainKey.of(*session.train_key) for session in train.sessions.values())}
    for number in [each for each in train.later_numbers if each not in numbers and each not in in_use]:
        split_off(txn.unit, train, number, txn.now)
        txn.unit.delete(number)
    for number in numbers:
        other = txn.train(number)
        if number not in train.names and (other is None or not (other.journeys or other.available_at)):
            add_alias(txn.unit, train, number, txn.now)
            train.later_numbers.append(number)

"""Which trains wait for which SP or TC.

Only a train with a session waits; another is looked at when it gets one. A push finds the waiting trains by a
record for each. One that is made at the same moment may not see that record yet, so a waiting train
also looks for itself, at growing intervals.
"""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import Final

import msgspec

from sfera.gateway.state.model import Train
from sfera.gateway.state.storage import Reader
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.identity import TrainKey

_AWAITED: Final = "awaited"
_PAGE: Final = 200
# For more, it is quicker to go through all that is awaited.
_FEW_NAMES: Final = 200
_FIRST_LOOK: Final = 1.0
_LAST_LOOKS: Final = 30.0


def wait(txn: Transaction, train: Train) -> None:
    """For all that the JP in force lacks."""
    until = txn.now + txn.rules.sessions.longest_journey
    for name in {each.name for each in train.journeys[-1].lacks}:
        txn.unit.put_record(_AWAITED, f"{name}\n{train.key}", msgspec.json.encode(train.key), until)


def look_again_later(txn: Transaction, train: Train) -> None:
    journey = train.journeys[-1]
    pause = min(max(txn.now - journey.at, _FIRST_LOOK), _LAST_LOOKS)
    train.recheck_at = txn.now + pause if journey.lacks and train.sessions else None


def waiting_for(reader: Reader, names: Collection[str]) -> dict[TrainKey, list[str]]:
    """The trains that may wait for profiles of these names, each with those that it waits for."""
    found: dict[TrainKey, list[str]] = {}
    if names and reader.records(_AWAITED, limit=1):
        starts = [f"{name}\n" for name in names] if len(names) < _FEW_NAMES else [""]
        for key, value in chain.from_iterable(_records(reader, start) for start in starts):
            train = msgspec.json.decode(value, type=TrainKey)
            if (name := key.removesuffix(f"\n{train}")) in names:
                found.setdefault(train, []).append(name)
    return found


def stop_waiting(txn: Transaction, train: TrainKey, names: Iterable[str]) -> None:
    for name in names:
        txn.unit.delete_record(_AWAITED, f"{name}\n{train}")


def _records(reader: Reader, start: str) -> Iterator[tuple[str, bytes]]:
    after = start
    while page := [each for each in reader.records(_AWAITED, after, _PAGE) if each[0].startswith(start)]:
        yield from page
        after = page[-1][0]

"""Which trains wait for which SP or TC.

Only a train with a session waits; another is looked at when it gets one. A push finds the waiting trains by a
record for each. One on another gateway, at the same moment, may not see that record yet, so a waiting train
also looks for itself, at growing intervals.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Final

import msgspec

from sfera.gateway.state.model import Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import ProfileRef

_AWAITED: Final = "awaited"
_PAGE: Final = 20
# So many are seen to in the push's own turn. The rest find out for themselves.
_AT_ONCE: Final = 200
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


def waiting_for(txn: Transaction, stored: Iterable[ProfileRef]) -> list[TrainKey]:
    """The trains that may have waited for these. They wait for those names no longer."""
    names = {ref.name for ref in stored}
    if not names or not txn.unit.records(_AWAITED, limit=1):
        return []
    found = list(islice(chain.from_iterable(_records(txn, f"{name}\n") for name in names), _AT_ONCE))
    for key, _ in found:
        txn.unit.delete_record(_AWAITED, key)
    return sorted({msgspec.json.decode(value, type=TrainKey) for _, value in found})


def _records(txn: Transaction, start: str) -> Iterator[tuple[str, bytes]]:
    after = start
    while page := [each for each in txn.unit.records(_AWAITED, after, _PAGE) if each[0].startswith(start)]:
        yield from page
        after = page[-1][0]

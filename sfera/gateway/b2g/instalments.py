"""A message with many items is worked off over several turns, so that other trains get theirs meanwhile."""

import hashlib
import time
from collections.abc import Callable, Sequence
from typing import Final, TypeVar

from sfera.gateway.b2g.message import B2GMessage
from sfera.gateway.b2g.read_only import reader_of
from sfera.protocol.times import DAY

T = TypeVar("T")

# Its records say how many items of a message have had their effect.
_CARRIED_OUT: Final = "message in part"


class Unfinished(Exception):
    """The turn is over. What has been done is committed, and the message is handled again in a later one."""


def prepare(b2g: B2GMessage, items: Sequence[T], step: Callable[[T], None]) -> None:
    """Does `step`, which changes nothing, for each item that has not had it. Raises Unfinished."""
    received = b2g.received
    while received.prepared < len(items):
        step(items[received.prepared])
        received.prepared += 1
        if len(items) > 1 and time.perf_counter() > b2g.turn_ends_at:
            raise Unfinished


def carry_out(
    b2g: B2GMessage, items: Sequence[T], check: Callable[[T], None], step: Callable[[T], None]
) -> None:
    """Checks all items, and then does `step` once for each, over a crash too. Raises Unfinished."""
    if len(items) == 1:
        check(items[0])
        step(items[0])
        return
    txn, packet = b2g.txn, b2g.packet
    key = hashlib.sha256(repr((packet.topic, reader_of(packet))).encode() + packet.payload).hexdigest()[:32]
    if not (start := int(txn.unit.record(_CARRIED_OUT, key) or 0)):
        prepare(b2g, items, check)
    for done, item in enumerate(items[start:], start + 1):
        step(item)
        if done < len(items) and time.perf_counter() > b2g.turn_ends_at and b2g.has_session:
            expires_at = txn.now + txn.rules.retention.journal_days * DAY
            txn.unit.put_record(_CARRIED_OUT, key, b"%d" % done, expires_at)
            raise Unfinished
    if start:
        txn.unit.delete_record(_CARRIED_OUT, key)

"""The record of a large change that is under way, and the jobs that move it on. There is one at a time.

    preparing -> decided   Its writes have been tried and put aside. This one commit is "all or nothing".
    preparing -> dropped   It is refused, or its gateway has gone. What was put aside is deleted.
    decided   -> (none)    Its writes are made, a few in each commit, by whichever gateway gets to them.

While it is preparing or decided, other changes to the same trains and profiles wait.
"""

import time
import zlib
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from typing import Final, Literal

import msgspec

from sfera.gateway.bulk.writes import Stage, Write, trains_of
from sfera.gateway.profiles.pushed import PushResult
from sfera.gateway.state.damage import Damaged, stored
from sfera.gateway.state.storage import Reader
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.faults import Fault

# For changes of plans, of SPs and TCs, and of this record.
LOCK: Final = "plans"
_CURRENT: Final = ("switch", "current")
_CLAIMS: Final = ("switch", "claims")
# By the number of its first write.
_PARTS: Final = "switch part"
# A commit takes writes for so much work or, once it has a few, for so long. A starved process still gets on.
_SLICE_OF_WORK: Final = 0.025
_SLICE: Final = 0.08
_FEW_WRITES: Final = 10

# Says in the commit whether a change may still be made.
Guard = Callable[[Transaction], bool]


class Dropped(Exception):
    """It stood still for too long, and has lost its turn. Nothing is wrong with the store."""


class Switch(msgspec.Struct):
    id: str
    state: Literal["preparing", "decided", "dropped"] = "preparing"
    # Goes up with each sign of life.
    beat: int = 0
    # Numbers of writes: those put aside, those made, and those before the part in hand.
    total: int = 0
    done: int = 0
    before_part: int = 0
    # Whether the back office could see some of it.
    shows: bool = False


_decode_switch: Final = stored("a change that is under way", msgspec.json.Decoder(Switch).decode)
_decode_writes: Final = msgspec.msgpack.Decoder(list[Write]).decode
_unpack: Final = stored("a part of a change", lambda data: _decode_writes(zlib.decompress(data)))


def pack(writes: Sequence[Write]) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(writes), 1)


def claims_of(names: Iterable[str]) -> bytes:
    """Their hashes in order. A name that shares one with another only waits in vain."""
    return zlib.compress(array("I", sorted({_hash(name) for name in names})).tobytes(), 0)


def _hash(name: str) -> int:
    return zlib.crc32(name.encode())


def current(reader: Reader) -> Switch | None:
    value = reader.record(*_CURRENT)
    return None if value is None else _decode_switch(value)


def is_in_the_way(reader: Reader, names: Iterable[str]) -> bool:
    if (value := reader.record(*_CLAIMS)) is None:
        return False
    claimed = array("I", stored("a change that is under way", zlib.decompress)(value))
    return any(claimed[bisect_left(claimed, each, hi=len(claimed) - 1)] == each for each in map(_hash, names))


def _held(txn: Transaction, switch_id: str) -> Switch | None:
    txn.unit.lock(LOCK)
    switch = current(txn.unit)
    return switch if switch and switch.id == switch_id else None


def _save(txn: Transaction, switch: Switch) -> None:
    switch.beat += 1
    txn.unit.put_record(*_CURRENT, msgspec.json.encode(switch))


def _own(txn: Transaction, switch_id: str) -> Switch:
    if (switch := _held(txn, switch_id)) is None or switch.state == "dropped":
        raise Dropped
    return switch


def _key(number: int) -> str:
    return f"{number:09}"


def begin(switch_id: str, claims: bytes, guard: Guard, txn: Transaction) -> bool | None:
    """None while another is under way. Otherwise the word of `guard`."""
    if not guard(txn):
        return False
    txn.unit.lock(LOCK)
    if (switch := current(txn.unit)) is not None:
        return switch.id == switch_id or None
    txn.unit.put_record(*_CLAIMS, claims)
    _save(txn, Switch(switch_id))
    return True


def show_life(switch_id: str, txn: Transaction) -> None:
    _save(txn, _own(txn, switch_id))


def put_aside(switch_id: str, start: int, count: int, packed: bytes, txn: Transaction) -> None:
    switch = _own(txn, switch_id)
    # With no expiry, which a wrong clock could bring about in the middle of the change.
    txn.unit.put_record(_PARTS, _key(start), packed)
    switch.total = start + count
    _save(txn, switch)


def decide(switch_id: str, guard: Guard, txn: Transaction) -> bool:
    switch = _own(txn, switch_id)
    if switch.state == "preparing" and guard(txn):
        switch.state = "decided"
        _save(txn, switch)
    return switch.state == "decided"


def drop(switch_id: str, txn: Transaction) -> None:
    """Unless it has been decided."""
    if (switch := _held(txn, switch_id)) and switch.state == "preparing":
        _drop(txn, switch)


def _drop(txn: Transaction, switch: Switch) -> None:
    switch.state = "dropped"
    txn.unit.delete_record(*_CLAIMS)
    _save(txn, switch)


def go_on(switch_id: str, most: int | None, txn: Transaction) -> dict[int, PushResult] | None:
    """Makes the next few writes, and gives their results by number. None if there is no more to do."""
    if (switch := _held(txn, switch_id)) is None or switch.state == "preparing":
        return None
    if switch.state == "dropped" or switch.done == switch.total:
        return _clear_away(txn)
    part = _part(txn, switch)
    writes, results = part[switch.done - switch.before_part :][:most], dict[int, PushResult]()
    txn.unit.hold(trains_of(writes))
    worked, until = time.thread_time() + _SLICE_OF_WORK, time.monotonic() + _SLICE
    for write in writes:
        results[switch.done + len(results)] = write.apply(txn, is_decided=True)
        switch.shows |= write.stage > Stage.PROFILES
        if time.thread_time() > worked or (len(results) >= _FEW_WRITES and time.monotonic() > until):
            break
    _advance(txn, switch, len(results), len(part))
    return results


def pass_over(switch_id: str, number: int, reason: str, txn: Transaction) -> dict[int, PushResult]:
    """For a write that fails, so that it does not stand in the way of the others for ever."""
    if (switch := _held(txn, switch_id)) is None or switch.done != number:
        return {}
    try:
        _advance(txn, switch, 1, len(_part(txn, switch)))
    except Damaged:
        _drop(txn, switch)
    return {number: PushResult(warnings=[Fault(f"a part of this could not be stored: {reason}")])}


def _part(txn: Transaction, switch: Switch) -> list[Write]:
    return _unpack(txn.unit.record(_PARTS, _key(switch.before_part)) or b"")


def _advance(txn: Transaction, switch: Switch, count: int, in_part: int) -> None:
    switch.done += count
    if switch.done == switch.before_part + in_part:
        txn.unit.delete_record(_PARTS, _key(switch.before_part))
        switch.before_part = switch.done
    _save(txn, switch)


def _clear_away(txn: Transaction) -> dict[int, PushResult] | None:
    if left := txn.unit.records(_PARTS, limit=1):
        txn.unit.delete_record(_PARTS, left[0][0])
        return {}
    txn.unit.delete_record(*_CLAIMS)
    txn.unit.delete_record(*_CURRENT)
    return None

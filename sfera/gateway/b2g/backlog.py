"""The messages that wait for their answer, and whose turn it is.

Messages are answered in the order of their arrival. Those of a train that sends a large one, or has had more
than its share of the time, are set aside. Such trains take turns among themselves, in the time that the
others leave, and in a fifth of it at least. One train's messages always keep their order.

MQTT wants acknowledgements in the order of arrival, and the broker sends only so much without them. So once a
few are held up, those that are set aside are acknowledged before they are answered.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Final

from sfera.gateway.b2g.screening import Received
from sfera.protocol.identity import TrainKey
from sfera.protocol.messages import EVENT
from sfera.protocol.packets import Inbound

_BATCH: Final = 128
_BATCH_BYTES: Final = 256_000
# Less than any broker sends without an acknowledgement.
_HELD_UP: Final = 8
_LARGE_BYTES: Final = 32_000
# A train may take this part of the time for good, and so many seconds of it at once.
_SHARE: Final = 0.05
_CREDIT: Final = 0.02
_LONGEST_DEBT: Final = 3.0
_SHARE_ASIDE: Final = 0.2
# At QoS 2 a broker passes on an answer only after a further exchange, which a long turn would hold up.
_SETTLING: Final = 0.003
# A commit costs as much as several reports. So fewer than these wait until so long after the last one began.
_WORTH_A_COMMIT: Final = 6
_GATHERING: Final = 0.006
# What may be set aside. Each message weighs a little more than its bytes.
_TRAIN_BYTES: Final = 32_000_000
_ALL_BYTES: Final = 128_000_000
_WEIGHT: Final = 1000
# A parsed message takes ten times its bytes, so only so many trains keep theirs from turn to turn.
_PARSED_TRAINS: Final = 8
_TRACKED_TRAINS: Final = 10_000

# A train's read-only holders count as another train, so that they cannot keep its driver waiting.
_Sender = tuple[TrainKey, bool]


def _sender(received: Received) -> _Sender:
    return received.train, received.packet.read_only


def _weight(received: Received) -> int:
    return len(received.packet.payload) + _WEIGHT


@dataclass(slots=True)
class _Aside:
    messages: deque[Received] = field(default_factory=deque)
    weight: int = 0


class Backlog:
    """Times are seconds on any steady clock."""

    def __init__(self) -> None:
        self._unacknowledged: deque[Inbound] = deque()
        self._prompt: deque[Received] = deque()
        # The train whose turn is next comes first.
        self._aside: dict[_Sender, _Aside] = {}
        self._weight = 0
        # The identities of their packets.
        self._packets_aside: set[int] = set()
        # When those set aside may have a turn if no others wait, and when they have one in any case.
        self._aside_free = self._aside_due = 0.0
        self._gathered_at = 0.0
        self._last_train: TrainKey | None = None
        # When each train will have earned the time that it has had.
        self._paid_at: dict[_Sender, float] = {}

    def __bool__(self) -> bool:
        return bool(self._prompt or self._aside)

    @property
    def has_room(self) -> bool:
        """While it has none, messages wait at the broker, which keeps them over a crash."""
        return len(self._prompt) < _BATCH

    def add(self, packets: Iterable[Inbound], messages: Iterable[Received], now: float) -> None:
        """`messages` are those of `packets` that have an address."""
        self._unacknowledged += packets
        for received in messages:
            sender = _sender(received)
            # The refusal of a flood changes nothing, so it may overtake.
            if received.is_flood:
                self._prompt.append(received)
            elif aside := self._aside.get(sender):
                if aside.weight > _TRAIN_BYTES or self._weight > _ALL_BYTES:
                    received.refuse_as_flood("Too many of this train's messages wait. Send this one later.")
                    self._prompt.append(received)
                else:
                    self._put_aside(aside, received)
            else:
                self._prompt.append(received)
                if len(received.packet.payload) > _LARGE_BYTES or self._is_in_debt(sender, now):
                    self._set_aside(sender)

    def _set_aside(self, sender: _Sender) -> None:
        waiting, self._prompt = self._prompt, deque()
        for received in waiting:
            if received.is_flood or _sender(received) != sender:
                self._prompt.append(received)
            else:
                self._put_aside(self._aside.setdefault(sender, _Aside()), received)

    def _put_aside(self, aside: _Aside, received: Received) -> None:
        aside.messages.append(received)
        self._packets_aside.add(id(received.packet))
        aside.weight += _weight(received)
        self._weight += _weight(received)

    def _is_in_debt(self, sender: _Sender, now: float) -> bool:
        return self._paid_at.get(sender, now) - now > _CREDIT / _SHARE

    def pause(self, now: float) -> float:
        """How long until there is a batch."""
        if not self._prompt:
            return max(self._aside_free - now, 0) if self._aside else math.inf
        # A train that is alone would wait in vain.
        if len(self._prompt) >= _WORTH_A_COMMIT or self._prompt[0].train == self._last_train:
            return 0
        return max(self._gathered_at - now, 0)

    def next_batch(self, now: float) -> list[Received]:
        """They stay here until `note_turn` says that they are answered."""
        is_aside = self._aside and (not self._prompt or now >= self._aside_due)
        batch: list[Received] = []
        size = 0
        for received in islice(self._in_turns() if is_aside else self._prompt, _BATCH):
            size += len(received.packet.payload)
            if batch and size > _BATCH_BYTES:
                break
            batch.append(received)
        return batch

    def _in_turns(self) -> Iterator[Received]:
        trains = deque(iter(each.messages) for each in islice(self._aside.values(), _BATCH))
        while trains:
            if (received := next(trains[0], None)) is None:
                trains.popleft()
            else:
                trains.rotate(-1)
                yield received

    def note_turn(
        self, batch: Sequence[Received], seconds: Sequence[float], began: float, now: float
    ) -> None:
        """`seconds` is what each of the first messages has taken. The last of those may be unfinished."""
        was_prompt, in_debt = bool(self._prompt) and self._prompt[0] is batch[0], set()
        for received, spent in zip(batch, seconds, strict=False):
            is_in_debt = self._charge(sender := _sender(received), spent, now)
            if not was_prompt:
                self._pass_on(sender, received)
                continue
            if not received.is_unfinished:
                self._prompt.popleft()
            if is_in_debt:
                in_debt.add(sender)
        for sender in in_debt:
            self._set_aside(sender)
        if was_prompt:
            self._gathered_at = began + _GATHERING * (batch[0].kind == EVENT)
            self._last_train = batch[0].train
            self._aside_free = min(now, self._aside_due) + _SETTLING
        else:
            self._aside_due = began + (now - began) / _SHARE_ASIDE
            if len(self._aside) > _PARSED_TRAINS:
                for received in batch:
                    received.root = None

    def _charge(self, sender: _Sender, seconds: float, now: float) -> bool:
        """Whether it is in debt then."""
        if len(self._paid_at) > _TRACKED_TRAINS:
            self._paid_at = {key: at for key, at in self._paid_at.items() if at > now}
        paid_at = max(self._paid_at.get(sender, now), now) + seconds / _SHARE
        self._paid_at[sender] = min(paid_at, now + _LONGEST_DEBT)
        return paid_at > now + _CREDIT / _SHARE

    def _pass_on(self, sender: _Sender, received: Received) -> None:
        """Its train goes to the end of the line."""
        aside = self._aside.pop(sender)
        if not received.is_unfinished:
            self._packets_aside.remove(id(aside.messages.popleft().packet))
            aside.weight -= _weight(received)
            self._weight -= _weight(received)
        if aside.messages:
            self._aside[sender] = aside

    def to_acknowledge(self) -> list[Inbound]:
        """In the order of their arrival, as far as none before them has to wait."""
        first, waiting = self._prompt[0].packet if self._prompt else None, self._unacknowledged
        packets = []
        while waiting and waiting[0] is not first:
            if len(waiting) <= _HELD_UP and id(waiting[0]) in self._packets_aside:
                break
            packets.append(waiting.popleft())
        return packets

    def give_up(self) -> list[Received]:
        """Those that the broker may not bring again."""
        lost = [received for aside in self._aside.values() for received in aside.messages]
        self._aside, self._weight, self._packets_aside = {}, 0, set()
        return lost

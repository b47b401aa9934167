"""Time that the gateway has not seen pass: while it was stopped, or by a jump of the clock."""

import time
from collections.abc import Callable
from functools import partial
from typing import Final

from sfera.gateway.state.model import Fixed

_KEPT: Final = 50

# Seconds that nobody can set, and that on Linux go on while the machine sleeps.
ticks: Final[Callable[[], float]] = partial(
    time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
)


class Leap(Fixed, frozen=True, array_like=True):
    seconds: float
    # From then on it is believed.
    until: float


class Leaps:
    """A wrong clock looks like a long stop. So such time counts towards no erasure until it is believed.

    One thread changes it, and any may read it.
    """

    def __init__(self) -> None:
        self.open: tuple[Leap, ...] = ()

    def surely(self, now: float) -> float:
        """The time that has come even if all that is in doubt proves wrong."""
        return now - sum(leap.seconds for leap in self.open if leap.until > now)

    def put_off(self, deadline: float) -> float:
        """When something may be erased whose time is up at `deadline`."""
        for leap in self.open:
            deadline = max(deadline, min(deadline + leap.seconds, leap.until))
        return deadline

    def add(self, seconds: float, until: float) -> None:
        """The clock has gone forward. That brings no earlier leap nearer to being believed."""
        leaps = [*(Leap(each.seconds, each.until + seconds) for each in self.open), Leap(seconds, until)]
        if len(leaps) > _KEPT:
            leaps[:2] = [Leap(leaps[0].seconds + leaps[1].seconds, leaps[1].until)]
        self.open = tuple(leaps)

    def take_back(self, seconds: float) -> None:
        """The clock has gone back, which undoes the last leaps."""
        leaps, left = [], seconds
        for leap in reversed(self.open):
            if leap.seconds > left:
                leaps.append(Leap(leap.seconds - left, leap.until - seconds))
            left = max(left - leap.seconds, 0)
        self.open = tuple(reversed(leaps))

    def settle(self, now: float) -> None:
        self.open = tuple(leap for leap in self.open if leap.until > now)

"""The gateway's time, which follows the machine's clock but not at once through a jump."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Final

import structlog

from sfera.config import ClockSettings
from sfera.gateway.state.leaps import Leaps, ticks
from sfera.mqtt.background import in_background
from sfera.protocol.times import DAY

log = structlog.get_logger()

# A smaller step is no jump. Nothing that is current can end by it.
STEP: Final = 120.0
_NOISE: Final = 0.05
# A clock that has lost its battery goes back by more.
_FAR_BACK: Final = 30 * DAY


class SteadyClock:
    """It counts ticks from an origin. Another clock is given by its origin too: its time less the ticks.

    Of several others it keeps to the first that agrees with it. If none does, it comes to follow the last.
    """

    def __init__(self, settings: ClockSettings, count: Callable[[], float] = ticks) -> None:
        self.leaps = Leaps()
        self._settings, self._count = settings, count
        self._origin = time.time() - count()
        # It goes on from the last time that was stored, for want of a better one.
        self._is_guessing = False
        # The origin that it would follow, and the tick since which that has stood.
        self._waiting: tuple[float, float] | None = None

    def __call__(self) -> float:
        return self._count() + self._origin

    def begin(self, others: Mapping[str, float]) -> None:
        """With no past to go by."""
        origins = list(others.values())
        self._origin = next(each for each in origins if abs(each - origins[-1]) <= STEP)

    def resume(self, last: float, stopped_for: float | None) -> None:
        """From the last time that was stored. `stopped_for` is known unless the machine has been rebooted."""
        self._origin = last - self._count()
        self._is_guessing = stopped_for is None
        self._move(stopped_for or 0)

    def deviations(self, others: Mapping[str, float]) -> dict[str, float]:
        """By how much each of those that disagree is ahead."""
        return {name: by for name, origin in others.items() if abs(by := origin - self._origin) > STEP}

    def patience(self, jump: float) -> float:
        """How long a jump must stand until it is followed."""
        now = self()
        is_undoing = jump < 0 and now + jump >= self.leaps.surely(now) - STEP
        if is_undoing or (self._is_guessing and jump > 0):
            return 0
        return self._settings.doubt_seconds if jump < -_FAR_BACK else self._settings.follow_seconds

    def watch(self, others: Mapping[str, float]) -> float:
        """Gives the jump that it has followed, or 0."""
        self.leaps.settle(self())
        origins, count = list(others.values()), self._count()
        near = next((each for each in origins if abs(each - self._origin) <= STEP), None)
        if near is not None:
            self._waiting, self._is_guessing = None, False
            if abs(near - self._origin) > _NOISE:
                self._origin = near
            return 0
        if self._waiting is None or not math.isclose(self._waiting[0], origins[-1], rel_tol=0, abs_tol=STEP):
            self._waiting = origins[-1], count
        jump = origins[-1] - self._origin
        if count - self._waiting[1] < self.patience(jump):
            return 0
        self._waiting, self._is_guessing = None, False
        self._move(jump)
        return jump

    def _move(self, seconds: float) -> None:
        """In such an order that no other thread sees the later time without the doubt about it."""
        if seconds > STEP:
            self.leaps.add(seconds, self() + seconds + self._settings.doubt_seconds)
        self._origin += seconds
        if seconds < 0:
            self.leaps.take_back(-seconds)


@contextmanager
def machine_time(settings: ClockSettings) -> Iterator[SteadyClock]:
    """For a door alone, where a jump would end every token. It has no store, and so no past."""
    clock = SteadyClock(settings)

    def watch(stopping: threading.Event) -> None:
        was_off = False
        while not stopping.wait(0.5):
            others = {"machine": time.time() - ticks()}
            if jump := clock.watch(others):
                log.warning("the door has followed the clock", seconds=round(jump))
            off_by = clock.deviations(others).get("machine")
            if off_by and not was_off:
                log.error("the clock has jumped; the door keeps its own time", ahead_by_seconds=round(off_by))
            was_off = bool(off_by)

    with in_background("sfera-clock", watch, 1):
        yield clock

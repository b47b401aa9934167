"""Keeps the gateway's time across stops, tells of clocks that jump, and sets timers right after one."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Final

import msgspec
import structlog
from prometheus_client import Gauge

from sfera.backoffice.audit_log import AuditLog
from sfera.config import ClockSettings
from sfera.gateway import timers
from sfera.gateway.engine import Engine
from sfera.gateway.state.damage import Damaged, stored
from sfera.gateway.state.leaps import Leap, ticks
from sfera.gateway.state.storage import FeedFilter, StoreDown, TrainFilter, View
from sfera.protocol.identity import TrainKey
from sfera.protocol.times import DAY, format_time
from sfera.service.clock import STEP, SteadyClock
from sfera.store.store import SqlStore

log = structlog.get_logger()

_RECORD: Final = ("clock", "")
_NOTE_INTERVAL: Final = 30.0
_TRAINS_IN_A_UNIT: Final = 20
_BOOT_ID: Final = Path("/proc/sys/kernel/random/boot_id")


class _Note(msgspec.Struct, frozen=True):
    """The last time at which a gateway ran. It is stored, so its field names are part of the data format."""

    at: float
    # The machine's ticks, and the boot that they count from.
    ticks: float = 0
    boot: str = ""
    leaps: tuple[Leap, ...] = ()
    # Trains may still hold times from before the clock went back.
    went_back: bool = False


_decode: Final = stored("the gateway's last time", msgspec.json.Decoder(_Note).decode)


class Timekeeper:
    def __init__(self, store: SqlStore, settings: ClockSettings) -> None:
        """Sets `clock` going."""
        self.clock = SteadyClock(settings)
        self._store = store
        self._others = {"the machine": time.time() - ticks()}
        self._deviations: dict[str, float] = {}
        self._next_note = self._sure_from = -math.inf
        self._went_back = False
        self._reached = TrainKey("", "")
        self._boot = ""
        with suppress(OSError):
            self._boot = _BOOT_ID.read_text().strip()
        self._read_clocks()
        self.clock.begin(self._others)
        with suppress(Damaged), store.view() as view:
            if note := _last_note(view, self.clock()):
                self._resume(note, settings)

    def _resume(self, note: _Note, settings: ClockSettings) -> None:
        is_same_boot = note.boot and note.boot == self._boot and note.ticks <= ticks()
        self.clock.leaps.open = note.leaps
        self.clock.resume(note.at, ticks() - note.ticks if is_same_boot else None)
        jump = self.clock.watch(self._others)
        self._went_back = note.went_back or jump < 0
        if jump > DAY:
            self._sure_from = ticks() + settings.follow_seconds
        if abs(gap := self.clock() - note.at) > DAY:
            log.warning(
                "the clock is far from the time at which a gateway last ran on this data; check it."
                " What has expired in between is kept for `clock.doubt_seconds`",
                last_ran=format_time(note.at),
                now=format_time(self.clock()),
                days=round(gap / DAY, 1),
            )

    def unless_unsure(self, chore: Callable[[], None]) -> Callable[[], None]:
        """For what cannot be undone: a clock that is wrong at boot gets the time to be set right."""
        return lambda: chore() if ticks() >= self._sure_from else None

    def measure(self, engine: Engine) -> None:
        Gauge(
            "sfera_clock_deviation_seconds",
            "How far a clock that has jumped is from the gateway's time; otherwise 0.",
            registry=engine.metrics.registry,
        ).set_function(lambda: max(self._deviations.values(), key=abs, default=0))

    def tend(self, engine: Engine, audit: AuditLog) -> None:
        """A chore."""
        self._read_clocks()
        if jump := self.clock.watch(self._others):
            log.warning("the gateway has followed the clock", seconds=round(jump))
            audit.add("clock followed", None, seconds=round(jump))
            self._next_note, self._deviations = -math.inf, {}
            if jump < 0:
                self._went_back, self._reached, self._sure_from = True, TrainKey("", ""), -math.inf
        self._tell(audit)
        if ticks() >= self._next_note:
            note = _Note(self.clock(), ticks(), self._boot, self.clock.leaps.open, self._went_back)
            engine.run(lambda txn: txn.unit.put_record(*_RECORD, msgspec.json.encode(note)))
            self._next_note = ticks() + _NOTE_INTERVAL
        if self._went_back:
            self._pull_back(engine)

    def _read_clocks(self) -> None:
        """A reading that took long says little, and the last one stands."""
        for name, read in ("the machine", time.time), ("the database server", self._store.server_time):
            with suppress(StoreDown):
                before = ticks()
                if (now := read()) is not None and ticks() - before < 1:
                    self._others[name] = now - ticks()

    def _tell(self, audit: AuditLog) -> None:
        before, self._deviations = self._deviations, self.clock.deviations(self._others)
        for name, by in self._deviations.items():
            if abs(by - before.get(name, 0)) > STEP:
                is_alone = len(self._deviations) == len(self._others)
                log.error(
                    f"the clock of {name} is wrong or has jumped; the gateway keeps its own time."
                    " If that is the wrong one, see `[clock]` in docs/operations.md",
                    ahead_by_seconds=round(by),
                    own_time=format_time(self.clock()),
                    follows_in_seconds=self.clock.patience(by) if is_alone else None,
                )
                audit.add("clock jumped", None, of=name, seconds=round(by))
        for name in before.keys() - self._deviations.keys():
            log.info(f"the clock of {name} agrees with the gateway's time again")

    def _pull_back(self, engine: Engine) -> None:
        """For a second at a time, so that the clocks are still watched."""
        until = ticks() + 1
        while keys := self._store.train_keys(self._reached, _TRAINS_IN_A_UNIT):
            with suppress(Damaged):
                engine.run(partial(timers.pull_back, keys=keys))
            self._reached = keys[-1]
            if ticks() > until:
                return
        self._went_back = False


def _last_note(view: View, now: float) -> _Note | None:
    """Earlier releases left none, and their data shows only that time has passed since."""
    if (note := view.record(*_RECORD)) is not None:
        return _decode(note)
    times = [train.used_at for train in view.trains(TrainFilter(), 0, 1)]
    times += [_time_of(entry) for _, entry in view.feed(FeedFilter(), 0, 1, newest=True)]
    return _Note(max(times)) if times and max(times) < now else None


_time_of: Final = stored(
    "an entry of the feed", lambda entry: datetime.fromisoformat(json.loads(entry)["time"]).timestamp()
)

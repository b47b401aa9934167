"""Drives a journey through a `Device`, in real or faster time."""

import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from sfera.onboard import compose
from sfera.onboard.device import Device
from sfera.onboard.errors import ErrorReply, NoReply, SferaError
from sfera.onboard.model import Event
from sfera.onboard.motion import Motion
from sfera.onboard.timetable import clock
from sfera.protocol.errors import NotYetAvailable
from sfera.protocol.faults import printable
from sfera.protocol.profiles import JP
from sfera.protocol.xmlio import Element

_DURATION: Final = re.compile(r"PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)(?:\.\d+)?S)?")
_REPORT_INTERVAL: Final = 10
# In faster time, periodic reports are thinned out to one in this many real seconds, or simulated minute.
_REAL_INTERVAL: Final = 0.5
_POLL: Final = 0.1
_ACTIONS: Final = {"Stopped": "stops at", "Departed": "leaves", "Passed": "passes"}


class Simulator:
    """`speed` is simulated seconds for each real one, and may be infinite. `tell` gets a line of news."""

    def __init__(
        self,
        device: Device,
        speed: float,
        stop: threading.Event,
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._device, self._speed, self._stop, self._tell = device, speed, stop, tell
        self._motion: Motion | None = None
        self._interval: float = _REPORT_INTERVAL
        self._reported_at = -math.inf
        self._is_called_off = False

    def start(self, *, related_trains: bool = True) -> Element:
        """Shakes hands, and fetches the journey or waits until there is one. Gives the acknowledgement."""
        device = self._device
        acknowledgement = device.handshake(related_trains=related_trains)
        self._interval = max(_reporting_time(acknowledgement), min(self._speed * _REAL_INTERVAL, 60))
        # A driver can do without texts.
        with suppress(SferaError):
            device.open_texts()
        try:
            self._follow(None)
        except ErrorReply as error:
            if error.code != NotYetAvailable.code:
                raise
        if self._motion is None and self._goes_on:
            self._tell("There is no JP for this train yet; waiting for it")
        while self._motion is None and self._goes_on:
            self._listen(_POLL)
        if self._goes_on:
            device.report_driving_mode(compose.DRIVING)
        return acknowledgement

    def await_update(self, timeout: float) -> bool:
        """Stands still until the next JP. False if none has come in time."""
        before, deadline = self._device.journey, time.monotonic() + timeout
        while self._goes_on and self._device.journey is before:
            if time.monotonic() > deadline:
                return False
            self._listen(_POLL)
        return True

    @property
    def _goes_on(self) -> bool:
        return not (self._stop.is_set() or self._is_called_off)

    def drive(self, until: float = math.inf) -> None:
        """Runs to the end of the journey and ends the session there, or pauses at the simulated time."""
        motion, due = self._motion, time.monotonic()
        while motion and self._goes_on and not motion.has_arrived and motion.time < until:
            # After a radio gap the train runs on from where it was, rather than race to catch up.
            due = max(due + 1 / self._speed, time.monotonic() - 1)
            self._listen(0)
            while self._goes_on and (left := due - time.monotonic()) > 0:
                self._listen(min(left, _POLL))
            if not self._goes_on or motion.has_arrived:
                break
            if at_timing_point := motion.step():
                self._note(f"{_ACTIONS[motion.action]} {motion.previous.name}")
            if at_timing_point or motion.time >= min(self._reported_at + self._interval, until):
                self._report(motion)
        if motion and motion.has_arrived:
            self._device.terminate(compose.END_OF_JOURNEY)

    def _report(self, motion: Motion) -> None:
        self._reported_at = motion.time
        try:
            self._device.report(motion.report())
        except (NoReply, ErrorReply) as error:
            self._note(f"a status report failed: {error}")

    def _listen(self, timeout: float) -> None:
        try:
            while self._goes_on and (event := self._device.next_event(timeout)):
                self._handle(event)
                timeout = 0
        except (NoReply, ErrorReply) as error:
            # The next report names the old JP, upon which the ground sends the new one again.
            self._note(f"cannot follow the ground: {error}")

    def _handle(self, event: Event) -> None:
        if event.kind == JP:
            self._follow(event.element)
        elif event.kind == "SessionTerminationRequest" and not self._device.has_session:
            self._is_called_off = True
            self._note("the ground ends the session")
        else:
            self._note(f"text: {event.text}" if event.text else f"receives {event.kind}")

    def _follow(self, jp: Element | None) -> None:
        before, journey = self._device.journey, self._device.fetch_journey(jp)
        if jp is not None and journey is before:
            if pending := self._device.pending_journey:
                self._note(f"JP version {pending.version} waits for {', '.join(pending.missing)}")
        elif journey.status == "Invalid":
            self._is_called_off = True
            self._note("the journey is cancelled")
        elif self._motion is not None:
            self._motion.follow(journey)
            self._note(f"follows JP version {journey.version}")
        elif journey.status != "Unavailable":
            self._motion = Motion(journey)

    def _note(self, news: str) -> None:
        motion = self._motion
        place = f"{clock(motion.time)}  km {motion.distance / 1000:5.1f}  " if motion else ""
        self._tell(place + printable(news))


def _reporting_time(acknowledgement: Element) -> float:
    found = _DURATION.fullmatch(acknowledgement.get("reportingTime", "").strip())
    hours, minutes, seconds = map(int, found.groups("0")) if found else (0, 0, 0)
    return hours * 3600 + minutes * 60 + seconds or _REPORT_INTERVAL

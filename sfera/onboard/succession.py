"""Which JP is in force in the cab, when JPs come late, twice, in part or without their SPs."""

from collections.abc import Callable
from typing import Final, NamedTuple

from sfera.onboard.journey import Journey, profiles_of, route_of
from sfera.onboard.model import StatusReport
from sfera.protocol import xmlio
from sfera.protocol.profiles import ProfileRef, is_void, segments, version_order
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element
from sfera.route.reading import read_order
from sfera.route.route import Place, Route
from sfera.route.updates import joined, legs_kept

_UNAVAILABLE: Final = "Unavailable"
_INVALID: Final = "Invalid"
_UPDATE: Final = "Update"


class _Position(NamedTuple):
    route: Route
    place: Place
    time: float | None


class Succession:
    """`journey` is in force. `pending` is a later one that waits for an SP or a TC.

    `ask` gives the JP that the DAS-TS has now, if it tells.
    """

    def __init__(self, ask: Callable[[], Element | None]) -> None:
        self.journey: Journey | None = None
        self.pending: Journey | None = None
        self._ask = ask
        # The last JP that was taken: as it came, and as a whole.
        self._came: Element | None = None
        self._whole: Element | None = None
        # The last one that had a route, on which an Update builds even after a cancellation.
        self._base: Element | None = None
        self._position: _Position | None = None

    def begin_with(self, journey: Journey | None, im: str) -> None:
        if journey is not None:
            self.take(journey.jp, im, is_current=True)
            self.adopt(journey)

    @property
    def profiles(self) -> dict[ProfileRef, Element]:
        """Those that need not be fetched again. A reference without a version means the latest."""
        held = (profiles_of(each) for each in (self.journey, self.pending) if each)
        return {ref: profile for each in held for ref, profile in each.items() if ref.major}

    @property
    def is_complete(self) -> bool:
        """The last JP that was taken is in force, with all that it refers to."""
        return self.journey is not None and self.journey.jp is self._whole and not self.journey.missing

    def is_last(self, jp: Element) -> bool:
        """Whether it is the last JP that was taken, under whichever status it comes again."""
        return any(each is not None and _content(each) == _content(jp) for each in (self._came, self._whole))

    def note_position(self, report: StatusReport) -> None:
        if self.journey and report.sp is not None:
            route = route_of(self.journey)
            if place := route.locate(ProfileRef("SP", "", report.sp), report.location, max(report.leg, 0)):
                self._position = _Position(route, place, report.time)

    def take(self, jp: Element, im: str, *, is_current: bool) -> Element | None:
        """The whole JP to complete and `adopt`, or None if `journey` stays.

        `is_current`: the DAS-TS has given it on request, so it counts even if its version has gone back.
        """
        status = jp.get("JP_Status")
        if status == _UNAVAILABLE:
            return jp if self.journey is None else None
        if self._came is not None and not is_current:
            if self.is_last(jp):
                return None if self.is_complete else self._whole
            if _is_late(jp, self._came) and not self._is_confirmed(jp):
                return None if self.journey else self._whole
        whole = self._joined(jp, im) if status == _UPDATE else jp
        self._came, self._whole = jp, whole
        if status != _INVALID:
            self._base = whole
        return whole

    def adopt(self, journey: Journey) -> Journey:
        """Gives the one that is then in force."""
        held = self.journey
        if held and segments(held.jp) and not held.missing and journey.missing and journey.status != _INVALID:
            self.pending = journey
            return held
        self.journey, self.pending = journey, None
        return journey

    def _is_confirmed(self, jp: Element) -> bool:
        """A DAS-TS that has lost its data counts from the start again."""
        current = self._ask()
        return current is not None and _content(current) == _content(jp)

    def _joined(self, update: Element, im: str) -> Element:
        if (base := self._base) is None:
            return update
        route, start = read_order(base, im), read_order(update, im).legs[:1]
        seen = self._position
        place = route.same_place(seen.place, seen.route) if seen else None
        kept = legs_kept(base, update, im, place.leg if place else None, seen.time if seen else None)
        if kept and start and 0 in route.passes(start[0].sp, start[0].reverse):
            # On a ring, the whole journey and its last round begin alike.
            current = self._ask()
            is_same = current is not None and current.get("JP_Version") == update.get("JP_Version")
            return current if current is not None and is_same and segments(current) else update
        return joined(base, update, kept) if kept else update


def _content(jp: Element) -> tuple[object, ...]:
    status = jp.get("JP_Status")
    children = [xmlio.content_digest(each) for each in jp.iterchildren("*")]
    return jp.get("JP_Version"), is_void(status) and status, children


def _is_late(jp: Element, last: Element) -> bool:
    """In 2.01 a version may be any text, and only a number has an order."""
    version, known = (each.get("JP_Version", "").strip() for each in (jp, last))
    if jp.get("JP_Status") == _INVALID and known and version in ("", known):
        return True  # Only a later version cancels. This says that a request did not fit the JP.
    if version.isdecimal() and known.isdecimal():
        return version_order(version) < version_order(known)
    sent, last_sent = _sent_at(jp), _sent_at(last)
    return sent is not None and last_sent is not None and sent < last_sent


def _sent_at(jp: Element) -> float | None:
    return parse_time(jp.xpath("string(../../MessageHeader/@timestamp)"))

"""Whether times run forwards: along a route, at a stop, and from the start of a period to its end."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Final, NamedTuple

from sfera.protocol.profiles import sp_ref
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element
from sfera.route.package.outline import Outline
from sfera.route.package.problems import Problem, Problems, name_of

# Arrival and departure: those that the train runs to, and those of the original plan.
_TIMETABLES: Final = (
    ("TP_latestArrivalTime", "departureTime"),
    ("TP_PlannedLatestArrivalTime", "plannedDepartureTime"),
)
# In a scenario, a time on these days is so long before or after the handshake.
_OFFSETS: Final = {"0001-01-01": -1, "9999-01-01": 1}
_MIDNIGHTS: Final = {day: parse_time(f"{day}T00:00:00Z") or 0 for day in _OFFSETS}
_PERIODS: Final = {
    "startTime": "endTime",
    "dateStartApplication": "dateEndApplication",
    "earliestDepartureTime": "departureTime",
}
_DURATIONS: Final = ("arrivalWindow", "minimumDwellTime")
_TIMED: Final = frozenset((*_PERIODS, *_DURATIONS))


class Moment(NamedTuple):
    is_offset: bool
    seconds: float
    text: str


class Span(NamedTuple):
    first: Moment
    last: Moment


@lru_cache(maxsize=4096)
def _moment(text: str | None) -> Moment | None:
    if text is None or (seconds := parse_time(text)) is None:
        return None
    day = (text := text.strip())[:10]
    if day in _OFFSETS:
        return Moment(True, _OFFSETS[day] * (seconds - _MIDNIGHTS[day]), text)
    return Moment(False, seconds, text)


def _is_before(one: Moment | None, other: Moment | None) -> bool:
    """An offset says nothing against a date."""
    return bool(one and other and one.is_offset == other.is_offset and one.seconds < other.seconds)


def _is_cut(departure: Moment, arrival: Moment) -> bool:
    """A published departure has whole minutes, and may then lie seconds before the arrival."""
    return departure.seconds == arrival.seconds // 60 * 60


class Timetable:
    """Follows a route's timing points. Each time is held against the one before it, so a slip shows once."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, bool], tuple[Moment, str, Element]] = {}
        self._dates: list[Moment] = []

    @property
    def span(self) -> Span | None:
        return Span(min(self._dates), max(self._dates)) if self._dates else None

    def go_on_from(self, legs: Iterable[Element]) -> None:
        """Takes in the part of a journey that lies before an Update, and has been checked in its time."""
        for leg in legs:
            list(self.follow(leg))
        self._dates.clear()

    def follow(self, leg: Element) -> Problems:
        for point in leg.iterchildren("TimingPointConstraints"):
            for series, key, moment in _times_at(point):
                before = self._last.get((series, moment.is_offset))
                if (
                    before is not None
                    and _is_before(moment, before[0])
                    and not (before[2] is point and _is_cut(moment, before[0]))
                ):
                    where = "its" if before[2] is point else f"that at {name_of(before[2])},"
                    reason = (
                        f"{name_of(point)} on {sp_ref(leg).name}: {key} {moment.text} is before"
                        f" {where} {before[1]} {before[0].text}"
                    )
                    yield Problem("times", point, reason)
                self._last[series, moment.is_offset] = moment, key, point
                if not moment.is_offset:
                    self._dates.append(moment)


def _times_at(point: Element) -> Iterator[tuple[str, str, Moment]]:
    # The departure stands on StoppingPointInformation in 2.01, and on StoppingPointDepartureDetails since.
    stop = next((child for child in point if child.get("departureTime")), point)
    for arrival, departure in _TIMETABLES:
        for element, key in ((point, arrival), (stop, departure)):
            if moment := _moment(element.get(key)):
                yield arrival, key, moment


def backward_periods(holder: Element, name: object) -> Problems:
    """In an SP or TC, or in a JP's reference to an SP. `name` names that profile."""
    for element in holder.iter():
        if _TIMED.isdisjoint(element.keys()):
            continue
        faults = [
            f"{key} {text.strip()} is negative"
            for key in _DURATIONS
            if _is_negative(text := element.get(key, ""))
        ]
        for first, last in _PERIODS.items():
            if _is_before(_moment(end := element.get(last, "")), _moment(start := element.get(first, ""))):
                faults.append(f"{last} {end.strip()} is before its {first} {start.strip()}")
        for fault in faults:
            subject = name if element is holder else f"{name_of(element)} on {name}"
            yield Problem("times", element, f"{subject}: {fault}")


def _is_negative(duration: str) -> bool:
    return duration.strip().startswith("-") and any(digit in duration for digit in "123456789")


def backward_interruptions(jp: Element) -> Problems:
    for period in jp.iter("InterruptionDuration", "teltsi_InterruptionDuration"):
        ends = [each.text or "" for each in period]
        if len(ends) == 2 and _is_before(_moment(ends[1]), _moment(ends[0])):
            reason = (
                f"an interruption's latest end {ends[1].strip()} is before its earliest, {ends[0].strip()}"
            )
            yield Problem("times", period, reason)


def out_of_date(reference: Element, profile: Outline, journey: Span) -> Problems:
    if _is_before(end := _moment(profile.applies_until), journey.first):
        reason = (
            f"{profile.ref} applies until {end and end.text}, and the journey begins at {journey.first.text}"
        )
        yield Problem("profiles", reference, reason)
    elif _is_before(journey.last, start := _moment(profile.applies_from)):
        reason = (
            f"{profile.ref} applies from {start and start.text}, and the journey ends at {journey.last.text}"
        )
        yield Problem("profiles", reference, reason)

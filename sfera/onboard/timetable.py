"""A journey as text for a terminal."""

from collections.abc import Iterator
from itertools import chain
from typing import Final

from sfera.onboard.journey import Journey, profiles_of, route_of
from sfera.protocol.faults import printable
from sfera.protocol.profiles import segments
from sfera.protocol.times import format_time
from sfera.route.limits import constraints, utc_offsets
from sfera.route.route import TimingPoint

_KINDS: Final = {"Stopping_Point": "stop", "Passing_Point": "pass", "Skipped_Stopping_Point": "skipped stop"}


def clock(time: float | None) -> str:
    return "" if time is None else format_time(time)[11:19]


def timetable(journey: Journey, earlier: Journey | None = None) -> list[str]:
    """The timing points, then the speed restrictions. Against `earlier`, each row says how it has moved."""
    before = {(point.id, point.leg): point for point in earlier.timing_points} if earlier else {}
    rows = [("km", "Timing point", "Arrival", "Departure", "")]
    for point in journey.timing_points:
        km = "" if point.distance is None else f"{point.distance / 1000:.1f}"
        remark = _KINDS.get(point.kind, point.kind) + _change(point, before.get((point.id, point.leg)))
        rows.append(
            (km, printable(point.name), clock(point.arrival), clock(point.departure), printable(remark))
        )
    width = max(len(row[1]) for row in rows)
    lines = ["{:>6}  {:{width}}  {:8}  {:9}  {}".format(*row, width=width).rstrip() for row in rows]
    return [*lines, *_local_time(journey), *restriction_lines(journey)]


def _local_time(journey: Journey) -> Iterator[str]:
    """A line for each offset from UTC, by the SPs' `UTC_Offset` and the JP's `daylightSaving`."""
    sps = [profiles_of(journey).get(leg.sp) for leg in route_of(journey).legs]
    offsets = chain.from_iterable(map(utc_offsets, segments(journey.jp), sps))
    last = None
    for point, offset in zip(journey.timing_points, offsets, strict=True):
        if offset is not None and offset != last:
            last, sign = offset, "-" if offset < 0 else "+"
            yield f"Local time is UTC{sign}{clock(abs(offset))[:5]} from {printable(point.name)}"


def _change(point: TimingPoint, before: TimingPoint | None) -> str:
    pairs = ((point.departure, before.departure), (point.arrival, before.arrival)) if before else ()
    shift = next((new - old for new, old in pairs if new is not None and old is not None and new != old), 0)
    return f"  {shift / 60:+.3g} min" if shift else ""


def restriction_lines(journey: Journey) -> Iterator[str]:
    route = route_of(journey)
    for each in constraints(route, journey.jp):
        if each.type != "ASR" or not each.speed:
            continue
        if each.start is None or each.end is None:
            stretch = f"on {printable(route.legs[each.place.leg].sp.name)}"
        else:
            stretch = f"from km {each.start / 1000:.1f} to km {each.end / 1000:.1f}"
        yield f"Speed restriction: {each.speed:.0f} km/h {stretch}"


def summary(journey: Journey) -> str:
    counts = f"{len(journey.sps)} SP, {len(journey.tcs)} TC, {route_of(journey).length / 1000:.1f} km"
    return printable(f"JP version {journey.version or 'none'}, {counts}, times in UTC")

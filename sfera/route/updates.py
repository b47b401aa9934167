"""An `Update` that begins on the way: where it joins the journey before it, and the whole that they make."""

from collections.abc import Callable
from copy import deepcopy
from typing import Final

from sfera.protocol.profiles import segments
from sfera.protocol.xmlio import Element
from sfera.route.reading import read_order, read_route
from sfera.route.route import Route, apart

_KEPT_BY_AN_UPDATE: Final = ("General_JP_Information", "AlternativeItinerary")


def legs_kept(
    earlier: Element,
    update: Element,
    default_im: str,
    at_leg: int | None = None,
    seen_at: float | None = None,
) -> int | None:
    """How many legs lie before the one that an `Update` starts at. None if that is not on the route.

    `at_leg` is the leg of `earlier` that the train was on at the time `seen_at`.
    """
    old, new = read_order(earlier, default_im), read_order(update, default_im)
    if not old.legs or not new.legs:
        return len(old.legs)
    passes = old.passes(new.legs[0].sp, new.legs[0].reverse)
    if len(passes) < 2:
        return passes[0] if passes else None
    old, new = (read_route(jp, default_im, lambda _: None) for jp in (earlier, update))
    return _pass_meant(old, new, passes, at_leg or 0, seen_at)


def _pass_meant(old: Route, new: Route, passes: list[int], at_leg: int, seen_at: float | None) -> int:
    starts_at = new.due_on(0)
    alike = {leg: old.agreement(leg, new, 0) for leg in passes}

    at_the_end = old.agreement(len(old.legs) - 1, new, len(new.legs) - 1, -1)

    def keeps_the_run(leg: int) -> bool:
        """The track that the train has run over, or is on, cannot be taken away."""
        return leg >= at_leg or leg + alike[leg] > at_leg

    def follows_in_time(leg: int) -> bool:
        before = (point.time for point in reversed(old.timing_points) if point.leg < leg)
        last = next((time for time in before if time is not None), None)
        return starts_at is None or last is None or last <= starts_at

    def is_not_over(leg: int) -> bool:
        """A time to come is not for a pass that lies behind the train."""
        due = old.due_on(leg)
        if leg >= at_leg or due is None or seen_at is None or starts_at is None:
            return True
        return not due <= seen_at < starts_at

    tests: tuple[Callable[[int], bool], ...] = (keeps_the_run, follows_in_time, is_not_over)
    for test in tests:
        passes = list(filter(test, passes)) or passes

    def fit(leg: int) -> tuple[int, bool, float, bool]:
        ends_alike = alike[leg] == len(new.legs) == len(old.legs) - leg
        # After a diversion it comes back to the old route, and the two end alike.
        room = min(len(new.legs), len(old.legs) - leg)
        return (
            -min(alike[leg] + at_the_end, room),
            not ends_alike,
            apart(old.due_on(leg), starts_at),
            leg < at_leg,
        )

    return min(passes, key=fit)


def joined(earlier: Element, update: Element, kept: int) -> Element:
    """The whole journey, as a copy. Both are of one edition."""
    whole = deepcopy(update)
    whole[1:1] = map(deepcopy, segments(earlier)[:kept])
    position = 1 + len(segments(whole))
    for name in _KEPT_BY_AN_UPDATE:
        if whole.find(name) is None:
            whole[position:position] = map(deepcopy, earlier.findall(name))
        position += len(whole.findall(name))
    return whole

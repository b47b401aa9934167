"""The checks of SPs and TCs that need no JP."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

from sfera.protocol.faults import shown
from sfera.protocol.profiles import SP, ProfileRef
from sfera.protocol.xmlio import Element
from sfera.route.package.outline import Outline, metres
from sfera.route.package.places import misplaced
from sfera.route.package.problems import Problem, Problems
from sfera.route.package.times import backward_periods

# An SP that has a timing point, an element for that, and 1 or -1 if it lies at the end or the start.
_Seen = tuple[ProfileRef, Element, int]


def check_profile(profile: Element, outline: Outline) -> Problems:
    yield from backward_periods(profile, outline.ref)
    if profile.tag == SP:
        if not 0 < metres(outline.length) < math.inf:
            yield Problem("locations", profile, f"{outline.ref} cannot have the SP_Length {outline.length}")
        yield from misplaced(profile, outline, outline.ref)


def repeated_timing_points(
    sps: Iterable[tuple[Outline, Element]], place: Callable[[Element], str] = lambda _: ""
) -> Problems:
    """Each SP comes with an element that stands for it. `place` says where an element is, after a name."""
    # By timing point and zone, the first two SPs that have it: one of them is not the SP in hand.
    seen: defaultdict[str, dict[tuple[str, str | None], list[_Seen]]] = defaultdict(dict)
    for sp, stand_in in sps:
        ref, own = sp.ref, dict[str, _Seen]()
        for point in sp.points:
            element, zones = stand_in if point.element is None else point.element, seen[point.id]
            end = (abs(metres(sp.length) - point.location) < 1) - (abs(point.location) < 1)
            # Another version or copy of the same SP repeats its timing points, and rightly.
            rivals = (
                each
                for known in zones.values()
                for each in known
                # Where two SPs meet, both may have the timing point there (handbook 2.2.3).
                if each[0].id != ref.id and end * each[2] != -1
            )
            if other := next((each for each in rivals if each[0].shares_zone(ref)), own.get(point.id)):
                reason = (
                    f"timing point {shown(point.id)} is not unique in its zone: it is also in"
                    f" {other[0].name}{place(other[1])}, and here in {ref.name}"
                )
                yield Problem("timing-points", element, reason, is_fault=True)
            own.setdefault(point.id, (ref, element, end))
            known = zones.setdefault((ref.owner, ref.nid_c), [])
            if len(known) < 2 and all(each[0].id != ref.id for each in known):
                known.append((ref, element, end))

"""Whether areas that run over the end of an SP join up along a route.

`Starts` runs on past the SP's nominal end, and `Ends` comes in over its nominal start. `WholeSP` can carry
either through an SP, or stand alone. What lies before a route's first SP or after its last is not known.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sfera.protocol.profiles import ProfileRef
from sfera.protocol.xmlio import Element
from sfera.route.package.problems import name_of


class Part(NamedTuple):
    """As much of an area, or of a temporary constraint, as lies on one SP."""

    name: str
    identifier: str | None
    # Two parts are of one area only if they agree in this.
    kind: tuple[object, ...]
    qualifier: str | None
    element: Element | None


class Passage(NamedTuple):
    """A train's run over an SP. `parts` is None if the SP is missing."""

    reference: Element
    sp: ProfileRef
    reverse: bool
    parts: Sequence[Part] | None


def part_of(area: Element, *, detached: bool = False) -> Part:
    place = area[0][1].text if area.tag == "TAF_TAP_Location" else None  # Its primary code, in any edition.
    group = area.findtext("NSP_GroupName") or area.get("name") or area.get("temporaryConstraintType")
    return Part(
        name_of(area),
        area.get("identifier"),
        (area.tag, group, place),
        area.get("startEndQualifier"),
        None if detached else area,
    )


def _sequels(running: Sequence[Part], candidates: Sequence[Part]) -> Iterator[tuple[Part, Part | None]]:
    """Each area with the candidate that continues it. None is given twice."""
    queues: defaultdict[object, deque[int]] = defaultdict(deque)
    for index, part in enumerate(candidates):
        queues[part.kind].append(index)
        queues[part.kind, part.identifier].append(index)
    taken: set[int] = set()

    def take(key: object) -> Part | None:
        while queues[key]:
            if (index := queues[key].popleft()) not in taken:
                taken.add(index)
                return candidates[index]
        return None

    # Identifiers need not be the same from SP to SP, but where they are, they settle it.
    named = {part.identifier for part in candidates}
    for area in sorted(running, key=lambda area: area.identifier not in named):
        yield area, take((area.kind, area.identifier)) or take(area.kind)


def _loose_ends(route: Sequence[Passage], word: str) -> Iterator[tuple[Element, str]]:
    running: list[Part] = []
    for index, here in enumerate(route):
        if here.parts is None or not (running or here.parts):
            running = []
            continue
        opening, closing = ("Ends", "Starts") if here.reverse else ("Starts", "Ends")
        candidates, carried = [part for part in here.parts if part.qualifier in (closing, "WholeSP")], []
        for area, sequel in _sequels(running, candidates):
            if sequel is None:
                before = route[index - 1]
                reason = (
                    f"{area.name} runs on into {here.sp}, which has no such {word} with startEndQualifier"
                    f" {closing} or WholeSP to continue it from {before.sp.name}"
                )
                yield before.reference if area.element is None else area.element, reason
            elif sequel.qualifier == "WholeSP":
                carried.append(sequel)
        running = carried + [part for part in here.parts if part.qualifier == opening]


def unmerged(route: Sequence[Passage], word: str) -> Iterator[tuple[Element, str]]:
    if any(each.parts for each in route):
        yield from _loose_ends(route, word)
        # An area that ends without having started is one that never ends for a train going the other way.
        yield from _loose_ends([each._replace(reverse=not each.reverse) for each in reversed(route)], word)

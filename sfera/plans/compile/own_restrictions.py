"""A movement's own restrictions, and those that an update leaves behind on the way to its first event."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sfera.plans.compile.journey import Journey
from sfera.plans.compile.restrictions import Piece, pieces
from sfera.plans.model import Measure, Plan, Section


def own_pieces(plan: Plan, journey: Journey, measure: Measure) -> list[Piece]:
    """One that is written against the direction of travel can still only be meant for this train."""
    either_way = replace(measure, sections=tuple(replace(each, nominal=None) for each in measure.sections))
    return pieces(journey, [(plan, measure)]) or pieces(journey, [(plan, either_way)])


def carried(plan: Plan, journey: Journey, earlier: Iterable[Measure], own: list[Piece]) -> Iterator[Piece]:
    """Of the measures of the version before, what lies short of the first call and is not said anew."""
    first, said = journey.calls[0], defaultdict[int, list[Piece]](list)
    for each in own:
        said[each.number].append(each)
    for measure in earlier:
        kinds = {aspect.kind for aspect in measure.aspects}
        for piece in own_pieces(plan, journey, measure):
            alike = (
                each for each in said[piece.number] if any(one.kind in kinds for one in each.measure.aspects)
            )
            is_said = any(each.first <= piece.first < each.last for each in alike)
            if piece.number > first.run or piece.first >= first.distance or is_said:
                continue
            start, end = piece.start, piece.end
            if piece.last > first.distance:
                start, end = (start, first.offset) if piece.run.nominal else (first.offset, end)
            section = Section(piece.run.element, start, end, piece.run.nominal)
            kept = replace(measure, sections=(section,), stretches=())
            yield piece._replace(measure=kept, start=start, end=end, last=min(piece.last, first.distance))

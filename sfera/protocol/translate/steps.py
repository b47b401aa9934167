"""Translation goes one edition at a time, so each difference is written down once in each direction."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from sfera.protocol.editions import EDITIONS, V2, V3, V4, Edition
from sfera.protocol.faults import Fault
from sfera.protocol.translate.differences import (
    functions,
    headers,
    journeys,
    names,
    parameters,
    payloads,
    reports,
    restrictions,
    revisions,
    segments,
    texts,
    traction,
)
from sfera.protocol.translate.rewrite import Pass, Rewrite, Untranslatable
from sfera.protocol.xmlio import Element

# Names change last, so that every rule of a step reads the names of the edition that it starts from.
_STEPS: dict[tuple[Edition, Edition], tuple[Pass, ...]] = {
    (V2, V3): (
        *payloads.UP,
        headers.UP,
        reports.UP,
        texts.UP,
        journeys.UP,
        segments.UP,
        traction.UP,
        parameters.UP,
        names.UP,
    ),
    (V3, V2): (
        *payloads.DOWN,
        headers.DOWN,
        journeys.DOWN,
        restrictions.DOWN,
        segments.DOWN,
        traction.DOWN,
        reports.DOWN,
        texts.DOWN,
        parameters.DOWN,
        names.DOWN,
    ),
    (V3, V4): (*functions.UP, revisions.UP),
    (V4, V3): (*functions.DOWN, revisions.DOWN),
}


@dataclass(frozen=True, slots=True)
class Translation:
    """`element` is None where the target has no such thing at all.

    `losses` names, by its place in the source, all that is left out, approximated or filled in.
    """

    element: Element | None
    losses: tuple[Fault, ...] = ()


def _route(source: Edition, target: Edition) -> tuple[Edition, ...]:
    start, end = EDITIONS.index(source), EDITIONS.index(target)
    return EDITIONS[start : end + 1] if start < end else EDITIONS[end : start + 1][::-1]


@cache
def _passes(source: Edition, target: Edition) -> tuple[Pass, ...]:
    return tuple(rules for step in pairwise(_route(source, target)) for rules in _STEPS[step])


@cache
def _tags(source: Edition, target: Edition) -> frozenset[str]:
    return frozenset(tag for rules in _passes(source, target) for tag in rules.rules)


def _rewritten(element: Element, source: Edition, target: Edition) -> Rewrite:
    rewrite = Rewrite(element, target)
    for rules in _passes(source, target):
        rewrite.apply(rules)
    if rewrite.refusals:
        raise Untranslatable(rewrite.refusals)
    return rewrite


def losses_in(element: Element, source: Edition, target: Edition) -> tuple[bool, tuple[Fault, ...]]:
    """Whether `translate` would give an element, and its losses or the reasons for its refusal."""
    if _tags(source, target).isdisjoint([each.tag for each in element.iter()]):
        return True, ()
    try:
        rewrite = _rewritten(element, source, target)
    except Untranslatable as refusal:
        return False, refusal.faults
    return len(rewrite.holder) > 0, rewrite.losses()


def translate(element: Element, source: Edition, target: Edition) -> Translation:
    """A profile, payload item, payload or message that is valid in `source`, as a new tree for `target`.

    Raises `Untranslatable` where what would be lost is a restriction.
    """
    if source is target:
        copy = deepcopy(element)
        copy.tail = None
        return Translation(copy)
    rewrite = _rewritten(element, source, target)
    for header in rewrite.holder.iter("MessageHeader"):
        header.set("SFERA_version", target.name)
    return Translation(rewrite.result(), rewrite.losses())

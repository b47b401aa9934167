"""A JP with the status Update that starts at a later SP of the stored journey replaces it from there on."""

from typing import NamedTuple

from sfera.gateway.profiles.pushed import NewJourney
from sfera.gateway.state.library import Library
from sfera.gateway.state.model import Journey, Train
from sfera.gateway.state.position import leg_reached
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.editions import Edition
from sfera.protocol.profiles import segments, sp_ref
from sfera.protocol.translate import translate
from sfera.protocol.xmlio import Element
from sfera.route.updates import joined, legs_kept


class Merged(NamedTuple):
    """`jp` is the update itself if nothing is kept."""

    jp: Element
    edition: Edition
    legs_kept: int = 0
    warning: str | None = None


def joins_at(library: Library, train: Train, stored: Element, update: Element, default_im: str) -> int | None:
    """How many legs of `stored` an update leaves standing, by where the train is."""
    if train.journey is None or train.report is None:
        return legs_kept(stored, update, default_im)
    return legs_kept(
        stored, update, default_im, leg_reached(library, train, train.journey), train.report.made_at
    )


def merged(txn: Transaction, train: Train, journey: Journey, update: Element, edition: Edition) -> Merged:
    (stored, stored_edition), im = txn.library.element(journey.base), txn.rules.company
    kept = joins_at(txn.library, train, stored, update, im)
    if kept is None:
        warning = (
            f"the Update starts at {sp_ref(segments(update)[0], im).name}, which is not on the stored"
            " route, so it is taken as the whole journey; to keep the part before, start at an SP of that"
            " route"
        )
        return Merged(update, edition, warning=warning)
    if kept == 0:
        return Merged(update, edition)
    if stored_edition.major > edition.major:
        return Merged(
            joined(stored, _in_edition(update, edition, stored_edition), kept), stored_edition, kept
        )
    return Merged(joined(_in_edition(stored, stored_edition, edition), update, kept), edition, kept)


def continues(txn: Transaction, pushed: NewJourney, train: Train) -> bool:
    """Whether it is an Update from the train's route, or a whole journey from the same start."""
    body = pushed.body()
    kept = legs_kept(txn.library.element(train.journeys[-1].base)[0], body, txn.rules.company)
    return kept == 0 or (kept is not None and (pushed.status == "Update" or not segments(body)))


def _in_edition(jp: Element, source: Edition, target: Edition) -> Element:
    element = translate(jp, source, target).element
    assert element is not None, "every edition has JPs"
    return element

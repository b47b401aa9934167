"""A mistake in a running number makes a second train, whose JP no cab asks for."""

from dataclasses import replace

from sfera.gateway.state import lookup
from sfera.gateway.state.storage import Unit
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import TrainKey


def check_numbers(unit: Unit, number: TrainKey, place: Fault) -> list[str]:
    """The warnings about a JP under this name. Raises InvalidInput for a number from a spreadsheet.

    A train that has a JP is left alone, since earlier versions stored trains under such numbers.
    """
    if _has_jp(unit, number):
        return []
    if cause := number.misspelling:
        raise InvalidInput(replace(place, reason=cause))
    unit.hold(twins := number.but_for_zeros())
    return [
        f"{number} and {twin} are two trains, whose numbers differ only by zeros in front"
        for twin in twins
        if _is_known(unit, twin)
    ]


def _has_jp(unit: Unit, key: TrainKey) -> bool:
    train = lookup.follow(unit.train, key)
    return train is not None and bool(train.journeys)


def _is_known(unit: Unit, key: TrainKey) -> bool:
    """A cab that waits for its JP under the other number counts too."""
    train = lookup.follow(unit.train, key)
    return train is not None and bool(train.journeys or train.sessions or train.available_at)

"""What a check finds, and the words by which it names a place."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from sfera.protocol.faults import shown
from sfera.protocol.profiles import JP, SP, SP_REFERENCES, TC
from sfera.protocol.xmlio import Element

# What has a name that people know it by: the word for it, where the name stands, and its attribute.
_NAMED: Final = {
    "TimingPoint": ("timing point", ".", "TP_ID"),
    "TimingPointConstraints": ("timing point", "TimingPointReference/*", "TP_ID"),
    "Signal": ("signal", "Signal_ID", "signal_ID_Physical"),
    "TemporarySignalConstraints": ("signal", "Signal_ID", "signal_ID_Physical"),
    "TemporaryConstraints": ("temporary constraint", ".", "temporaryConstraintType"),
    "TrainCharacteristicsRef": ("TC", ".", "TC_ID"),
}
_HOLDERS: Final = (JP, SP, TC, *SP_REFERENCES)


class Problem(NamedTuple):
    check: str
    element: Element
    reason: str
    # Whether it makes a package of files invalid. On a push, every problem is a warning.
    is_fault: bool = False
    # Set where one mistake, such as a wrong SP_Length, makes many of these. In words: what they all are.
    among: str | None = None


Problems = Iterator[Problem]


def name_of(element: Element) -> str:
    """The timing point, signal, area or constraint that an element is or belongs to."""
    for each in (element, *element.iterancestors()):
        if each.tag in _HOLDERS:
            break
        word, path, key = _NAMED.get(str(each.tag), (str(each.tag), ".", "identifier"))
        named = each.find(path)
        if named is not None and (name := named.get(key) or named.get("identifier")):
            return f"{word} {shown(name)}"
    return str(element.tag)

"""Faults and warnings as they are answered, stored and logged: the first ones, and how many more."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

from sfera.protocol.faults import Fault, shortened

LONGEST_TEXT: Final = 1000
# Of a call that is refused.
LISTED_FAULTS: Final = 1000


def cut_short(fault: Fault) -> Fault:
    path = fault.path and shortened(fault.path, LONGEST_TEXT)
    return replace(fault, reason=shortened(fault.reason, LONGEST_TEXT), path=path)


def listed(faults: Sequence[Fault], limit: int, which: str = "") -> list[Fault]:
    """`which` follows "and 7 more"."""
    rest = [Fault(f"and {len(faults) - limit} more {which}".rstrip())] if len(faults) > limit else []
    return [*map(cut_short, faults[:limit]), *rest]


def listed_json(faults: Sequence[Fault], limit: int) -> list[dict[str, str | int]]:
    return [fault.as_json() for fault in listed(faults, limit)]


def in_words(faults: Sequence[Fault]) -> str:
    """As many as fit into one text of about `LONGEST_TEXT` characters."""
    room, count = LONGEST_TEXT, 0
    while count < len(faults) and room > 0:
        room -= len(str(faults[count]))
        count += 1
    return "; ".join(map(str, listed(faults, count)))

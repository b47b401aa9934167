"""The ways in which a topic level names a train. A level is read by the first form that fits.

    <number>_<date>[_<additional number>]
    <core>_<variant>_<date>
    <date>_<number>
    <object type>.<core>.<variant>.<timetable year>.<date>

The first and third spell a running number, and the others a TAF/TAP identifier.
"""

import re
from typing import Final, NamedTuple

from sfera.protocol.topics import unescape
from sfera.protocol.topics.numbers import LONGEST_NUMBER, meant

# Those that a TAF/TAP identifier can have in any edition, a train's own first.
_OBJECT_TYPES: Final = ("TR", "TC", "RO", "PA", "PR", "CM", "CN", "CP", "CR")

_DATE: Final = r"(\d{4}-\d\d-\d\d)"
_CORE: Final = "([-*0-9A-Z]{12})"
_PAIR: Final = "([0-9A-Z]{2})"
_NUMBER_FIRST: Final = re.compile(rf"(.+?)_{_DATE}(?:_(.+))?", re.ASCII)
_SHORT_TAF: Final = re.compile(rf"{_CORE}_{_PAIR}_{_DATE}", re.ASCII)
_DATE_FIRST: Final = re.compile(rf"{_DATE}_(.+)", re.ASCII)
_FULL_TAF: Final = re.compile(rf"{_PAIR}\.{_CORE}\.{_PAIR}\.(\d{{4}})\.{_DATE}", re.ASCII)


class Running(NamedTuple):
    """The parts are escaped as in the level."""

    number: str
    date: str
    additional: str | None = None

    @property
    def level(self) -> str:
        return "_".join(filter(None, self))


class Taf(NamedTuple):
    """The short form gives neither `kind` nor `year`."""

    kind: str | None
    core: str
    variant: str
    year: str | None
    date: str


def _is_number(text: str) -> bool:
    return len(text) <= LONGEST_NUMBER or len(unescape(text)) <= LONGEST_NUMBER


def read(level: str) -> Running | Taf | None:
    """The identifier that `level` spells. A number that is too long is read as one if nothing else fits."""
    running = _NUMBER_FIRST.fullmatch(level)
    if running is None or not _is_number(running[1]):
        if short := short_taf(level):
            return short
        if (found := _DATE_FIRST.fullmatch(level)) and _is_number(found[2]):
            return Running(found[2], found[1])
        if found := _FULL_TAF.fullmatch(level):
            return Taf(*found.groups())
    return Running(*running.groups()) if running else None


def plain(level: str) -> str | None:
    """The name that is meant, if a spreadsheet has changed a number in `level` and it is clear from what."""
    found = read(level)
    if not isinstance(found, Running):
        return None
    mended = Running(_meant(found.number), found.date, found.additional and _meant(found.additional))
    return None if mended == found else mended.level


def _meant(part: str) -> str:
    text = unescape(part)
    number = meant(text)
    return part if number is None or number == text else number


def spellings(level: str) -> tuple[str, ...]:
    """All in which a device with a token for `level` may name its train."""
    own = exact_spellings(level)
    return (*own, *exact_spellings(mended)) if (mended := plain(level)) else own


def exact_spellings(level: str) -> tuple[str, ...]:
    """`level`, and then the other spellings of its identifier that follow from it."""
    others: tuple[str, ...] = ()
    match read(level):
        case Running(number, date, None) if _is_number(number):
            others = (f"{number}_{date}", f"{date}_{number}")
        case Taf(_, core, variant, _, date):
            others = (f"{core}_{variant}_{date}",)
    return (level, *(other for other in others if other != level))


def covers(named: str, level: str) -> bool:
    """Whether a token for the train `named` is good for the topic level `level`."""
    return named == level or level in spellings(named) or named in spellings(level)


def canonical(level: str) -> str:
    """The spelling under which a train is stored: a running number stands before its date."""
    found = _DATE_FIRST.fullmatch(level)
    return f"{found[2]}_{found[1]}" if found and _is_number(found[2]) else level


def full_form_starts(level: str) -> list[str]:
    """How the full forms that a short form may stand for begin."""
    short = short_taf(level)
    return [f"{kind}.{short.core}.{short.variant}." for kind in _OBJECT_TYPES] if short else []


def short_taf(level: str) -> Taf | None:
    """The identifier, if `level` has the short form, which does not say all of it."""
    found = _SHORT_TAF.fullmatch(level)
    return Taf(None, found[1], found[2], None, found[3]) if found else None

"""Running numbers that a spreadsheet has taken for quantities, and written as 4711.0 or 4.711E+03."""

import re
from typing import Final

LONGEST_NUMBER: Final = 8

_LONGEST_QUANTITY: Final = 40
_SEPARATOR: Final = r"[.,'\u2019\s]"
_AS_TEXT: Final = re.compile(r"['\u2019]([0-9]+)|=\"([0-9]+)\"")
_FRACTION: Final = re.compile(r"([0-9]+)[.,]0*")
# In place of a value that is missing, or too wide for its column.
_NO_VALUE: Final = re.compile(r"#{3,}|#N/[AV]|#NV|#(?:REF|VALUE|NUM|NULL|DIV/0)!|#NAME\?|nan|NaN")
# A byte-order mark comes with the first cell of a file.
_INVISIBLE: Final = "\ufeff\u200b\u200e\u200f\u2060"
_THOUSANDS: Final = re.compile(rf"[1-9][0-9]{{0,2}}(?:{_SEPARATOR}[0-9]{{3}})+")
_THOUSANDS_AND_FRACTION: Final = re.compile(rf"({_THOUSANDS.pattern})[.,]0{{1,2}}")
_EXPONENT: Final = re.compile(r"([1-9])(?:[.,]([0-9]+)[Ee]\+?|[Ee]\+)0*([0-9]{1,2})")


def meant(text: str) -> str | None:
    """The number that `text` stands for, which is mostly `text` itself. None if it may stand for several."""
    if _NO_VALUE.fullmatch(text):
        return None
    # Most are, and so is a headcode such as 1E05.
    if text.isalnum() or len(text) > _LONGEST_QUANTITY:
        return text
    bare = text.strip().strip(_INVISIBLE).strip()
    if found := _AS_TEXT.fullmatch(bare):
        return found[1] or found[2]
    # 471.000 is 471 in one country and 471000 in the next.
    if _THOUSANDS.fullmatch(bare):
        return None
    if found := _FRACTION.fullmatch(bare):
        return found[1]
    if found := _THOUSANDS_AND_FRACTION.fullmatch(bare):
        return re.sub(_SEPARATOR, "", found[1])
    if found := _EXPONENT.fullmatch(bare):
        digits, length = found[1] + (found[2] or ""), int(found[3]) + 1
        # 4.71E+03 has been rounded, from 4711 or from 4712.
        return digits[:length] if len(digits) >= length and not digits[length:].strip("0") else None
    return bare if bare.isalnum() else text


def misspelling(text: str) -> str | None:
    """In words. None for a number that is as it should be."""
    if (number := meant(text)) == text:
        return None
    hint = f"it stands for {number}" if number else "write it in full, as digits alone"
    return f"the train number {text!r} is written as a spreadsheet writes a quantity; {hint}"


def but_for_zeros(number: str) -> list[str]:
    """The other numbers that differ from this one only by zeros in front."""
    bare = number.lstrip("0") or "0"
    padded = (bare.rjust(length, "0") for length in range(len(bare), LONGEST_NUMBER + 1))
    return [each for each in padded if each != number]

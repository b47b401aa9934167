"""What is wrong with a piece of input, and where."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

MAX_SHOWN = 60


@dataclass(frozen=True, slots=True)
class Fault:
    reason: str
    path: str | None = None
    line: int | None = None
    file: str | None = None

    def __str__(self) -> str:
        if self.file and self.line:
            place = f"{self.file}:{self.line}"
        else:
            place = self.file or (f"line {self.line}" if self.line else "")
        return ": ".join(part for part in (place, self.path, self.reason) if part)

    def in_file(self, file: object) -> "Fault":
        return replace(self, file=str(file))

    def as_json(self) -> dict[str, str | int]:
        fields = (("reason", self.reason), ("path", self.path), ("line", self.line), ("file", self.file))
        return {key: value for key, value in fields if value is not None}


class InvalidInput(ValueError):
    """Input that is refused, with every fault that was found in it."""

    def __init__(self, faults: Fault | Iterable[Fault]) -> None:
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__("; ".join(str(fault) for fault in self.faults))


class TooLarge(InvalidInput):
    """Input past a limit on size or depth."""


def printable(text: object) -> str:
    """Other people's text must not steer the terminal."""
    if (words := str(text)).isprintable():
        return words
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in words)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[:length]}..."


def shown(value: object) -> str:
    """Someone's text, quoted, short, and with no control characters."""
    return repr(shortened(str(value), MAX_SHOWN))

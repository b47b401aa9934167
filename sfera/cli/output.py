"""How the commands print, and how they end. Nothing that is printed here can steer a terminal."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import BinaryIO, NoReturn, TypeVar

import typer

from sfera.access.refusals import blank_tokens
from sfera.failures import Failure
from sfera.files import opened_recording
from sfera.protocol.faults import Fault, printable

T = TypeVar("T")

REJECTED = 1
WRONG_CALL = 2

_CONTROLS_IN_XML = re.compile("[\x7f-\x9f\u200e\u200f\u202a-\u202e\u2066-\u2069]")


def _as_text(lines: Iterable[object]) -> str:
    return "".join(f"{printable(line)}\n" for line in lines)


def say(*lines: object) -> None:
    """Progress, warnings and errors go to standard error; results go to standard output.

    A token given in the wrong place would otherwise be quoted, and end up in a log.
    """
    # In one write, or another thread's log line could come between the text and its newline.
    print(_as_text(blank_tokens(str(line)) for line in lines), end="", file=sys.stderr, flush=True)


def warn(line: str) -> None:
    say(f"warning: {line}")


def fail(message: object, status: int = REJECTED) -> NoReturn:
    first, *others = message.args if isinstance(message, Failure) else (message,)
    say(f"sfera: {first}", *others)
    raise typer.Exit(status)


def show(*lines: object) -> None:
    """Results, at once even into a pipe."""
    print(_as_text(lines), end="", flush=True)


def show_xml(xml: bytes) -> None:
    """The same XML, with character references for the control characters that it can hold."""
    text = _CONTROLS_IN_XML.sub(lambda found: f"&#x{ord(found[0]):X};", xml.decode())
    sys.stdout.buffer.write(text.encode())


def say_faults(file: object, faults: Iterable[Fault], label: str = "") -> None:
    for fault in faults:
        say(f"{label}{fault.in_file(file)}")


def say_warnings(file: object, faults: Iterable[Fault]) -> None:
    say_faults(file, faults, "warning: ")


def capped(items: Sequence[T], limit: int, rest: Callable[[str], T]) -> list[T]:
    """The first items, and one that `rest` makes of "and 7 more" if there are more."""
    more = len(items) - limit
    return [*items[:limit], rest(f"and {more} more")] if more > 0 else list(items)


def recording_output(file: Path, append: bool = False, remedy: str = "") -> AbstractContextManager[BinaryIO]:
    return nullcontext(sys.stdout.buffer) if str(file) == "-" else opened_recording(file, append, remedy)

"""What the door tells the gateway about a message, as MQTT 5 user properties."""

from collections.abc import Iterable
from typing import Final

from sfera.protocol.packets import Inbound

UserProperty = tuple[str, str]

BEARER: Final = "bearer"
_OURS: Final = "sfera-"
_HOLDER: Final = "sfera-holder"
_ROLE: Final = "sfera-role"
_LARGEST_PACKET: Final = "sfera-largest-packet"
_LINE: Final = "sfera-line"
_READ_ONLY: Final = "read-only"
_LONGEST_NAME: Final = 64


def marks(holder: str, role: str, read_only: bool, largest_packet: int | None) -> list[UserProperty]:
    found = [(_HOLDER, holder), (_ROLE, _READ_ONLY if read_only else role)]
    return found if largest_packet is None else [*found, (_LARGEST_PACKET, str(largest_packet))]


def with_line(others: list[UserProperty], line: str | None) -> list[UserProperty]:
    return others if line is None else [*others, (_LINE, line)]


def unmarked(properties: Iterable[UserProperty]) -> list[UserProperty]:
    """Without any token, and without any mark."""
    return [each for each in properties if not is_bearer(each[0]) and not each[0].lower().startswith(_OURS)]


def is_bearer(name: str) -> bool:
    return name.lower() == BEARER


def read_marks(message: Inbound, properties: Iterable[UserProperty]) -> int | None:
    """Sets them on `message`, and gives the largest packet that its sender takes.

    Without a door anyone can set them, so any text must do.
    """
    largest = None
    for name, value in properties:
        if name == _HOLDER:
            message.holder = value[:_LONGEST_NAME]
        elif name == _LINE:
            message.line = value[:_LONGEST_NAME] or None
        elif name == _ROLE:
            message.read_only |= value == _READ_ONLY
        elif name == _LARGEST_PACKET and value.isascii() and value.isdigit() and len(value) <= 10:
            largest = int(value)
    return largest

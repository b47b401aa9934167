"""MQTT messages as the gateway and its link hand them to each other."""

from dataclasses import dataclass
from typing import Final

# The `line` of a device that has resumed a kept MQTT session, and so goes on with the one that it had.
SAME_LINE: Final = "kept"


@dataclass(slots=True)
class Inbound:
    topic: str
    payload: bytes
    qos: int
    # What the link needs in order to acknowledge it: the connection it came on, and its packet identifier.
    connection: int = 0
    packet_id: int = 0
    # The door's marks. The holder is None if no door has marked it, and empty if the door asks for no tokens.
    holder: str | None = None
    read_only: bool = False
    # The largest payload that both the broker and the device take on the way back, if either has a limit.
    largest_reply: int | None = None
    # The door's name for the time in which all of the train's events have reached the device. It changes
    # whenever one may have been missed, and is None where no door knows that the device listens.
    line: str | None = None
    # No message, but the door's word that the device of this B2G topic has begun to listen.
    is_subscription: bool = False


@dataclass(slots=True)
class Outbound:
    topic: str
    payload: bytes
    qos: int
    # Messages with one `sequence` reach the broker's subscribers in order, even if their QoS differs.
    sequence: str | None = None
    # Handed back once the broker has taken the message, or with the cause if it has not.
    receipt: tuple[str, str] | None = None
    # Part of a long answer, which other messages may overtake.
    can_wait: bool = False

"""MQTT messages as the gateway and its link hand them to each other."""

from dataclasses import dataclass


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


@dataclass(slots=True)
class Outbound:
    topic: str
    payload: bytes
    qos: int
    # Messages with one `sequence` reach the broker's subscribers in order, even if their QoS differs.
    sequence: str | None = None
    # Handed back once the broker has taken the message, or with the cause if it has not.
    receipt: tuple[str, str] | None = None

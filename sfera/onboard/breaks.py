"""Why a connection to a broker has failed or ended, sorted by what a client can do about it."""

from enum import Enum, auto
from typing import Final, Self

from sfera.access.refusals import redact
from sfera.mqtt.codec import reasons
from sfera.onboard.timetable import printable

_BANNED: Final = 0x8A
_PAYLOAD_FORMAT_INVALID: Final = 0x99
_QOS_NOT_SUPPORTED: Final = 0x9B


class Cause(Enum):
    # The broker is not there, or not ready.
    AWAY = auto()
    # It hangs up or keeps silent, which is all that MQTT 3 can do about a packet that it does not take.
    NO_WORD = auto()
    VERSION = auto()
    QOS = auto()
    NAME = auto()
    LOGIN = auto()
    SUBSCRIPTION = auto()
    # The broker has ended the connection over a message, or over a token that has lapsed.
    REFUSED = auto()
    TAKEN_OVER = auto()


_AT_CONNECT: Final = {
    reasons.MALFORMED_PACKET: Cause.VERSION,
    reasons.PROTOCOL_ERROR: Cause.VERSION,
    reasons.UNSUPPORTED_PROTOCOL_VERSION: Cause.VERSION,
    reasons.CLIENT_IDENTIFIER_NOT_VALID: Cause.NAME,
    reasons.BAD_USER_NAME_OR_PASSWORD: Cause.LOGIN,
    reasons.NOT_AUTHORIZED: Cause.LOGIN,
    _BANNED: Cause.LOGIN,
}
_AT_DISCONNECT: Final = {
    reasons.NOT_AUTHORIZED: Cause.REFUSED,
    reasons.TOPIC_NAME_INVALID: Cause.REFUSED,
    reasons.PACKET_TOO_LARGE: Cause.REFUSED,
    _PAYLOAD_FORMAT_INVALID: Cause.REFUSED,
    _QOS_NOT_SUPPORTED: Cause.REFUSED,
    reasons.SESSION_TAKEN_OVER: Cause.TAKEN_OVER,
}


class Break(Exception):
    """`is_explained`: the broker has given a reason string."""

    def __init__(self, text: str, cause: Cause, is_explained: bool = False) -> None:
        super().__init__(text)
        self.cause, self.is_explained = cause, is_explained

    @classmethod
    def at_connect(cls, place: str, reason: int, said: str) -> Self:
        text = f"the broker at {place} refuses the connection: {in_words(reason, said)}"
        return cls(text, _AT_CONNECT.get(reason, Cause.AWAY), bool(said))

    @classmethod
    def at_disconnect(cls, place: str, reason: int, said: str) -> Self:
        text = f"the broker at {place} ends the connection: {in_words(reason, said)}"
        return cls(text, _AT_DISCONNECT.get(reason, Cause.AWAY))


def in_words(reason: int, said: str) -> str:
    """The reason code, and the broker's reason string without any token that it quotes."""
    return reasons.described(reason) + (f": {printable(redact(said))}" if said else "")

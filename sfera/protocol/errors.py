"""The error codes with which a device's message is refused: one class for each."""

from typing import ClassVar


class Refusal(Exception):
    code: ClassVar[int]

    def __init__(self, text: str, xpath: str | None = None, *, available_at: float | None = None) -> None:
        super().__init__(text)
        self.text = text
        self.xpath = xpath
        self.available_at = available_at


class UnsupportedEdition(Refusal):
    code = 2


class WrongRecipient(Refusal):
    code = 7


class InvalidXml(Refusal):
    code = 13


class MessageIdReused(Refusal):
    code = 26


class NotAuthorised(Refusal):
    code = 46


class NotYetAvailable(Refusal):
    code = 48


class CannotProcess(Refusal):
    """No handshake, past a limit, or an internal failure. The same message may succeed later."""

    code = 50


class NoSuchData(Refusal):
    code = 51


class OtherTrain(Refusal):
    code = 53

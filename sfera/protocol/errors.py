"""The error codes with which a device's message is refused [IRS 90940 Appendix H]: one class for each."""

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


class InvalidValue(Refusal):
    """The schema allows it, and it can never be."""

    code = 12


class InvalidXml(Refusal):
    code = 13


class MessageIdReused(Refusal):
    code = 26


class NotAuthorised(Refusal):
    code = 46


class NotYetAvailable(Refusal):
    code = 48


class NotAvailable(Refusal):
    """Other data than a JP, SP or TC."""

    code = 49


class CannotProcess(Refusal):
    """No handshake, past a limit, or an internal failure. The same message may succeed later."""

    code = 50


class ReplyTooLarge(CannotProcess):
    """What was asked for would not pass the broker, even alone."""


class NoSuchData(Refusal):
    """An unknown JP, SP or TC, and nothing else."""

    code = 51


class MissingInformation(Refusal):
    """The schema makes it optional, and it is needed here."""

    code = 52


class Inconsistent(Refusal):
    code = 53


class OtherTrain(Inconsistent):
    """The message names another train than its topic does."""


class OtherData(Refusal):
    """A reply holds something else than was asked for."""

    code = 55

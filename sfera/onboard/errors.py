"""What the client raises."""

from collections.abc import Sequence

from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element


class SferaError(Exception):
    """The base of all that can go wrong between a device and a DAS-TS."""


class BrokerError(SferaError):
    """The broker cannot be reached, or refuses the token or a subscription."""


class NoReply(SferaError, TimeoutError):
    """The DAS-TS did not answer in time."""


class HandshakeRejected(SferaError):
    """`neighbour` is the infrastructure manager to turn to, if the DAS-TS names one."""

    def __init__(self, reasons: Sequence[str], neighbour: str | None = None) -> None:
        turn_to = f"; turn to {neighbour}" if neighbour else ""
        super().__init__(f"the handshake was rejected: {', '.join(reasons) or 'no reason given'}{turn_to}")
        self.reasons, self.neighbour = tuple(reasons), neighbour


class ErrorReply(SferaError):
    """The DAS-TS answered with an error. `code` is SFERA's `errorCode`, if that is a number."""

    def __init__(
        self,
        code: int | None,
        text: str,
        xpath: str | None = None,
        available_at: float | None = None,
        sender: str | None = None,
    ) -> None:
        super().__init__(f"error {'without a code' if code is None else code}: {text or 'no reason given'}")
        self.code, self.text, self.xpath = code, text, xpath
        self.available_at, self.sender = available_at, sender


def error_in(reply: Element) -> ErrorReply | None:
    """The first error of a reply, in any edition."""
    response = reply.find("*/G2B_MessageResponse[@result='ERROR']")
    if response is None:
        return None
    error = next(response.iterchildren("G2B_Error"), response)
    code = error.get("errorCode", "").strip()
    text = error.get("additionalInfo") or " ".join(
        each.get("text", "") for each in error.iterchildren("AdditionalInfo")
    )
    return ErrorReply(
        int(code) if code.isdecimal() and len(code) < 10 else None,
        text,
        error.get("XPath"),
        parse_time(error.get("dataFirstAvailable")),
        reply.findtext("MessageHeader/Sender"),
    )

"""What a device tells and is told. Times are seconds since 1970, UTC."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from sfera.protocol.xmlio import Element


@dataclass(frozen=True, slots=True, kw_only=True)
class StatusReport:
    """Every part is optional. The zones of SPs and timing points are taken from the device's journey."""

    # The header's timestamp, from which the ground works out the delay. Default: now.
    time: float | None = None
    sp: str | None = None
    # Metres from the nominal start of `sp`, and km/h.
    location: float = 0
    speed: float | None = None
    previous_point: str | None = None
    previous_action: Literal["Passed", "Stopped", "Departed"] = "Passed"
    # The forecast arrival at timing points, by `TP_ID`.
    estimates: Mapping[str, float] = field(default_factory=dict)
    # Where the route passes `sp` twice, or two zones use its identifier: its index among the JP's SPs.
    leg: int = 0


@dataclass(frozen=True, slots=True)
class Event:
    """One item of an event or a request from the ground. The device has already answered it."""

    element: Element
    message_id: str

    @property
    def kind(self) -> str:
        """The element's name: `JourneyProfile`, `PlaintextMessage`, `C_DAS_C_Advice` and so on."""
        return str(self.element.tag)

    @property
    def text(self) -> str | None:
        """The words of a `PlaintextMessage` of any edition, in its first language."""
        first = self.element.find("MessageText")
        return self.element.get("messageString") if first is None else first.get("text")

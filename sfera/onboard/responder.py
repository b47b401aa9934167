"""How a device answers the ground's events and requests (handbook Table 2)."""

from collections.abc import Callable
from queue import SimpleQueue
from typing import Final

from cachetools import LRUCache

from sfera.onboard import compose
from sfera.onboard.model import Event
from sfera.protocol.messages import DAS, FTC
from sfera.protocol.profiles import JP
from sfera.protocol.xmlio import Element

# A reply's content, and the time for its header if that is not now.
Answer = tuple[str, float | None]

_REMEMBERED: Final = 1000


class Repeated(Event):
    """A JP whose message has come before. What it refers to may be there by now."""

    __slots__ = ()


class Responder:
    """Holds what the ground may ask for. `events` gets each item once, but for what is `Repeated`;
    None there means a radio gap."""

    def __init__(self) -> None:
        self.events: SimpleQueue[Event | None] = SimpleQueue()
        self.sessions: set[str] = set()
        self.modes = {DAS: "Inactive", FTC: "Inactive"}
        self.last_report: Answer = (compose.NO_DATA, None)
        self.last_text = compose.OK
        self._answered: LRUCache[str, Answer] = LRUCache(_REMEMBERED)

    def take(self, message: Element, reply: Callable[[str, Answer, str], None]) -> None:
        """`reply` gets the service, the answer and the identifier of the message that it is for."""
        service = FTC if f"_{FTC}_" in str(message.tag) else DAS
        message_id, items = message[0].get("message_ID", ""), message[1][:]
        is_event = str(message.tag).endswith("EventMessage")
        if service == FTC and is_event:
            # The schema demands a JP before the texts. It is no update.
            items = [item for item in items if item.tag != JP]
        is_new = message_id not in self._answered
        if is_new:
            answers = [self._answer(item, service, is_event) for item in items]
            self._answered[message_id] = answers[-1] if answers else (compose.OK, None)
        reply(service, self._answered[message_id], message_id)
        for item in items:
            if is_new or item.tag == JP:
                self.events.put((Event if is_new else Repeated)(item, message_id))

    def _answer(self, item: Element, service: str, is_event: bool) -> Answer:
        match item.tag:
            case "ForceDrivingModeChange" | "FTC_ForceDrivingModeChange":
                self.modes[service] = item.get(f"{service}_drivingMode", self.modes[service])
                return compose.OK, None
            case "StatusReportRequest":
                return self.last_report
            case "DAS_DrivingModeRequest" | "FTC_DrivingModeRequest":
                return compose.driving_mode(service, self.modes[service]), None
            case "PlaintextMessageRequest":
                return self.last_text, None
            case "SessionTerminationRequest":
                self.sessions.discard(service)
                return compose.termination(), None
        return (compose.OK if is_event else compose.NO_DATA), None

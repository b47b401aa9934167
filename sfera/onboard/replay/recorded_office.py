"""The back office's part in a recording, so that an empty gateway can answer as the recorded one did."""

from collections.abc import Callable, Sequence
from typing import Any

from sfera.onboard.replay.message import Message
from sfera.onboard.replay.office import Office, train_path
from sfera.onboard.replay.script import Step
from sfera.protocol import xmlio
from sfera.protocol.faults import InvalidInput
from sfera.protocol.messages import DAS, EVENT
from sfera.protocol.profiles import JP, SP, TC
from sfera.protocol.xmlio import Element


class RecordedOffice:
    """What the gateway refuses is only a warning: the answers that follow show whether it matters."""

    def __init__(self, office: Office, warn: Callable[[str], None]) -> None:
        self._office, self._warn = office, warn
        self._done: set[object] = set()

    def prepare(self, steps: Sequence[Step]) -> None:
        """Pushes what the recorded gateway had from the start."""
        self._push_segments_and_characteristics(steps)
        known = set()
        for step in steps:
            for message in step.answers if step.message.is_from_device else [step.message]:
                if _journeys(message) and message.train not in known:
                    known.add(message.train)
                    # Pushed after the handshake, it would go out as an event that the recording lacks.
                    if step.message.is_from_device:
                        self._push_journeys(message)

    def _push_segments_and_characteristics(self, steps: Sequence[Step]) -> None:
        """The latest edition goes first, since it holds the most."""
        answers = [answer for step in steps for answer in step.answers]
        for answer in sorted(answers, key=lambda each: each.topic.major, reverse=True):
            for item in answer.content.items:
                if item.tag in (SP, TC) and item.get("SP_Status") != "Invalid":
                    kind = "SP" if item.tag == SP else "TC"
                    names = [item.get(f"{kind}_{name}") for name in ("ID", "VersionMajor", "VersionMinor")]
                    self._push(answer, item, (kind, item.xpath("string(*)"), *names))

    def before(self, step: Step) -> None:
        """Pushes the JP that a device is about to ask for."""
        for answer in step.answers:
            self._push_journeys(answer)

    def has_come(self, message: Message) -> None:
        """The gateway has sent this by itself."""
        self._done.update(_key(message, jp) for jp in _journeys(message))

    def cause(self, message: Message, device: str | None, correlation: str | None) -> None:
        """Makes the gateway send what the recorded one sent unasked."""
        content = message.content
        if _journeys(message):
            self._push_journeys(message)
        elif self._is_new(content.identifier()):
            # The reply to a request is a later step, so the call must not wait for it.
            route, query = ("events", {}) if content.kind == EVENT else ("requests", {"timeout": 0.001})
            named = {"device": device, "correlation": content.kind == EVENT and correlation}
            given = {name: value for name, value in named.items() if value}
            self._post(message, f"{train_path(message.train)}/{route}", content.payload, query | given)

    def _is_new(self, key: object) -> bool:
        is_new = key not in self._done
        self._done.add(key)
        return is_new

    def _push_journeys(self, message: Message) -> None:
        for jp in _journeys(message):
            if jp.get("JP_Status") != "Unavailable":
                self._push(message, jp, _key(message, jp))

    def _push(self, message: Message, profile: Element, key: object) -> None:
        if self._is_new(key):
            query = {"edition": message.topic.major} | (
                {"cancel": "true"} if profile.get("JP_Status") == "Invalid" else {}
            )
            self._post(message, "/v1/profiles", xmlio.serialize(profile), query)

    def _post(self, message: Message, path: str, body: bytes, query: dict[str, Any]) -> None:
        try:
            self._office("POST", path, content=body, params=query)
        except InvalidInput as error:
            self._warn(f"{message.place}: the gateway does not take this: {error.faults[0].reason}")


def _journeys(message: Message) -> list[Element]:
    """The JP in an FTC message is only there because the schema demands one."""
    content = message.content
    return [item for item in content.items if item.tag == JP and content.service == DAS]


def _key(message: Message, jp: Element) -> object:
    return message.train, jp.get("JP_Version") or xmlio.content_digest(jp)

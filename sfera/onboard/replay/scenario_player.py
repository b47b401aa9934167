"""Plays a scenario through the gateway's HTTP interface, to whichever device shakes hands."""

import threading
import time
from collections.abc import Callable
from typing import Any, Final

from sfera.onboard.errors import NoReply
from sfera.onboard.replay.office import Office, train_path
from sfera.onboard.replay.scenario import Document, Scenario
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import TrainKey
from sfera.protocol.messages import DAS
from sfera.protocol.profiles import holds_jp

# A handshake that comes this soon leaves the relative times as they were pushed, and saves a JP update.
_PROMPT: Final = 2.0
_VALIDATE: Final = "/v1/validate"


class ScenarioPlayer:
    """`tell` gets results and `warn` the rest. A refusal raises InvalidInput, which names the file."""

    def __init__(
        self,
        scenario: Scenario,
        office: Office,
        stop: threading.Event,
        tell: Callable[[str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._scenario, self._office, self._stop, self._tell, self._warn = scenario, office, stop, tell, warn

    def play(self, speed: float, timeout: float | None) -> bool:
        """False if it was stopped. Raises NoReply if no device has come within `timeout`."""
        scenario = self._scenario
        self._validate()
        # Taken first, so that a device which is waiting for the JP cannot slip by.
        cursor = self._office("GET", "/v1/feed", params={"after": "latest"})["next"]
        for each in scenario.profiles:
            self._post(each, "/v1/profiles", each.data)
        base = time.time()
        train = self._push_jp(base)
        self._tell(f"Waiting for a device to shake hands for train {train}")
        if (device := self._await_handshake(train, cursor, timeout)) is None:
            return False
        start, now = time.monotonic(), time.time()
        self._tell(f"Device {device} has shaken hands; {len(scenario.events)} events follow")
        if now - base > _PROMPT:
            if scenario.resolved(scenario.jp, now) != scenario.resolved(scenario.jp, base):
                self._push_jp(now)
            base = now
        for event in scenario.events:
            if self._stop.wait(
                min(max(start + event.due / speed - time.monotonic(), 0), threading.TIMEOUT_MAX)
            ):
                return False
            self._send(event, train, base)
        return True

    def _validate(self) -> None:
        """All files first, so that a fault in a late event does not show only when it is due."""
        scenario, faults = self._scenario, list[Fault]()
        for each in (*scenario.profiles, scenario.jp, *scenario.events):
            try:
                self._post(each, _VALIDATE, each.data)
            except InvalidInput as error:
                faults += error.faults
        if faults:
            raise InvalidInput(faults)
        if others := [each.file.name for each in scenario.events if scenario.is_for_another_train(each)]:
            self._warn(f"{len(others)} events, first {others[0]}, name another train; they go to the JP's")

    def _post(self, document: Document, path: str, body: bytes) -> Any:
        params = {} if path == _VALIDATE else {"renumber": holds_jp(body)}
        try:
            result = self._office("POST", path, content=body, params=params)
        except InvalidInput as error:
            raise InvalidInput(fault.in_file(document.file) for fault in error.faults) from None
        for warning in result.get("warnings", ()):
            self._warn(f"{document.file}: {warning['reason']}")
        return result

    def _push_jp(self, base: float) -> TrainKey:
        jp = self._scenario.jp
        (stored,) = self._post(jp, "/v1/profiles", self._scenario.resolved(jp, base))["profiles"]
        self._tell(f"{jp.file.name}: JP version {stored['version']}")
        return TrainKey(stored["company"], stored["train"])

    def _await_handshake(self, train: TrainKey, cursor: int, timeout: float | None) -> str | None:
        deadline = time.monotonic() + (timeout or float("inf"))
        query = {"company": train.company, "train": train.train, "type": "SessionOpened", "wait": 0.5}
        while not self._stop.is_set():
            page = self._office("GET", "/v1/feed", params=query | {"after": cursor})
            for entry in page["entries"]:
                # A preloader's session is Standalone, and takes no events.
                if entry["data"]["service"] == DAS and entry["data"]["connected"]:
                    return str(entry["device"])
            if time.monotonic() > deadline:
                raise NoReply(f"no device has shaken hands for train {train} within {timeout:g} s")
            cursor = page["next"]
        return None

    def _send(self, event: Document, train: TrainKey, base: float) -> None:
        result = self._post(event, f"{train_path(train)}/events", self._scenario.resolved(event, base))
        sent = result["profiles"][0] if "profiles" in result else result
        version = f"JP version {sent['version']} " if "version" in sent else ""
        skipped = "".join(f"; not to {each['device']}: {each['reason']}" for each in sent.get("skipped", ()))
        held = f"; held for lack of {', '.join(sent['held']['missing'])}" if sent.get("held") else ""
        devices = ", ".join(sent["sent_to"]) or "no device"
        self._tell(f"{event.file.name}: {version}sent to {devices}{skipped}{held}")

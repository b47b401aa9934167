"""The format of recordings and of journal exports: JSON Lines, one MQTT message on each line.

A payload that is UTF-8 stands in `payload`; any other in `payload_base64`. Both give back its bytes.
"""

import base64
import codecs
import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.times import parse_time


class _NotJson(ValueError):
    pass


@dataclass(frozen=True, slots=True)
class Recorded:
    time: float
    topic: str
    qos: int
    payload: bytes

    def as_line(self) -> bytes:
        time = datetime.fromtimestamp(self.time, UTC).isoformat(timespec="microseconds")
        fields = {"time": time.replace("+00:00", "Z"), "topic": self.topic, "qos": self.qos}
        try:
            fields["payload"] = self.payload.decode()
        except UnicodeDecodeError:
            fields["payload_base64"] = base64.b64encode(self.payload).decode()
        return json.dumps(fields).encode() + b"\n"

    @classmethod
    def from_line(cls, line: str | bytes) -> Self:
        """Raises ValueError with the cause."""
        try:
            fields = json.loads(line)
        except json.JSONDecodeError as error:
            cause = f"{error.msg.removesuffix(' at')} at column {error.colno}"
            raise _NotJson(f"this line is not JSON: {cause}") from None
        except (ValueError, RecursionError) as error:
            raise ValueError(f"this line is not JSON: {error}") from None
        if not isinstance(fields, dict):
            raise ValueError("each line must be a JSON object")
        time, qos = parse_time(_text(fields, "time")), fields.get("qos", 1)
        if time is None:
            raise ValueError("time must be like 2027-03-02T08:00:00Z")
        if type(qos) is not int or qos not in (0, 1, 2):
            raise ValueError("qos must be 0, 1 or 2")
        name = "payload_base64" if "payload_base64" in fields else "payload"
        text = _text(fields, name)
        try:
            payload = text.encode() if name == "payload" else base64.b64decode(text, validate=True)
        except ValueError as error:
            raise ValueError(f"{name} cannot be read: {error}") from None
        return cls(time, _text(fields, "topic"), qos, payload)


def _text(fields: dict[str, object], name: str) -> str:
    if not isinstance(value := fields.get(name), str):
        raise ValueError(f"{name} is missing, or is not text")
    return value


def read_recording(data: bytes, warn: Callable[[Fault], None] | None = None) -> dict[int, Recorded]:
    """The messages by line number. Raises InvalidInput, with each line that cannot be read.

    With `warn`, a line that a crash has cut off is left out, provided that the rest can be read.
    `--append` may have put whole lines after it.
    """
    try:
        # Incrementally, since the file may end within a character.
        text = codecs.getincrementaldecoder(json.detect_encoding(data))().decode(data)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    messages, faults, cut = {}, [], []
    # Not splitlines(): JSON may hold the other characters that it splits at.
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if line.strip():
                messages[number] = Recorded.from_line(line)
        except ValueError as error:
            faults.append(Fault(str(error), line=number))
            if isinstance(error, _NotJson) and _is_cut(line.strip()):
                cut.append(number)
    if warn and messages and len(cut) == len(faults):
        for number in cut:
            warn(Fault("this line is cut off, and is left out", line=number))
    elif faults:
        raise InvalidInput(faults)
    return messages


def _is_cut(line: str) -> bool:
    return line.startswith("{") and not line.endswith('"}')

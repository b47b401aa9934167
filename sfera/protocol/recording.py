"""The format of recordings and of journal exports: JSON Lines, one MQTT message on each line.

A payload that is UTF-8 stands in `payload`; any other in `payload_base64`. Both give back its bytes.
"""

import base64
import json
from dataclasses import dataclass
from datetime import UTC, datetime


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

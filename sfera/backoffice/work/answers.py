"""What heavy work hands back: little but bytes, so that the gateway's process has no long step left."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sfera.protocol.faults import Fault

Json = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Answer:
    # A JSON object. For a refusal, the members that the problem document has beside its own.
    body: bytes
    # For the metrics, by kind and result.
    profiles: Counter[tuple[str, str]] = field(default_factory=Counter)
    # The details for the audit log, if it gets an entry.
    audited: Json | None = None
    status: int = 200
    # The first faults of a refusal, and how many it has.
    faults: list[Fault] = field(default_factory=list)
    fault_count: int = 0


def encoded(content: Json) -> bytes:
    return json.dumps(content, ensure_ascii=False, separators=(",", ":")).encode(errors="backslashreplace")


def counted(profiles: Iterable[Json]) -> Counter[tuple[str, str]]:
    return Counter((each["kind"], each["result"]) for each in profiles)

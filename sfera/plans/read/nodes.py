"""A cursor over a JSON or XML tree that notes faults and carries on.

The CCS/TMS model has one set of names for both forms, so one reader serves both. An accessor never
raises: it notes what is wrong, with the path, and returns a harmless value.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sfera.plans.read.documents import TWICE
from sfera.protocol.faults import Fault
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element

T = TypeVar("T")

UINT32 = 2**32 - 1
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_TWELVE_HOURS = re.compile(r"(.{10})[ T](0?[1-9]|1[0-2])(:\d\d(?::\d\d)?) ?([AP])M", re.IGNORECASE)


@dataclass(slots=True)
class Findings:
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    # RCA's own examples have stray colons, spaces and capitals in keys, and literals in either case.
    loose_keys: bool = False
    # Every object that was opened, where the reader wants to name the fields that it did not know.
    opened: "list[Node] | None" = None
    # The train numbers that were not written as they are read, each with its text.
    written: dict[str, str] = field(default_factory=dict)


def shown(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    if isinstance(value, dict | list | Element):
        return "a list" if isinstance(value, list) else "an object"
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def local_name(element: Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _xml_fields(element: Element) -> dict[str, Any]:
    fields: dict[str, Any] = {key: value for key, value in element.items() if not key.startswith("{")}
    for child in element:
        name = local_name(child)
        fields[name] = TWICE if name in fields else child
    return fields


def _tidy(key: str) -> str:
    key = key.strip(": ")
    return key[:1].lower() + key[1:]


class Node:
    """An object in the tree. A node that is absent or unreadable is false, and has no fields."""

    __slots__ = ("_present", "asked", "fields", "findings", "line", "missing", "path")

    def __init__(self, value: Any, path: str, findings: Findings) -> None:
        self.path, self.findings = path, findings
        self.line: int | None = None
        self.fields: dict[str, Any] = {}
        self.asked: set[str] = set()
        self.missing: tuple[str, ...] = ()
        self._present = isinstance(value, dict | Element)
        if isinstance(value, dict):
            self.fields = {_tidy(key): item for key, item in value.items()} if findings.loose_keys else value
        elif isinstance(value, Element):
            self.fields, self.line = _xml_fields(value), value.sourceline
        elif value is not None:
            self.fault(f"an object was expected, not {shown(value)}")
        if findings.opened is not None:
            findings.opened.append(self)

    def __bool__(self) -> bool:
        return self._present

    def __contains__(self, key: str) -> bool:
        self.asked.add(key)
        return self.fields.get(key) is not None

    def at(self, key: str = "") -> str:
        return f"{self.path}.{key}" if self.path and key else self.path or key

    def fault(self, reason: str, key: str = "") -> None:
        self.findings.faults.append(Fault(reason, self.at(key) or None, self.line))

    def warn(self, reason: str, key: str = "") -> None:
        self.findings.warnings.append(Fault(reason, self.at(key) or None, self.line))

    def unread(self, known: Collection[str] = ()) -> list[str]:
        return [key for key in self.fields if key not in self.asked and key not in known]

    def skip(self, key: str) -> None:
        self.asked.add(key)

    def is_empty_list(self, key: str) -> bool:
        value = self.fields.get(key)
        return isinstance(value, list | dict | Element) and len(value) == 0

    def either(self, *keys: str) -> str:
        """The one of several spellings that is used here, or else the first."""
        return next((key for key in keys if key in self), keys[0])

    def raw(self, key: str, required: bool = False) -> Any:
        self.asked.add(key)
        value = self.fields.get(key)
        if value is TWICE:
            self.fault("is given twice", key)
            return None
        if value is None and required and self._present:
            self.fault("is missing", key)
            self.missing += (key,)
        return value

    def child(self, key: str, required: bool = False) -> "Node":
        return Node(self.raw(key, required), self.at(key), self.findings)

    def entries(self, key: str, required: bool = False) -> list[tuple[str, Any]]:
        """The key, such as `key[0]`, and the raw value of each item in a list."""
        value = self.raw(key, required)
        if isinstance(value, dict):
            # RCA's example writes an empty list as {}, and its class examples a list of one as the one.
            return [(key, value)] if value else []
        if isinstance(value, list | Element):
            return [(f"{key}[{index}]", item) for index, item in enumerate(value)]
        if value is not None:
            self.fault(f"a list was expected, not {shown(value)}", key)
        return []

    def items(self, key: str, required: bool = False) -> Iterator["Node"]:
        """The objects in a list. One that is `required` must have at least one."""
        before = len(self.findings.faults)
        entries = self.entries(key, required)
        if required and self._present and not entries and len(self.findings.faults) == before:
            self.fault("is empty", key)
        for name, value in entries:
            if value is None:
                self.fault("an object was expected, not null", name)
            elif node := Node(value, self.at(name), self.findings):
                yield node

    def _as_text(self, value: Any, key: str) -> str | None:
        if isinstance(value, Element):
            value = value.get("ref") or value.get("value") or value.text or ""
        if isinstance(value, bool):
            return "true" if value else "false"
        if isinstance(value, int | float):
            return str(value)
        if not isinstance(value, str):
            self.fault(f"a plain value was expected, not {shown(value)}", key)
        elif _NOT_TEXT.search(value):
            self.fault(f"{shown(value)} holds a control character", key)
        else:
            return value.strip()
        return None

    def text(self, key: str, required: bool = False) -> str:
        value = self.raw(key, required)
        text = None if value is None else self._as_text(value, key)
        if required and text == "":
            self.fault("is empty", key)
        return text or ""

    def texts(self, key: str) -> list[str]:
        return [self._as_text(value, name) or "" for name, value in self.entries(key)]

    def number(self, key: str, low: float = 0, high: float = UINT32) -> float:
        """An omitted number is 0."""
        text = self.text(key)
        if not text:
            return 0
        if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text)):
            self.fault(f"{shown(text)} is not a number", key)
        elif not low <= number <= high:
            self.fault(f"{shown(text)} is not between {low:.10g} and {high:.10g}", key)
        else:
            return number
        return 0

    def integer(self, key: str, low: int = 0, high: int = UINT32) -> int:
        number = self.number(key, low, high)
        if number != int(number):
            self.fault(f"{number} is not a whole number", key)
        return int(number)

    def flag(self, key: str, default: bool = False) -> bool:
        text = self.text(key)
        if text and text.lower() not in _FLAGS:
            self.fault(f"{shown(text)} is neither true nor false", key)
        return _FLAGS.get(text.lower(), default)

    def choice(self, key: str, meanings: Mapping[str, T], required: bool = False) -> T:
        """What a literal means. An omitted enumeration is its first literal."""
        text = self.text(key, required)
        if text in meanings:
            return meanings[text]
        if self.findings.loose_keys and text.upper() in meanings:
            return meanings[text.upper()]
        if text:
            self.fault(f"{shown(text)} is not one of {', '.join(meanings)}", key)
        return next(iter(meanings.values()))

    def time(self, key: str, required: bool = True) -> float | None:
        """Seconds since 1970. A time without a zone is UTC."""
        text = given = self.text(key, required)
        if found := _TWELVE_HOURS.fullmatch(text):
            text = f"{found[1]}T{int(found[2]) % 12 + 12 * (found[4] in 'pP'):02}{found[3]}"
        seconds = parse_time(text) if len(text) > len("YYYY-MM-DD") else None
        if text and seconds is None:
            self.fault(f"{shown(given)} is not a date and time such as 2027-03-02T08:00:00Z", key)
        return seconds

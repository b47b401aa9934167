"""Finding plan execution's messages in a document: alone, in a list, or under their names."""

import re
from typing import Any

from sfera.plans.model import Dialect
from sfera.plans.read.documents import decode, load
from sfera.plans.read.execution import ccs, rca
from sfera.plans.read.execution.model import Report
from sfera.plans.read.nodes import Findings, Node, local_name
from sfera.plans.read.unknown_keys import check_keys
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.xmlio import Element

_READERS = ccs.READERS | rca.READERS
_BY_NAME = {name.lower(): name for name in _READERS}
_BY_KEY = {key: name for name, (keys, _) in _READERS.items() for key in keys}
_NAMES, _KEYS = "|".join(_BY_NAME), "|".join(_BY_KEY)
_MENTION = re.compile(rf'["<:](?:{_NAMES})\b|"(?:{_KEYS})"\s*:', re.IGNORECASE)


def may_be_reports(data: bytes) -> bool:
    """Without parsing it, so also for one that is broken."""
    return _MENTION.search(decode(data)[0]) is not None


def _message(value: Any, path: str) -> tuple[str | None, str, Any]:
    """Its type, path and content."""
    if isinstance(value, Element):
        return _BY_NAME.get(local_name(value).lower()), path, value
    if not isinstance(value, dict):
        return None, path, value
    if len(value) == 1 and (name := _BY_NAME.get((key := next(iter(value))).lower())):
        return name, f"{path}.{key}".lstrip("."), value[key]
    return next((_BY_KEY[key] for key in value if key in _BY_KEY), None), path, value


def read_reports(data: bytes) -> list[Report] | None:
    """None if the document has no such message. Raises `InvalidInput` with every fault."""
    root, _ = load(data)
    items = {f"[{index}]": each for index, each in enumerate(root)} if isinstance(root, list) else {"": root}
    messages = [_message(item, path) for path, item in items.items()]
    if not any(name for name, *_ in messages):
        return None
    reports, faults, opened = [], list[Fault](), list[Node]()
    for name, path, value in messages:
        if name is None:
            faults.append(Fault("this is none of the messages that plan execution sends", path))
            continue
        dialect: Dialect = "ccs" if name in ccs.READERS else "rca"
        node = Node("null" if value is None else value, path, Findings(faults, [], dialect == "rca", opened))
        report, read = Report(name, dialect, path), _READERS[name][1]
        reports.append(read(node, report) if read else report)
    check_keys(opened, (), warn=False)
    if faults:
        raise InvalidInput(dict.fromkeys(faults))
    return reports

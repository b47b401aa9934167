"""Which schema is in force for each edition, and validation against it."""

import os
import threading
from pathlib import Path

from lxml import etree

from sfera.protocol.editions import EDITIONS, LATEST, Edition, find_edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.xmlio import Element, fault_at
from sfera.resources import resource_dir


def installed_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share") / "sfera-gateway" / "xsd"


def _schemas_in(folder: Path) -> dict[Edition, Path]:
    found = {}
    for path in sorted(folder.glob("*.xsd")):
        try:
            edition = find_edition(etree.parse(path).getroot().get("version", ""))
        except etree.XMLSyntaxError as error:
            raise InvalidInput(Fault(f"not a usable schema: {error.msg}", file=str(path))) from None
        if edition:
            found[edition] = path
    return found


class Schemas:
    def __init__(self, xsd_dir: Path | None = None) -> None:
        self._uic = _schemas_in(xsd_dir or installed_dir())
        if xsd_dir and not self._uic:
            raise InvalidInput(Fault("no SFERA schema in this folder", file=str(xsd_dir)))
        self._compiled: dict[Edition, etree.XMLSchema] = {}
        self._lock = threading.Lock()

    def describe(self, edition: Edition) -> str:
        return f"UIC's schema {self._uic[edition]}" if edition in self._uic else "built-in schema"

    def first_fault(self, root: Element, edition: Edition) -> Fault | None:
        return next(iter(self.explain(root, edition)), None)

    def explain(self, root: Element, edition: Edition) -> list[Fault]:
        with self._lock:
            if edition not in self._compiled:
                path = self._uic.get(edition) or resource_dir("xsd") / f"sfera-{edition}.xsd"
                self._compiled[edition] = etree.XMLSchema(etree.parse(path))
            schema = self._compiled[edition]
            if schema(root):
                return []
            return [Fault(entry.message, entry.path, entry.line) for entry in schema.error_log][:50]

    def check(self, root: Element, edition: Edition | None = None) -> Edition:
        if edition is None and (header := root.find("MessageHeader")) is not None:
            edition = find_edition(header.get("SFERA_version", LATEST.name))
            if edition is None:
                raise InvalidInput(fault_at(header, "SFERA_version names no known edition"))
        attempts = []
        for candidate in [edition] if edition else reversed(EDITIONS):
            if not (faults := self.explain(root, candidate)):
                return candidate
            attempts.append(faults)
        raise InvalidInput(min(attempts, key=len))

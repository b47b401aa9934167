"""Which schema is in force for each edition, and validation against it."""

import os
from collections import Counter
from copy import deepcopy
from itertools import islice
from math import inf
from pathlib import Path

from lxml import etree

from sfera.protocol.editions import EDITION_NAMES, EDITIONS, Edition, find_edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.schemas.reasons import libxml2_fault, wrong_value
from sfera.protocol.schemas.schema_files import SchemaFile, built_in, installed_dir, not_a_schema, schemas_in
from sfera.protocol.xmlio import Element, fault_at, serialize

MAX_FAULTS = 100
# Fewer bytes than this cannot hold that many elements.
_SMALL_BYTES = 4000
_IS_LARGE = "boolean(descendant::*[1000])"
# xmlschema takes up to 0.1 ms for an element.
_IS_TOO_LARGE_TO_EXPLAIN = "boolean(descendant::*[20000])"
_CHUNK = 16_384


class _NoTree:
    """A parser target that keeps nothing."""

    def close(self) -> None:
        pass


class _Validator:
    """A compiled schema. It has one error log, so it serves one thread at a time."""

    def __init__(self, file: SchemaFile) -> None:
        self._schema = file.compile()
        self._is_large = etree.XPath(_IS_LARGE, regexp=False)

    def faults(self, root: Element, limit: int, size: float) -> list[Fault]:
        if size > _SMALL_BYTES and self._is_large(root):
            root = self._up_to_many_faults(root)
        if self._schema(root):
            return []
        entries = islice(self._schema.error_log, limit)
        return [libxml2_fault(entry.message, entry.path, entry.line) for entry in entries]

    def _up_to_many_faults(self, root: Element) -> Element:
        """`root`, or if it has more faults than we report, a copy that ends soon after those.

        libxml2 cannot stop at a fault, and lxml finds each one's path by counting its siblings, so a
        megabyte of faulty siblings would hold every thread for seconds. A stream has no paths.
        """
        data = serialize(root)
        parser = etree.XMLParser(schema=self._schema, target=_NoTree())  # type: ignore[call-overload]
        for end in range(_CHUNK, len(data) + _CHUNK, _CHUNK):
            parser.feed(data[end - _CHUNK : end])
            if len(parser.feed_error_log) > MAX_FAULTS:
                return _first_elements(root, data.count(b"<", 0, end) - data.count(b"</", 0, end))
        return root


def _first_elements(root: Element, count: int) -> Element:
    copy = deepcopy(root)
    *_, last = islice(copy.iter(), count)
    del last[:]
    for kept in (last, *last.iterancestors()):
        if (parent := kept.getparent()) is not None:
            # One sibling stays, so that the path of `kept` has the index that it has in the whole.
            del parent[parent.index(kept) + 2 :]
    return copy


def _stated_edition(root: Element) -> Edition | None:
    header = root if root.tag == "MessageHeader" else root.find("MessageHeader")
    if header is None or (version := header.get("SFERA_version")) is None:
        return None
    # There are 2.01 messages about that still say 1.91. Their content has to tell.
    if version.startswith("1."):
        return None
    if edition := find_edition(version):
        return edition
    raise InvalidInput(fault_at(header, wrong_value("SFERA_version", version, f"one of {EDITION_NAMES}")))


class Schemas:
    """The schemas in force. Threads may share one of these.

    UIC's files in `xsd_dir`, or else those that `sfera schema install` put in place, take over for their
    editions. Raises InvalidInput if the folder is missing, has no SFERA schema, or has a broken one.
    """

    def __init__(self, xsd_dir: Path | None = None) -> None:
        if xsd_dir is None:
            # Unlike Path.is_dir(), this does not fail when the home folder is somebody else's.
            uic = schemas_in(installed_dir()) if os.path.isdir(installed_dir()) else {}  # noqa: PTH112
        elif not (uic := schemas_in(xsd_dir.expanduser())):
            raise not_a_schema(xsd_dir, "there is no SFERA schema in this folder")
        self._files = {edition: uic.get(edition) or built_in(edition) for edition in EDITIONS}
        # Ours are compiled on first use. Somebody else's must fail now, not on a train's message.
        self._idle = {edition: [_Validator(uic[edition])] if edition in uic else [] for edition in EDITIONS}
        self._names: dict[Edition, set[str | None]] = {}

    def __getstate__(self) -> dict[Edition, SchemaFile]:
        """Another process gets the files as they were read here, and compiles them for itself."""
        return self._files

    def __setstate__(self, files: dict[Edition, SchemaFile]) -> None:
        self._files, self._idle, self._names = files, {edition: [] for edition in files}, {}

    def describe(self, edition: Edition) -> str:
        """Which schema is in force, as a phrase."""
        return str(self._files[edition])

    def first_fault(self, root: Element, edition: Edition, size: float = inf) -> Fault | None:
        """The quick test, for every message. It is quicker still with the message's size in bytes."""
        faults = self._faults(root, edition, 1, size)
        return faults[0] if faults else None

    def explain(self, root: Element, edition: Edition) -> list[Fault]:
        """Up to MAX_FAULTS faults, each with what was expected. Empty if and only if `root` is valid."""
        faults = self._faults(root, edition, MAX_FAULTS)
        if not faults or root.xpath(_IS_TOO_LARGE_TO_EXPLAIN):
            return faults
        from sfera.protocol.schemas.explanations import all_faults

        return all_faults(root, self._files[edition], faults, MAX_FAULTS)

    def edition_of(self, root: Element) -> Edition:
        """The header's edition, else the newest that accepts `root`, else the one that it most resembles."""
        return _stated_edition(root) or self._accepting(root) or self._closest(root)

    def check(self, root: Element, edition: Edition | None = None) -> Edition:
        """`edition`, or else `edition_of(root)`. Raises InvalidInput unless `root` is valid in it."""
        edition = edition or _stated_edition(root)
        if edition is None and (accepting := self._accepting(root)):
            return accepting
        edition = edition or self._closest(root)
        if faults := self.explain(root, edition):
            raise InvalidInput(faults)
        return edition

    def _faults(self, root: Element, edition: Edition, limit: int, size: float = inf) -> list[Fault]:
        idle = self._idle[edition]
        try:
            validator = idle.pop()
        except IndexError:
            validator = _Validator(self._files[edition])
        try:
            return validator.faults(root, limit, size)
        finally:
            idle.append(validator)

    def _accepting(self, root: Element) -> Edition | None:
        return next((edition for edition in reversed(EDITIONS) if not self.first_fault(root, edition)), None)

    def _closest(self, root: Element) -> Edition:
        # Faults alone mislead: in the wrong edition, one unknown element hides all that follows it.
        used = Counter(str(name) for element in root.iter() for name in (element.tag, *element.attrib))

        def distance(edition: Edition) -> tuple[int, int]:
            if edition not in self._names:
                self._names[edition] = self._files[edition].names()
            unknown = sum(count for name, count in used.items() if name not in self._names[edition])
            return unknown, len(self._faults(root, edition, MAX_FAULTS))

        return min(reversed(EDITIONS), key=distance)

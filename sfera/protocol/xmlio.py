"""The one place where bytes become XML and XML becomes bytes."""

import hashlib
import math
import re
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from lxml import etree

from sfera.protocol.faults import Fault, InvalidInput, TooLarge

Element = etree._Element

MAX_DEPTH = 64
XSI = "{http://www.w3.org/2001/XMLSchema-instance}"
_LOCATION_HINTS = (XSI + "noNamespaceSchemaLocation", XSI + "schemaLocation")
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_BOMS = (
    (b"\xff\xfe\0\0", "utf-32"),
    (b"\0\0\xfe\xff", "utf-32"),
    (b"\xef\xbb\xbf", "utf-8-sig"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_MARKS = tuple(mark for mark, _ in _BOMS)
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
_NEEDS_CARE = re.compile(r'[^\x20-\x7e]|[&<>"]')
_PROLOG = re.compile(rb"(?>\s+|<\?.*?\?>|<!--.*?-->)*+(?=<!DOCTYPE)", re.DOTALL)
# .NET declares UTF-16 when it writes to a string, whatever becomes of the string. If this matches
# byte for byte, the declaration is wrong.
_NOT_UTF_16 = re.compile(rb"""\A(<\?xml[^>]*?encoding\s*=\s*["'])(?i:utf-16)""")
_BLANK_CONTENT = re.compile(rb">[ \t\n]+</")
_WHITESPACE = " \t\r\n"
# libxml2 keeps an element's line in 16 bits, and gives this one for all that follow.
_LAST_LINE = 65535
_SAFELY: dict[str, Any] = {
    "resolve_entities": False,
    "no_network": True,
    "load_dtd": False,
    "remove_comments": True,
    "remove_pis": True,
    "collect_ids": False,
}
_local = threading.local()


def _parser(remove_blank_text: bool) -> etree.XMLParser:
    # A parser is locked while it works, so threads that shared one would wait for each other.
    parsers: dict[bool, etree.XMLParser] = vars(_local).setdefault("parsers", {})
    if remove_blank_text not in parsers:
        parsers[remove_blank_text] = etree.XMLParser(remove_blank_text=remove_blank_text, **_SAFELY)
    return parsers[remove_blank_text]


def _as_marked(data: bytes) -> bytes:
    """Let a byte-order mark win over the declaration, which editors leave alone when they re-encode."""
    if not data.startswith(_MARKS):
        return _NOT_UTF_16.sub(rb"\1UTF-8", data) if _NOT_UTF_16.match(data) else data
    encoding = next(encoding for mark, encoding in _BOMS if data.startswith(mark))
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InvalidInput(Fault(f"the text is not valid {encoding}: {error.reason}")) from None
    return _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text).encode()


@cache
def _too_deep(max_depth: int) -> etree.XPath:
    return etree.XPath("/*" * (max_depth + 1))


def parse(data: bytes, *, max_depth: int = MAX_DEPTH) -> Element:
    """Parse without DTDs, entities or network access. Comments and indentation are dropped."""
    if not data.strip():
        raise InvalidInput(Fault("there is no content; XML was expected"))
    data = _as_marked(data)
    # libxml2 drops indentation quickly, but mistakes for it the spaces of a text that come before a
    # carriage return, a comment, a CDATA section or a processing instruction.
    plain = b"\r" not in data and b"<!" not in data and data.find(b"<?", 1) < 0
    if not plain and (prolog := _PROLOG.match(data)):
        raise _doctype(prolog[0].count(b"\n") + 1)
    try:
        root = etree.fromstring(data, _parser(remove_blank_text=plain))
    except etree.XMLSyntaxError as error:
        raise _explain(error, max_depth) from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise _doctype(None)  # In an encoding that the search above cannot read.
    if data.count(b"<") > max_depth and _too_deep(max_depth)(root):
        raise _depth(max_depth)
    if not plain:
        _drop_indentation(root)
    return root


def _drop_indentation(root: Element) -> None:
    for element in root.iter():
        if (text := element.text) and len(element) and not text.strip(_WHITESPACE):
            element.text = None
        if (tail := element.tail) and not tail.strip(_WHITESPACE):
            element.tail = None


def _doctype(line: int | None) -> InvalidInput:
    return InvalidInput(Fault("a DOCTYPE is not allowed", line=line))


def _depth(max_depth: int) -> TooLarge:
    return TooLarge(Fault(f"elements are nested more than {max_depth} deep"))


def _explain(error: etree.XMLSyntaxError, max_depth: int) -> InvalidInput:
    cause = re.sub(r", line \d+, column \d+.*", "", error.msg or "", flags=re.DOTALL).strip()
    if "Excessive depth" in cause:
        return _depth(max_depth)
    if error.code in (etree.ErrorTypes.ERR_INVALID_ENCODING, etree.ErrorTypes.IO_ENCODER):
        cause += '; save it as UTF-8, or declare its encoding: <?xml version="1.0" encoding="ISO-8859-1"?>'
    return InvalidInput(Fault(f"not well-formed XML: {cause}", line=error.lineno))


def serialize(element: Element) -> bytes:
    """UTF-8 with no declaration, so that it can be spliced into a message."""
    return etree.tostring(element, encoding="utf-8", xml_declaration=False, with_tail=False)


def pretty(element: Element) -> bytes:
    """A file for people to read."""
    return etree.tostring(element, encoding="UTF-8", xml_declaration=True, pretty_print=True, with_tail=False)


def drop_schema_hints(element: Element) -> None:
    """Remove `xsi:schemaLocation`, which names a file on the author's machine and is not content."""
    etree.strip_attributes(element, *_LOCATION_HINTS)
    etree.cleanup_namespaces(element)


def parent_of(element: Element) -> Element:
    parent = element.getparent()
    assert parent is not None, "a root cannot be asked for its parent"
    return parent


def detach(element: Element) -> None:
    parent = parent_of(element)
    parent.remove(element)
    # Indentation left behind would be invalid in an element that its schema declares empty.
    parent.text = None


def content_digest(element: Element) -> str:
    """Equal for the same content, whatever its indentation, comments and attribute order."""
    canonical = etree.tostring(element, method="c14n", exclusive=True)
    # Editors also indent between the tags of an element that holds nothing.
    return hashlib.sha256(_BLANK_CONTENT.sub(b"></", canonical)).hexdigest()[:32]


def path_of(element: Element) -> str:
    return element.getroottree().getpath(element)


def name_document(root: Element, file: str) -> None:
    """Makes `fault_at` name the file, where a call has brought several."""
    root.getroottree().docinfo.URL = file or None


def fault_at(element: Element, reason: str) -> Fault:
    tree = element.getroottree()
    return Fault(reason, tree.getpath(element), known_line(element.sourceline), tree.docinfo.URL)


def known_line(line: int | None) -> int | None:
    """A line as libxml2 gives it, or None where it has lost count."""
    return line if line and line < _LAST_LINE else None


def with_lines(faults: Sequence[Fault], data: bytes) -> list[Fault]:
    """The faults of the well-formed document `data`, with the lines that libxml2 could not count."""
    if all(fault.line or not fault.path for fault in faults):
        return list(faults)
    parser = etree.XMLPullParser(events=("start",), **_SAFELY)
    lines: dict[Element, int] = {}
    for number, line in enumerate(_as_marked(data).splitlines(keepends=True), 1):
        parser.feed(line)
        lines.update((element, number) for _, element in parser.read_events())
    root = parser.close()

    def located(fault: Fault) -> Fault:
        # A prefix means nothing outside the document, so XPath cannot follow a path that has one.
        if fault.line or not fault.path or ":" in fault.path:
            return fault
        return replace(fault, line=lines[root.xpath(fault.path.partition("/@")[0])[0]])

    return [located(fault) for fault in faults]


def is_true(value: str | None) -> bool:
    """An `xs:boolean`; false when it is absent."""
    return value is not None and value.strip() in ("true", "1")


def number(text: str | None) -> float | None:
    """An `xs:double`; None when it is absent, infinite or not a number."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def decimal(value: float, places: int = 3) -> str:
    """With no exponent, and no zeros at its end."""
    return f"{value:.{places}f}".rstrip("0").removesuffix(".")


def words_of(element: Element) -> str:
    """A text in a language, as any edition writes it."""
    return element.get("text") or element.get("messageString") or ""


def escape(text: str) -> str:
    """`text`, safe between tags and in a quoted attribute. What XML cannot hold becomes U+FFFD."""
    if _NEEDS_CARE.search(text) is None:
        return text
    return _NOT_IN_XML.sub("\ufffd", text).translate(_ESCAPES)

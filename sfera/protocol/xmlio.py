"""The one place where bytes become XML and XML becomes bytes."""

import hashlib
import re
import threading
from functools import cache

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
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
_NEEDS_CARE = re.compile(r'[^\x20-\x7e]|[&<>"]')
_local = threading.local()


def _parser() -> etree.XMLParser:
    # A parser is locked while it works, so threads that shared one would wait for each other.
    parser: etree.XMLParser | None = getattr(_local, "parser", None)
    if parser is None:
        parser = _local.parser = etree.XMLParser(
            resolve_entities=False,
            no_network=True,
            load_dtd=False,
            remove_comments=True,
            remove_pis=True,
            remove_blank_text=True,
            collect_ids=False,
        )
    return parser


def _as_marked(data: bytes) -> bytes:
    """Let a byte-order mark win over the declaration, which editors leave alone when they re-encode."""
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            try:
                text = data.decode(encoding)
            except UnicodeDecodeError as error:
                raise InvalidInput(Fault(f"the text is not valid {encoding}: {error.reason}")) from None
            return _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text).encode()
    return data


@cache
def _too_deep(max_depth: int) -> etree.XPath:
    return etree.XPath("/*" * (max_depth + 1))


def parse(data: bytes, *, max_depth: int = MAX_DEPTH) -> Element:
    """Parse without DTDs, entities or network access. Comments and indentation are dropped."""
    if not data.strip():
        raise InvalidInput(Fault("there is no content; XML was expected"))
    data = _as_marked(data)
    try:
        root = etree.fromstring(data, _parser())
    except etree.XMLSyntaxError as error:
        raise _explain(error, data, max_depth) from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise _doctype(data)
    if data.count(b"<") > max_depth and _too_deep(max_depth)(root):
        raise _depth(max_depth)
    return root


def _doctype(data: bytes) -> InvalidInput:
    line = data.count(b"\n", 0, max(data.find(b"<!DOCTYPE"), 0)) + 1
    return InvalidInput(Fault("a DOCTYPE is not allowed", line=line))


def _depth(max_depth: int) -> TooLarge:
    return TooLarge(Fault(f"elements are nested more than {max_depth} deep"))


def _explain(error: etree.XMLSyntaxError, data: bytes, max_depth: int) -> InvalidInput:
    if b"<!DOCTYPE" in data:
        return _doctype(data)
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


def content_digest(element: Element) -> str:
    """Equal for the same content, whatever its indentation, comments and attribute order."""
    return hashlib.sha256(etree.tostring(element, method="c14n", exclusive=True)).hexdigest()[:32]


def path_of(element: Element) -> str:
    return element.getroottree().getpath(element)


def fault_at(element: Element, reason: str) -> Fault:
    return Fault(reason, path=path_of(element), line=element.sourceline)


def escape(text: str) -> str:
    """`text`, safe between tags and in a quoted attribute. What XML cannot hold becomes U+FFFD."""
    if _NEEDS_CARE.search(text) is None:
        return text
    return _NOT_IN_XML.sub("\ufffd", text).translate(_ESCAPES)

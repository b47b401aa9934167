"""The parts of a multipart form. It is known by its first line, which is its boundary."""

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final

from python_multipart.multipart import MultipartParser, parse_options_header

from sfera.archives.wrappings import FORM, wrapping_of
from sfera.protocol.faults import Fault, InvalidInput, shown

_FIRST_BOUNDARY: Final = re.compile(rb"[\r\n]*--([ -~]*?) *(\r?)\n")
_BEFORE_TEXT: Final = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
_CHUNK: Final = 1 << 16


@dataclass(slots=True)
class _Part:
    headers: list[tuple[bytearray, bytearray]] = field(default_factory=list)
    content: bytearray = field(default_factory=bytearray)

    def header(self, name: bytes) -> bytes:
        return next((bytes(value) for key, value in self.headers if key.lower() == name), b"")


def without_preamble(body: bytes, content_type: str | None) -> bytes:
    """Text may stand before a form's first boundary. Any other body is left as it is."""
    kind, options = parse_options_header(content_type)
    if not kind.startswith(b"multipart/") or b"boundary" not in options or wrapping_of(body):
        return body
    return body[body.find(b"\n--" + options[b"boundary"]) + 1 :]


def files_of(form: bytes) -> Iterator[tuple[str, bytes | None]]:
    """Names and contents; None for the part that a browser sends where no file was chosen."""
    for number, part in enumerate(_parts(form), 1):
        options = parse_options_header(part.header(b"content-disposition"))[1]
        name = (options.get(b"filename") or options.get(b"name", b"")).decode(errors="replace")
        content = bytes(part.content)
        if part.header(b"content-transfer-encoding").lower() == b"base64":
            content = base64.b64decode(content)
        if not options.get(b"filename") and not content:
            yield name, None
        elif b"filename" in options or _is_document(content):
            yield name or f"part {number}", content
        else:
            reason = f"the field {shown(name)} of the {FORM} is no file; options go in the query"
            raise InvalidInput(Fault(reason))


def _is_document(content: bytes) -> bool:
    return content.lstrip(_BEFORE_TEXT).startswith((b"<", b"{", b"[")) or wrapping_of(content) is not None


def _parts(form: bytes) -> Iterator[_Part]:
    first = _FIRST_BOUNDARY.match(form)
    if first is None or not first[2]:
        raise InvalidInput(Fault(f"the lines of a {FORM} must end in CR LF"))
    part, whole, ends = _Part(), list[_Part](), list[bool]()

    def end_part() -> None:
        nonlocal part
        whole.append(part)
        part = _Part()

    parser = MultipartParser(
        first[1],
        {
            "on_header_begin": lambda: part.headers.append((bytearray(), bytearray())),
            "on_header_field": lambda data, start, end: part.headers[-1][0].extend(data[start:end]),
            "on_header_value": lambda data, start, end: part.headers[-1][1].extend(data[start:end]),
            "on_part_data": lambda data, start, end: part.content.extend(data[start:end]),
            "on_part_end": end_part,
            "on_end": lambda: ends.append(True),
        },
    )
    for start in range(0, len(form), _CHUNK):
        parser.write(form[start : start + _CHUNK])
        yield from whole
        whole.clear()
        if ends:
            return
    raise EOFError("its closing boundary is missing")

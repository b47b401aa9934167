"""What a file is wrapped in, by its content."""

import re
from typing import Final

# Enough to tell any of them by.
HEAD_BYTES: Final = 512

ZIP: Final = "zip archive"
TAR: Final = "tar archive"
GZIP: Final = "gzip file"
BZIP2: Final = "bzip2 file"
XZ: Final = "xz file"
FORM: Final = "multipart form"

_MARKS: Final = {
    ZIP: rb"PK(?:\x03\x04|\x05\x06|\x07\x08)",
    GZIP: rb"\x1f\x8b",
    BZIP2: rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    XZ: rb"\xfd7zXZ\x00",
    # A header's checksum is six octal digits and a zero byte, also in the oldest form, which has no mark.
    TAR: rb"(?s:.{257}ustar(?:\x0000|  \x00)|.{148}[ 0-7]{5}[0-7]\x00 )",
    FORM: rb"[\r\n]*--[ -~]{1,72}\r?\n(?i:content-)",
    "7z archive": rb"7z\xbc\xaf\x27\x1c",
    "rar archive": rb"Rar!\x1a\x07",
    "zstd file": rb"\x28\xb5\x2f\xfd",
    "lz4 file": rb"\x04\x22\x4d\x18",
    "lzma file": rb"\x5d\x00\x00",
    "compress (.Z) file": rb"\x1f\x9d",
    "zlib (deflate) stream": rb"\x78[\x01\x9c\xda]",
    "cabinet (.cab) archive": rb"MSCF\x00\x00",
}
_ANY_MARK: Final = re.compile(b"|".join(b"(%s)" % mark for mark in _MARKS.values()))


def wrapping_of(data: bytes) -> str | None:
    """In words. None for a plain file."""
    found = _ANY_MARK.match(data, 0, HEAD_BYTES)
    return list(_MARKS)[found.lastindex - 1] if found and found.lastindex else None

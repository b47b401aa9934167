"""The entries of each wrapping that can be read. None of them is unpacked here."""

import bz2
import gzip
import lzma
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from io import BufferedIOBase, BytesIO
from typing import IO, Final, NamedTuple

from sfera.archives import forms
from sfera.archives.wrappings import BZIP2, FORM, GZIP, TAR, XZ, ZIP
from sfera.protocol.faults import Fault, InvalidInput, TooLarge

MAX_ENTRIES: Final = 20_000
TOO_MANY: Final = Fault(f"there are more than {MAX_ENTRIES} files and folders in this, which is the limit")
# What the libraries raise for data that is damaged or cut short.
DAMAGE: Final = (
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)

Stream = IO[bytes] | BufferedIOBase

STREAMS: Final[dict[str, Callable[[BytesIO], Stream]]] = {GZIP: gzip.open, BZIP2: bz2.open, XZ: lzma.open}

# zipfile unpacks these in steps of any size, or not at all.
_OTHER_METHODS: Final = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "zstd", 95: "xz", 98: "PPMd"}
_ENCRYPTED: Final = 0x1
_OFFICE_MARKS: Final = ("[Content_Types].xml", "META-INF/manifest.xml")


class Entry(NamedTuple):
    name: str
    # None for a folder.
    open: Callable[[], Stream] | None


def _zip_entries(data: bytes) -> Iterator[Entry]:
    # zipfile reads the whole directory before it gives the first entry.
    if data.count(b"PK\x01\x02") > MAX_ENTRIES:
        raise TooLarge(TOO_MANY)
    try:
        archive = zipfile.ZipFile(BytesIO(data))
    except zipfile.BadZipFile:
        raise EOFError("its list of files cannot be read") from None
    if any(name in _OFFICE_MARKS for name in archive.namelist()):
        raise InvalidInput(Fault("this zip archive is an office document, such as a spreadsheet"))

    def opened(info: zipfile.ZipInfo) -> Stream:
        if info.flag_bits & _ENCRYPTED:
            raise InvalidInput(Fault("it is encrypted; make the zip archive without a password"))
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            method = _OTHER_METHODS.get(info.compress_type, f"method {info.compress_type}")
            raise InvalidInput(Fault(f"it is packed with {method}; make the zip archive with Deflate"))
        if stat.S_ISLNK(info.external_attr >> 16):
            raise _no_file(ZIP)
        return archive.open(info)

    for info in archive.infolist():
        name = info.filename.replace("\\", "/")
        yield Entry(name, None if name.endswith("/") else partial(opened, info))


def _tar_entries(data: bytes) -> Iterator[Entry]:
    def opened(info: tarfile.TarInfo) -> Stream:
        if not info.isreg() or info.issparse():
            raise _no_file(TAR)
        return BytesIO(data[info.offset_data : info.offset_data + info.size])

    end = 0
    with tarfile.open(fileobj=BytesIO(data), mode="r:", encoding="utf-8", errors="replace") as archive:
        for info in archive:
            end = info.offset_data + info.size
            # What a hard link stands for has come before it.
            yield Entry(info.name, None if info.isdir() or info.islnk() else partial(opened, info))
    # tarfile takes a header that is damaged or missing for the end.
    if len(data) - end < tarfile.BLOCKSIZE or data.count(0, end) < len(data) - end:
        raise EOFError("its end mark is missing")


def _no_file(wrapping: str) -> InvalidInput:
    return InvalidInput(Fault(f"in the {wrapping}, this is a link or the like, and no plain file"))


def _form_entries(data: bytes) -> Iterator[Entry]:
    for name, content in forms.files_of(data):
        yield Entry(name, None if content is None else partial(BytesIO, content))


HOLDERS: Final[dict[str, Callable[[bytes], Iterator[Entry]]]] = {
    ZIP: _zip_entries,
    TAR: _tar_entries,
    FORM: _form_entries,
}

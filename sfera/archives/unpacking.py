"""From a wrapping to the plain files in it, within limits on their size, number and nesting."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import PurePosixPath
from typing import Final, NamedTuple

from sfera.archives.entries import DAMAGE, HOLDERS, MAX_ENTRIES, STREAMS, TOO_MANY, Entry, Stream
from sfera.archives.wrappings import FORM, HEAD_BYTES, wrapping_of
from sfera.protocol.faults import Fault, InvalidInput, TooLarge, printable, shortened

# A compressed form that holds a tar.gz has four.
MAX_NESTING: Final = 5
XML: Final = (".xml",)
JSON_OR_XML: Final = (".xml", ".json")
COMPRESSED: Final = (".gz", ".bz2", ".xz")
ARCHIVES: Final = (*COMPRESSED, ".zip", ".tar", ".tgz", ".tbz2", ".txz", ".7z", ".rar", ".zst")

_LONGEST_NAME: Final = 300
_LISTED_NAMES: Final = 5
_CHUNK: Final = 1 << 20
# What tar adds to a file, at most: two headers, their contents and padding.
_TAR_BYTES: Final = 2048
_LITTER: Final = ("__MACOSX", "Thumbs.db", "desktop.ini")

_File = tuple[str, Callable[[], Stream]]


class Member(NamedTuple):
    # Its path in the wrapping. Empty for a file that is only compressed, or not wrapped at all.
    name: str
    data: bytes


class Contents(NamedTuple):
    wrapping: str | None
    members: list[Member]
    # In words, which of an archive's files have another suffix than those asked for.
    omission: str | None


def unpack(
    data: bytes,
    suffixes: tuple[str, ...],
    limit: int,
    pause: Callable[[], None] = lambda: None,
    also: tuple[str, ...] = (),
) -> Contents:
    """`data` itself if it is not wrapped. Otherwise at least one file, and no more than `limit` bytes.

    An archive is read as a folder is: its files with one of `suffixes` or named as in `also`, in the order
    of their names. A form's files are all taken, in its order. Raises InvalidInput.
    """
    wrapping, work = wrapping_of(data), _Unpacking((*suffixes, *also), limit, pause)
    work.take("", data, 0)
    wanted, others = f"{' or '.join(suffixes)} file", some(work.left_out)
    if not work.members:
        raise InvalidInput(Fault(f"the {wrapping} holds no {wanted}" + (others and f", only {others}")))
    return Contents(wrapping, work.members, f"left out, as no {wanted}: {others}" if others else None)


def some(names: list[str]) -> str:
    more = len(names) - _LISTED_NAMES
    return ", ".join(names[:_LISTED_NAMES]) + (f" and {more} more" if more > 0 else "")


@contextmanager
def faults_in(name: str) -> Iterator[None]:
    """Gives the name of a member to the faults that name no file yet."""
    try:
        yield
    except InvalidInput as error:
        if not name:
            raise
        raise type(error)(replace(each, file=each.file or name) for each in error.faults) from None


@contextmanager
def _reading(wrapping: str, name: str) -> Iterator[None]:
    with faults_in(name):
        try:
            yield
        except InvalidInput:
            raise
        except DAMAGE as error:
            cause = shortened(printable(error), _LONGEST_NAME)
            raise InvalidInput(Fault(f"the {wrapping} is damaged or cut short: {cause}")) from None


class _Unpacking:
    def __init__(self, endings: tuple[str, ...], limit: int, pause: Callable[[], None]) -> None:
        self.members: list[Member] = []
        self.left_out: list[str] = []
        self._endings, self._limit, self._pause = (*endings, *ARCHIVES), limit, pause
        self._entries = 0
        self._names: Counter[str] = Counter()
        # The bytes that are left for plain files, and for the archives on the way to them.
        self._room = {True: limit, False: limit + MAX_ENTRIES * _TAR_BYTES}

    def take(self, name: str, data: bytes, depth: int) -> None:
        wrapping = wrapping_of(data)
        if wrapping is None:
            self.members.append(Member(self._unique(name), data))
            return
        with _reading(wrapping, name):
            if depth >= MAX_NESTING:
                raise TooLarge(Fault(f"this {wrapping} is inside {MAX_NESTING} others, which is the limit"))
            if wrapping in STREAMS:
                files: list[_File] = [(name, partial(STREAMS[wrapping], BytesIO(data)))]
            elif wrapping in HOLDERS:
                files = self._files(name, wrapping, HOLDERS[wrapping](data))
            else:
                raise InvalidInput(Fault(f"this {wrapping} cannot be read; use zip, gzip or tar.gz"))
        for inner, opened in files:
            self._pause()
            with _reading(wrapping, inner), opened() as stream:
                content = self._read(wrapping, stream)
            self.take(inner, content, depth + 1)

    def _files(self, holder: str, wrapping: str, entries: Iterator[Entry]) -> list[_File]:
        files = []
        for entry in entries:
            self._entries += 1
            if self._entries > MAX_ENTRIES:
                raise TooLarge(TOO_MANY)
            path = PurePosixPath(printable(entry.name[-_LONGEST_NAME:]).lstrip("/"))
            if entry.open is None or _is_litter(path):
                continue
            name = f"{holder}/{path}" if holder else str(path)
            if wrapping == FORM or path.name.lower().endswith(self._endings):
                files.append((name, entry.open))
            else:
                self.left_out.append(name)
        return files if wrapping == FORM else sorted(files, key=lambda each: each[0].split("/"))

    def _read(self, wrapping: str, stream: Stream) -> bytes:
        """No size that an archive declares is believed."""
        chunks = [stream.read(HEAD_BYTES)]
        is_plain = wrapping_of(chunks[0]) is None
        while chunks[-1]:
            self._room[is_plain] -= len(chunks[-1])
            if self._room[is_plain] < 0:
                reason = f"the {wrapping} unpacks to more than {self._limit} bytes"
                raise TooLarge(Fault(f"{reason}, which is the limit (limits.push_bytes)"))
            chunks.append(stream.read(_CHUNK))
        return b"".join(chunks)

    def _unique(self, name: str) -> str:
        """A form, and even an archive, may have two files of one name."""
        self._names[name] += 1
        if self._names[name] == 1:
            return name
        path = PurePosixPath(name)
        return self._unique(f"{name.removesuffix(path.suffix)} ({self._names[name]}){path.suffix}")


def _is_litter(path: PurePosixPath) -> bool:
    """What a file manager or an editor leaves in a folder."""
    return path.name.startswith((".", "~$")) or any(part in _LITTER for part in path.parts)

"""The files that a user names, with each archive in the place of a folder."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from sfera.archives.unpacking import ARCHIVES, COMPRESSED, Member, some, unpack
from sfera.archives.wrappings import HEAD_BYTES, wrapping_of
from sfera.failures import Failure
from sfera.files import file_errors, input_files, read_file
from sfera.protocol.faults import Fault, InvalidInput


@dataclass(frozen=True, slots=True)
class Source:
    # A member's is that of its archive, followed by its own.
    path: Path
    # False for one that was found in a folder or an archive.
    is_named: bool
    # None for a file that can be read again.
    content: bytes | None = None

    def read(self) -> bytes:
        return read_file(self.path) if self.content is None else self.content


@dataclass(frozen=True, slots=True)
class Sources:
    """Raises WrongCall for a path that is not there, and Failure for an archive that cannot be read."""

    suffixes: tuple[str, ...]
    # Gives the bytes that one archive may unpack to. It is asked only when one is met.
    limit: Callable[[], int]
    warn: Callable[[str], None]
    # An archive of which a file would be left out is refused.
    is_pedantic: bool = False

    def under(self, paths: list[Path], also: tuple[str, ...] = ()) -> list[Source]:
        """`also` are names that are wanted from an archive besides."""
        for folder in filter(Path.is_dir, paths):
            self._tell_of_archives(folder)
        named = set(paths)
        files = input_files(paths, self.suffixes, COMPRESSED)
        return [each for file in files for each in self.in_file(file, file in named, also)]

    def only(self, path: Path) -> Source:
        first, *others = self.in_file(path)
        if others:
            names = some([str(each.path.relative_to(path)) for each in (first, *others)])
            raise Failure(f"{path}: one file is wanted here, and this archive holds {names}")
        return first

    def in_file(self, file: Path, is_named: bool = True, also: tuple[str, ...] = ()) -> Iterator[Source]:
        with file_errors(file), file.open("rb") as opened:
            head = opened.read(HEAD_BYTES)
            if wrapping_of(head) is None:
                # A pipe can be read only once.
                yield Source(file, is_named, None if file.is_file() else head + opened.read())
                return
            limit = self.limit()
            data = head + opened.read(limit + 1)
        for name, content in self._members(file, data, limit, also):
            yield Source(file / name, is_named and not name, content)

    def _members(self, file: Path, data: bytes, limit: int, also: tuple[str, ...]) -> Iterable[Member]:
        try:
            if len(data) > limit:
                reason = f"this {wrapping_of(data)} is larger than {limit} bytes"
                raise InvalidInput(Fault(f"{reason}, which is the limit (limits.push_bytes)"))
            contents = unpack(data, self.suffixes, limit, also=also)
        except InvalidInput as error:
            raise Failure(*(each.in_file(file / (each.file or "")) for each in error.faults)) from None
        if contents.omission and self.is_pedantic:
            raise Failure(f"{file}: {contents.omission}")
        if contents.omission:
            self.warn(f"{file}: {contents.omission}")
        return contents.members

    def _tell_of_archives(self, folder: Path) -> None:
        """One that lies among the files is often an earlier state of them."""
        wanted = tuple(suffix + ending for suffix in self.suffixes for ending in COMPRESSED)
        archives = [
            str(file)
            for file in sorted(folder.rglob("*"))
            if file.suffix.lower() in ARCHIVES and not file.name.lower().endswith(wanted)
        ]
        if archives:
            self.warn(f"left out, since an archive is read only if it is named: {some(archives)}")

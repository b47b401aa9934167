"""The files that a user names. Whatever is in the way raises WrongCall."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sfera.failures import WrongCall


@contextmanager
def file_errors(path: Path | None = None, kind: type[Exception] = WrongCall) -> Iterator[None]:
    """Names `path`, or else the file that the system names."""
    try:
        yield
    except OSError as error:
        raise kind(f"{path or error.filename}: {error.strerror}") from None


def read_file(path: Path) -> bytes:
    with file_errors(path):
        return path.read_bytes()


def input_files(
    paths: Iterable[Path], suffixes: tuple[str, ...] = (".xml",), compressed: tuple[str, ...] = ()
) -> list[Path]:
    """The files that were named, and those with one of `suffixes` anywhere under the folders named.

    One of `compressed` may follow the suffix.
    """
    endings = tuple(suffix + ending for suffix in suffixes for ending in ("", *compressed))
    files: list[Path] = []
    for path in paths:
        if path.is_dir():
            found = sorted(
                file
                for file in path.rglob("*")
                if file.name.lower().endswith(endings) and file.is_file() and not file.name.startswith(".")
            )
            if not found:
                raise WrongCall(f"{path}: no {' or '.join(suffixes)} files in this folder")
            files += found
        elif path.exists():
            files.append(path)
        else:
            raise WrongCall(f"{path}: no such file or folder")
    return list(dict.fromkeys(files))


@contextmanager
def opened_recording(file: Path, append: bool, remedy: str) -> Iterator[BinaryIO]:
    """A recording cannot be made again, so none is ever written over."""
    with file_errors(file):
        has_content = file.is_file() and file.stat().st_size > 0
        if has_content and not append:
            raise WrongCall(f"{file}: it is there already{remedy}")
        output = file.open("a+b" if has_content else "ab")
        if has_content:
            output.seek(-1, 2)
            output.write(b"" if output.read(1) == b"\n" else b"\n")
    try:
        yield output
    finally:
        with suppress(OSError):  # Each line was flushed, so the recorder has met the same failure.
            output.close()

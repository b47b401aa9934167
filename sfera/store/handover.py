"""Puts a restored SQLite file in the place of the database, whose own files are kept beside it."""

import os
import time
from pathlib import Path
from typing import Final

_COMPANIONS: Final = ("-wal", "-shm", "-journal")


def handover_of(file: Path) -> Path:
    """Where `sfera restore` leaves the file that is to take the place of this one."""
    return Path(f"{file.resolve()}.restore")


def kept_aside(file: Path) -> set[Path]:
    """The databases that restores have replaced, without their logs."""
    real = file.resolve()
    found = (each for each in real.parent.iterdir() if each.name.startswith(f"{real.name}.replaced-"))
    return {each for each in found if not each.name.endswith(_COMPANIONS)}


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def switch_over(file: Path) -> None:
    """For the holder of the lock, with no connection open. If it is cut short, the next start finishes it."""
    # SQLite keeps the log beside the file that a link leads to.
    real, stamp = file.resolve(), time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    aside = real.with_name(f"{real.name}.replaced-{stamp}")
    while aside.exists():
        aside = aside.with_name(f"{aside.name}+")
    for suffix in (*_COMPANIONS, ""):
        if (part := Path(f"{real}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    handover_of(file).rename(real)
    sync(real.parent)

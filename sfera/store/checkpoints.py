"""Moves SQLite's write-ahead log into its main file, so that no commit has to."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Final

from sfera.store.database import Connection

# In pages: a log of this length is started afresh, and the writer waits while at most so many are moved.
LONG_LOG: Final = 10_000
_LITTLE: Final = 2000
_PASSES: Final = 4


def move_log(mover: Connection, guard: Connection) -> tuple[int, int]:
    """Gives the pages in the log, and how many of them are now in the main file too.

    Up to SQLite 3.51.2 a checkpoint can lose commits if a writer starts the log afresh just as it begins
    (the WAL-reset bug). A reader rules that out: either it reads from the log, which then cannot be
    started afresh, or from the main file alone, which a checkpoint then leaves untouched.
    """
    guard.text("BEGIN")
    try:
        guard.text("PRAGMA schema_version")
        _, pages, moved = mover.text("PRAGMA wal_checkpoint(PASSIVE)")[0]
    finally:
        guard.text("ROLLBACK")
    return pages, moved


class Checkpoints:
    """Close it after all connections: closing any descriptor of a file drops the process's locks on it."""

    def __init__(self, file: Path, no_writing: AbstractContextManager[object]) -> None:
        self._descriptor = os.open(file, os.O_RDONLY)
        self._no_writing = no_writing
        self._moved = 0

    def make(self, move: Callable[[], tuple[int, int]]) -> None:
        """The log starts afresh only when all of it has been moved, which under steady load never happens.

        So the writer has to wait for the last few pages of a long log.
        """
        for _ in range(_PASSES):
            before = self._moved
            pages, self._moved = move()
            if pages < LONG_LOG or pages - self._moved > _LITTLE:
                return
            # SQLite leaves this to the checkpoint that catches up.
            os.fsync(self._descriptor)
            if self._moved - before <= _LITTLE:
                break
        with self._no_writing:
            self._moved = move()[1]

    def close(self) -> None:
        os.close(self._descriptor)

"""Moves SQLite's write-ahead log into its main file on a thread of its own, so that no commit waits for it.

The log starts afresh only when a checkpoint has caught up with it. Under steady load these never do, so the
writer still makes one when the log is long, and finds little left to move.
"""

import threading
from contextlib import closing, suppress
from typing import Final

from sfera.gateway.storage import StoreDown
from sfera.store.database import Connection, Database

_INTERVAL: Final = 0.5


class Checkpoints:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sfera-checkpoints", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._stopping.wait(_INTERVAL):
            # The writer meets the same trouble, and reports it.
            with suppress(StoreDown), closing(Connection(self._database)) as connection:
                connection.text("PRAGMA wal_checkpoint(PASSIVE)")

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()

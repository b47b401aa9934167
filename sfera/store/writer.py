"""Transactions and locks on the one connection that writes."""

from collections.abc import Iterable
from typing import Final

import sqlalchemy as sa

from sfera.store.database import LOCKING, Connection, Statement

# In kB. With the default of 2 MB, pages of the indexes are read again for each message.
_SQLITE_SETTINGS: Final = "PRAGMA cache_size = -32000"
# A working gateway uses this connection ten times a second. A frozen or cut-off one loses its locks.
# Three waits for a lock outlast those 5 s, and end while the engine is still willing to try again.
_POSTGRES_SETTINGS: Final = (
    f"SET application_name = '{LOCKING}'; SET lock_timeout = '1750ms'; SET synchronous_commit = on;"
    " SET idle_in_transaction_session_timeout = '5s'; SET idle_session_timeout = '5s'"
)
_LOCK: Final[Statement] = lambda _: sa.text(
    "SELECT pg_advisory_lock(CAST(:space AS integer), n) FROM unnest(CAST(:numbers AS integer[])) AS n"
)


class Writer:
    """The connection that writes, with what has been set on it."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.is_durable = True
        self.in_transaction = False
        self.holds_locks = False
        connection.text(_SQLITE_SETTINGS if connection.sql.is_sqlite else _POSTGRES_SETTINGS)

    def begin(self, *, durable: bool = True) -> None:
        if self.in_transaction:
            return
        is_sqlite = self.connection.sql.is_sqlite
        if is_sqlite and durable != self.is_durable:
            self.connection.text(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self.is_durable = durable
        self.connection.text(
            "BEGIN IMMEDIATE"
            if is_sqlite
            else "BEGIN"
            if durable
            else "BEGIN; SET LOCAL synchronous_commit = off"
        )
        self.in_transaction = True

    def end(self, how: str) -> None:
        if self.in_transaction:
            self.connection.text(how)
            self.in_transaction = False

    def lock(self, space: int, numbers: Iterable[int]) -> None:
        """These outlast the commit, until `unlock`. In order, so that two gateways seldom deadlock."""
        self.holds_locks = True
        self.connection.run(_LOCK, space=space, numbers=sorted(numbers))

    def unlock(self) -> None:
        if self.holds_locks:
            self.connection.text("SELECT pg_advisory_unlock_all()")
            self.holds_locks = False

"""Finds a connection pooler that passes one session of PostgreSQL from client to client."""

from typing import Any, Final

import sqlalchemy as sa

REFUSAL: Final = (
    "it is reached through PgBouncer, or a pooler like it, in transaction or statement mode. Gateways keep"
    " each other off a train by locks that belong to a session. Set pool_mode = session for this database,"
    " or connect to PostgreSQL itself"
)


def shares_sessions(engine: sa.Engine) -> bool:
    """Two clients meet the same process of the server, or one client meets several."""
    with engine.connect() as first:
        driver: Any = first.connection.driver_connection
        seen = {_process(first)}
        # A pooler makes up the number that it gives a client with its login.
        if seen == {driver.info.backend_pid}:
            return False
        with engine.connect() as second:
            seen.add(_process(first))
            others = {_process(second)}
            seen.add(_process(first))
            others.update(_process(second) for _ in range(2))
    return len(seen) > 1 or len(others) > 1 or seen == others


def _process(connection: sa.Connection) -> int:
    return int(connection.exec_driver_sql("SELECT pg_backend_pid()").scalar_one())

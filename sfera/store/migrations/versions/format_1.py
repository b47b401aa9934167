"""Format 1: trains, documents, profiles, the feed, the journal and records."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    blob, time = sa.LargeBinary, sa.Double
    tables: dict[str, dict[str, Any]] = {
        "trains": {
            "*company": key,
            "*name": key,
            "?sessions": sa.Integer(),
            "?position": key,
            "due_at": time,
            "state": blob,
        },
        "documents": {"*id": key, "owner": key, "edition": sa.Integer(), "?expires_at": time, "packed": blob},
        "profiles": {
            "*name": key,
            "*version": key,
            "document": key,
            "?rolling_stock": key,
            "expires_at": time,
            "state": blob,
        },
        "feed": {"*seq": serial, "at": time, "company": key, "?train": key, "type": key, "entry": blob},
        "journal": {"*seq": serial, "at": time, "lookup": sa.BigInteger(), "?refused": key, "exchange": blob},
        "records": {"*kind": key, "*key": key, "?expires_at": time, "value": blob},
    }
    # A star marks the primary key, and a question mark a column that may be NULL.
    for table, columns in tables.items():
        op.create_table(
            table,
            *(
                sa.Column(name.lstrip("*?"), kind, primary_key=name[0] == "*", nullable=name[0] == "?")
                for name, kind in columns.items()
            ),
            sqlite_autoincrement=table == "feed",
        )
    for table, name, indexed, where_set in (
        ("trains", "listing", ["company", "name", "sessions"], None),
        ("trains", "due", ["due_at"], None),
        ("trains", "position", ["position"], "position"),
        ("documents", "owner", ["owner"], None),
        ("documents", "expiry", ["expires_at"], "expires_at"),
        ("profiles", "expiry", ["expires_at"], None),
        ("profiles", "rolling_stock", ["rolling_stock"], "rolling_stock"),
        ("feed", "train", ["train", "seq"], None),
        ("journal", "lookup", ["lookup"], None),
        ("journal", "refused", ["seq", "refused"], "refused"),
        ("records", "expiry", ["expires_at"], "expires_at"),
    ):
        condition = sa.text(f"{where_set} IS NOT NULL") if where_set else None
        op.create_index(
            f"ix_{table}_{name}", table, indexed, sqlite_where=condition, postgresql_where=condition
        )

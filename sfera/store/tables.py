"""The tables as the last migration leaves them. A test holds the two together."""

from sqlalchemy import BigInteger, Column, Double, Index, Integer, LargeBinary, MetaData, Table, Text, text

metadata = MetaData()

# Sorted by bytes in both databases, so that pages come in the same order.
Key = Text().with_variant(Text(collation="C"), "postgresql")
# In SQLite only an INTEGER primary key counts by itself.
Serial = BigInteger().with_variant(Integer(), "sqlite")


def _where_set(name: str, column: str, *columns: str) -> Index:
    condition = text(f"{column} IS NOT NULL")
    return Index(name, *(columns or [column]), sqlite_where=condition, postgresql_where=condition)


trains = Table(
    "trains",
    metadata,
    Column("company", Key, primary_key=True),
    Column("name", Key, primary_key=True),
    # The number of sessions; NULL on the second name of a train.
    Column("sessions", Integer),
    # The SP of its last position, while it has a session or plan execution reports it.
    Column("position", Key),
    Column("due_at", Double, nullable=False),
    Column("state", LargeBinary, nullable=False),
    Index("ix_trains_listing", "company", "name", "sessions"),
    Index("ix_trains_due", "due_at"),
    _where_set("ix_trains_position", "position"),
)

documents = Table(
    "documents",
    metadata,
    Column("id", Key, primary_key=True),
    Column("owner", Key, nullable=False),
    Column("edition", Integer, nullable=False),
    # NULL while its owner needs it.
    Column("expires_at", Double),
    # XML, as gateway/state/packing.py packs it.
    Column("packed", LargeBinary, nullable=False),
    Index("ix_documents_owner", "owner"),
    _where_set("ix_documents_expiry", "expires_at"),
)

profiles = Table(
    "profiles",
    metadata,
    Column("name", Key, primary_key=True),
    Column("version", Key, primary_key=True),
    Column("document", Key, nullable=False),
    # `<owner>/<rollingStockType>` of a TC.
    Column("rolling_stock", Key),
    Column("expires_at", Double, nullable=False),
    Column("state", LargeBinary, nullable=False),
    Index("ix_profiles_expiry", "expires_at"),
    _where_set("ix_profiles_rolling_stock", "rolling_stock"),
)

feed = Table(
    "feed",
    metadata,
    Column("seq", Serial, primary_key=True),
    Column("at", Double, nullable=False),
    Column("company", Key, nullable=False),
    Column("train", Key),
    Column("type", Key, nullable=False),
    Column("entry", LargeBinary, nullable=False),
    Index("ix_feed_train", "train", "seq"),
    # A cursor is never given out twice, even after retention has emptied the table.
    sqlite_autoincrement=True,
)

journal = Table(
    "journal",
    metadata,
    Column("seq", Serial, primary_key=True),
    Column("at", Double, nullable=False),
    # A hash of the train in the high half and of the message identifier in the low half, so that one
    # small index finds both a repeated message and all of a train's.
    Column("lookup", BigInteger, nullable=False),
    # The undertaking, on a message that was refused.
    Column("refused", Key),
    Column("exchange", LargeBinary, nullable=False),
    Index("ix_journal_lookup", "lookup"),
    _where_set("ix_journal_refused", "refused", "seq", "refused"),
)

# Whatever else must last: plans, infrastructure, revoked tokens, cursors.
records = Table(
    "records",
    metadata,
    Column("kind", Key, primary_key=True),
    Column("key", Key, primary_key=True),
    Column("expires_at", Double),
    Column("value", LargeBinary, nullable=False),
    _where_set("ix_records_expiry", "expires_at"),
)

"""Opens a database, brings its tables up to date, and runs statements on it."""

import fcntl
import json
import sqlite3
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Final, TextIO

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.sql import ClauseElement, ColumnElement

from sfera.failures import Failure
from sfera.files import file_errors
from sfera.gateway.state.damage import Damaged
from sfera.gateway.state.storage import Contention, StoreDown
from sfera.store import pooler, urls

SQLITE_FILE: Final = "sfera.db"
_MIGRATION_LOCK: Final = 90940
_SQLITE_PRAGMAS: Final = (
    "journal_mode = WAL",
    "synchronous = FULL",
    # See checkpoints.py.
    "wal_autocheckpoint = 0",
    # Some builds would write zeros over all that retention removes.
    "secure_delete = FAST",
    "journal_size_limit = 67108864",
)
# A database that has gone silent must not hold the gateway for long.
_POSTGRES_OPTIONS: Final = {
    "connect_timeout": "3",
    "tcp_user_timeout": "5000",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
}
_CONTENTION: Final = ("40001", "40P01", "55P03")
# Data or an index is corrupt; a table or its file is missing.
_POSTGRES_DAMAGE: Final = ("XX001", "XX002", "42P01", "58P01")
_SQLITE_DAMAGE: Final = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# For these SQLite has no code of their own.
_SQLITE_DAMAGE_WORDS: Final = ("no such table", "no such column", "unsupported file", "Could not decode")
# The `application_name` of a gateway's connection on which it takes locks.
LOCKING: Final = "sfera-gateway writer"
# No time-out of PostgreSQL runs while it waits for the rest of a statement, or for a client to read.
# So a gateway that is kept waiting ends such connections, which a role may do to its own.
END_FROZEN: Final = (
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database()"
    f" AND application_name = '{LOCKING}' AND wait_event IN ('ClientRead', 'ClientWrite')"
    " AND state_change < clock_timestamp() - interval '5s'"
)


class CannotOpen(Failure):
    """Says in one line why the database cannot be used."""


class InUse(CannotOpen):
    """Another gateway has the SQLite file."""


def file_url(path: Path) -> sa.URL:
    return sa.URL.create("sqlite", database=str(path))


def lock_file_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.lock")


def database_url(directory: Path, url: str | None = None, password_file: Path | None = None) -> sa.URL:
    """`url` if there is one, or else the SQLite file in the data directory. Raises CannotOpen."""
    if url is None:
        return file_url(directory / SQLITE_FILE)
    with file_errors(password_file, CannotOpen):
        password = password_file.read_text().strip() if password_file else None
    with CannotOpen.instead_of(ValueError):
        return urls.parse_url(url).set(password=password)


def is_damage(error: BaseException | None) -> bool:
    """Of a driver's error."""
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        return code in _SQLITE_DAMAGE or str(error).startswith(_SQLITE_DAMAGE_WORDS)
    return getattr(error, "sqlstate", None) in _POSTGRES_DAMAGE


def damage_report(database: object, cause: object) -> str:
    return f"{database} is damaged: {cause}. Put a backup in its place with `sfera restore FILE --replace`"


def read_only(file: Path) -> sqlite3.Connection:
    """It makes no checkpoint as it closes, so it leaves the file and its log as they are."""
    return sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True, isolation_level=None)


class Sql:
    """The few things that a statement says differently in the two databases."""

    def __init__(self, is_sqlite: bool) -> None:
        self.is_sqlite = is_sqlite

    def insert(self, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    def upsert(self, table: sa.Table, *updated: str) -> sqlite.Insert | postgresql.Insert:
        insert = self.insert(table)
        changes = {name: insert.excluded[name] for name in updated}
        return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=changes)

    def among(self, column: ColumnElement[Any], name: str) -> ColumnElement[bool]:
        """One parameter for the whole list, so that the statement's text never changes."""
        if self.is_sqlite:
            return column.in_(
                sa.select(sa.column("value")).select_from(sa.func.json_each(sa.bindparam(name)))
            )
        return column == sa.any_(sa.bindparam(name, type_=postgresql.ARRAY(column.type)))

    def listed(self, values: Collection[str] | Collection[int]) -> object:
        return json.dumps(list(values)) if self.is_sqlite else list(values)


Statement = Callable[[Sql], ClauseElement]


class Database:
    def __init__(self, url: sa.URL, *, exclusive: bool = True) -> None:
        """With `exclusive`, a SQLite file is refused if another gateway has it. Without, it is only read."""
        self.url = url
        self.sql = Sql(self.url.get_backend_name() == "sqlite")
        self._lock_file: TextIO | None = None
        self._compiled: dict[Statement, tuple[str, dict[str, Any]]] = {}
        with file_errors(kind=CannotOpen):
            self.engine = (self._sqlite_engine if self.sql.is_sqlite else self._postgres_engine)(exclusive)

    def __str__(self) -> str:
        return str(self.url.database) if self.sql.is_sqlite else urls.describe(self.url)

    @property
    def file(self) -> Path:
        return Path(self.url.database or "")

    def _sqlite_engine(self, exclusive: bool) -> sa.Engine:
        path = self.file
        if not exclusive:
            return sa.create_engine(
                self.url, isolation_level="AUTOCOMMIT", creator=lambda: read_only(path), poolclass=sa.NullPool
            )
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        self._lock_file = lock_file_of(path).open("w")
        try:
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock_file.close()
            raise InUse(
                f"{path.parent} is in use by another gateway; several gateways need --database postgresql://..."
            ) from None
        engine = sa.create_engine(
            self.url,
            isolation_level="AUTOCOMMIT",
            paramstyle="named",
            connect_args={"timeout": 1},
            max_overflow=-1,
        )

        @sa.event.listens_for(engine, "connect")
        def configure(connection: Any, _: object) -> None:
            for pragma in _SQLITE_PRAGMAS:
                connection.execute(f"PRAGMA {pragma}")

        return engine

    def _postgres_engine(self, exclusive: bool) -> sa.Engine:
        url = self.url.set(drivername="postgresql+psycopg", query={**_POSTGRES_OPTIONS, **self.url.query})
        # What only reads prepares no statements, and so can pass any pooler.
        options = {} if exclusive else {"prepare_threshold": None}
        try:
            return sa.create_engine(
                url,
                isolation_level="AUTOCOMMIT",
                pool_pre_ping=True,
                pool_timeout=5,
                connect_args=options,
                # It would be looked up in a transaction, on which PgBouncer's statement mode hangs up.
                use_native_hstore=False,
            )
        except ImportError:
            raise CannotOpen("PostgreSQL needs the `postgres` extra: pip install '.[postgres]'") from None

    def migrate(self) -> None:
        """All of it or none, and one gateway at a time."""
        try:
            self.refuse_pooler()
            with self.transaction() as connection:
                self.upgrade(connection)
        except UnicodeDecodeError:  # SQLite's message quotes it.
            raise CannotOpen(damage_report(self, "its schema cannot be read")) from None
        except sa.exc.DBAPIError as error:
            if is_damage(error.orig):
                raise CannotOpen(damage_report(self, first_line(error.orig))) from None
            raise CannotOpen(f"cannot open {self}: {first_line(error.orig)}") from None

    def refuse_pooler(self) -> None:
        if not self.sql.is_sqlite and pooler.shares_sessions(self.engine):
            raise CannotOpen(f"cannot use {self}: {pooler.REFUSAL}")

    def upgrade(self, connection: sa.Connection) -> None:
        """Brings the tables up to date, within a transaction."""
        if not self.sql.is_sqlite:
            connection.exec_driver_sql(f"SET LOCAL application_name = '{LOCKING}'")
            while not connection.scalar(sa.func.pg_try_advisory_xact_lock(_MIGRATION_LOCK)):
                connection.exec_driver_sql(END_FROZEN)
                connection.exec_driver_sql("SELECT pg_stat_clear_snapshot(), pg_sleep(0.05)")
        config = Config()
        config.set_main_option("script_location", "sfera.store:migrations")
        config.attributes["connection"] = connection
        try:
            command.upgrade(config, "head")
        except CommandError:
            raise CannotOpen(
                f"{self} was written by a later release of sfera-gateway than this one"
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """For migrations and copies. The driver is in autocommit, so the transaction is spelled out."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN")
            try:
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException:
                connection.invalidate()
                raise

    def compile(self, clause: ClauseElement) -> tuple[str, dict[str, Any]]:
        compiled: Any = clause.compile(dialect=self.engine.dialect)
        return str(compiled), {name: value for name, value in compiled.params.items() if value is not None}

    def compiled(self, statement: Statement) -> tuple[str, dict[str, Any]]:
        found = self._compiled.get(statement)
        if found is None:
            found = self._compiled[statement] = self.compile(statement(self.sql))
        return found

    def close(self) -> None:
        self.engine.dispose()
        if self._lock_file is not None:
            self._lock_file.close()


def first_line(error: BaseException | None) -> str:
    """A message may quote damaged data."""
    line = str(error).strip().partition("\n")[0]
    return "".join(each if each.isprintable() else "?" for each in line[:500])


class Connection:
    """Runs statements on the driver's own cursor: SQLAlchemy's execution costs more than a small query."""

    def __init__(self, database: Database) -> None:
        self.sql = database.sql
        self._database = database
        self._driver = database.engine.dialect.loaded_dbapi
        try:
            self._pooled = database.engine.raw_connection()
            self._cursor: Any = self._pooled.cursor()
        except (self._driver.Error, sa.exc.SQLAlchemyError) as error:
            cause = getattr(error, "orig", error)
            raise (Damaged if is_damage(cause) else StoreDown)(first_line(cause)) from None

    def _execute(self, method: Callable[..., Any], *arguments: object) -> list[Any]:
        try:
            method(*arguments)
            rows: list[Any] = self._cursor.fetchall() if self._cursor.description else []
        except self._driver.Error as error:
            if is_damage(error):
                raise Damaged(first_line(error)) from None
            state = getattr(error, "sqlstate", None)
            # That one says that the right to write has been taken away.
            if isinstance(error, self._driver.DataError | self._driver.ProgrammingError) and state != "42501":
                raise
            raise (Contention if state in _CONTENTION else StoreDown)(first_line(error)) from None
        return rows

    def text(self, statement: str) -> list[Any]:
        return self._execute(self._cursor.execute, statement)

    def run(self, statement: Statement, **values: object) -> list[Any]:
        text, constants = self._database.compiled(statement)
        return self._execute(self._cursor.execute, text, constants | values)

    def run_many(self, statement: Statement, rows: Sequence[Mapping[str, object]]) -> None:
        if rows:
            self._execute(self._cursor.executemany, self._database.compiled(statement)[0], rows)

    def query(self, clause: ClauseElement) -> list[Any]:
        """For a statement that is put together for one call."""
        return self._execute(self._cursor.execute, *self._database.compile(clause))

    def close(self, *, broken: bool = False) -> None:
        with suppress(self._driver.Error):
            self._cursor.close()
        if broken:
            self._pooled.invalidate()
        self._pooled.close()

"""Looks for damage: in SQLite's pages and indexes, and in what the rows of either database hold."""

import json
import math
import time
import zlib
from collections.abc import Callable, Iterator
from typing import Any, Final

import sqlalchemy as sa
from lxml import etree

from sfera.gateway.state.damage import Damaged
from sfera.gateway.state.library import document_of
from sfera.gateway.state.packing import unpack
from sfera.protocol import xmlio
from sfera.protocol.editions import BY_MAJOR
from sfera.store import tables
from sfera.store.database import Database, first_line, is_damage
from sfera.store.reading import decode_exchange, decode_profile, decode_train

Row = dict[str, Any]

_ROWS: Final = 200
# What a gateway spends on it as it starts.
_GLANCE_SECONDS: Final = 0.5
_GLANCE_BYTES: Final = 256_000_000
_ZLIB_MARKS: Final = (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")


def pages(connection: sa.Connection, table: sa.Table) -> Iterator[list[Row]]:
    key = sa.tuple_(*table.primary_key)
    page = first = sa.select(table).order_by(*table.primary_key).limit(_ROWS)
    last = None
    while rows := [dict(row) for row in connection.execute(page).mappings()]:
        before, last = last, tuple(rows[-1][column.name] for column in table.primary_key)
        if last == before:
            raise Damaged(f"the index of the table {table.name} is out of order")
        yield rows
        page = first.where(key > last)


def find_damage(database: Database) -> str | None:
    """The first that there is, in words. It reads everything. Raises sa.exc.DBAPIError for other trouble."""
    return _search(database, "integrity_check", math.inf) or _missing_document(database)


def _missing_document(database: Database) -> str | None:
    """That of an SP, a TC or a JP in force."""
    with database.engine.connect() as connection:
        for table, needs in _NEEDS.items():
            for rows in pages(connection, table):
                needed = {document: row["name"] for row in rows for document in needs(row)}
                found = sa.select(tables.documents.c.id).where(tables.documents.c.id.in_(needed))
                if missing := needed.keys() - connection.scalars(found):
                    return f"the XML of {needed[min(missing)][:200]!a} in the table {table.name} is missing"
    return None


def glance(database: Database) -> str | None:
    """The same, in as much as a start has time for."""
    is_small = database.sql.is_sqlite and database.file.stat().st_size <= _GLANCE_BYTES
    return _search(database, "quick_check" if is_small else None, _GLANCE_SECONDS)


def _search(database: Database, pragma: str | None, seconds: float) -> str | None:
    try:
        with database.engine.connect() as connection:
            if database.sql.is_sqlite and pragma:
                verdict = connection.exec_driver_sql(f"PRAGMA {pragma}(1)").scalar_one()
                if verdict != "ok":
                    return str(verdict.splitlines()[-1])
            for table in _CHECKS:
                _check_rows(connection, table, time.monotonic() + seconds / len(_CHECKS))
    except Damaged as damage:
        return str(damage)
    except UnicodeDecodeError:
        return "its schema cannot be read"
    except sa.exc.DBAPIError as error:
        if not is_damage(error.orig):
            raise
        return first_line(error.orig)
    return None


def _check_rows(connection: sa.Connection, table: sa.Table, until: float) -> None:
    for rows in pages(connection, table):
        for row in rows:
            try:
                _CHECKS[table](row)
            except Exception:
                key = "/".join(str(row[column.name]) for column in table.primary_key)
                raise Damaged(f"the row {key[:200]!a} of the table {table.name} cannot be decoded") from None
            if time.monotonic() > until:
                return


def _check_document(row: Row) -> None:
    """Its identifier is a hash of its content, so even one changed digit shows."""
    parser = etree.XMLParser(resolve_entities=False, collect_ids=False, huge_tree=True)
    digest = xmlio.content_digest(etree.fromstring(unpack(row["packed"]), parser))
    if document_of(row["owner"], BY_MAJOR[row["edition"]], digest, b"").id != row["id"]:
        raise ValueError


def _check_record(row: Row) -> None:
    value = row["value"]
    if row["kind"] == "identity":
        return
    if value.startswith(_ZLIB_MARKS):
        zlib.decompress(value)
    elif (text := value.decode()).startswith(("{", "[")):
        json.loads(text)


_CHECKS: Final[dict[sa.Table, Callable[[Row], object]]] = {
    tables.trains: lambda row: decode_train(row["state"]),
    tables.profiles: lambda row: decode_profile(row["state"]),
    tables.documents: _check_document,
    tables.records: _check_record,
    tables.feed: lambda row: json.loads(row["entry"]),
    tables.journal: lambda row: decode_exchange(row["exchange"]),
}
_NEEDS: Final[dict[sa.Table, Callable[[Row], list[str]]]] = {
    tables.trains: lambda row: [each.document for each in decode_train(row["state"]).journeys[-1:]],
    tables.profiles: lambda row: [decode_profile(row["state"]).document],
}

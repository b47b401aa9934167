"""Makes a backup: a SQLite file, whichever database it was made from."""

from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from sfera.gateway.state.damage import Damaged
from sfera.store.copying import copy_rows, copy_sqlite, drop_log, explained, scratch_file
from sfera.store.database import CannotOpen, Database, damage_report, file_url
from sfera.store.handover import sync
from sfera.store.soundness import find_damage


def back_up(url: sa.URL, file: Path) -> str:
    """Gives the database's name. `file` is sound or absent, and never replaces another. Raises CannotOpen."""
    if file.exists():
        raise CannotOpen(f"{file} exists already")
    with closing(Database(url, exclusive=False)) as source:
        if source.sql.is_sqlite and not source.file.is_file():
            raise CannotOpen(f"{source}: there is no such database; --data names the data directory")
        try:
            with explained(f"cannot back up {source} to {file}"), scratch_file(file.parent) as scratch:
                _copy(source, scratch)
                with closing(Database(file_url(scratch), exclusive=False)) as copy:
                    if cause := find_damage(copy):
                        raise Damaged(cause)
                scratch.rename(file)
                sync(file.parent)
        except Damaged as damage:
            raise CannotOpen(f"no backup was made, as {damage_report(source, damage)}") from None
    return str(source)


def _copy(source: Database, scratch: Path) -> None:
    if source.sql.is_sqlite:
        copy_sqlite(source.file, scratch)
        return
    if not sa.inspect(source.engine).has_table("alembic_version"):
        raise CannotOpen(f"{source} holds no data of sfera-gateway")
    with closing(Database(file_url(scratch))) as target:
        target.migrate()
        with target.transaction() as writing:
            copy_rows(source, target, writing)
    drop_log(scratch)

"""`sfera restore`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from sfera.cli.options import Config, Data, DatabaseUrl
from sfera.cli.output import show
from sfera.config import load_settings
from sfera.store.database import database_url
from sfera.store.restore import restore


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from `sfera backup`.")],
    data: Data = None,
    database: DatabaseUrl = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace the data that is there.")] = False,
    config: Config = None,
) -> None:
    """Put a backup into a data directory, whose gateway may be running, or into PostgreSQL."""
    settings = load_settings(config, data=data, database=database)
    url = database_url(settings.data, settings.database, settings.database_password_file)
    os.nice(10)  # A gateway on this machine goes first.
    done = restore(file, url, replace)
    show(f"restored to {done.database}")
    if done.aside:
        show(f"what it held is kept in {done.aside}; remove that once you have no use for it")

"""`sfera backup`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from sfera.cli.options import Config, Data, DatabaseUrl
from sfera.cli.output import say, show
from sfera.config import load_settings
from sfera.store.backup import back_up
from sfera.store.database import database_url


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    data: Data = None,
    database: DatabaseUrl = None,
    config: Config = None,
) -> None:
    """Copy all of a gateway's data to one file, and check it. The gateway may be running."""
    settings = load_settings(config, data=data, database=database)
    url = database_url(settings.data, settings.database, settings.database_password_file)
    os.nice(10)  # A gateway on this machine goes first.
    source = back_up(url, file)
    show(str(file))
    say(f"This is a checked copy of {source}.")
    say("The key that signs tokens is not in a backup; keep a copy of it too.")

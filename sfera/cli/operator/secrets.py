"""`sfera secrets`"""

from pathlib import Path
from typing import Annotated

import typer

from sfera.cli.options import option
from sfera.cli.output import WRONG_CALL, fail, say, show
from sfera.service.secrets import make_secrets


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Where they go.")],
    name: Annotated[
        list[str] | None, option("A further host name or address for the certificate.", "HOST")
    ] = None,
    door: Annotated[
        Path | None,
        option("A folder for the doors, with a broker account of their own and no signing key.", "DIR"),
    ] = None,
) -> None:
    """Make what a deployment with Mosquitto and PostgreSQL needs: keys, passwords and a trial certificate.

    A file that is there already is left alone.
    """
    if door and door.resolve() == directory.resolve():
        fail("--door needs a folder of its own, since a door must not hold the signing key", WRONG_CALL)
    for file in make_secrets(directory, name or [], door, say):
        show(file)

"""`sfera secrets`"""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from sfera.access.certificates import trial_certificates
from sfera.access.keys import KEY_FILE_NAME, create_private_file, signing_key
from sfera.cli.common import fail, say
from sfera.mqtt.dynamic_security import write_initial_file


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Where they go.")],
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="A further host name or address for the certificate."),
    ] = None,
) -> None:
    """Make what a deployment with Mosquitto and PostgreSQL needs: keys, passwords and a trial certificate.

    A file that is there already is left alone.
    """
    before = set(directory.glob("*"))
    try:
        signing_key(directory / KEY_FILE_NAME)
        for file in (directory / "broker-password", directory / "database-password"):
            if not file.exists():
                create_private_file(file, secrets.token_urlsafe(32).encode())
        if not (accounts := directory / "dynamic-security.json").exists():
            write_initial_file(accounts, (directory / "broker-password").read_text().strip())
        if not (directory / "server.pem").exists():
            for file_name, content in trial_certificates(["localhost", "127.0.0.1", *(name or ())]).items():
                create_private_file(directory / file_name, content)
        elif name:
            say(f"{directory / 'server.pem'} is kept with the names that it has, whatever --name says")
    except OSError as error:
        fail(f"{error.filename2 or error.filename}: {error.strerror}")
    except ValueError as error:
        fail(error)
    for file in sorted(set(directory.glob("*")) - before):
        print(file)

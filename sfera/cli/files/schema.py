"""`sfera schema`: which schemas are in force, and putting UIC's in place of ours."""

from pathlib import Path
from typing import Annotated

import typer

from sfera.cli.options import XsdDir, edition_option, schemas_in_force
from sfera.cli.output import WRONG_CALL, fail, show
from sfera.failures import Failure
from sfera.protocol.editions import EDITIONS
from sfera.protocol.faults import InvalidInput
from sfera.protocol.schemas import schema_files

command = typer.Typer(
    help="See which schemas are in force, or put UIC's in place of ours.",
    no_args_is_help=True,
    add_completion=False,
)


@command.command("list")
def list_schemas(xsd_dir: XsdDir = None) -> None:
    """Say which schema is in force for each edition."""
    schemas = schemas_in_force(xsd_dir)
    for edition in EDITIONS:
        show(f"{edition}: {schemas.describe(edition)}")


@command.command()
def install(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="UIC's .xsd file for an edition.")],
) -> None:
    """Use UIC's schema for its edition from now on. A running gateway takes it up when it restarts."""
    for path in files:
        if not path.is_file():
            fail(f"{path}: no such file", WRONG_CALL)
    with Failure.instead_of(InvalidInput):
        ready = [schema_files.installable(path) for path in files]
    for file in ready:
        try:
            schema_files.install(file)
        except OSError as error:
            fail(f"cannot write {file.path}: {error.strerror}")
        show(f"{file.edition}: {file}")


@command.command()
def remove(edition: Annotated[str, typer.Argument(help="2.01, 3.00 or 4.00.")]) -> None:
    """Go back to the built-in schema for an edition."""
    chosen = edition_option(edition)
    try:
        schema_files.uninstall(chosen)
    except FileNotFoundError:
        fail(f"no schema is installed for {chosen}")
    except OSError as error:
        fail(f"cannot remove {error.filename}: {error.strerror}")
    show(f"{chosen}: {schema_files.built_in(chosen)}")

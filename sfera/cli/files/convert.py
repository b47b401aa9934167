"""`sfera convert`: one file, in another edition."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sfera.archives.unpacking import XML
from sfera.cli.options import XsdDir, edition_option, option, schemas_in_force, sources
from sfera.cli.output import WRONG_CALL, fail, say, say_faults, show_xml
from sfera.files import file_errors
from sfera.protocol.conversion import Conversion, convert
from sfera.protocol.editions import Edition

_FAILURES = {
    "invalid": "is not valid SFERA",
    "refused": "cannot be converted to {target} safely",
    "empty": "holds nothing that exists in {target}",
}


def _report(file: Path, target: Edition, outcome: Conversion) -> bytes:
    report = {
        "file": str(file),
        "from": outcome.source and outcome.source.name,
        "to": target.name,
        "result": outcome.result,
        "losses": [fault.as_json() for fault in outcome.losses],
        "faults": [fault.as_json() for fault in outcome.faults],
    }
    return json.dumps(report, indent=2).encode() + b"\n"


def _write(path: Path, data: bytes) -> None:
    with file_errors(path):
        path.write_bytes(data)


def command(
    file: Annotated[Path, typer.Argument(help="A profile, a payload, an item of one, or a whole message.")],
    to: Annotated[str, option("The edition to write: 2.01, 3.00 or 4.00.", "EDITION")],
    from_: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="EDITION", help="The file's edition. Found from its content otherwise."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write the XML here, not to standard output.")] = None,
    report: Annotated[Path | None, typer.Option(help="Also write the report here, as JSON.")] = None,
    xsd_dir: XsdDir = None,
) -> None:
    """Convert a file to another edition, and list on standard error what that edition cannot hold."""
    target = edition_option(to)
    source = None if from_ is None else edition_option(from_)
    if report is not None and report.resolve() in (file.resolve(), out and out.resolve()):
        fail(f"{report}: --report needs a file of its own", WRONG_CALL)
    schemas = schemas_in_force(xsd_dir)
    outcome = convert(sources(XML).only(file).read(), source, target, schemas)
    say_faults(file, outcome.losses + outcome.faults)
    if report is not None:
        _write(report, _report(file, target, outcome))
    if outcome.xml is None:
        fail(f"{file} {_FAILURES[outcome.result].format(target=target)}")
    if out is None:
        show_xml(outcome.xml)
    else:
        _write(out, outcome.xml)
    if outcome.losses:
        say(f"{file}: converted from {outcome.source} to {target}; losses: {len(outcome.losses)}")

"""`sfera validate`: files against the schema, and with `--package` against each other."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sfera.archives.unpacking import XML
from sfera.cli.options import XsdDir, edition_option, schemas_in_force, sources
from sfera.cli.output import REJECTED, say, show
from sfera.protocol.editions import EDITIONS
from sfera.protocol.schemas.validation import MAX_FAULTS
from sfera.route.documents import Verdict, check_alone, check_together
from sfera.route.package import Finding


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _print_text(results: list[Verdict], in_force: dict[str, str]) -> None:
    for result in results:
        for finding in result.findings:
            show(finding.fault)
        for finding in result.warnings:
            show(f"warning: {finding.fault}")
        verdict = _count(len(result.findings), "fault") if result.findings else "valid"
        if result.document is None and len(result.findings) == MAX_FAULTS:
            verdict += ", and perhaps more"
        if result.warnings:
            verdict += f", {_count(len(result.warnings), 'warning')}"
        edition = f" (SFERA {result.edition})" if result.edition else ""
        show(f"{result.file}: {verdict}{edition}")
    for name, schema in in_force.items():
        show(f"SFERA {name} was checked against {schema}")
    if len(results) > 1:
        faulty = sum(bool(result.findings) for result in results)
        show(f"{_count(len(results), 'file')}: {len(results) - faulty} valid, {faulty} with faults")


def _listed(findings: list[Finding]) -> list[dict[str, str | int]]:
    return [{"check": check, **fault.as_json()} for check, fault in findings]


def _print_json(results: list[Verdict], in_force: dict[str, str]) -> None:
    files = [
        {
            "file": result.file,
            "edition": result.edition and result.edition.name,
            "valid": not result.findings,
            "faults": _listed(result.findings),
        }
        | ({"warnings": _listed(result.warnings)} if result.warnings else {})
        for result in results
    ]
    valid = not any(result.findings for result in results)
    show(*json.dumps({"valid": valid, "schemas": in_force, "files": files}, indent=2).splitlines())


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH", help="XML files, or folders and archives of them.")
    ],
    package: Annotated[
        bool, typer.Option("--package", help="Also check that the files fit together (handbook 1.4).")
    ] = False,
    pedantic: Annotated[
        bool, typer.Option("--pedantic", help="As --package, and count its warnings as faults.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Write the result as JSON.")] = False,
    xsd_dir: XsdDir = None,
    edition: Annotated[
        str | None, typer.Option(help="2.01, 3.00 or 4.00. Found from each file's content otherwise.")
    ] = None,
) -> None:
    """Check messages, payloads and profiles, and give the file, line, path and reason of each fault."""
    package = package or pedantic
    wanted = None if edition is None else edition_option(edition)
    schemas = schemas_in_force(xsd_dir)
    files = sources(XML).under(paths)
    results = [check_alone(str(file.path), file.read(), wanted, schemas, package, say) for file in files]
    if package:
        if left_out := sum(result.document is None for result in results):
            say(f"The package checks leave out {_count(left_out, 'invalid file')}.")
        check_together(results, pedantic=pedantic)
    for file, result in zip(files, results, strict=True):
        if result.findings or result.warnings:
            result.put_in_order(file.read())
    used = {result.edition for result in results}
    in_force = {edition.name: schemas.describe(edition) for edition in EDITIONS if edition in used}
    (_print_json if as_json else _print_text)(results, in_force)
    if any(result.findings for result in results):
        raise typer.Exit(REJECTED)

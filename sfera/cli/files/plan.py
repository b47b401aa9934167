"""`sfera plan compile`: operational plans and track data to profiles, with no gateway."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sfera.archives.sources import Source
from sfera.archives.unpacking import JSON_OR_XML
from sfera.cli.options import EditionName, Undertaking, edition_option, option, sources
from sfera.cli.output import WRONG_CALL, capped, fail, say, say_faults, say_warnings, show
from sfera.files import file_errors
from sfera.gateway.planning.settings import PlanSettings
from sfera.plans import Infrastructure, Outcome, Planner, Profile, add_map, read_infrastructure, read_plans
from sfera.plans.compile.offline import compile_to_files, in_edition
from sfera.protocol.editions import LATEST, Edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.topics import COMPANY_CODE

_TRACK_WARNINGS_SHOWN = 20
_FILES = sources(JSON_OR_XML)

command = typer.Typer(no_args_is_help=True, add_completion=False, help="Work with SCI-OP operational plans.")


class _Unit(StrEnum):
    MM = "mm"
    M = "m"


@contextmanager
def _reading(file: Source, advice: str = "") -> Iterator[bytes]:
    try:
        yield file.read()
    except InvalidInput as error:
        say_faults(file.path, error.faults)
        overridable = any("override" in fault.reason for fault in error.faults)
        fail(f"{file.path} is rejected{advice if overridable else ''}")


def _zone(name: str) -> tzinfo:
    try:
        return PlanSettings(time_zone=name).zone
    except ValueError:
        fail(f"--time-zone: there is no time zone {name!r}; use a name such as Europe/Berlin", WRONG_CALL)


def _track_data(infra: Path, map_: Path | None, epsg: int | None, unit: _Unit | None) -> Infrastructure:
    with _reading(_FILES.only(infra)) as data:
        infrastructure = read_infrastructure(data)
    warnings = infrastructure.warnings
    say_warnings(infra, capped(warnings, _TRACK_WARNINGS_SHOWN, Fault))
    if map_ is not None:
        with _reading(_FILES.only(map_), "; the overrides are --map-epsg and --map-unit") as data:
            infrastructure = add_map(infrastructure, data, epsg=epsg, unit="m" if unit is _Unit.M else None)
        say_warnings(map_, infrastructure.warnings[len(warnings) :])
    return infrastructure


def _tell(path: object, outcome: Outcome) -> None:
    say_warnings(path, outcome.warnings)
    say_faults(path, outcome.faults)


def _content(profile: Profile, name: str, edition: Edition, jp_version: int) -> bytes:
    try:
        xml, losses = in_edition(profile, edition, jp_version)
    except InvalidInput as error:
        say_faults(name, error.faults)
        fail(f"{name} cannot be written in {edition}")
    say_warnings(name, losses)
    return xml or fail(f"{name} holds nothing that exists in {edition}")


@command.command("compile")
def compile_plans(
    plans: Annotated[
        list[Path], typer.Argument(metavar="PLAN", help="CCS/TMS plans (JSON or XML) or RCA plans (JSON).")
    ],
    infra: Annotated[Path, option("The infrastructure, as XML or JSON.", "FILE")],
    im: Annotated[str, option("The infrastructure manager's company code.", "CODE")],
    out: Annotated[Path, option("The folder to write one file per profile to.", "DIR")],
    company: Undertaking = None,
    map_: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="A map, which gives virtual balises.")
    ] = None,
    map_epsg: Annotated[
        int | None, option("The map's true system, if it declares another.", "CODE", min=2)
    ] = None,
    map_unit: Annotated[
        _Unit | None, typer.Option(help="The unit of the map's positions, if not mm.")
    ] = None,
    edition: EditionName = LATEST.name,
    time_zone: Annotated[str, option("The local time of start dates, SPs and JPs.", "NAME")] = "UTC",
    infra_version: Annotated[
        str | None, option("Reject plans made for another version than this.", "VERSION")
    ] = None,
    jp_version: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The JP_Version to write.")] = 1,
    sp_version: Annotated[
        int,
        typer.Option(
            min=1,
            max=2**32 - 1,
            help="The SPs' major version. Raise it when stops or track data have changed.",
        ),
    ] = 1,
) -> None:
    """Compile plans to Journey Profiles, Segment Profiles and Train Characteristics."""
    target, zone = edition_option(edition), _zone(time_zone)
    for flag, code in (("--im", im), ("--company", company)):
        if code is not None and not COMPANY_CODE.fullmatch(code):
            fail(f"{flag}: {code!r} is not a company code of four digits or capital letters", WRONG_CALL)
    if map_ is None and (map_epsg or map_unit):
        fail("--map-epsg and --map-unit need --map", WRONG_CALL)
    documents = []
    for file in (each for path in plans for each in _FILES.in_file(path)):
        with _reading(file) as data:
            documents += [(file.path, plan) for plan in read_plans(data)]
    planner = Planner(_track_data(infra, map_, map_epsg, map_unit), im, zone)
    profiles, rejected = compile_to_files(planner, documents, company, infra_version, sp_version, _tell)
    files = {out / name: _content(profile, name, target, jp_version) for name, profile in profiles.items()}
    with file_errors():
        for path, xml in files.items():
            out.mkdir(parents=True, exist_ok=True)
            path.write_bytes(xml)
            show(path)
    if rejected:
        fail(f"plans rejected: {rejected} of {len(documents)}")
    if not any(profile.kind == "JP" for profile in profiles.values()):
        say("the plans are accepted, but hold no movement to compile")

"""`sfera push`"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from sfera.archives.unpacking import JSON_OR_XML
from sfera.cli import options
from sfera.cli.office.push_report import PushReport
from sfera.cli.options import edition_option, option
from sfera.cli.output import REJECTED, WRONG_CALL, fail, say
from sfera.client.local import LocalGateway
from sfera.client.office import BackOffice, TlsFiles
from sfera.client.push import Pusher
from sfera.client.push_files import Options, in_order
from sfera.config import cause_of


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH", help="Files, and folders and archives (zip, tar.gz) of them."),
    ],
    url: options.Url = None,
    token: options.Token = None,
    data: options.Data = None,
    renumber: Annotated[
        bool,
        typer.Option(
            "--renumber", help="Give each JP the next version, and each SP or TC whose own is taken."
        ),
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Refuse a JP that refers to what is not there.")
    ] = False,
    pedantic: Annotated[
        bool, typer.Option("--pedantic", help="Refuse profiles that draw any warning.")
    ] = False,
    cancel: Annotated[bool, typer.Option("--cancel", help="Take an Invalid JP as a cancellation.")] = False,
    edition: Annotated[str | None, option("The edition of bare profiles. Default: detected.", "E")] = None,
    company: options.Undertaking = None,
    infra_version: Annotated[
        str | None, option("Of track data and maps. Default: the plans', or the active one.", "VERSION")
    ] = None,
    activate: Annotated[bool, typer.Option(help="Activate the track data, or only preload it.")] = True,
    map_epsg: Annotated[int | None, option("The map's true system, if it declares another.", "CODE")] = None,
    map_unit: Annotated[str | None, option("The unit of the map's positions, if not mm.", "mm|m")] = None,
    config: options.Config = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
) -> None:
    """Send profiles, plans, track data and maps to a running gateway.

    A file of profiles is stored whole or not at all, and a JP is held back if its SP or TC is refused.
    Each plan is accepted or rejected by itself.
    """
    for_profiles: dict[str, object] = {"renumber": renumber, "strict": strict}
    # Only when asked for, since an older gateway refuses a parameter that it does not know.
    for_profiles |= {name: True for name, is_set in (("pedantic", pedantic), ("cancel", cancel)) if is_set}
    for_profiles |= {"edition": edition_option(edition).name} if edition else {}
    given = _checked(company=company, infra_version=infra_version, map_epsg=map_epsg, map_unit=map_unit)
    files, others = in_order(
        replace(options.sources(JSON_OR_XML, config), is_pedantic=pedantic), paths, given
    )
    if others:
        say(f"left out: {others} files that hold no profile, plan or track data, or are a scenario's events")
    report, tls = PushReport(), TlsFiles(ca_file, cert_file, key_file)
    with BackOffice(LocalGateway.find(data, config), url, token, tls) as office:
        Pusher(office, report).send(files, for_profiles, activate)
    report.sum_up()
    if report.outcomes["rejected"]:
        raise typer.Exit(REJECTED)


def _checked(**flags: object) -> Options:
    try:
        return Options.model_validate(flags)
    except ValidationError as error:
        first = error.errors()[0]
        fail(f"--{str(first['loc'][0]).replace('_', '-')}: {cause_of(first)}", WRONG_CALL)

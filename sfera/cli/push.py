"""`sfera push`"""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Final

import httpx
import typer
from rich.console import Console
from rich.progress import track

from sfera.cli.common import REJECTED, edition_option, input_files, read_file, say
from sfera.cli.local import (
    CaFile,
    Config,
    Data,
    Token,
    Url,
    Whereabouts,
    back_office_client,
    call,
    problem_of,
)
from sfera.protocol import xmlio
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.profiles import JP, profiles_in

_LONG: Final = 20
# In a scenario folder these fall due later; `sfera replay` sends them.
_SCENARIO_EVENT: Final = "SFERA_Event_"


def command(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, and folders of them.")],
    url: Url = None,
    token: Token = None,
    data: Data = None,
    renumber: Annotated[bool, typer.Option("--renumber", help="Give each JP the next version.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Refuse a JP that refers to what is not there.")
    ] = False,
    edition: Annotated[
        str | None, typer.Option(metavar="E", help="The edition of bare profiles. Default: detected.")
    ] = None,
    config: Config = None,
    ca_file: CaFile = None,
) -> None:
    """Send profiles to a running gateway. Each file is stored whole or not at all."""
    options = {"renumber": renumber, "strict": strict} | (
        {"edition": edition_option(edition).name} if edition else {}
    )
    files = _in_order(input_files(paths), named=set(paths))
    outcomes: Counter[str] = Counter()
    with back_office_client(Whereabouts.find(data, config), url, token, ca_file) as client:
        show_bar = len(files) >= _LONG and sys.stderr.isatty()
        for file in track(
            files, "Pushing", console=Console(stderr=True), transient=True, disable=not show_bar
        ):
            response = call(client, "POST", "/v1/profiles", params=options, content=read_file(file))
            outcomes.update(_report(file, response))
    say(", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()) or "nothing to push")
    if outcomes["rejected"]:
        raise typer.Exit(REJECTED)


def _in_order(files: list[Path], named: set[Path]) -> list[Path]:
    """SPs and TCs before the JPs that refer to them. What a folder holds besides profiles is left out."""
    ranked = []
    for file in files:
        try:
            kinds = {profile.tag for profile in profiles_in(xmlio.parse(read_file(file)))}
        except InvalidInput:
            kinds = {"unreadable"}  # The gateway says what is wrong with it.
        if file in named or (kinds and not file.name.startswith(_SCENARIO_EVENT)):
            ranked.append((JP in kinds, file))
    if left_out := len(files) - len(ranked):
        say(f"left out: {left_out} files that hold no profile or are a scenario's events")
    return [file for _, file in sorted(ranked, key=lambda entry: entry[0])]


def _report(file: Path, response: httpx.Response) -> list[str]:
    if not response.is_success:
        problem = problem_of(response)
        for fault in problem.get("faults") or [{"reason": problem["detail"]}]:
            say(Fault(**fault).in_file(str(file)))
        return ["rejected"]
    result: dict[str, Any] = response.json()
    for warning in result["warnings"]:
        say(f"warning: {Fault(**warning).in_file(str(file))}")
    for each in result["profiles"]:
        name = (
            f"{each['company']}/{each['train']}" if each["kind"] == "JP" else f"{each['owner']}/{each['id']}"
        )
        sent = f", sent to {', '.join(each['sent_to'])}" if each.get("sent_to") else ""
        print(f"{each['kind']} {name} version {each['version']}: {each['result']}{sent}{_losses(each)}")
    return [each["result"] for each in result["profiles"]]


def _losses(profile: dict[str, Any]) -> str:
    notes = [
        f"{report['count']} left out in {edition}" if report["served"] else f"not served in {edition}"
        for edition, report in profile.get("editions", {}).items()
    ]
    return f" ({'; '.join(notes)})" if notes else ""

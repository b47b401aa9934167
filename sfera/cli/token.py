"""`sfera token`"""

from pathlib import Path
from typing import Annotated, Any

import httpx
import typer

from sfera.access.principal import Role, Scope
from sfera.cli.common import WRONG_CALL, fail, say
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
from sfera.protocol.editions import LATEST
from sfera.protocol.identity import TrainKey, identification_xml


def command(
    data: Data = None,
    company: Annotated[
        str | None, typer.Option(metavar="RU", help="The undertaking. Alone: for all its trains.")
    ] = None,
    train: Annotated[
        str | None, typer.Option(metavar="TRAIN", help="As in its topics: 4711_2027-03-02.")
    ] = None,
    device: Annotated[
        str | None, typer.Option(metavar="ID", help="Only for this device of the train.")
    ] = None,
    role: Annotated[
        Role | None, typer.Option(help="backoffice or viewer.", show_choices=False, metavar="ROLE")
    ] = None,
    ttl: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Its lifetime. Default: one day.")
    ] = None,
    revoke: Annotated[
        str | None, typer.Option(metavar="JWT|ID", help="Revoke this token at the running gateway.")
    ] = None,
    url: Url = None,
    token: Token = None,
    config: Config = None,
    ca_file: CaFile = None,
) -> None:
    """Print a token for a train, an undertaking or a role."""
    where = Whereabouts.find(data, config)
    if revoke:
        named = {"token" if revoke.count(".") == 2 else "token_id": revoke}
        with back_office_client(where, url, token, ca_file) as client:
            print(_post(client, "/v1/tokens/revoke", named)["revoked"])
        return
    if role is None and company is None:
        fail("give --company and --train for a train, --company for an undertaking, or --role", WRONG_CALL)
    try:
        scope = Scope(role or (Role.TRAIN if train or device else Role.UNDERTAKING), company, train, device)
    except ValueError as error:
        fail(error, WRONG_CALL)
    try:
        # Made here in any case, so that a wrong call shows as one. A running gateway is asked so that
        # the token is in its audit log, and has an account on its broker.
        local = None if url or token else where.authority().issue(scope, ttl).token
    except ValueError as error:
        fail(f"{error}{_hint(where.access.key_file)}", WRONG_CALL)
    if company and train and identification_xml(TrainKey(company, train), LATEST) is None:
        say(f"warning: no train is named {train} in a topic; the form is <number>_<YYYY-MM-DD>")
    with back_office_client(where, url, token, ca_file) as client:
        # Asking takes a back office token, which must not go to whatever else listens on the default port.
        if local and not where.provisions and not (where.is_announced and _is_running(client)):
            print(local)
            return
        issued = _post(client, "/v1/tokens", {**scope.names(), "ttl": ttl})
    if "username" in issued:
        say(f"On the broker, use {issued['username']} as user name and client identifier.")
    print(issued["token"])


def _hint(key_file: Path | None) -> str:
    return (
        ""
        if key_file and key_file.exists()
        else ". The first start of `sfera serve` makes it; --data says where"
    )


def _is_running(client: httpx.Client) -> bool:
    """Whether a gateway is there that takes this key's tokens."""
    try:
        return client.get("/v1/sessions", params={"limit": 1}, timeout=3).is_success
    except httpx.HTTPError:
        return False


def _post(client: httpx.Client, path: str, body: dict[str, Any]) -> dict[str, Any]:
    response = call(client, "POST", path, json=body)
    if not response.is_success:
        fail(problem_of(response)["detail"])
    return dict(response.json())

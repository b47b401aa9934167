"""`sfera token`"""

from typing import Annotated

import typer

from sfera.access.principal import Role, Scope
from sfera.access.tokens.claims import looks_like_token
from sfera.access.tokens.grants import standard_claims
from sfera.access.train_names import misnaming
from sfera.cli import options
from sfera.cli.options import option
from sfera.cli.output import WRONG_CALL, fail, say, show
from sfera.client.local import LocalGateway
from sfera.client.office import BackOffice, TlsFiles
from sfera.failures import WrongCall


def command(
    data: options.Data = None,
    company: Annotated[str | None, option("The undertaking. Alone: for all its trains.", "RU")] = None,
    train: Annotated[str | None, option("As in its topics: 4711_2027-03-02.", "TRAIN")] = None,
    device: Annotated[str | None, option("Only for this device of the train.", "ID")] = None,
    role: Annotated[Role | None, option("backoffice or viewer.", "ROLE", show_choices=False)] = None,
    ttl: Annotated[float | None, option("Its lifetime. Default: one day.", "SECONDS")] = None,
    standard: Annotated[
        bool, typer.Option("--standard", help="For a train, with the claims that IRS 90940 defines.")
    ] = False,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="It can fetch, but not report or drive. Implies --standard.")
    ] = False,
    subject: Annotated[
        str | None, option("Its holder. Keep it the same for a device's next train.", "NAME")
    ] = None,
    revoke: Annotated[str | None, option("Revoke this token at the running gateway.", "JWT|ID")] = None,
    url: options.Url = None,
    token: options.Token = None,
    config: options.Config = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
) -> None:
    """Print a token for a train, an undertaking or a role."""
    gateway, tls = LocalGateway.find(data, config), TlsFiles(ca_file, cert_file, key_file)
    if revoke is not None:
        with BackOffice(gateway, url, token, tls) as office:
            _revoke(office, revoke.strip())
        return
    if role is None and company is None:
        fail("give --company and --train for a train, --company for an undertaking, or --role", WRONG_CALL)
    form = {"standard": standard or read_only, "read_only": read_only}
    with WrongCall.instead_of(ValueError):
        scope = Scope(role or (Role.TRAIN if train or device else Role.UNDERTAKING), company, train, device)
        if form["standard"]:
            standard_claims(scope, subject, read_only)
    try:
        # Made here in any case, so that a wrong call shows as one. A running gateway is asked so that
        # the token is in its audit log, and has an account on its broker.
        local = None if url or token else gateway.authority().issue(scope, ttl, subject, **form).token
    except ValueError as error:
        hint = "" if gateway.has_key() else ". The first start of `sfera serve` makes it; --data says where"
        fail(f"{error}{hint}", WRONG_CALL)
    if company and train and (warning := misnaming(company, train)):
        say(f"warning: {warning}")
    with BackOffice(gateway, url, token, tls) as office:
        # Asking takes a back office token, which must not go to whatever else listens on the default port.
        if local and not gateway.provisions and not (gateway.is_announced and office.is_running()):
            say("No running gateway with this key was found, so this token is in no audit log.")
            show(local)
            return
        # Only what was asked for, since an older gateway refuses a field that it does not know.
        asked = {name: value for name, value in {**form, "subject": subject}.items() if value}
        issued = office.result("POST", "/v1/tokens", json={**scope.names(), "ttl": ttl, **asked})
    for each in issued.get("warnings", ()):
        if each.get("path") == "body.ttl":
            say(f"warning: {each['reason']}")
    if "username" in issued:
        also = ", and as the last level of topics" if form["standard"] else ""
        say(f"On the broker, use {issued['username']} as user name and client identifier{also}.")
    show(issued["token"])


def _revoke(office: BackOffice, given: str) -> None:
    is_token = looks_like_token(given)
    answer = office.result("POST", "/v1/tokens/revoke", json={"token" if is_token else "token_id": given})
    if not is_token:
        say(
            "warning: the gateway cannot verify that a token has this identifier; "
            "if it is mistyped, the token still works. Give the token itself to be sure."
        )
    show(answer["revoked"])

"""Tokens and the audit log. None of it is on MQTT."""

from typing import Annotated, Self

from fastapi import APIRouter, Depends, Response
from pydantic import BaseModel, ConfigDict, Field, model_validator

from sfera.access import policy
from sfera.access.doorless import refuse_read_only
from sfera.access.policy import Action
from sfera.access.principal import OUR_TOKEN_ID, Role, Scope
from sfera.access.refusals import Forbidden, Unauthenticated
from sfera.access.settings import AccessSettings
from sfera.access.tokens.claims import is_token_id, looks_like_token
from sfera.access.train_names import misnaming
from sfera.backoffice.caller import VOUCHED, CurrentCaller, Json, Name, allowed_to
from sfera.backoffice.routes.trains import Limit
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.times import format_time


async def http_only(caller: CurrentCaller) -> None:
    # Whoever can read the results on the broker would see the tokens.
    if VOUCHED in caller.request.scope:
        raise Forbidden("this call can be made over HTTP only")


router = APIRouter(prefix="/v1", tags=["access"], dependencies=[Depends(http_only)])

Wrapping = Annotated[
    str | None, Field(description="On Mosquitto, what stands before the token in the password.")
]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


class TokenRequest(_Body):
    company: str | None = None
    train: str | None = None
    device: str | None = None
    role: Role = Role.TRAIN
    ttl: Annotated[float | None, Field(description="Its lifetime in seconds.")] = None
    subject: Annotated[str | None, Field(max_length=200, description="Its holder, for the audit log.")] = None
    standard: Annotated[
        bool | None, Field(description="With UIC's claims. For one train; `subject` is its holder.")
    ] = None
    read_only: Annotated[bool, Field(description="It can fetch but not report. Implies `standard`.")] = False
    password_wrapping: Wrapping = None


@router.post("/tokens")
def issue_token(caller: CurrentCaller, wanted: TokenRequest, response: Response) -> Json:
    """A token for one train or, with `role`, for an undertaking, the back office or a viewer."""
    office, company = caller.office, caller.visible_company(Action.ISSUE_TRAIN_TOKEN, wanted.company)
    caller.checked(lambda _: policy.require_active(caller.principal))
    try:
        scope = Scope(
            wanted.role, company if wanted.role == Role.TRAIN else wanted.company, wanted.train, wanted.device
        )
        caller.checked(lambda own: policy.require_issue(own, scope))
        standard = wanted.read_only if wanted.standard is None else wanted.standard
        ttl, warnings = _lifetime(caller.principal.scope, wanted.ttl, office.authority.settings)
        issued = office.authority.issue(
            scope, ttl, wanted.subject, standard=standard, read_only=wanted.read_only
        )
    except ValueError as error:
        raise InvalidInput(Fault(str(error))) from None
    principal = issued.principal
    try:
        account = office.provisioner and office.provisioner.provision(
            issued.token, principal, wanted.password_wrapping
        )
    except (ValueError, Forbidden) as error:  # The caller has the right, but the broker cannot do it.
        raise InvalidInput(Fault(str(error))) from None
    form = (
        {"standard": True, "read_only": principal.read_only, "subject": principal.subject} if standard else {}
    )
    expires_at = format_time(principal.expires_at)
    caller.audit("token issued", scope=str(scope), token_id=principal.token_id, expires_at=expires_at, **form)
    response.headers["Cache-Control"] = "no-store"
    result = {
        "token": issued.token,
        "token_id": principal.token_id,
        "expires_at": expires_at,
        **scope.names(),
        **form,
    }
    if scope.company and scope.train and (warning := misnaming(scope.company, scope.train)):
        warnings.append(Fault(warning, "body.train"))
    warned: Json = {"warnings": [each.as_json() for each in warnings]} if warnings else {}
    return result | warned | ({"username": account, "client_id": account} if account else {})


def _lifetime(issuer: Scope, asked: float | None, settings: AccessSettings) -> tuple[float, list[Fault]]:
    """An undertaking's token that leaks must not give access for much longer than it lasts itself."""
    ttl, longest = settings.ttl_seconds if asked is None else asked, settings.undertaking_ttl_seconds
    if issuer.role == Role.UNDERTAKING and ttl > longest:
        cause = f"shortened to {longest} seconds, the longest that an undertaking can issue"
        return longest, [] if asked is None else [Fault(f"the lifetime has been {cause}", "body.ttl")]
    return ttl, []


class AccountRequest(_Body):
    password_wrapping: Wrapping = None


@router.post("/tokens/account")
def open_account(caller: CurrentCaller, wanted: AccountRequest | None = None) -> Json:
    """Makes the Mosquitto account for the caller's own token, such as one from an identity provider."""
    provisioner = caller.office.provisioner
    if provisioner is None or not caller.office.checks_tokens:
        raise InvalidInput(
            Fault("this gateway keeps no accounts on its broker; the token itself is the password")
        )
    caller.checked(lambda _: refuse_read_only(caller.principal))
    token = caller.request.headers["authorization"].partition(" ")[2].strip()
    try:
        account = provisioner.provision(token, caller.principal, wanted.password_wrapping if wanted else None)
    except ValueError as error:
        raise InvalidInput(Fault(str(error))) from None
    caller.audit("broker account made", token_id=caller.principal.token_id)
    return {"username": account, "client_id": account}


class Revocation(_Body):
    token: str | None = None
    token_id: Annotated[str | None, Field(description="Its `jti`, or its user name on Mosquitto.")] = None

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if (self.token is None) == (self.token_id is None):
            raise ValueError("give either token or token_id")
        return self


@router.post("/tokens/revoke")
def revoke_token(caller: CurrentCaller, revocation: Revocation) -> Json:
    """Ends a token's access, live connections included. An undertaking must give the token itself.

    No list of tokens is kept, so with `token_id` the answer has `verified: false`: it may match none.
    """
    office = caller.office
    caller.visible_company(Action.REVOKE)
    caller.checked(lambda _: policy.require_active(caller.principal))
    token_id, expires_at, company = (revocation.token_id or "").strip(), None, None
    if revocation.token is not None:
        try:
            principal = office.authority.identify(revocation.token)
        except Unauthenticated as error:
            raise InvalidInput(Fault(f"{error}; nothing was revoked", "body.token")) from None
        token_id, expires_at, company = principal.token_id, principal.expires_at, principal.scope.company
    caller.require(Action.REVOKE, company)
    if revocation.token is None and (cause := _not_an_identifier(token_id, office.authority.settings)):
        raise InvalidInput(Fault(f"{cause}; nothing was revoked", "body.token_id"))
    office.authority.revoke(token_id, expires_at)
    caller.audit("token revoked", token_id=token_id)
    return {"revoked": token_id, "verified": revocation.token is not None}


def _not_an_identifier(text: str, settings: AccessSettings) -> str | None:
    if looks_like_token(text):
        return "that is a token or a piece of one, not an identifier (its claim jti)"
    if not settings.providers and not OUR_TOKEN_ID.fullmatch(text):
        return "that is neither a whole token nor an identifier, which is sfera- and 16 hexadecimal digits"
    return None if is_token_id(text) else "that is not a token's identifier (its claim jti)"


@router.get("/audit", dependencies=[allowed_to(Action.READ_AUDIT)])
def read_audit_log(caller: CurrentCaller, after: Name = None, limit: Limit = 500) -> Json:
    """Pushes, issued and revoked tokens and refusals, oldest first."""
    entries = caller.office.audit.entries(after or "", limit)
    return {"entries": entries, "next": entries[-1]["cursor"] if entries else after}

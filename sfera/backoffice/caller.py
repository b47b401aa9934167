"""What every route starts from: the gateway's parts, who is calling, and what they sent."""

import hashlib
import json
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, Final

from fastapi import Depends, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from sfera.access import policy
from sfera.access.policy import Action
from sfera.access.principal import Principal, Role, Scope
from sfera.access.refusals import Forbidden, Unauthenticated, redact
from sfera.access.settings import is_loopback
from sfera.access.tokens.authority import Authority
from sfera.archives.forms import without_preamble
from sfera.backoffice.audit_log import AuditLog
from sfera.backoffice.parameters import check_parameters
from sfera.gateway.engine import Engine
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.state import lookup
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.model import Train
from sfera.gateway.state.storage import Reader
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.uploads import Upload
from sfera.mqtt.mosquitto.provisioner import Provisioner
from sfera.protocol.editions import Edition, edition_named
from sfera.protocol.faults import Fault, InvalidInput, TooLarge, shown
from sfera.protocol.identity import TrainKey
from sfera.protocol.topics import MAX_LEVEL, is_level, level
from sfera.protocol.xmlio import Element

# The key in an ASGI scope under which the MQTT interface names its caller. HTTP cannot set it.
VOUCHED: Final = "sfera.principal"
_ANYONE: Final = Principal(Scope(Role.BACKOFFICE), "anyone", "", math.inf)
_RECEIPT_SECONDS: Final = 3600
# A body that is compressed says so itself.
_ENCODINGS: Final = ("", "identity", "gzip", "x-gzip")

Json = dict[str, Any]
# For a route's `openapi_extra`: it reads its body itself.
XML_BODY: Final = {
    "requestBody": {"required": True, "content": {"application/xml": {"schema": {"type": "string"}}}}
}


@dataclass(frozen=True, slots=True)
class Office:
    engine: Engine
    audit: AuditLog
    authority: Authority
    # False under --no-auth.
    checks_tokens: bool
    plan_queue: ChangeQueue
    provisioner: Provisioner | None = None
    closing: threading.Event = field(default_factory=threading.Event)


@dataclass(frozen=True, slots=True)
class Caller:
    office: Office
    principal: Principal
    request: Request

    @property
    def engine(self) -> Engine:
        return self.office.engine

    def require(self, action: Action, company: str | None = None) -> None:
        """Raises Forbidden unless the caller may do this, for this undertaking or else for all."""
        self.checked(lambda scope: policy.require(scope, action, company))

    def visible_company(self, action: Action = Action.READ, asked: str | None = None) -> str | None:
        """The undertaking that a list is limited to: the one asked for, or the caller's own, or none."""
        company = asked or self.principal.scope.company
        self.require(action, company)
        return company

    def checked(self, check: Callable[[Scope], None]) -> None:
        try:
            check(self.principal.scope)
        except Forbidden as refusal:
            _audit_refusal(self.office, self.request, self.principal, refusal)
            raise
        # Only now, so that a caller without the right is told that first.
        check_parameters(self.request)

    def audit(self, action: str, **details: Any) -> None:
        self.office.audit.add(action, self.principal, **details)

    @contextmanager
    def rejection_audited(
        self, action: str, shorten: Callable[[str], str] = str, **details: str
    ) -> Iterator[None]:
        try:
            yield
        except InvalidInput as error:
            self.audit(f"{action} rejected", **details, reason=shorten(str(error.faults[0])))
            raise

    def receipt_name(self, body: bytes) -> str | None:
        """What the answer to this call is kept under, if it has an `Idempotency-Key`."""
        if (key := self.request.headers.get("idempotency-key")) is None:
            return None
        facts = self.principal.holder, key, self.request.method, self.request.url.path, self.request.url.query
        return hashlib.sha256(repr(facts).encode() + body).hexdigest()

    def run(self, job: Callable[[Transaction], Json], body: bytes) -> Json:
        """Runs a job that changes data. With an `Idempotency-Key`, a repeat of the call has no effect."""
        if (name := self.receipt_name(body)) is None:
            return self.engine.run(job)

        def once(txn: Transaction) -> Json:
            txn.unit.lock(name)
            if (receipt := txn.unit.record("receipt", name)) is not None:
                return dict(json.loads(receipt))
            result = job(txn)
            txn.unit.put_record("receipt", name, json.dumps(result).encode(), txn.now + _RECEIPT_SECONDS)
            return result

        return self.engine.run(once)

    def upload(self, body: bytes) -> Upload:
        return Upload(body, self.engine.context.rules.limits, self.engine.pause)

    def valid_xml(self, body: bytes, edition: Edition | None) -> tuple[Element, Edition]:
        return self.upload(body).only_xml(self.engine.context.schemas, edition)


def _audit_refusal(office: Office, request: Request, principal: Principal | None, refusal: Exception) -> None:
    attempt, peer = redact(f"{request.method} {request.url.path}"), request.client and request.client.host
    office.audit.add("refused", principal, attempt=attempt, reason=str(refusal), peer=peer)


_bearer = HTTPBearer(auto_error=False, description="A token from `sfera token` or from an identity provider.")


def _caller(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Caller:
    office: Office = request.app.state.office
    try:
        if principal := request.scope.get(VOUCHED):
            return Caller(office, principal, request)
        if not office.checks_tokens:
            _refuse_other_sites(request)
            return Caller(office, _ANYONE, request)
        if credentials is None:
            raise Unauthenticated("this call needs a token: Authorization: Bearer <token>")
        return Caller(office, office.authority.verify(credentials.credentials), request)
    except (Unauthenticated, Forbidden) as refusal:
        _audit_refusal(office, request, None, refusal)
        raise


def _refuse_other_sites(request: Request) -> None:
    """Without tokens, any page in the user's browser could otherwise call a gateway on loopback."""
    origin, host = request.headers.get("origin"), request.headers.get("host", "localhost")
    if origin is not None and origin.partition("://")[2] != host:
        raise Forbidden("under --no-auth, pages of other sites may not call the gateway")
    # A site can make its own name resolve to loopback, and is then the same origin.
    if not is_loopback(re.sub(r":\d*$", "", host).strip("[]")):
        raise Forbidden("under --no-auth, call the gateway as localhost or by a loopback address")


CurrentCaller = Annotated[Caller, Depends(_caller)]


def allowed_to(action: Action) -> Any:
    """For a route's `dependencies`: refuses the call before its body is read."""

    async def check(caller: CurrentCaller) -> None:
        caller.require(action)

    return Depends(check)


async def _body(request: Request, caller: CurrentCaller) -> bytes:
    limit = caller.engine.context.rules.limits.push_bytes
    too_large = TooLarge(
        Fault(f"the body is larger than {limit} bytes, which is the limit (limits.push_bytes)")
    )
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise too_large
    encoding = request.headers.get("content-encoding", "")
    if encoding.lower() not in _ENCODINGS:
        raise InvalidInput(Fault(f"the Content-Encoding {shown(encoding)} cannot be read; use gzip"))
    body = await read_body(request, limit, too_large)
    return without_preamble(body, request.headers.get("content-type"))


async def read_body(request: Request, limit: int, too_large: TooLarge) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


async def _edition(
    edition: Annotated[str | None, Query(description="2.01, 3.00 or 4.00")] = None,
) -> Edition | None:
    try:
        return None if edition is None else edition_named(edition)
    except ValueError as error:
        raise InvalidInput(Fault(str(error), "query.edition")) from None


async def _train_key(company: str, train: str) -> TrainKey:
    # As in 4.711E+03.
    if TrainKey(company, escaped := train.replace("+", level("+"))).misspelling:
        train = escaped
    if not all(is_level(name) and len(name) <= MAX_LEVEL for name in (company, train)):
        raise NotFound("a train is named as in its topics, with /, + and # written as ~2F, ~2B and ~23")
    return TrainKey(company, train)


Body = Annotated[bytes, Depends(_body)]
EditionNamed = Annotated[Edition | None, Depends(_edition)]
TrainNamed = Annotated[TrainKey, Depends(_train_key)]
# A text that is compared with what is stored. PostgreSQL cannot hold a zero character.
Name = Annotated[str | None, Query(max_length=MAX_LEVEL, pattern=r"^[^\x00]*$")]


def find_train(reader: Reader, key: TrainKey) -> Train:
    train = lookup.peek(reader, key)
    if train is None:
        raise NotFound(": ".join(filter(None, (f"there is no train {key}", key.misspelling))))
    return train

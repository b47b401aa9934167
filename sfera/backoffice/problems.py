"""Every error as an RFC 9457 problem document."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any, Final

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from sfera.access.refusals import Forbidden, Unauthenticated, blank_tokens, redact
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.library import DocumentGone
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.storage import StoreDown
from sfera.mqtt.mosquitto.provisioner import ProvisioningError
from sfera.protocol.faults import Fault, InvalidInput, TooLarge
from sfera.protocol.listing import LISTED_FAULTS, cut_short

# The key in an ASGI scope that says why the body is not JSON.
BODY_FAULT: Final = "sfera.body_fault"
# For the API description, in place of FastAPI's own form of a 422.
DESCRIPTION: Final[dict[int | str, dict[str, Any]]] = {
    "4XX": {
        "description": "An RFC 9457 problem document. `faults` gives each fault's reason, path and line.",
        "content": {"application/problem+json": {}},
    }
}
# The first class that an error is an instance of gives its status.
STATUS: Final[dict[type[Exception], int]] = {
    ClientDisconnect: 400,
    Unauthenticated: 401,
    Forbidden: 403,
    NotFound: 404,
    VersionConflict: 409,
    DocumentGone: 410,
    TooLarge: 413,
    InvalidInput: 422,
    ProvisioningError: 502,
    StoreDown: 503,
}
_HEADERS: Final = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "2"}}


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, **members: Any
) -> JSONResponse:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    headers = headers or _HEADERS.get(status)
    return JSONResponse(blank_tokens(body | members), status, headers, "application/problem+json")


def with_faults(status: int, faults: Sequence[Fault], count: int = 0) -> JSONResponse:
    """`count` is for `faults` that are only the first."""
    count = count or len(faults)
    more = f" (and {count - 1} more)" if count > 1 else ""
    first = [cut_short(fault).as_json() for fault in faults[:LISTED_FAULTS]]
    return problem(status, f"{cut_short(faults[0])}{more}", faults=first)


def problem_for(error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, error.headers)
    if isinstance(error, RequestValidationError):
        # Without the values, one of which may be a token.
        faults = [Fault(each["msg"], redact(".".join(map(str, each["loc"])))) for each in error.errors()]
        return with_faults(422, faults)
    status = next((status for kind, status in STATUS.items() if isinstance(error, kind)), 500)
    if isinstance(error, InvalidInput):
        return with_faults(status, error.faults)
    details = {
        410: "retention has removed this",
        500: "the gateway failed on this call; its log has the cause",
        503: f"the store cannot take this now: {error}",
    }
    return problem(status, details.get(status, str(error)))


def install(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> JSONResponse:
        if isinstance(error, RequestValidationError) and (fault := request.scope.get(BODY_FAULT)):
            error = InvalidInput(fault)
        return problem_for(error)

    for kind in (*STATUS, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, handle)

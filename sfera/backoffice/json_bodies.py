"""FastAPI reads and parses a JSON body before it looks at the token. This makes that harmless."""

import json
from typing import Final

from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sfera.archives.wrappings import wrapping_of
from sfera.backoffice.caller import read_body
from sfera.backoffice.problems import BODY_FAULT, problem_for
from sfera.protocol.faults import Fault, TooLarge

_MAX_BYTES: Final = 1_000_000
_TAKES_JSON: Final = ("/v1/tokens", "/revoke", "/account", "/texts", "/availability")


class JsonBodies:
    """Bounds the body, and takes it for JSON whatever its stated type, since `curl -d` states another."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].endswith(_TAKES_JSON):
            return await self._app(scope, receive, send)
        too_large = TooLarge(Fault(f"the body is larger than {_MAX_BYTES} bytes, which is the limit"))
        try:
            body = await read_body(Request(scope, receive), _MAX_BYTES, too_large)
        except ClientDisconnect:
            return None
        except TooLarge:
            return await problem_for(too_large)(scope, receive, send)
        # No route takes a list. So this one is refused too, but only after the token has been checked.
        fault = _fault(body)
        waiting: list[Message] = [{"type": "http.request", "body": b"[]" if fault else body}]

        async def replay() -> Message:
            return waiting.pop() if waiting else await receive()

        headers = [(name, value) for name, value in scope["headers"] if name != b"content-type"]
        headers.append((b"content-type", b"application/json"))
        return await self._app({**scope, "headers": headers, BODY_FAULT: fault}, replay, send)


def _fault(body: bytes) -> Fault | None:
    if wrapping := wrapping_of(body):
        return Fault(f"this call takes plain JSON, and no {wrapping}", "body")
    try:
        json.loads(body or b"{}")
    except json.JSONDecodeError as error:
        return Fault(f"this is not JSON: {error.msg} at column {error.colno}", "body", error.lineno)
    except UnicodeDecodeError as error:
        return Fault(f"JSON must be UTF-8, and byte {error.start + 1} is not", "body")
    except (ValueError, RecursionError):
        return Fault("this JSON is nested too deeply, or holds too long a number", "body")
    return None

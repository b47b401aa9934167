"""The HTTP interface, put together."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Final

from fastapi import FastAPI
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sfera.backoffice import feed, probes, problems, profiles, sending, tokens, trains
from sfera.backoffice.caller import Office
from sfera.backoffice.console import pages
from sfera.backoffice.console import routes as console
from sfera.protocol.faults import Fault, TooLarge

_ROUTERS: Final = (profiles, trains, sending, feed, tokens, probes, console, pages)
_JSON_BYTES: Final = 1_000_000
_TAKES_JSON: Final = ("/v1/tokens", "/revoke", "/account", "/texts", "/availability")


def create_app(office: Office, readiness: Callable[[], list[str]]) -> FastAPI:
    app = FastAPI(
        title="sfera-gateway",
        version=version("sfera-gateway"),
        summary="The back office interface of a SFERA trackside (DAS-TS).",
        # FastAPI's own pages load from the internet. The console has one that does not.
        docs_url=None,
        redoc_url=None,
    )
    app.state.office, app.state.readiness = office, readiness
    problems.install(app)
    for module in _ROUTERS:
        app.include_router(module.router)
    app.add_middleware(_JsonBodies)
    return app


class _JsonBodies:
    """FastAPI reads a JSON body whole before it looks at the token, so its size is bounded here.

    The body is taken for JSON whatever its stated type, since `curl -d` states another.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].endswith(_TAKES_JSON):
            return await self._app(scope, receive, send)
        messages: list[Message] = []
        size = 0
        while not messages or messages[-1].get("more_body"):
            messages.append(await receive())
            size += len(messages[-1].get("body", b""))
            if size > _JSON_BYTES:
                error = TooLarge(Fault(f"the body is larger than {_JSON_BYTES} bytes, which is the limit"))
                return await problems.problem_for(error)(scope, receive, send)

        async def replay() -> Message:
            return messages.pop(0) if messages else await receive()

        headers = [(name, value) for name, value in scope["headers"] if name != b"content-type"]
        return await self._app(
            {**scope, "headers": [*headers, (b"content-type", b"application/json")]}, replay, send
        )

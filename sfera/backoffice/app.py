"""The HTTP interface, put together."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Final

from fastapi import Depends, FastAPI

from sfera.backoffice import problems
from sfera.backoffice.answering import no_half_change
from sfera.backoffice.caller import Office
from sfera.backoffice.console import pages
from sfera.backoffice.console import routes as console
from sfera.backoffice.json_bodies import JsonBodies
from sfera.backoffice.routes import (
    emqx,
    feed,
    infrastructure,
    plans,
    probes,
    profiles,
    sending,
    tokens,
    trains,
)

_ROUTERS: Final = (
    profiles,
    plans,
    infrastructure,
    trains,
    sending,
    feed,
    tokens,
    emqx,
    probes,
    console,
    pages,
)


def create_app(office: Office, readiness: Callable[[], list[str]]) -> FastAPI:
    app = FastAPI(
        title="sfera-gateway",
        version=version("sfera-gateway"),
        summary="The back office interface of a SFERA trackside (DAS-TS).",
        # FastAPI's own pages load from the internet. The console has one that does not.
        docs_url=None,
        redoc_url=None,
        # Over MQTT, nobody could follow a redirection.
        redirect_slashes=False,
        responses=problems.DESCRIPTION,
    )
    app.state.office, app.state.readiness = office, readiness
    problems.install(app)
    for module in _ROUTERS:
        waits = [Depends(no_half_change)] if module in (plans, infrastructure, trains) else []
        app.include_router(module.router, dependencies=waits)
    app.add_middleware(JsonBodies)
    return app

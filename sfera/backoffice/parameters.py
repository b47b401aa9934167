"""A call that changes data is refused if it has a query parameter that its route does not know."""

import difflib
from collections.abc import Iterator

from fastapi import Request
from fastapi.dependencies.models import Dependant

from sfera.protocol.faults import Fault, InvalidInput


def _names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for each in dependant.dependencies:
        yield from _names(each)


def check_parameters(request: Request) -> None:
    """FastAPI passes over them, and `?stirct=true` would store what `strict` refuses."""
    if request.method == "GET" or not request.query_params:
        return
    known = sorted(set(_names(request.scope["route"].dependant)))
    for name in request.query_params:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0]}?" if close else f"it takes {', '.join(known) or 'none'}"
            raise InvalidInput(Fault(f"this route has no parameter {name[:40]!r}; {hint}"))

"""From the answer of heavy work to the metrics, the audit log and the response."""

import asyncio
import time
from typing import Final

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from sfera.access.principal import Principal
from sfera.backoffice.caller import Caller, CurrentCaller, Office
from sfera.backoffice.problems import with_faults
from sfera.backoffice.work.answers import Answer
from sfera.gateway.bulk.changes import is_half_shown
from sfera.gateway.state.storage import StoreDown

_PATIENCE: Final = 50.0
_POLL: Final = 0.1


def note(office: Office, action: str, by: Principal | None, answer: Answer, **details: str) -> None:
    for labels, count in answer.profiles.items():
        office.engine.metrics.profiles.labels(*labels).inc(count)
    if answer.audited is not None:
        is_refusal = "reason" in answer.audited
        office.audit.add(f"{action} rejected" if is_refusal else action, by, **answer.audited, **details)


def respond(caller: Caller, action: str, answer: Answer) -> Response:
    note(caller.office, action, caller.principal, answer)
    if answer.status == 200:
        return Response(answer.body, media_type="application/json")
    problem = with_faults(answer.status, answer.faults, answer.fault_count)
    body = b"%b,%b" % (bytes(problem.body)[:-1], answer.body[1:])
    return Response(body, answer.status, media_type=problem.media_type)


async def no_half_change(request: Request, caller: CurrentCaller) -> None:
    """For a router's `dependencies`: a reader waits while a large change is partly in force."""
    deadline = time.monotonic() + _PATIENCE
    while request.method == "GET" and await run_in_threadpool(is_half_shown, caller.engine):
        if time.monotonic() > deadline:
            raise StoreDown("a large change is still being stored")
        await asyncio.sleep(_POLL)

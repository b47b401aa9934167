"""The feed: all that came from trains, in order, to be read on from any cursor."""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, Final

from fastapi import APIRouter, Header, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from sfera.access.policy import Action
from sfera.access.refusals import Unauthenticated
from sfera.backoffice.caller import Caller, CurrentCaller, Name, TrainNamed, find_train
from sfera.backoffice.routes.trains import Limit
from sfera.gateway.engine import Engine
from sfera.gateway.state import lookup
from sfera.gateway.state.storage import FeedFilter, StoreDown
from sfera.protocol.identity import TrainKey
from sfera.protocol.topics.spellings import canonical

router = APIRouter(prefix="/v1", tags=["feed"])

_POLL: Final = 0.1
_KEEP_ALIVE: Final = 15
_CURSOR: Final = r"^([0-9]{0,18}|latest)$"


@dataclass(frozen=True, slots=True)
class Page:
    # Cursors with their entries as JSON, each with its cursor in it.
    entries: list[tuple[int, bytes]]
    after: int
    next: int

    def as_json(self) -> bytes:
        entries = b",".join(entry for _, entry in self.entries)
        return b'{"entries":[%b],"after":%d,"next":%d}' % (entries, self.after, self.next)


def _numbered(rows: list[tuple[int, bytes]]) -> list[tuple[int, bytes]]:
    return [(cursor, b'{"cursor":%d,%b' % (cursor, entry[1:])) for cursor, entry in rows]


def read_page(engine: Engine, where: FeedFilter, after: int | None, limit: int) -> Page:
    """From the oldest entry that is kept if `after` is 0, and from now on if it is None."""
    with engine.view() as (view, _):
        last = view.feed_bounds()[1]
        start = last if after is None else after
        entries = view.feed(where, start, limit) if start < last else []
        # Asked afterwards, so that what retention takes meanwhile is noticed too.
        removed = view.feed_bounds()[0] if entries or start < last else 0
    if 0 < start < removed or start > last:
        cause = (
            "retention has removed entries after it" if start < removed else "the feed has not come that far"
        )
        raise HTTPException(410, f"cursor {start} cannot be read on from: {cause}. Start again with after=0")
    reached = entries[-1][0] if entries else 0
    return Page(_numbered(entries), start, reached if len(entries) == limit else max(reached, last))


@router.get(
    "/feed", response_class=Response, responses={410: {"description": "Entries after the cursor are gone"}}
)
async def read_feed(
    caller: CurrentCaller,
    after: Annotated[
        str, Query(pattern=_CURSOR, description="The last page's `next`, 0, or `latest`.")
    ] = "0",
    limit: Limit = 500,
    wait: Annotated[float, Query(ge=0, le=60, description="Seconds to wait while there is nothing.")] = 0,
    company: Name = None,
    train: Name = None,
    kind: Annotated[Name, Query(alias="type")] = None,
    accept: Annotated[str, Header(include_in_schema=False)] = "",
    last_event_id: Annotated[str, Header(pattern=_CURSOR)] = "",
) -> Response:
    """A page of JSON or, with `Accept: text/event-stream`, server-sent events."""
    company = caller.visible_company(asked=company)
    if train:
        train = await run_in_threadpool(_name_on_the_feed, caller.engine, company, train)
    where = FeedFilter(company, train, kind)
    cursor = last_event_id or after or "0"
    page = await run_in_threadpool(
        read_page, caller.engine, where, None if cursor == "latest" else int(cursor), limit
    )
    if "text/event-stream" in accept:
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        return StreamingResponse(
            _events(caller, where, page, limit), media_type="text/event-stream", headers=headers
        )
    deadline = time.monotonic() + wait
    while not page.entries and time.monotonic() < deadline and not caller.office.closing.is_set():
        await asyncio.sleep(_POLL)
        try:
            page = await run_in_threadpool(_next_page, caller, where, page.next, limit)
        except Unauthenticated:
            break
    return Response(page.as_json(), media_type="application/json")


def _next_page(caller: Caller, where: FeedFilter, after: int, limit: int) -> Page:
    """The token is looked at afterwards, so that the page holds nothing from after its end."""
    page = read_page(caller.engine, where, after, limit)
    caller.office.authority.confirm(caller.principal)
    return page


def _name_on_the_feed(engine: Engine, company: str | None, train: str) -> str:
    """An alias can be looked up only within its undertaking."""
    if company is not None:
        with engine.view() as (view, _):
            found = lookup.peek(view, TrainKey(company, train))
        if found is not None and found.company == company:
            return found.name
    return canonical(train)


async def _events(caller: Caller, where: FeedFilter, page: Page, limit: int) -> AsyncIterator[bytes]:
    def next_page(after: int) -> Page | None:
        """None ends the stream. The reader comes back with its last cursor, and is then told why."""
        try:
            return None if caller.office.closing.is_set() else _next_page(caller, where, after, limit)
        except (StoreDown, HTTPException, Unauthenticated):
            return None

    spoke_at = -float(_KEEP_ALIVE)
    current: Page | None = page
    while current is not None:
        if current.entries or time.monotonic() - spoke_at > _KEEP_ALIVE:
            # An identifier without data is no event, but it is where the reader comes back to. Without it,
            # one that began at `latest` would miss entries, and a filtered one would fall behind retention.
            events = b"".join(b"id: %d\ndata: %b\n\n" % entry for entry in current.entries)
            yield events or b"id: %d\n\n" % current.next
            spoke_at = time.monotonic()
        if len(current.entries) < limit:
            await asyncio.sleep(_POLL)
        current = await run_in_threadpool(next_page, current.next)


@router.get("/trains/{company}/{train}/reports", response_class=Response, tags=["trains"])
def list_reports(caller: CurrentCaller, key: TrainNamed, limit: Limit = 100) -> Response:
    """The train's last status reports as feed entries, oldest first."""
    caller.require(Action.READ, key.company)
    with caller.engine.view() as (view, _):
        train = find_train(view, key)
        rows = view.feed(FeedFilter(train.company, train.name, "B2G_StatusReport"), 0, limit, newest=True)
    return Response(
        b'{"reports":[%b]}' % b",".join(entry for _, entry in _numbered(rows)), media_type="application/json"
    )

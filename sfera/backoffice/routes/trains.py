"""Reading trains, their JPs, their sessions and their journals."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Final

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from sfera.access.policy import Action
from sfera.backoffice import views
from sfera.backoffice.caller import Caller, CurrentCaller, EditionNamed, Json, Name, TrainNamed, find_train
from sfera.gateway.engine import Engine
from sfera.gateway.settings import Sessions
from sfera.gateway.state import lookup
from sfera.gateway.state.library import DocumentGone, Library, jp_parts, requested_status
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.model import Exchange
from sfera.gateway.state.storage import TrainFilter, View
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.faults import InvalidInput
from sfera.protocol.identity import TrainKey
from sfera.protocol.recording import Recorded

router = APIRouter(prefix="/v1", tags=["trains"])

Offset = Annotated[int, Query(ge=0, le=2**31)]
Limit = Annotated[int, Query(ge=1, le=1000)]
_EXPORTED: Final = 20_000


def _present(engine: Engine) -> tuple[Sessions, float]:
    return engine.context.rules.sessions, engine.clock()


@router.get("/trains")
def list_trains(
    caller: CurrentCaller,
    company: Name = None,
    search: Annotated[Name, Query(description="Part of `<company>/<train>`.")] = None,
    connected: Annotated[bool, Query(description="Only trains with a session.")] = False,
    offset: Offset = 0,
    limit: Limit = 100,
) -> Json:
    """A page of trains, by undertaking and name."""
    where = TrainFilter(caller.visible_company(asked=company), search or "", connected)
    with caller.engine.view() as (view, library):
        trains = []
        for train in view.trains(where, offset, limit):
            caller.engine.pause()
            trains.append(views.train_summary(library, train, *_present(caller.engine)))
        return {"trains": trains, "total": view.count_trains(where), "offset": offset}


@router.get("/sessions")
def list_sessions(
    caller: CurrentCaller, company: Name = None, offset: Offset = 0, limit: Limit = 1000
) -> Json:
    """Live sessions. `offset` and `limit` count trains; `next` is the offset of the next page."""
    where = TrainFilter(caller.visible_company(asked=company), connected=True)
    with caller.engine.view() as (view, _):
        trains = view.trains(where, offset, limit)
    sessions: list[Json] = []
    for train in trains:
        caller.engine.pause()
        sessions += (
            views.session_json(train, session, *_present(caller.engine))
            for session in train.sessions.values()
        )
    return {"sessions": sessions, "next": offset + limit if len(trains) == limit else None}


@router.get("/trains/{company}/{train}")
def get_train(caller: CurrentCaller, key: TrainNamed) -> Json:
    """The JP in force, the devices, the last reported state, and what became of each event."""
    caller.require(Action.READ, key.company)
    with caller.engine.view() as (view, library):
        return views.train_detail(library, find_train(view, key), *_present(caller.engine))


@router.get("/trains/{company}/{train}/jp", response_class=Response)
def get_journey_profile(
    caller: CurrentCaller, key: TrainNamed, edition: EditionNamed, version: Name = None
) -> Response:
    """The JP in force, or an earlier version that is still kept, as a device would get it."""
    caller.require(Action.READ, key.company)
    with caller.engine.view() as (view, library):
        journeys = [each for each in find_train(view, key).journeys if version in (None, each.version)]
        if not journeys:
            raise NotFound(f"train {key} has no JP" + (f" of version {version}" if version else ""))
        journey = journeys[-1]
        wanted = edition or BY_MAJOR[journey.edition]
        if (rendition := library.rendition(journey.document, wanted.major)).xml is None:
            raise InvalidInput(rendition.faults)
        return Response(
            library.join(jp_parts(journey, wanted, requested_status(journey))), media_type="application/xml"
        )


def topic_names(view: View, key: TrainKey) -> set[str]:
    """All names under which a train's messages may stand. Refused ones are there even with no train."""
    train = lookup.peek(view, key)
    names = {key, *(train.names if train else ())}
    # A short form that is not among them may be another train's.
    names.update(each for name in list(names) for each in name.spellings() if not each.is_short)
    return {str(name) for name in names}


def recorded(library: Library, exchange: Exchange) -> Iterator[Recorded]:
    """The messages of an exchange, without any whose profile retention has removed."""
    for message in filter(None, (exchange.received, *exchange.sent)):
        with suppress(DocumentGone):
            yield Recorded(exchange.at, message.topic, message.qos, library.join(message.parts))


@router.get("/trains/{company}/{train}/journal", response_class=StreamingResponse)
def export_journal(caller: CurrentCaller, key: TrainNamed) -> Response:
    """The train's last 20,000 exchanges as JSON Lines, in the format of `sfera record`."""
    caller.require(Action.READ, key.company)
    with caller.engine.view() as (view, _):
        exchanges = [exchange for _, exchange in view.journal(topic_names(view, key), _EXPORTED)]
        if not exchanges:
            find_train(view, key)
    return StreamingResponse(_lines(caller, exchanges), media_type="application/x-ndjson")


def _lines(caller: Caller, exchanges: list[Exchange]) -> Iterator[bytes]:
    """When the token ends, the answer is broken off, so that nobody takes it for whole."""
    engine = caller.engine
    for start in range(0, len(exchanges), 20):
        engine.pause()
        caller.office.authority.confirm(caller.principal)
        with engine.view() as (_, library):
            lines = [
                line.as_line() for each in exchanges[start : start + 20] for line in recorded(library, each)
            ]
        yield b"".join(lines)

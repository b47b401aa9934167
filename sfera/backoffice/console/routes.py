"""What the console's pages read besides the public routes. These may change with the pages."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from itertools import islice
from typing import Annotated, Final

from fastapi import APIRouter, Depends, Path, Query, Response

from sfera.access.policy import POLICY, Action, Extent
from sfera.backoffice import views
from sfera.backoffice.caller import CurrentCaller, Json, TrainNamed, find_train
from sfera.backoffice.console import traffic
from sfera.backoffice.console.changes import changes_between
from sfera.backoffice.console.line import Line, holds_during, kind_of, line_of
from sfera.backoffice.routes.trains import topic_names
from sfera.gateway.state.library import Library
from sfera.gateway.state.lookup import NotFound
from sfera.gateway.state.model import Exchange, Journey, Train
from sfera.gateway.state.storage import FeedFilter, View
from sfera.protocol import xmlio
from sfera.protocol.identity import TrainKey
from sfera.protocol.times import format_time, time_or_none


async def _not_stored(response: Response) -> None:
    response.headers["Cache-Control"] = "no-store"


router = APIRouter(prefix="/v1/console", include_in_schema=False, dependencies=[Depends(_not_stored)])

_TRAIN: Final = "/trains/{company}/{train}"
_TEXT: Final = "PlaintextMessage"
_PAGE: Final = 30
_STEP: Final = 200
# How many lines of a train's journal one call looks through.
_SEARCHED: Final = 4000
_TEXTS: Final = 50

Number = Annotated[int | None, Query(ge=0, lt=2**63)]
Rows = list[tuple[int, Exchange]]


@router.get("/me")
def who_am_i(caller: CurrentCaller) -> Json:
    caller.visible_company()
    principal = caller.principal
    actions = (Action.PUSH, Action.SEND, Action.VALIDATE)
    return principal.scope.names() | {
        "expires_at": format_time(principal.expires_at) if math.isfinite(principal.expires_at) else None,
        "may": [action for action in actions if POLICY[action][principal.scope.role] is not Extent.NO],
        "im": caller.engine.context.rules.company,
    }


def _journey(train: Train, number: int | None) -> Journey:
    found = [each for each in train.journeys if number in (None, each.number)]
    if not found:
        raise NotFound(f"train {train.key} has no JP" + ("" if number is None else f" of number {number}"))
    return found[-1]


def _with_times(values: Json, *names: str) -> Json:
    return values | {name: time_or_none(values[name]) for name in names}


def _line_json(line: Line) -> Json:
    times = ("arrival", "departure", "planned_arrival", "planned_departure")
    return {
        "number": line.journey.number,
        "length": line.route.length,
        "calls": [
            _with_times(asdict(each), *times) | {"utc_offset": offset}
            for each, offset in zip(line.route.timing_points, line.utc_offsets, strict=True)
        ],
        "speeds": line.speeds,
        "gradients": line.gradients,
        "decisive_gradients": line.decisive_gradients,
        "restrictions": [
            _with_times(asdict(each), "starts_at", "ends_at")
            | {"kind": kind_of(each), "holds": holds_during(each, line.journey)}
            for each in line.restrictions
        ],
        "missing": [str(ref) for ref in dict.fromkeys(line.missing)],
    }


@router.get(f"{_TRAIN}/line")
def get_line(caller: CurrentCaller, key: TrainNamed) -> Json:
    """The timetable of the JP in force, and what lies along its route."""
    caller.require(Action.READ, key.company)
    with caller.engine.view() as (view, library):
        return _line_json(line_of(library, _journey(find_train(view, key), None)))


@router.get(f"{_TRAIN}/changes")
def get_changes(caller: CurrentCaller, key: TrainNamed, old: int, new: int) -> Json:
    """`old` and `new` are the numbers of two JPs that are still kept."""
    caller.require(Action.READ, key.company)
    with caller.engine.view() as (view, library):
        train = find_train(view, key)
        lines = [line_of(library, _journey(train, each)) for each in (old, new)]
    return {"changes": [change._asdict() for change in changes_between(*lines)]}


def _backwards(
    view: View, key: TrainKey, before: int | None, pause: Callable[[], None]
) -> Iterator[tuple[int, Exchange]]:
    names = topic_names(view, key)
    while rows := view.journal(names, _STEP, before):
        yield from reversed(rows)
        before = rows[0][0]
        pause()


def _is_report(exchange: Exchange) -> bool:
    return exchange.what == traffic.REPORT and exchange.error is None and exchange.received is not None


@router.get(f"{_TRAIN}/trail")
def get_trail(caller: CurrentCaller, key: TrainNamed) -> Json:
    """The reported positions of the latest run on the route in force, oldest first."""
    caller.require(Action.READ, key.company)
    engine, sightings = caller.engine, []
    with engine.view() as (view, library):
        route = library.route(_journey(find_train(view, key), None))

        def read(exchange: Exchange) -> traffic.Sighting | None:
            engine.pause()
            return traffic.sighting_in(library, exchange, engine.context.rules.company)

        for seq, exchange in islice(_backwards(view, key, None, engine.pause), _SEARCHED):
            if _is_report(exchange):
                # An open page asks again after every report, and only that one is new.
                name = ("sighting", seq, exchange.at)
                sightings.append(engine.context.cache.get(name, partial(read, exchange), lambda _: 300))
    return {"trail": traffic.trail(route, filter(None, reversed(sightings)))}


def _page(library: Library, rows: Rows, earlier: int | None, pause: Callable[[], None]) -> Json:
    """`earlier` is the `before` of the next page, if there is one."""
    exchanges = []
    for seq, exchange in rows:
        pause()
        exchanges.append(traffic.exchange_json(library, seq, exchange))
    return {"exchanges": exchanges, "earlier": earlier}


@router.get(f"{_TRAIN}/exchanges")
def list_exchanges(
    caller: CurrentCaller, key: TrainNamed, after: Number = None, before: Number = None, reports: bool = True
) -> Json:
    """A page of the train's journal, newest first."""
    caller.require(Action.READ, key.company)
    rows: Rows = []
    earlier = None
    with caller.engine.view() as (view, library):
        for count, (seq, exchange) in enumerate(_backwards(view, key, before, caller.engine.pause)):
            if after is not None and seq <= after:
                break
            if len(rows) == _PAGE or count == _SEARCHED:
                earlier = seq + 1
                break
            if reports or not _is_report(exchange):
                rows.append((seq, exchange))
        return _page(library, rows, earlier, caller.engine.pause)


@router.get("/refusals")
def list_refusals(caller: CurrentCaller, after: Number = None, before: Number = None) -> Json:
    """A page of the messages that were refused, newest first."""
    company = caller.visible_company()
    with caller.engine.view() as (view, library):
        rows = [row for row in view.refusals(company, _PAGE + 1, before) if after is None or row[0] > after]
        earlier = rows[_PAGE][0] + 1 if len(rows) > _PAGE else None
        return _page(library, rows[:_PAGE], earlier, caller.engine.pause)


@router.get("/exchanges/{seq}/{index}")
def get_message(
    caller: CurrentCaller, seq: Annotated[int, Path(ge=0, lt=2**63)], index: Annotated[int, Path(ge=0)]
) -> Json:
    own = caller.visible_company()
    with caller.engine.view() as (view, library):
        exchange = view.exchange(seq)
        messages = [] if exchange is None else traffic.messages_of(exchange)
        if exchange is None or index >= len(messages):
            raise NotFound("this message is not in the journal")
        key = TrainKey(*exchange.train.split("/"))
        # A train's two names may be of two undertakings. Each reads the whole of its journal.
        companies = {name.partition("/")[0] for name in topic_names(view, key)}
        caller.require(Action.READ, own if own in companies else key.company)
        return traffic.content_json(library, messages[index])


def _texts_to(library: Library, train: Train) -> Iterator[Json]:
    for held in train.held:
        if held.what == _TEXT:
            message = library.element(held.document)[0]
            yield {
                "id": f"{held.id} {held.document}",
                "from_train": False,
                "time": format_time(held.at),
                "sender": message.get("groundContactIdentifier"),
                "text": traffic.text_of(message),
                "deliveries": [views.delivery_json(each) for each in train.deliveries if each.id == held.id],
            }


def _texts_from(view: View, train: Train) -> Iterator[Json]:
    for cursor, stored in view.feed(FeedFilter(train.company, train.name, _TEXT), 0, _TEXTS, newest=True):
        entry = json.loads(stored)
        yield {
            "id": str(cursor),
            "from_train": True,
            "time": entry["time"],
            "sender": entry.get("device"),
            "text": traffic.text_of(xmlio.parse(entry["xml"].encode())),
            "deliveries": [],
        }


@router.get(f"{_TRAIN}/texts")
def list_texts(caller: CurrentCaller, key: TrainNamed) -> Json:
    """The last texts in both directions, oldest first."""
    caller.require(Action.READ, key.company)
    with caller.engine.view() as (view, library):
        train = find_train(view, key)
        texts = list(_texts_to(library, train))
        caller.engine.pause()
        texts += _texts_from(view, train)
    return {"texts": sorted(texts, key=lambda text: text["time"])}

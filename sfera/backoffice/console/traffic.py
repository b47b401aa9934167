"""The journal as people read it: what each message is, its XML, and the positions that it reports."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Final, NamedTuple

from sfera.backoffice.caller import Json
from sfera.gateway.state.library import DocumentGone, Library
from sfera.gateway.state.model import Exchange, Message
from sfera.gateway.state.position import passing_in
from sfera.protocol import xmlio
from sfera.protocol.data import as_data
from sfera.protocol.faults import InvalidInput
from sfera.protocol.profiles import JP, sp_ref
from sfera.protocol.times import format_time, parse_time
from sfera.protocol.xmlio import Element, number, words_of
from sfera.route import following
from sfera.route.following import Reached
from sfera.route.route import Route

REPORT: Final = "B2G_StatusReport"
_SHOWN_CHARACTERS: Final = 500_000
_NOTE_CHARACTERS: Final = 200
_NAMED_ITEMS: Final = 4
# A step back by more than this begins a new run. Less may be two devices that disagree a little.
_METRES_BACK: Final = 1000
_SECONDS_BACK: Final = 60


def messages_of(exchange: Exchange) -> list[Message]:
    return [*filter(None, [exchange.received]), *exchange.sent]


def text_of(message: Element) -> str:
    """Of a `PlaintextMessage`, in all its languages."""
    return words_of(message) or "\n".join(words_of(each) for each in message.iterchildren("MessageText"))


def exchange_json(library: Library, seq: int, exchange: Exchange) -> Json:
    company, _, train = exchange.train.partition("/")
    return {
        "number": seq,
        "time": format_time(exchange.at),
        "company": company,
        "train": train,
        "device": exchange.device,
        "error": exchange.error,
        "reason": exchange.reason,
        "messages": [
            {"from_train": each is exchange.received, "topic": each.topic, "qos": each.qos}
            | _outline(library, each)
            for each in messages_of(exchange)
        ],
    }


def _outline(library: Library, message: Message) -> Json:
    try:
        root = xmlio.parse(library.join(message.parts))
    except DocumentGone:
        return {"title": "No longer kept", "note": "", "failed": False}
    except InvalidInput:
        return {"title": "Unreadable", "note": "", "failed": True}
    items = [
        item
        for body in root
        if body.tag != "MessageHeader"
        for item in (body if str(body.tag).endswith(("Payload", "2G_Request", "2B_Request")) else [body])
    ] or [root]
    # The schema makes an FTC payload hold a JP, so a text comes with an empty one.
    if "FTC" in str(root.tag):
        items = [item for item in items if item.tag != JP or item.get("JP_Version")] or items
    note = _note(items[0])
    if note and items[0].tag in (each.tag for each in items[1:]):
        note += "; …"
    counts = Counter(str(item.tag)[:60] for item in items).most_common(_NAMED_ITEMS)
    return {
        "title": ", ".join(tag if count == 1 else f"{tag} ({count})" for tag, count in counts),
        "note": note[:_NOTE_CHARACTERS],
        "failed": any(item.get("result") == "ERROR" or item.tag == "HandshakeReject" for item in items),
    }


def _note(item: Element) -> str:
    if item.tag == JP:
        return f"version {item.get('JP_Version', 'none')}, {item.get('JP_Status', 'Valid')}"
    if name := item.get("SP_ID") or item.get("TC_ID"):
        return ", ".join(filter(None, (name, item.get("SP_Status"))))
    if (text := next(item.iter("PlaintextMessage"), None)) is not None:
        return text_of(text)
    if codes := [error.get("errorCode", "") for error in item.iter("G2B_Error", "B2G_Error")]:
        return f"error {', '.join(dict.fromkeys(codes))}"
    if (position := next(item.iter("PositionSpeed"), None)) is not None:
        location, speed = number(position.get("location")), number(position.get("speed"))
        note = f"{position.get('SP_ID')}" + ("" if location is None else f" at {location:.0f} m")
        return note if speed is None else f"{note}, {speed:.0f} km/h"
    return item.get("result") or item.get("DAS_drivingMode") or item.get("adviceType") or ""


def content_json(library: Library, message: Message) -> Json:
    """Indented where it is XML, and else as it came."""
    data = library.join(message.parts)
    text = data.decode(errors="replace")
    with suppress(InvalidInput):
        text = xmlio.pretty(xmlio.parse(data)).decode().partition("\n")[2]
    return {"text": text[:_SHOWN_CHARACTERS], "cut": len(text) > _SHOWN_CHARACTERS, "bytes": len(data)}


class Sighting(NamedTuple):
    """A position in a status report, at the time that the device gave the report."""

    seen: following.Sighting
    speed: float | None


def sighting_in(library: Library, exchange: Exchange, default_im: str) -> Sighting | None:
    """`exchange` is a status report that was accepted."""
    if exchange.is_aside:
        return None
    root = xmlio.parse(library.join(messages_of(exchange)[0].parts))
    position, passed = root.find(f".//{REPORT}/PositionSpeed"), root.find(".//PreviousTimingPoint")
    if position is None or (location := number(position.get("location"))) is None:
        return None
    time = parse_time(root[0].get("timestamp")) or exchange.at
    passing = None if passed is None else passing_in({"PreviousTimingPoint": as_data(passed)})
    seen = following.Sighting(time, sp_ref(position, default_im), location, passing)
    return Sighting(seen, number(position.get("speed")))


def trail(route: Route, sightings: Iterable[Sighting]) -> list[Json]:
    """Those of the latest run that lie on the route. A simulator or a replay may run a journey again."""
    run: list[tuple[Sighting, float]] = []
    last = Reached()
    for each in sightings:
        if (found := _placed(route, last, each.seen)) is None:
            continue
        if run:
            earlier, behind = run[-1][0].seen.time - each.seen.time, run[-1][1] - found[1]
            afresh = _placed(route, Reached(), each.seen) or found
            if behind > _METRES_BACK or (earlier > _SECONDS_BACK and afresh[1] <= run[-1][1]):
                run, found = [], afresh
        last = found[0]
        run.append((each, found[1]))
    return [{"time": format_time(each.seen.time), "distance": at, "speed": each.speed} for each, at in run]


def _placed(route: Route, last: Reached, seen: following.Sighting) -> tuple[Reached, float] | None:
    reached = following.advance(route, last, seen)
    if reached is None or seen.sp is None:
        return None
    distance = route.distance(following.place_at(route, reached, seen.sp, seen.location))
    return None if distance is None else (reached, distance)

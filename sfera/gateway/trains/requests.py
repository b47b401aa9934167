"""What a device can ask for (handbook Table 1): one handler for each request.

A handler gets all requests of its kind in the message. What it cannot answer becomes an error beside
what it can.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Final

from sfera.gateway.b2g.instalments import prepare
from sfera.gateway.b2g.message import B2GMessage, Item
from sfera.gateway.delivery import jp
from sfera.gateway.delivery.publishing import unavailable_jp
from sfera.gateway.profiles.versions import renew
from sfera.gateway.state.library import jp_parts, requested_status
from sfera.gateway.state.model import Held, Journey, Piece, Profile
from sfera.gateway.state.packing import unpacked_size
from sfera.gateway.state.position import current_position, leg_reached
from sfera.gateway.trains import advice, modes, related
from sfera.protocol import messages, xmlio
from sfera.protocol.errors import (
    CannotProcess,
    MissingInformation,
    NoSuchData,
    NotAuthorised,
    NotAvailable,
    NotYetAvailable,
)
from sfera.protocol.identity import train_keys
from sfera.protocol.messages import attributes
from sfera.protocol.profiles import JP, SP, TC, ProfileRef, sp_ref, tc_ref
from sfera.protocol.times import format_time
from sfera.protocol.xmlio import Element, path_of
from sfera.route.partial import start_at

NO_JP: Final = -1
_HELD: Final = -2
# So many profiles are read and translated between two looks at the time.
_PROFILES_AT_ONCE: Final = 25


def _journey_profiles(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    # All of them name this train, so the first stands for all.
    request, train, journey = requests[0], b2g.train, b2g.train.journey
    if journey is None:
        b2g.jp_number = NO_JP
        if train.available_at is not None:
            text = f"There is no JP for train {train.key} yet."
            b2g.errors.append(NotYetAvailable(text, path_of(request), available_at=train.available_at))
        else:
            named = [key for each in request.iterchildren("TrainIdentification") for key in train_keys(each)]
            b2g.add(JP, unavailable_jp(b2g.session.train_key.in_full(named + train.names), b2g.edition))
        return
    b2g.jp_number = journey.number
    options, session = {child.tag: child for child in request}, b2g.session
    in_use = options["JP_InUse"].get("JP_Version", "") if "JP_InUse" in options else None
    is_news = in_use not in (None, session.jp_in_use)
    session.jp_in_use = session.jp_in_use if in_use is None else in_use
    if (journey := jp.due(train, session, in_use)).number != b2g.jp_number:
        # While a JP is held, the same request may soon have another answer.
        b2g.jp_number = _HELD
    if jp.is_named(journey, session, in_use):
        b2g.is_current = has_it = True
    else:
        has_it = _add_journey(b2g, journey, request, options.get("RequestFromSegmentProfile"))
    if b2g.is_guest:
        return
    if (has_it and jp.note_given(train, session, journey)) or is_news:
        b2g.txn.save(train)


def _add_journey(b2g: B2GMessage, journey: Journey, request: Element, start: Element | None) -> bool:
    """Whether the reply has the journey, or all that is left of it."""
    if not (size := _usable_size(b2g, journey.document, "The JP", request)):
        return False
    parts = jp_parts(journey, b2g.edition, requested_status(journey))
    if start is None:
        size = sum(len(each) if isinstance(each, bytes) else size - each.start for each in parts)
        return b2g.add_item(Item(JP, parts, size), "The JP", request)
    txn, route = b2g.txn, b2g.txn.library.route(journey)
    rest = xmlio.parse(txn.library.join(parts))
    first = route.leg_over(sp_ref(start, txn.rules.company), leg_reached(txn.library, b2g.train, journey))
    if first is None:
        # As SFERA has it for a journey that does not run over that SP.
        rest.set("JP_Status", "Invalid")
        del rest[1:]
    else:
        start_at(rest, route, first)
    xml = xmlio.serialize(rest)
    return b2g.add_item(Item(JP, [xml], len(xml)), "The JP", request) and first is not None


def _usable_size(b2g: B2GMessage, document: str, name: object, request: Element) -> int | None:
    """None, and an error for the reply, if the device's edition cannot hold the document."""
    rendition = b2g.txn.library.rendition(document, b2g.edition.major)
    if rendition.packed is None:
        text = f"{name} cannot be given in edition {b2g.edition}: {rendition.causes}."
        b2g.errors.append(CannotProcess(text, b2g.place(request)))
        return None
    return unpacked_size(rendition.packed)


def _add_profile(b2g: B2GMessage, what: str, profile: Profile, request: Element) -> None:
    if size := _usable_size(b2g, profile.document, profile.ref, request):
        b2g.add_item(Item(what, [Piece(profile.document, b2g.edition.major)], size), profile.ref, request)
        renew(b2g.txn, profile)


def _look_up(
    b2g: B2GMessage, wanted: dict[ProfileRef, Element]
) -> Iterator[tuple[ProfileRef, Element, Profile | None]]:
    found = b2g.txn.library.find_all(list(wanted), b2g.edition)
    for (ref, request), profile in zip(wanted.items(), found, strict=True):
        if ref.major is None and ref.minor is not None:
            text = f"{ref.kind}_VersionMinor names no version of {ref.name} without {ref.kind}_VersionMajor."
            b2g.errors.append(MissingInformation(text, b2g.place(request)))
        else:
            yield ref, request, profile


def _segment_profiles(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    wanted = {sp_ref(request, b2g.txn.rules.company): request for request in requests}
    for ref, request, profile in _look_up(b2g, wanted):
        if profile is None:
            b2g.add(SP, _invalid_sp(ref, needs_minor=not b2g.edition.integer_jp_version))
        else:
            _add_profile(b2g, SP, profile, request)


def _invalid_sp(ref: ProfileRef, *, needs_minor: bool) -> bytes:
    values = attributes(
        SP_ID=ref.id,
        SP_VersionMajor=ref.major or "0",
        SP_VersionMinor=ref.minor or ("0" if needs_minor else None),
        SP_Length=0,
        SP_Status="Invalid",
    )
    return f"<{SP}{values}>{messages.zone(ref.owner, ref.nid_c)}</{SP}>".encode()


def _train_characteristics(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    wanted, library = {tc_ref(request): request for request in requests}, b2g.txn.library
    is_all_its_own = all(ref.owner == b2g.session.company for ref in wanted)
    journeys = () if is_all_its_own else b2g.train.journeys_in_use
    referred = {each.name for journey in journeys for each in library.references(journey)}
    for ref, request, profile in _look_up(b2g, wanted):
        if ref.owner != b2g.session.company and ref.name not in referred:
            text = f"{ref.name} belongs to another undertaking, and this train's JP does not refer to it."
            b2g.errors.append(NotAuthorised(text, b2g.place(request)))
        elif profile is None:
            b2g.errors.append(NoSuchData(f"There is no {ref}.", b2g.place(request)))
        else:
            _add_profile(b2g, TC, profile, request)


def _held(b2g: B2GMessage, what: str) -> list[Held]:
    return [
        held
        for held in b2g.train.held
        if held.what == what
        and held.is_for(b2g.session)
        and (held.ends_at is None or held.ends_at > b2g.txn.now)
    ]


def _add_newer(b2g: B2GMessage, held: list[Held], last: str | None) -> list[Held]:
    """Adds what came after the one that the device names, by message or by its own identifier."""
    start = max((i + 1 for i, each in enumerate(held) if last in (each.id, each.identifier)), default=0)
    _add_all(b2g, held[start:])
    return held[start:]


def _add_all(b2g: B2GMessage, held: list[Held]) -> None:
    items = [(each, b2g.txn.library.item(each.document, b2g.edition.major, each.at)) for each in held]
    for each, xml in items:
        if xml is not None:
            b2g.add(each.what, xml)
    b2g.is_current |= not any(xml for _, xml in items)


def _last(request: Element, name: str) -> str | None:
    last = request.find(name)
    return None if last is None else last.get("identifier")


def _advice(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    shown = requests[0].find("C_DAS_C_Shown")
    _add_all(b2g, advice.newer_than(b2g.txn, b2g.train, b2g.session, shown))
    if shown is not None and "message_ID" in shown.attrib and not b2g.is_guest:
        advice.take_shown(b2g.txn, b2g.train, b2g.session, shown)


def _texts(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    _add_newer(b2g, _held(b2g, "PlaintextMessage"), _last(requests[0], "LastPlaintextMessage"))


def _network_events(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    # These events have no identifier of their own, so a device names the message that brought its last.
    last, pulled = _last(requests[0], "LastNetworkSpecificEvent"), b2g.session.pulled
    if pulled and last == pulled[0]:
        last = pulled[1]
    if newer := _add_newer(b2g, _held(b2g, "NetworkSpecificEvent"), last):
        b2g.session.pulled = (b2g.envelope.message_id, newer[-1].id)
        b2g.txn.save(b2g.train)


def _forced_mode(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    forced = b2g.session.forced
    if forced is None or forced[0] == _last(requests[0], "LastForceStatusChangeMessage"):
        b2g.is_current = True
    else:
        b2g.add("ForceDrivingModeChange", modes.forced_mode_xml(b2g.train, b2g.session))


def _position(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    train, place = b2g.train, path_of(requests[0])
    if position := current_position(train, b2g.txn.rules.sessions, b2g.txn.now):
        b2g.add("PositionSpeed", related.position_xml(position).encode())
    elif train.position is None:
        b2g.errors.append(NotAvailable(f"Train {train.key} has reported no position.", place))
    else:
        text = f"The last position of train {train.key} is of {format_time(train.position.at)}, and too old."
        b2g.errors.append(NotYetAvailable(text, place))


def _related_trains(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    if xml := related.current_for(b2g.txn, b2g.train, b2g.session):
        b2g.add("RelatedTrainInformation", xml)
    else:
        text = f"Nothing is known of train {b2g.train.key} and the trains around it."
        b2g.errors.append(NotAvailable(text, path_of(requests[0])))


def _other_active_device(b2g: B2GMessage, _: Sequence[Element]) -> None:
    exists = "true" if modes.other_drivers(b2g.train, b2g.session) else "false"
    b2g.add("ExistingActiveDevice", f'<ExistingActiveDevice existingActiveDevice="{exists}"/>'.encode())


HANDLERS: Final[dict[object, Callable[[B2GMessage, Sequence[Element]], None]]] = {
    "JP_Request": _journey_profiles,
    "SP_Request": _segment_profiles,
    "TC_Request": _train_characteristics,
    "C_DAS_C_AdviceRequest": _advice,
    "PlaintextMessageRequest": _texts,
    "ForceDrivingModeChangeRequest": _forced_mode,
    "PositionSpeedRequest": _position,
    "RelatedTrainInformationRequest": _related_trains,
    "NetworkSpecificEventRequest": _network_events,
    "RequestIfOtherActiveDevice": _other_active_device,
}


def _fetch_ahead(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    """Brings profiles into the cache, in the device's edition."""
    library, im = b2g.txn.library, b2g.txn.rules.company
    refs = [sp_ref(each, im) for each in requests if each.tag == "SP_Request"]
    refs += [tc_ref(each) for each in requests if each.tag == "TC_Request"]
    for profile in filter(None, library.find_all(refs, b2g.edition)):
        library.rendition(profile.document, b2g.edition.major)


def answer(b2g: B2GMessage, requests: Sequence[Element]) -> None:
    if len(requests) > _PROFILES_AT_ONCE:
        parts = [requests[at : at + _PROFILES_AT_ONCE] for at in range(0, len(requests), _PROFILES_AT_ONCE)]
        prepare(b2g, parts, partial(_fetch_ahead, b2g))
    by_kind: dict[object, list[Element]] = {}
    for request in requests:
        by_kind.setdefault(request.tag, []).append(request)
    for kind, group in by_kind.items():
        if kind in HANDLERS:
            HANDLERS[kind](b2g, group)
        else:
            b2g.errors.append(CannotProcess(f"This gateway does not know {kind}.", path_of(group[0])))

"""Related train information (handbook 8.3): from the back office, or else from JPs and reports."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import Final

from msgspec import structs

from sfera.gateway.delivery import outbox
from sfera.gateway.state.library import rendition_of
from sfera.gateway.state.model import Delivery, Held, Position, Session, Train
from sfera.gateway.state.position import OnRoute, current_position, on_route
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import execution_reports
from sfera.protocol import xmlio
from sfera.protocol.editions import BY_MAJOR, LATEST, Edition
from sfera.protocol.identity import identification_xml
from sfera.protocol.messages import EVENT, attributes, duration, new_message_id, zone
from sfera.protocol.profiles import ProfileRef
from sfera.protocol.times import format_time
from sfera.protocol.xmlio import Element

WHAT: Final = "RelatedTrainInformation"
_EACH_WAY: Final = 3
_CANDIDATES: Final = 200
# What a device that negotiated this does not get.
_LEFT_OUT: Final = {
    "OwnTrain": ("TrainsBeforeOwn", "TrainsAfterOwn"),
    "RelatedTrains": ("OwnTrain/TrainLocationInformation",),
}


def as_negotiated(information: Element, negotiated: str | None) -> Element:
    information = deepcopy(information)
    for path in _LEFT_OUT.get(negotiated or "", ()):
        for element in information.findall(path):
            xmlio.detach(element)
    return information


def send(
    txn: Transaction,
    train: Train,
    information: Element,
    edition: Edition,
    message_id: str,
    sessions: Iterable[Session],
) -> list[outbox.Skipped]:
    """Sends each of the sessions the part that it asked for in its handshake."""
    by_content: dict[str, list[Session]] = {}
    for session in sessions:
        document = txn.keep(train, edition, as_negotiated(information, session.related))
        by_content.setdefault(document, []).append(session)
    ends_at = txn.now + txn.rules.sessions.related_validity
    skipped, takers = [], {session.key for group in by_content.values() for session in group}
    outbox.supersede(train, lambda each: each.what == WHAT and each.session in takers)
    for document, group in by_content.items():
        template = Delivery(
            message_id, "", EVENT, WHAT, txn.now, (document,), shared=True, ends_at=ends_at, owed=True
        )
        skipped += outbox.send(txn, train, template, group)
    return skipped


def _from_back_office(txn: Transaction, train: Train, session: Session) -> Held | None:
    valid = (each for each in reversed(train.held) if each.what == WHAT and (each.ends_at or 0) > txn.now)
    return next((each for each in valid if each.is_for(session)), None)


def _current(txn: Transaction, train: Train, session: Session) -> tuple[Element, Edition] | None:
    if held := _from_back_office(txn, train, session):
        return txn.library.element(held.document)
    return None if (derived := _derive(txn, train)) is None else (derived, LATEST)


def current_for(txn: Transaction, train: Train, session: Session) -> bytes | None:
    if (current := _current(txn, train, session)) is None:
        return None
    return rendition_of(as_negotiated(current[0], session.related), current[1], BY_MAJOR[session.edition]).xml


def brief(txn: Transaction, train: Train, session: Session) -> None:
    """Sends a device that has shaken hands what holds now."""
    if session.related and session.connected and (current := _current(txn, train, session)):
        send(txn, train, *current, new_message_id(), [session])
        note_movement(txn, train)


def _takers(train: Train) -> list[Session]:
    return [session for session in outbox.listeners(train) if session.related]


def note_movement(txn: Transaction, train: Train) -> None:
    if train.related_due_at is None and _takers(train):
        train.related_due_at = txn.now


def refresh(txn: Transaction, train: Train) -> None:
    """While the train reports its position, its devices hear at intervals of any change."""
    if train.related_due_at is None or train.related_due_at > txn.now:
        return
    if not _takers(train) or not _is_fresh(txn, train):
        train.related_due_at = None
        return
    train.related_due_at = txn.now + txn.rules.sessions.related_interval
    takers = [each for each in _takers(train) if not _from_back_office(txn, train, each)]
    information = _derive(txn, train) if takers else None
    if information is not None and (digest := xmlio.content_digest(information)) != train.related_digest:
        train.related_digest = digest
        send(txn, train, information, LATEST, new_message_id(), takers)


def _is_fresh(txn: Transaction, train: Train) -> bool:
    report = train.report
    return (
        report is not None and txn.now - min(report.at, report.made_at) < txn.rules.sessions.related_validity
    )


def _position(txn: Transaction, train: Train) -> Position | None:
    return current_position(train, txn.rules.sessions, txn.now)


def _derive(txn: Transaction, train: Train) -> Element | None:
    own = on_route(txn.library, train)
    identification = identification_xml(train.key, LATEST)
    if own is None or identification is None or not _is_fresh(txn, train):
        return None
    around = sorted(_around(txn, train, own), key=lambda found: abs(found[0]))
    ahead = _listed("TrainsBeforeOwn", [xml for gap, xml in around if gap >= 0])
    behind = _listed("TrainsAfterOwn", [xml for gap, xml in around if gap < 0])
    location = _location(_position(txn, train), own)
    xml = f"<{WHAT}><OwnTrain>{identification}{location}</OwnTrain>{ahead}{behind}</{WHAT}>"
    return xmlio.parse(xml.encode())


def _listed(name: str, trains: list[str]) -> str:
    listed = "".join(
        f'<Train order="{order}">{xml}</Train>' for order, xml in enumerate(trains[:_EACH_WAY], 1)
    )
    return f"<{name}>{listed}</{name}>" if listed else ""


def _around(txn: Transaction, train: Train, own: OnRoute) -> Iterator[tuple[float, str]]:
    """The other trains on this one's route, each with its distance ahead. Behind is negative."""
    if own.distance is None or _position(txn, train) is None:
        return
    # A plan's train and one that runs the other way may have two SPs for one track.
    planned = execution_reports.journey_of(txn, train.plan) if train.plan else None
    twins = planned.twins if planned else {}
    names = {leg.sp.name for leg in own.route.legs} | {
        ProfileRef("SP", txn.rules.company, each).name for each in twins
    }
    for other in txn.unit.trains_on(names, _CANDIDATES):
        if other.key == train.key or (position := _position(txn, other)) is None:
            continue
        theirs = on_route(txn.library, other)
        its_leg = theirs.route.legs[theirs.place.leg] if theirs and theirs.place else None
        found = []
        # Its own route knows the zone, where its report leaves that out.
        its_sp = its_leg.sp if its_leg else position.sp
        alike = [
            its_sp._replace(id=each) for each, element in twins.items() if element == twins.get(its_sp.id)
        ]
        for index in sorted(index for each in alike or [its_sp] for index in own.route.passes(each)):
            leg = own.route.legs[index]
            gap = leg.distance(position.location) - own.distance
            same_way = its_leg.reverse == leg.reverse if its_leg else None
            # One that runs the other way and is behind has gone by.
            if leg.length and (gap >= 0 or same_way is not False):
                found.append((gap, leg.sp, same_way))
        if found:
            # On track that ours passes twice, it is listed where it is nearer.
            gap, sp, same_way = min(found, key=lambda each: (abs(each[0]), each[0] < 0))
            position = structs.replace(position, sp=sp) if alike else position
            yield gap, _information(other) + _location(position, theirs, _claim(sp, same_way))


def _information(train: Train) -> str:
    identification = identification_xml(train.key, LATEST)
    otn = None if identification is None else xmlio.parse(identification.encode()).find("OTN_ID")
    if otn is None:
        return ""
    names = ("teltsi_Company", "teltsi_OperationalTrainNumber", "teltsi_StartDate", "AdditionalTrainNumber")
    parts = (xmlio.serialize(part).decode() for name in names for part in otn.iterchildren(name))
    return f"<RT_TrainInformation>{''.join(parts)}</RT_TrainInformation>"


def _claim(sp: ProfileRef, same_way: bool | None) -> str:
    if same_way is None:
        return ""
    status = f"<ClaimType>Occupied</ClaimType><SameDirection>{str(same_way).lower()}</SameDirection>"
    values = attributes(SP_ID=sp.id, SP_VersionMajor=sp.major, SP_VersionMinor=sp.minor)
    occupation = f"<SegmentOccupationStatus>{status}</SegmentOccupationStatus>"
    return f"<SegmentClaim{values}>{zone(sp.owner, sp.nid_c)}{occupation}</SegmentClaim>"


def _location(position: Position | None, located: OnRoute | None, claim: str = "") -> str:
    content = claim + (position_xml(position) if position else "")
    if located is not None and located.delay is not None:
        content += f'<Delay Delay="{duration(located.delay)}"/>'
    if position:
        content += f"<DateTimeMeasurement>{format_time(position.at)}</DateTimeMeasurement>"
    return f"<TrainLocationInformation>{content}</TrainLocationInformation>"


def position_xml(position: Position) -> str:
    """The same in every edition."""
    speed = None if position.speed is None else xmlio.decimal(position.speed, 6)
    values = attributes(SP_ID=position.sp.id, location=xmlio.decimal(position.location, 6), speed=speed)
    return f"<PositionSpeed{values}>{zone(position.sp.owner, position.sp.nid_c)}</PositionSpeed>"

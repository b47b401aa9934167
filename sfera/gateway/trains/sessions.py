"""How sessions begin and end."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Final

from msgspec.structs import replace

from sfera.gateway.b2g import read_only
from sfera.gateway.b2g.screening import Received
from sfera.gateway.delivery import outbox
from sfera.gateway.profiles import held, journeys
from sfera.gateway.settings import Neighbour, Sessions
from sfera.gateway.state.model import ADVICE, Delivery, Session, Train, session_key
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import modes
from sfera.gateway.trains.advice import GROUND
from sfera.protocol import messages, xmlio
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.errors import CannotProcess
from sfera.protocol.identity import TrainKey
from sfera.protocol.messages import (
    DAS,
    NO_ARCHITECTURE,
    NO_CONNECTIVITY,
    NO_DRIVING_MODE,
    REQUEST,
    new_message_id,
)
from sfera.protocol.xmlio import Element

_DEFAULT_LANGUAGE: Final = "en"
# How exactly it is noted when a driver was last heard, in seconds.
_HEARD_WITHIN: Final = 0.2


def shake_hands(txn: Transaction, train: Train, session: Session, request: Element) -> tuple[bool, bytes]:
    """Opens `session` and gives True with the acknowledgement, or gives False with the rejection."""
    edition, rules = BY_MAJOR[session.edition], txn.rules
    if neighbour := _neighbour_in_charge(txn, train, session):
        zone = messages.zone(neighbour.company, neighbour.nid_c)
        return False, messages.rejection(edition, session.service, [messages.ANOTHER_IN_CHARGE], zone)
    if session.service != DAS:
        _open(txn, train, session)
        return True, messages.ftc_acknowledgement(_languages(request, rules.sessions))

    offers = [
        (
            offer.get("DAS_drivingMode", ""),
            offer.get("DAS_architecture", ""),
            offer.get("DAS_connectivity", ""),
        )
        for offer in request.iterchildren("DAS_OperatingModesSupported")
    ]
    usable = [offer for offer in offers if not _objections(offer, rules.sessions)]
    if not usable:
        reasons = {reason for offer in offers for reason in _objections(offer, rules.sessions)}
        return False, messages.rejection(edition, DAS, sorted(reasons))
    _, architecture, connectivity = min(
        usable, key=lambda offer: (offer[2] != "Connected", rules.sessions.architectures.index(offer[1]))
    )
    wanted = request.get("relatedTrainRequest")
    session.architecture, session.connected = architecture, connectivity == "Connected"
    session.related = None if wanted == "None" else wanted
    _open(txn, train, session)
    is_willing = request.get("statusReportsEnabled", "").strip() not in ("false", "0")
    reports = session.connected and is_willing and not session.read_only
    return True, messages.das_acknowledgement(
        edition,
        architecture,
        connectivity,
        rules.company,
        reportingTime=messages.duration(max(rules.sessions.reporting_interval, 1)) if reports else None,
        relatedTrainSupported=wanted,
    )


def _objections(offer: tuple[str, str, str], rules: Sessions) -> list[str]:
    mode, architecture, connectivity = offer
    checks = (
        (NO_DRIVING_MODE, mode in rules.driving_modes),
        (NO_ARCHITECTURE, architecture in rules.architectures),
        # Advice from the ground cannot reach a device that takes no events.
        (NO_CONNECTIVITY, architecture != GROUND or connectivity == "Connected"),
    )
    return [reason for reason, passed in checks if not passed]


def _languages(request: Element, rules: Sessions) -> Sequence[str]:
    """Texts pass through in any language, so without a setting the device's own are agreed to."""
    offered = [language.text or "" for language in request.iterchildren("SupportedLanguage")]
    common = [code for code in offered if not rules.languages or code in rules.languages]
    return common or rules.languages or [_DEFAULT_LANGUAGE]


def _neighbour_in_charge(txn: Transaction, train: Train, session: Session) -> Neighbour | None:
    if not txn.rules.neighbours:
        return None
    names = {str(name) for name in (session.train_key, session.train_key.in_full(train.names), train.key)}
    references = txn.library.references(train.journey) if train.journey else ()
    zones = {ref.owner for ref in references if ref.kind == "SP"}
    for neighbour in txn.rules.neighbours:
        listed = any(fnmatchcase(name, pattern) for name in names for pattern in neighbour.trains)
        if listed or zones == {neighbour.company}:
            return neighbour
    return None


def _open(txn: Transaction, train: Train, session: Session) -> None:
    earlier = train.sessions.get(session.key)
    if earlier is None:
        _make_room(txn, train, session)
    elif session.read_only and session.holder != earlier.holder:
        # It can fetch as a guest, and the session stays as it is.
        return
    elif earlier.read_only and session.holder != earlier.holder:
        _drop(txn, train, earlier)
    else:
        # A device shakes hands again after every radio gap, and is still the one that it was.
        session.mode, session.forced, session.named = earlier.mode, earlier.forced, earlier.named
        session.has_lapsed = earlier.has_lapsed
        session.mode_at, session.heard_at = earlier.mode_at, earlier.heard_at and txn.now
        session.acknowledges, session.line = earlier.acknowledges, earlier.line
        if (earlier.edition, earlier.connected) == (session.edition, session.connected):
            session.jp_sent, session.jp_in_use = earlier.jp_sent, earlier.jp_in_use
            if earlier.architecture != session.architecture:
                outbox.supersede(train, lambda each: each.session == session.key and each.what == ADVICE)
        else:
            outbox.abandon(train, session.key)
        if session.read_only:
            modes.stand_down(train, session)
    is_first = not train.sessions
    if is_first:
        journeys.look_again(txn, train)
    train.sessions[session.key] = session
    if is_first and train.journeys:
        held.wait(txn, train)
        held.look_again_later(txn, train)
    train.used_at = txn.now
    modes.announce(txn, train, "token read-only")
    txn.save(train)
    data = {"service": session.service, "architecture": session.architecture, "connected": session.connected}
    txn.tell(train, "SessionOpened", session.device, edition=BY_MAJOR[session.edition].name, data=data)


def _make_room(txn: Transaction, train: Train, newcomer: Session) -> None:
    """Read-only holders cannot keep a driver out by filling the train."""
    limit = txn.rules.limits.devices_per_train
    if len(train.sessions) < limit:
        return
    readers = [each for each in train.sessions.values() if each.read_only]
    if newcomer.read_only or not readers:
        raise CannotProcess(f"Train {train.key} has {limit} sessions, which is the limit.")
    _drop(txn, train, min(readers, key=lambda each: each.seen_at))


def _drop(txn: Transaction, train: Train, session: Session) -> None:
    close(txn, train, session)
    txn.tell(train, "SessionExpired", session.device, data={"service": session.service})


def find_session(txn: Transaction, train: Train, received: Received) -> Session | None:
    """The device's session, which this message keeps alive. A guest gets a copy that is never stored."""
    packet, major = received.packet, received.edition.major
    session = train.sessions.get(session_key(received.service, received.device))
    if session is not None and read_only.is_guest(packet, session):
        return replace(session, edition=major, mode=None, forced=None)
    if session is None or session.edition != major:
        return None
    if not packet.read_only and (session.read_only or session.holder != packet.holder):
        if session.read_only and session.holder != packet.holder:
            # Its terms are a stranger's choice.
            return None
        session.holder, session.read_only = packet.holder, False
        txn.save(train)
    # Noted now and then, so that a request which changes nothing else writes no train.
    if txn.now - session.seen_at > min(60.0, txn.rules.sessions.idle_timeout / 20):
        session.seen_at = train.used_at = txn.now
        txn.save(train)
    if session.heard_at is not None and session.is_driving and txn.now - session.heard_at > _HEARD_WITHIN:
        session.heard_at = txn.now
        txn.save(train)
    if train.later_numbers and received.key != session.train_key:
        _follow_number(txn, train, session, received.key)
    return session


def _follow_number(txn: Transaction, train: Train, session: Session, name: TrainKey) -> None:
    """A device that takes the train's new number into its topics listens there too."""
    old, new = TrainKey.of(*session.train_key), TrainKey.of(*name)
    if old != new and (old in train.later_numbers or new in train.later_numbers):
        session.company, session.train = name
        txn.save(train)


def close(txn: Transaction, train: Train, session: Session) -> None:
    del train.sessions[session.key]
    outbox.abandon(train, session.key)
    modes.announce(txn, train, "session ended")
    train.used_at = txn.now
    txn.save(train)


def expire(txn: Transaction, train: Train) -> None:
    for session in list(train.sessions.values()):
        if txn.session_end(train, session) <= txn.now:
            if session.connected and session.service == DAS:
                _ask_to_end(txn, train, session)
            _drop(txn, train, session)


def _ask_to_end(txn: Transaction, train: Train, session: Session) -> None:
    """[IRS 90940 Appendix C]. The device is probably gone, so nothing waits for its answer."""
    what = "SessionTerminationRequest"
    document = txn.keep(train, BY_MAJOR[session.edition], xmlio.parse(f"<{what}/>".encode()))
    outbox.send(txn, train, Delivery(new_message_id(), "", REQUEST, what, txn.now, (document,)), [session])

"""A device shows up, by a message or a subscription: whose it is, and what it is then sent."""

from sfera.gateway.b2g import read_only
from sfera.gateway.b2g.screening import Received
from sfera.gateway.delivery import convergence, outbox
from sfera.gateway.state import namesakes
from sfera.gateway.state.model import Session, Train, session_key
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import advice, modes, related
from sfera.protocol.identity import TrainKey, train_keys
from sfera.protocol.messages import DAS, REQUEST
from sfera.protocol.packets import Inbound
from sfera.protocol.topics import Topic
from sfera.protocol.xmlio import Element


def before_message(txn: Transaction, received: Received) -> Train | None:
    """The train that a message is for, which has passed the screening."""
    train = txn.train(received.key)
    if train is None:
        return None
    if train.namesakes:
        train = _among_namesakes(txn, train, received)
    if session := _own_session(train, received.service, received.device, received.packet):
        convergence.note_line(txn, train, session, received.packet)
        if received.kind == REQUEST and received.root is not None:
            _note_identifier(txn, train, session, received.root[1])
    return train


def _note_identifier(txn: Transaction, train: Train, session: Session, body: Element) -> None:
    for request in body.iterchildren("JP_Request"):
        keys = train_keys(request[0]) if len(request[0]) > 1 else []
        named = keys[1] if keys and keys[0] == TrainKey.of(*session.train_key) else None
        if named != session.named:
            session.named = named
            if train.is_astray(session):
                outbox.abandon(train, session.key)
                modes.stand_down(train, session)
                modes.announce(txn, train, "session ended")
            txn.save(train)


def after_message(txn: Transaction, received: Received, train: Train) -> None:
    """Whatever the message was and however it was answered, its device is within reach."""
    session = _own_session(train, received.service, received.device, received.packet)
    if session is None or session.edition != received.edition.major or received.root is None:
        return
    is_handshake = received.is_handshake
    if is_handshake and session.started_at == txn.now and not train.is_astray(session):
        # It may have just been started, and then has nothing. It asks for the JP itself.
        convergence.note_line(txn, train, session, received.packet)
        advice.brief(txn, train, session)
        related.brief(txn, train, session)
    convergence.catch_up(txn, train, session, received.root[0], with_jp=not is_handshake)


def on_subscription(txn: Transaction, packet: Inbound, topic: Topic) -> None:
    """A door has seen a device begin to listen."""
    key, device = TrainKey(topic.company, topic.train), topic.device or ""
    first = txn.train(key)
    for train in namesakes.sharing(txn, first, key) if first else ():
        session = _own_session(train, DAS, device, packet)
        if session and (session.train_key, str(session.edition)) == (key, topic.major):
            convergence.note_line(txn, train, session, packet)
            convergence.catch_up(txn, train, session)


def _among_namesakes(txn: Transaction, first: Train, received: Received) -> Train:
    assert received.root is not None
    trains, key = namesakes.sharing(txn, first, received.key), session_key(received.service, received.device)
    for each in trains:
        if key in each.sessions and read_only.is_guest(received.packet, each.sessions[key]):
            return each
    named = [name for each in received.root.iter("TrainIdentification") for name in train_keys(each)]
    train = namesakes.meant(txn, trains, key, named, received.is_handshake)
    for each in trains:
        modes.announce(txn, each, "session ended")
    return train


def _own_session(train: Train, service: str, device: str, packet: Inbound) -> Session | None:
    session = train.sessions.get(session_key(service, device))
    return None if session is None or read_only.is_guest(packet, session) else session

"""Driving modes, and who drives [IRS 90940 Appendix C]. A train has at most one driver for each service."""

from sfera.gateway.b2g.message import B2GMessage
from sfera.gateway.delivery import outbox
from sfera.gateway.state.model import NOT_DRIVING, READ_ONLY, Delivery, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import xmlio
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.errors import Inconsistent
from sfera.protocol.identity import identification_xml
from sfera.protocol.messages import DAS, EVENT, REQUEST, attributes, infix, new_message_id
from sfera.protocol.xmlio import Element


def other_drivers(train: Train, session: Session) -> list[Session]:
    return [
        other
        for other in train.sessions.values()
        if other is not session and other.service == session.service and other.is_driving
    ]


def is_allowed(txn: Transaction, mode: str | None) -> bool:
    """A device can always stop driving."""
    return mode in NOT_DRIVING or mode in txn.rules.sessions.driving_modes


def check(b2g: B2GMessage, element: Element) -> None:
    """Raises the refusal of a mode that is reported in `element`, if there is one."""
    if not is_allowed(b2g.txn, mode := element.get("DAS_drivingMode")):
        allowed = ", ".join(b2g.txn.rules.sessions.driving_modes)
        text = f"The driving mode {mode} is not allowed here. These are: {allowed}."
        raise Inconsistent(text, f"{xmlio.path_of(element)}/@DAS_drivingMode")


def declare(b2g: B2GMessage, mode: str, *, in_passing: bool = False) -> None:
    """The device says that it is in this mode; `in_passing` if a 2.01 report says so among other things."""
    txn, train, session, made_at = b2g.txn, b2g.train, b2g.session, b2g.made_at
    if session.mode_at is not None and made_at < session.mode_at:
        return
    if mode not in NOT_DRIVING and not session.is_driving and _is_overtaken(b2g, in_passing):
        if other_drivers(train, session) and (session.forced is None or session.forced[1] != READ_ONLY):
            session.mode = READ_ONLY
            force(txn, train, session, READ_ONLY, new_message_id())
        return
    set_mode(txn, train, session, mode, made_at)


def _is_overtaken(b2g: B2GMessage, in_passing: bool) -> bool:
    """Whether the device claims to drive because it did not yet know that another had taken over."""
    train, session = b2g.train, b2g.session
    # One that has shaken hands since then has made its claim since, however far its clock is behind.
    since = train.taken_over_at
    if session.service == DAS and since and b2g.made_at < since[0] and session.started_at <= since[1]:
        return True
    orders = (
        each for each in train.deliveries if each.session == session.key and each.mode in NOT_DRIVING[1:]
    )
    return in_passing and any(each.owed or b2g.made_at < each.sent_at - 1 for each in orders)


def set_mode(txn: Transaction, train: Train, session: Session, mode: str, made_at: float) -> None:
    """The device is in this mode now. If it takes over the driving, the one before is made read-only."""
    if session.forced is not None and session.forced[1] == mode:
        for each in train.deliveries:
            if each.session == session.key and each.mode == mode:
                outbox.settle(each)
    elif session.forced is not None and session.forced[1] == session.mode:
        # It has left the mode that it was put in, so that order is history.
        _withdraw_orders(train, session)
    takes_over = not session.is_driving and mode not in NOT_DRIVING
    # A clock that is ahead must not keep anyone from speaking after it. Timestamps have whole seconds.
    session.mode, session.mode_at = mode, min(made_at, txn.now // 1)
    session.has_lapsed = False
    if takes_over:
        _take_over(txn, train, session)
    announce(txn, train, "reported")
    txn.save(train)


def _take_over(txn: Transaction, train: Train, session: Session) -> None:
    if session.service == DAS:
        train.taken_over_at = (session.mode_at or 0, txn.now)
    if session.heard_at is not None:
        session.seen_at = session.heard_at = txn.now
    for other in train.sessions.values():
        if other is session or other.service != session.service:
            continue
        if other.is_driving or other.has_lapsed:
            other.mode, other.has_lapsed = READ_ONLY, False
            force(txn, train, other, READ_ONLY, new_message_id())
        else:
            # An order to drive that it has missed must not unseat this one when it comes back.
            stand_down(train, other)


def announce(txn: Transaction, train: Train, cause: str) -> None:
    """Tells the feed who drives, if that has changed."""
    driver = train.driver
    now = train.driving_state, driver.device if driver else None
    if now != train.told_driver:
        data = {"state": now[0], "before": train.told_driver[0], "cause": cause}
        txn.tell(train, "DriverChanged", now[1] or train.told_driver[1], data=data)
        train.told_driver = now
        txn.save(train)


def time_out(txn: Transaction, train: Train) -> None:
    """A driver that has been reporting, and has long been silent, drives no longer."""
    driver = train.driver
    if driver is not None and driver.heard_at is not None:
        driver.seen_at = max(driver.seen_at, driver.heard_at)
        if txn.driving_end(driver.seen_at) <= txn.now:
            stand_down(train, driver)
            driver.has_lapsed = True
            announce(txn, train, "timeout")
    # A session may have come or gone with one of the train's names.
    announce(txn, train, "reported" if train.driver else "session ended")


def stand_down(train: Train, session: Session) -> None:
    """It drives again only once it says so again."""
    if session.forced is not None and session.forced[1] not in NOT_DRIVING:
        _withdraw_orders(train, session)
    if session.is_driving:
        session.mode = READ_ONLY


def _withdraw_orders(train: Train, session: Session) -> None:
    outbox.supersede(train, lambda each: each.session == session.key and each.mode is not None)
    session.forced = None
    for each in train.deliveries:
        if each.session == session.key:
            # A late answer to it changes no mode.
            each.mode = None


def force(
    txn: Transaction,
    train: Train,
    session: Session,
    mode: str,
    message_id: str,
    identifier: str | None = None,
) -> None:
    edition = BY_MAJOR[session.edition]
    _withdraw_orders(train, session)
    session.forced = (identifier or message_id, mode)
    document = txn.keep(train, edition, xmlio.parse(forced_mode_xml(train, session)))
    kind = REQUEST if edition.forces_mode_by_request else EVENT
    template = Delivery(
        message_id, "", kind, "ForceDrivingModeChange", txn.now, (document,), mode=mode, owed=True
    )
    outbox.send(txn, train, template, [session])


def forced_mode_xml(train: Train, session: Session) -> bytes:
    assert session.forced is not None
    identifier, mode = session.forced
    name = f"{infix(session.service)}ForceDrivingModeChange"
    values = attributes(identifier=identifier, **{f"{session.service}_drivingMode": mode})
    identification = identification_xml(session.train_key.in_full(train.names), BY_MAJOR[session.edition])
    return f"<{name}{values}>{identification or ''}</{name}>".encode()

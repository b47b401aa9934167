"""A device that shows up is sent what it should hold and is not known to hold.

That is each delivery which is `owed`: a JP, a forced mode, advice or its deletion, or related trains. It is
owed until something takes its place, it expires, or the device is known to have it:

    by its word     it has answered the delivery, or reported the JP or the mode
    by the door's   it is heard on the line that the delivery went out on, so that line has not broken
    by presumption  where no door tells: it went out because the device was heard, and that is heard again

Many devices acknowledge nothing. One of those gets a second copy where no door tells, or if its line breaks
before it next speaks.
"""

from typing import Final

from sfera.gateway.delivery import outbox
from sfera.gateway.state.model import Delivery, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.packets import SAME_LINE, Inbound
from sfera.protocol.profiles import JP
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element

# A message that comes sooner than this after a delivery may have crossed it, and says nothing of it.
_CROSSING: Final = 1.0
# A device that has just connected may speak first, and subscribe then.
_SUBSCRIBING: Final = 0.6
# A device whose line keeps breaking gets so many copies at once, and then one in so many seconds.
_PROMPT_COPIES: Final = 3
_SLOW_COPIES: Final = 60.0


def note_line(txn: Transaction, train: Train, session: Session, packet: Inbound) -> None:
    """Before anything is sent in answer to `packet`."""
    if packet.line != session.line and (packet.line != SAME_LINE or session.line is None):
        session.line = packet.line
        txn.save(train)


def catch_up(
    txn: Transaction, train: Train, session: Session, header: Element | None = None, *, with_jp: bool = True
) -> None:
    """After the device's message, which has `header`, has had its effect and its answer."""
    key = session.key
    if not (owed := [each for each in train.deliveries if each.owed and each.session == key]):
        return
    # A message may have waited at the broker. Its timestamp is cut to the second.
    made_at = None if header is None else parse_time(header.get("timestamp"))
    heard_at = txn.now if made_at is None else min(txn.now, made_at + 1)
    for delivery in owed:
        if delivery.ends_at is not None and delivery.ends_at <= txn.now:
            outbox.settle(delivery)
        elif delivery.refusals or (delivery.what == JP and not with_jp):
            continue
        elif session.line is None:
            _by_presumption(txn, session, delivery, has_waited=txn.now - heard_at > _CROSSING)
        elif delivery.line != session.line:
            _recall(delivery, 0)
        elif heard_at - delivery.sent_at >= _CROSSING:
            outbox.settle(delivery)
    outbox.recall_due(txn, train)
    txn.save(train)


def _by_presumption(txn: Transaction, session: Session, delivery: Delivery, *, has_waited: bool) -> None:
    """A message that `has_waited` in the device's own queue may leave it before it has subscribed again."""
    heard_at = delivery.heard_at
    if delivery.sent_at == txn.now:
        # It went out in answer to this very message.
        delivery.heard_at = txn.now
    elif heard_at is None or txn.now - heard_at > txn.rules.sessions.out_of_reach:
        # It went out into a silence, or the device fell silent again just after it.
        if delivery.recalls >= _PROMPT_COPIES and not session.acknowledges:
            outbox.settle(delivery)
            return
        if delivery.recall_at is None:
            # Its answer has time to come first.
            _recall(delivery, max(_CROSSING, txn.now + _SUBSCRIBING - delivery.sent_at))
        delivery.heard_at = None if has_waited else txn.now
    elif txn.now - delivery.sent_at >= _CROSSING and delivery.recall_at is None and session.holder is None:
        # Behind a door, it would have yet to subscribe.
        outbox.settle(delivery)


def _recall(delivery: Delivery, pause: float) -> None:
    delivery.recall_at = delivery.sent_at + max(
        pause, 0 if delivery.recalls < _PROMPT_COPIES else _SLOW_COPIES
    )

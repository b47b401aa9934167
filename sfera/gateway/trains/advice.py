"""C-DAS-C advice (handbook 8.2): what may be sent, what a train keeps of it, and its deletion.

A cab knows advice by the message that brought it, and a deletion revokes a whole message. So where one piece
of a series is deleted, the rest is sent again in a message of its own.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Final

from msgspec.structs import replace

from sfera.gateway.delivery import outbox
from sfera.gateway.delivery.retention import KEPT_ADVICE, is_timed
from sfera.gateway.state.library import stand_in_identifier
from sfera.gateway.state.model import ADVICE, Delivery, Held, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains.plausibility import FASTEST
from sfera.protocol.editions import Edition
from sfera.protocol.faults import InvalidInput
from sfera.protocol.messages import EVENT, new_message_id
from sfera.protocol.times import parse_time
from sfera.protocol.translate.advice import AS_FAST_AS_ALLOWED
from sfera.protocol.xmlio import Element, fault_at, number

GROUND: Final = "GroundAdviceCalculation"
_DELETE: Final = "DeleteAdvice"
_DEPARTURE_TIMES: Final = ("earliestDepartureAdviceTime", "latestDepartureAdviceTime")
# Attributes that only some types of advice can have.
_ONLY_FOR: Final = {
    "percentage": ("AccelerationAdvice", "OperationalBrakingAdvice", "ElectricalBrakingAdvice"),
    **dict.fromkeys(_DEPARTURE_TIMES, ("DepartureAdvice",)),
}


def _faults(item: Element) -> Iterator[str]:
    kind = item.get("adviceType")
    if kind == "ConstantspeedAdvice" and not {"optimalSpeed", "deltaSpeed"} & set(item.keys()):
        yield "a ConstantspeedAdvice needs optimalSpeed or deltaSpeed"
    if kind == "StopAdvice" and number(item.get("optimalSpeed")):
        yield "a StopAdvice cannot have an optimalSpeed above 0"
    if (speed := number(item.get("optimalSpeed"))) and speed > FASTEST and speed != AS_FAST_AS_ALLOWED:
        yield (
            f"optimalSpeed is {speed:g}, and must be at most {FASTEST},"
            f" or {AS_FAST_AS_ALLOWED} for the line speed"
        )
    for name, kinds in _ONLY_FOR.items():
        if name in item.attrib and kind not in (*kinds, _DELETE):
            yield f"{name} is only for {', '.join(kinds)}"
    start, end = _validity(item)
    if start is not None and end is not None and end <= start:
        yield (
            "endValidity lies before startValidity"
            if end < start
            else "endValidity is not after startValidity"
        )
    earliest, latest = (parse_time(item.get(name)) for name in _DEPARTURE_TIMES)
    if earliest is not None and latest is not None and latest < earliest:
        yield "latestDepartureAdviceTime lies before earliestDepartureAdviceTime"


def _validity(item: Element) -> tuple[float | None, float | None]:
    return parse_time(item.get("startValidity")), parse_time(item.get("endValidity"))


class Series:
    """Advice from the back office, on its way into a train's state and to its devices."""

    def __init__(self, txn: Transaction, train: Train, edition: Edition, device: str | None) -> None:
        self._txn, self._train, self._edition, self._device = txn, train, edition, device
        # By message, what it holds and the message that it revokes.
        self._messages: dict[str, tuple[list[Held], str | None]] = {}
        self.deleted: list[str] | None = None

    def take(self, items: Sequence[Element], message_id: str, correlation: str | None) -> None:
        """Raises InvalidInput, upon which the unit of work must be abandoned."""
        if faults := [fault_at(item, reason) for item in items for reason in _faults(item)]:
            raise InvalidInput(faults)
        has_deletion = any(item.get("adviceType") == _DELETE for item in items)
        self._messages[message_id] = [], None if has_deletion else correlation
        for item in items:
            if item.get("adviceType") == _DELETE:
                self._delete(item, message_id, correlation)
                correlation = None
            else:
                self._add(item, message_id)
        if sum(is_timed(each, self._txn.now) for each in self._train.held) > KEPT_ADVICE:
            reason = (
                f"the train would have more than {KEPT_ADVICE} pieces of advice to come, which is the limit"
            )
            raise InvalidInput(fault_at(items[0], reason))

    def send(self, sessions: Sequence[Session]) -> list[outbox.Skipped]:
        skipped = []
        for held, correlation in self._messages.values():
            if held:
                takers = sessions if held[0].device == self._device else _takers(self._train, held[0])
                skipped += outbox.send(self._txn, self._train, _delivery(held, correlation), takers)
        return list(dict.fromkeys(skipped))

    def _live(self) -> list[Held]:
        return [each for each in _kept(self._train, self._txn.now) if each.deletes is None]

    def _hold(self, item: Element, message_id: str) -> Held:
        txn = self._txn
        document = txn.keep(self._train, self._edition, item)
        identifier = item.get("identifier") or stand_in_identifier(document, txn.now)
        held = Held(message_id, ADVICE, document, txn.now, identifier, self._device)
        self._train.held.append(held)
        self._messages[message_id][0].append(held)
        return held

    def _add(self, item: Element, message_id: str) -> None:
        starts_at, ends_at = _validity(item)
        now = self._txn.now
        if item.get("adviceType") == "EndOfAdvice" and (starts_at or 0) <= now:
            # What it clears from the display is not for a device that comes later.
            for each in self._live():
                if (
                    (each.starts_at or 0) <= now
                    and each.id != message_id
                    and self._device in (None, each.device)
                ):
                    each.ends_at = now
            left = {each.id for each in self._live()}
            outbox.supersede(self._train, lambda each: _is_advice(each) and each.id not in left)
        held = self._hold(item, message_id)
        held.starts_at, held.ends_at = starts_at, ends_at

    def _delete(self, item: Element, message_id: str, correlation: str | None) -> None:
        meant = self._meant(item.get("identifier"), correlation)
        by_message: dict[str, list[Held]] = {}
        for each in meant:
            by_message.setdefault(each.id, []).append(each)
        if len(meant) == 1 and "identifier" not in item.attrib:
            # A cab that has asked for the advice got it in a reply, and knows it by no message of ours.
            item.set("identifier", meant[0].identifier or "")
        for revoked, gone in by_message.items() or [(correlation, [])]:
            carrier = message_id
            if any(each.deletes is not None for each in self._messages[message_id][0]):
                carrier = new_message_id()
            self._messages[carrier] = self._messages.get(carrier, ([], None))[0], revoked
            deletion = self._hold(item, carrier)
            deletion.deletes = (revoked or "", *(each.identifier or "" for each in gone))
            self.deleted = [*(self.deleted or ()), *deletion.deletes[1:]]
            if gone and (self._device is None or all(each.device == self._device for each in gone)):
                self._withdraw(gone)
            elif gone:
                self._withdraw_from_device(gone[0].id)

    def _meant(self, identifier: str | None, correlation: str | None) -> list[Held]:
        live = [
            each
            for each in self._live()
            if each.id not in self._messages and (not self._device or each.device in (None, self._device))
        ]
        if correlation:
            return [each for each in live if each.id == correlation]
        if identifier:
            return [each for each in live if each.identifier == identifier]
        return live[-1:]

    def _withdraw(self, gone: list[Held]) -> None:
        revoked, rest_id = gone[0].id, new_message_id()
        outbox.supersede(self._train, lambda each: each.id == revoked)
        for each in gone:
            each.ends_at = self._txn.now
        rest = [each for each in self._live() if each.id == revoked]
        for each in rest:
            each.id, each.at = rest_id, self._txn.now
        self._messages[rest_id] = rest, None

    def _withdraw_from_device(self, revoked: str) -> None:
        """The advice stays for the train's other devices."""
        keys = {
            key for key, each in self._train.sessions.items() if self._device in (each.device, each.source)
        }
        outbox.supersede(self._train, lambda each: each.id == revoked and each.session in keys)


def _is_advice(delivery: Delivery) -> bool:
    return delivery.what == ADVICE and delivery.correlation is None


def _delivery(held: Sequence[Held], correlation: str | None) -> Delivery:
    ends = [each.ends_at for each in held if each.ends_at is not None]
    return Delivery(
        held[0].id,
        "",
        EVENT,
        ADVICE,
        held[0].at,
        tuple(each.document for each in held),
        correlation=correlation,
        shared=held[0].device is None,
        ends_at=max(ends) if len(ends) == len(held) else None,
        owed=True,
    )


def _kept(train: Train, now: float) -> list[Held]:
    return [
        each for each in train.held if each.what == ADVICE and (each.ends_at is None or each.ends_at > now)
    ]


def _takers(train: Train, held: Held) -> list[Session]:
    return [each for each in outbox.listeners(train) if each.architecture == GROUND and held.is_for(each)]


def _kept_for(train: Train, session: Session, now: float) -> list[Held]:
    """Advice and deletions, in their order. What has been deleted for this device alone is left out."""
    kept = [each for each in _kept(train, now) if each.is_for(session)]
    revoked = {each.deletes[0] for each in kept if each.deletes and each.device}
    return [each for each in kept if each.deletes is not None or each.id not in revoked]


def brief(txn: Transaction, train: Train, session: Session) -> None:
    """Sends the advice that holds, under the message identifiers that it first had."""
    if session.architecture != GROUND or not session.connected:
        return
    live = [each for each in _kept_for(train, session, txn.now) if each.deletes is None]
    ids = {each.id for each in live}
    # What it is still owed of them goes now, in the right order, and not a second time.
    train.deliveries = [
        each for each in train.deliveries if each.session != session.key or each.id not in ids
    ]
    for _, held in groupby(live, key=lambda each: each.id):
        outbox.send(txn, train, _delivery(list(held), None), [session])


def newer_than(txn: Transaction, train: Train, session: Session, shown: Element | None) -> list[Held]:
    """For a `C_DAS_C_AdviceRequest`. A device that shows nothing is told of no deletion."""
    kept = _kept_for(train, session, txn.now)
    live = [each for each in kept if each.deletes is None]
    if shown is None:
        return live
    if (deletion := _deletion_of(kept, shown)) is not None:
        return [deletion, *live]
    names = _names(shown)
    at = [index for index, each in enumerate(kept) if each.deletes is None and each.identifier in names]
    if at:
        # The device has all that came in the same message.
        names = {kept[at[-1]].id}
    last = max((index for index, each in enumerate(kept) if each.id in names), default=None)
    return live if last is None else kept[last + 1 :]


def take_shown(txn: Transaction, train: Train, session: Session, shown: Element) -> None:
    """A device that says that it shows deleted advice gets the deletion as an event, which can name it."""
    deletion = _deletion_of(_kept_for(train, session, txn.now), shown)
    if deletion is None or deletion.deletes is None or not session.connected:
        return
    recent = txn.now - txn.rules.sessions.reply_timeout
    revoked = shown.get("message_ID", "").lower() or deletion.deletes[0] or None
    sent = [each for each in train.deliveries if each.session == session.key and each.correlation == revoked]
    if not any(each.what == ADVICE and (each.owed or each.sent_at > recent) for each in sent):
        again = replace(deletion, id=new_message_id(), at=txn.now, device=session.device)
        outbox.send(txn, train, _delivery([again], revoked), [session])


def _names(shown: Element) -> set[str]:
    return {value.lower() if name == "message_ID" else value for name, value in shown.items()} - {""}


def _deletion_of(kept: Sequence[Held], shown: Element) -> Held | None:
    names = _names(shown)
    if any(each.deletes is None and each.identifier in names for each in kept):
        return None
    return next((each for each in reversed(kept) if not names.isdisjoint(each.deletes or ())), None)

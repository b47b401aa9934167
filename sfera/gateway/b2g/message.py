"""A device's message that has passed all checks, and the answer that its handlers put together."""

from dataclasses import dataclass, field
from typing import Any, Final

from sfera.gateway.b2g.screening import Received
from sfera.gateway.state.model import Part, Session, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import xmlio
from sfera.protocol.data import as_data
from sfera.protocol.editions import Edition
from sfera.protocol.errors import CannotProcess, OtherTrain, Refusal, ReplyTooLarge
from sfera.protocol.identity import TrainKey, contradict, train_keys
from sfera.protocol.messages import Envelope
from sfera.protocol.packets import Inbound
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element

LISTED_ERRORS: Final = 20
# Of all replies to one request together. They are made in one turn.
_ANSWER_BYTES: Final = 64_000_000
# Where each thing stands in a reply: the schemas fix the order.
RESPONSE: Final = "G2B_MessageResponse"
REPLY_ORDER: Final = {
    "DAS": (
        "JourneyProfile",
        "SegmentProfile",
        "TrainCharacteristics",
        RESPONSE,
        "PlaintextMessage",
        "PositionSpeed",
        "C_DAS_C_Advice",
        "ForceDrivingModeChange",
        "RelatedTrainInformation",
        "NetworkSpecificEvent",
        "ExistingActiveDevice",
    ),
    "FTC": (
        "ForceDrivingModeChange",
        "PlaintextMessage",
        "SegmentProfile",
        "JourneyProfile",
        RESPONSE,
        "ExistingActiveDevice",
    ),
}


@dataclass(slots=True)
class Item:
    what: str
    parts: list[Part]
    size: int


@dataclass(slots=True)
class B2GMessage:
    txn: Transaction
    train: Train
    session: Session
    edition: Edition
    header: Element
    # That of the first reply.
    envelope: Envelope
    received: Received
    # By `time.perf_counter`.
    turn_ends_at: float
    items: list[Item] = field(default_factory=list)
    errors: list[Refusal] = field(default_factory=list)
    # Some part of the request has nothing to bring, and is answered with OK.
    is_current: bool = False
    jp_number: int | None = None
    # It is a status report that does not move the train.
    is_aside: bool = False
    _size: int = field(default=0, init=False)
    _ends: int = field(default=0, init=False)

    @property
    def packet(self) -> Inbound:
        return self.received.packet

    @property
    def has_session(self) -> bool:
        """Not so once it has ended its own."""
        return self.session.key in self.train.sessions

    @property
    def made_at(self) -> float:
        """By the device's clock."""
        return parse_time(self.header.get("timestamp")) or self.txn.now

    @property
    def is_guest(self) -> bool:
        """Its session is a copy of one that another holder has begun, and nothing that it does counts."""
        return self.train.sessions.get(self.session.key) is not self.session

    def place(self, request: Element) -> str | None:
        """For an error. It is slow to find among many requests, so one that is not listed has none."""
        return xmlio.path_of(request) if len(self.errors) < LISTED_ERRORS else None

    def add(self, what: str, xml: bytes) -> None:
        self.add_item(Item(what, [xml], len(xml)), f"The {what}")

    def add_item(self, item: Item, name: object, request: Element | None = None) -> bool:
        """False, with an error in its place, if no reply could carry it, or there is no room."""
        largest = self.packet.largest_reply
        if largest is not None and (size := item.size + self._envelope_size()) > largest:
            text = f"{name} needs a reply of {size} bytes, and only {largest} can reach this device."
            self.errors.append(ReplyTooLarge(text, None if request is None else self.place(request)))
            return False
        if self._size > _ANSWER_BYTES:
            text = f"{name} is left out, as the answer is past {_ANSWER_BYTES} bytes. Ask for it again."
            self.errors.append(CannotProcess(text, None if request is None else self.place(request)))
            return False
        self._size += item.size
        self.items.append(item)
        return True

    def _envelope_size(self) -> int:
        self._ends = self._ends or sum(map(len, self.envelope.ends()))
        return self._ends

    def tell(self, element: Element, data: dict[str, Any] | None = None) -> None:
        """Puts something that the device sent on the feed."""
        self.txn.tell(
            self.train,
            str(element.tag),
            self.session.device,
            edition=self.edition.name,
            message_id=self.header.get("message_ID"),
            data=as_data(element) if data is None else data,
            xml=xmlio.serialize(element).decode(),
        )


def check_train(holder: Element, key: TrainKey, train: Train | None) -> None:
    """Refuses an element whose `TrainIdentification` names only other trains than the topic does."""
    named: list[TrainKey] = []
    for child in holder[:]:
        if child.tag == "TrainIdentification":
            named += train_keys(child)
    if len(named) > 1 and train and train.journeys and contradict(named, train.names):
        other, own = (next(name for name in names if name.is_full_taf) for names in (named, train.names))
        text = f"The message names train {other}, but {key} is the number of {own}."
        raise OtherTrain(text, xmlio.path_of(next(holder.iterchildren("TrainIdentification"))))
    if not named or key in named or (train and not set(train.names).isdisjoint(named)):
        return
    # Once there is a JP, a short form stands for its identifier alone.
    if not (train and train.journeys) and any(key.covers(each) for each in named):
        return
    place = xmlio.path_of(next(holder.iterchildren("TrainIdentification")))
    meant = key.in_full(train.names if train else ())
    raise OtherTrain(f"The message names train {named[0]}, but its topic names {meant}.", place)

"""What the gateway knows. These structures are stored, so their field names are part of the data format.

All that concerns one train is one `Train`, read and written whole. XML stays outside it, in documents.
An edition is stored as its major number.
"""

from typing import Any, Final

from msgspec import Struct

from sfera.gateway.state.packing import unpack
from sfera.protocol.identity import TrainKey, contradict
from sfera.protocol.messages import DAS
from sfera.protocol.profiles import ProfileRef
from sfera.route.following import Reached

ADVICE: Final = "C_DAS_C_Advice"
READ_ONLY: Final = "Read-Only"
NOT_DRIVING: Final = (None, "Inactive", READ_ONLY)
# Who drives a train, as the TMS sees it [IRS 90940 Appendix C].
NO_DRIVER: Final = "no driver"
# In place of a device, on a report that none has made.
PLAN_EXECUTION: Final = "plan execution"

# The states of a delivery. The first two are open; a late answer still settles an unanswered one.
QUEUED: Final = "queued"
SENT: Final = "sent"
ACKNOWLEDGED: Final = "acknowledged"
REJECTED: Final = "rejected"
UNANSWERED: Final = "unanswered"
SUPERSEDED: Final = "superseded"


class Stored(Struct, omit_defaults=True, gc=False):
    """None of these takes part in a reference cycle, so the collector need not track them."""


class Fixed(Struct, frozen=True, omit_defaults=True, gc=False):
    """The same, for what never changes."""


class Document(Fixed, frozen=True):
    """A piece of XML that never changes. Its identifier follows from its owner and content."""

    id: str
    owner: str
    edition: int
    packed: bytes

    @property
    def xml(self) -> bytes:
        return unpack(self.packed)


class Piece(Fixed, frozen=True, array_like=True):
    """A document in an edition, from byte `start` on: how a message refers to a stored profile."""

    document: str
    edition: int
    start: int = 0


Part = bytes | Piece


class Profile(Fixed, frozen=True):
    """One version of an SP or TC."""

    ref: ProfileRef
    document: str
    edition: int
    expires_at: float
    timing_points: tuple[str, ...] = ()
    rolling_stock: str | None = None


class Lack(Fixed, frozen=True, array_like=True):
    """An SP, TC or timing point that is not stored. `name` is that of the profile that would bring it."""

    name: str
    words: str


class Journey(Fixed, frozen=True):
    """One version of a train's JP. Its documents hold neither `JP_Version` nor `JP_Status`."""

    version: str
    # What editions with an integer JP_Version get: `version` where that is an integer. It only rises.
    number: int
    status: str | None
    edition: int
    document: str
    # The JP as the back office sees it, before the train's own changes of characteristics.
    base: str
    at: float
    # The version and content of the push, by which a repeat of it is known.
    pushed_version: str | None
    pushed_digest: str
    starts_at: float | None = None
    ends_at: float | None = None
    # The timestamp of the last message that brought the train a JP.
    issued_at: float | None = None
    # As it was last looked at, which is up to date while the train has a session.
    lacks: tuple[Lack, ...] = ()
    # Whether an SP_ID occurs in it twice. None if that has not been looked at.
    repeats: bool | None = None


class Session(Stored):
    device: str
    service: str
    edition: int
    # The names in its topics: the spelling of its handshake, which its events have too.
    company: str
    train: str
    # Its sourceDevice, which is not always the device in its topics.
    source: str
    qos: int
    started_at: float
    seen_at: float
    architecture: str | None = None
    connected: bool = True
    related: str | None = None
    mode: str | None = None
    # The last ForceDrivingModeChange for it: identifier and mode.
    forced: tuple[str, str] | None = None
    jp_sent: int | None = None
    jp_in_use: str | None = None
    acknowledges: bool = False
    # The last reply that carried network-specific events, and the last event in it.
    pulled: tuple[str, str] | None = None
    # Whose it is, as the door has marked it: None without a door, and empty if the door asks for no tokens.
    holder: str | None = None
    read_only: bool = False
    # The TAF/TAP identifier that its last JP request gave beside the number of its topics.
    named: TrainKey | None = None
    # The last `Inbound.line` that it was heard on.
    line: str | None = None
    # When it made the report of its mode, by its own clock.
    mode_at: float | None = None
    # When it was last heard, from its first status report on. Exact only while it drives.
    heard_at: float | None = None
    # It has stopped driving by its silence, and may not know that.
    has_lapsed: bool = False

    @property
    def key(self) -> str:
        return session_key(self.service, self.device)

    @property
    def train_key(self) -> TrainKey:
        return TrainKey(self.company, self.train)

    @property
    def is_driving(self) -> bool:
        return self.mode not in NOT_DRIVING


def session_key(service: str, device: str) -> str:
    return device if service == DAS else f"{service}/{device}"


class Delivery(Stored):
    """One event or request on its way to one device. While it is queued, it is the outbox."""

    id: str
    session: str
    kind: str
    what: str
    at: float
    documents: tuple[str, ...] = ()
    jp_number: int | None = None
    correlation: str | None = None
    # Sent on the train's topic, to all its devices at once.
    shared: bool = False
    mode: str | None = None
    state: str = QUEUED
    attempts: int = 0
    due_at: float | None = None
    # From then on it is not worth repeating.
    ends_at: float | None = None
    answered_at: float | None = None
    reply: str | None = None
    # While it is queued: the tickets of the messages that the broker has yet to take, and its refusals.
    awaited: tuple[str, ...] = ()
    refusals: int = 0
    # What went wrong with it last.
    cause: str | None = None
    # The device should hold this, and is not known to: see `delivery/convergence.py`.
    owed: bool = False
    # When and on which line it was last published, and how often because the device showed up.
    sent_at: float = 0
    line: str | None = None
    recalls: int = 0
    recall_at: float | None = None
    # Where no door tells: when the device was heard, and this went out for that reason.
    heard_at: float | None = None


class Held(Stored):
    """What the back office sent to a train, kept for devices that ask for it."""

    id: str
    what: str
    document: str
    at: float
    identifier: str | None = None
    device: str | None = None
    ends_at: float | None = None
    starts_at: float | None = None
    # Set on a DeleteAdvice: the message that it revokes, and the identifiers of the advice in that.
    deletes: tuple[str, ...] | None = None

    def is_for(self, session: Session) -> bool:
        return self.device in (None, session.device, session.source)


class Position(Stored):
    sp: ProfileRef
    location: float
    at: float
    speed: float | None = None
    # `at` is by the device's clock, and this by the gateway's.
    received_at: float | None = None


class Report(Stored):
    """A train's current state: the last word on each subject, from whichever report had it."""

    # When the gateway got the last report, and when the device made it.
    at: float
    made_at: float
    device: str
    data: dict[str, Any]
    position: Position | None = None
    # When the train made the reports that held the estimates and the timing point now in `data`.
    estimated_at: float | None = None
    passed_at: float | None = None
    # How far it has come on the JP in force. Kept only where that passes an SP twice.
    reached: Reached | None = None


class TcChange(Fixed, frozen=True):
    """The TC that stands in for one that the back office gave the train."""

    original: str
    ref: ProfileRef
    # What the driver changed: the back office's TC, and what the JP overrode of it.
    given: ProfileRef | None = None
    overrides: tuple[tuple[str, str], ...] = ()
    # With `remainingEnginePower`: that share, and the changed TC before it is applied.
    share: str | None = None
    at_full_power: ProfileRef | None = None


class PlanLink(Stored):
    """The SCI-OP plan that a train runs. `revision` is a digest of its journey; empty if it has left."""

    id: str
    revision: str
    # How far the train has been reported upstream: a `plans.Progress` as JSON.
    progress: str | None = None
    # The same by the reports of plan execution.
    executed: str | None = None


class Train(Stored):
    company: str
    name: str
    used_at: float
    # Set on a second name of a train, which then holds nothing else.
    same_as: TrainKey | None = None
    aliases: list[TrainKey] = []
    # Those of the aliases that are only an `Applicable_OTN`. They give way to a train of that number.
    later_numbers: list[TrainKey] = []
    # Other trains that run under its number: see `namesakes.py`.
    namesakes: list[TrainKey] = []
    # Oldest first; the last is in force.
    journeys: list[Journey] = []
    renewed_at: float = 0
    available_at: float | None = None
    sessions: dict[str, Session] = {}
    deliveries: list[Delivery] = []
    held: list[Held] = []
    report: Report | None = None
    tc_changes: list[TcChange] = []
    related_due_at: float | None = None
    related_digest: str | None = None
    plan: PlanLink | None = None
    # When to look again for what its JP lacks.
    recheck_at: float | None = None
    # When a change of characteristics was last reported. One that was made before that is history.
    tc_changed_at: float | None = None
    # By TC and feature, what the train has last said of it. To say that again is no news.
    tc_stated: dict[str, dict[str, str]] = {}
    # The same for the driver: by the new driver's clock, and by the gateway's.
    taken_over_at: tuple[float, float] | None = None
    # Until when other trains see it, for a train that has only plan execution's word for its position.
    sighted_until: float | None = None
    # The driving state and device that the feed last gave.
    told_driver: tuple[str, str | None] = (NO_DRIVER, None)

    @property
    def key(self) -> TrainKey:
        return TrainKey(self.company, self.name)

    @property
    def names(self) -> list[TrainKey]:
        return [self.key, *self.aliases]

    @property
    def position(self) -> Position | None:
        return self.report.position if self.report else None

    @property
    def journey(self) -> Journey | None:
        return self.journeys[-1] if self.journeys else None

    @property
    def whole_journey(self) -> Journey | None:
        """The last one that a cab can fetch all of."""
        return next((each for each in reversed(self.journeys) if not each.lacks), None)

    @property
    def journeys_in_use(self) -> list[Journey]:
        """The one that the cabs are on, and then the one that is held, if any is."""
        return list(dict.fromkeys(filter(None, (self.whole_journey, self.journey))))

    def is_astray(self, session: Session) -> bool:
        """Whether the device waits for another train of this number, whose JP has not come."""
        named = session.named
        return named is not None and named not in self.aliases and contradict([named], self.names)

    def journey_numbered(self, number: int | None) -> Journey:
        return next((each for each in reversed(self.journeys) if each.number == number), self.journeys[-1])

    @property
    def driver(self) -> Session | None:
        return next(
            (each for each in self.sessions.values() if each.is_driving and each.service == DAS), None
        )

    @property
    def driving_state(self) -> str:
        driver = self.driver
        return NO_DRIVER if driver is None else "ATO" if driver.mode in ("GoA2", "GoA3", "GoA4") else "DAS"


class Message(Fixed, frozen=True, array_like=True):
    topic: str
    qos: int
    parts: list[Part]


class Exchange(Stored):
    """A line of the journal: a device's message with its answers, or a message from the ground.

    `train` is the name in the topic. The journal is also how a repeated message is recognised.
    """

    train: str
    at: float
    what: str
    sent: list[Message]
    message_id: str = ""
    device: str | None = None
    received: Message | None = None
    # Set when the answers hold a JP: its number, or -1 for the news that there is none.
    jp_number: int | None = None
    error: int | None = None
    reason: str | None = None
    # Its holder, if it came under a read-only token.
    reader: str | None = None
    # A status report that did not move the train: another device drives, or a later report had come.
    is_aside: bool = False


class FeedEntry(Stored):
    time: str
    type: str
    company: str
    train: str | None = None
    device: str | None = None
    edition: str | None = None
    message_id: str | None = None
    data: dict[str, Any] | None = None
    xml: str | None = None
    # Set on SCI-OP messages, which are also published on a topic of their own.
    upstream: bool = False

"""One unit of work: the store, the time, and the messages that go out once it is committed."""

from dataclasses import dataclass, field
from typing import Any

from sfera.gateway.settings import Rules
from sfera.gateway.state import lookup
from sfera.gateway.state.leaps import Leaps
from sfera.gateway.state.library import Cache, Library, make_document
from sfera.gateway.state.model import FeedEntry, Message, Session, Train
from sfera.gateway.state.storage import Unit
from sfera.protocol.editions import Edition
from sfera.protocol.identity import TrainKey
from sfera.protocol.packets import Outbound
from sfera.protocol.schemas.validation import Schemas
from sfera.protocol.times import DAY, format_time
from sfera.protocol.xmlio import Element

# A journey dated further ahead than this, such as one in year 9999, is kept as if it ran then.
FURTHEST_AHEAD = 400 * DAY


@dataclass(frozen=True, slots=True)
class Context:
    """What lasts as long as the gateway runs."""

    rules: Rules
    schemas: Schemas
    cache: Cache
    leaps: Leaps = field(default_factory=Leaps)


@dataclass(slots=True)
class Transaction:
    context: Context
    unit: Unit
    now: float
    # When this gateway was last without its broker.
    offline_at: float = 0
    out: list[Outbound] = field(default_factory=list)
    rules: Rules = field(init=False)
    library: Library = field(init=False)

    def __post_init__(self) -> None:
        self.rules = self.context.rules
        self.library = Library(self.unit, self.context.cache, self.rules.company)

    def train(self, key: TrainKey) -> Train | None:
        """The train that goes by this name in any spelling, held until the unit ends."""
        return lookup.hold(self.unit, key, self.now)

    def train_or_new(self, key: TrainKey) -> Train:
        return self.train(key) or Train(*TrainKey.of(*(key.plain or key)), used_at=self.now)

    def save(self, train: Train) -> None:
        deadlines = [self.session_end(train, session) for session in train.sessions.values()]
        if not deadlines:
            deadlines.append(self.train_end(train))
        for delivery in train.deliveries:
            if delivery.due_at is not None:
                deadlines.append(delivery.due_at)
            if delivery.recall_at is not None:
                deadlines.append(delivery.recall_at)
        if train.related_due_at is not None:
            deadlines.append(train.related_due_at)
        if train.sighted_until is not None:
            deadlines.append(train.sighted_until)
        if train.recheck_at is not None:
            deadlines.append(train.recheck_at)
        if (driver := train.driver) and driver.heard_at is not None:
            # `seen_at` moves only now and then, and so then does the train's place in the index of timers.
            deadlines.append(self.driving_end(driver.seen_at))
        if train.journeys:
            deadlines.append(self.renewal(train))
        self.unit.save(train, min(deadlines))

    def session_end(self, train: Train, session: Session) -> float:
        """Silence does not end a connected session while its journey runs."""
        rules, journey, quiet_until = self.rules.sessions, train.journey, session.seen_at
        if session.connected and journey and journey.starts_at is not None and journey.ends_at is not None:
            # A recorded journey lies in the past, and runs from the handshake on.
            ends_at = max(journey.ends_at, session.started_at + journey.ends_at - journey.starts_at)
            quiet_until = max(quiet_until, min(ends_at, session.seen_at + rules.longest_journey))
        return self.context.leaps.put_off(quiet_until + rules.idle_timeout)

    def driving_end(self, heard_at: float) -> float:
        """When a driving device that is silent stops driving. The gateway's own outage is not its silence."""
        rules = self.rules.sessions
        return max(heard_at, self.offline_at) + min(rules.driver_timeout, rules.idle_timeout)

    def train_end(self, train: Train) -> float:
        last_date = max((train.journey and train.journey.ends_at) or 0, train.available_at or 0)
        needed_until = max(train.used_at, min(last_date, train.used_at + FURTHEST_AHEAD))
        return self.context.leaps.put_off(needed_until + self.rules.retention.journey_days * DAY)

    def renewal(self, train: Train) -> float:
        """When the train must next put off the expiry of the SPs and TCs that its JP refers to."""
        return train.renewed_at + self.rules.retention.profile_days * DAY / 2

    def keep(self, train: Train, edition: Edition, element: Element) -> str:
        """Stores XML that belongs to a train, and gives its document's identifier."""
        document = make_document(str(train.key), edition, element)
        self.unit.put_document(document)
        return document.id

    def publish(
        self, message: Message, *, sequence: str | None = None, receipt: tuple[str, str] | None = None
    ) -> None:
        self.out.append(
            Outbound(message.topic, self.library.join(message.parts), message.qos, sequence, receipt)
        )

    def tell(self, train: Train, kind: str, device: str | None = None, **details: Any) -> None:
        """Adds an entry about a train to the feed."""
        entry = FeedEntry(format_time(self.now), kind, train.company, train.name, device, **details)
        self.unit.add_to_feed(entry, self.now)

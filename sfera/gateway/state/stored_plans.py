"""What the store's records hold of plans and track data. Field names are part of the data format."""

import hashlib
import math
import zlib
from collections.abc import Iterator
from typing import Final, Literal

from pydantic import BaseModel

from sfera.gateway.state.damage import stored
from sfera.gateway.state.storage import Reader
from sfera.plans import Infrastructure, Journey, Plan, PlanKind
from sfera.plans.report.areas import Told

HEAD: Final = ("planning", "head")
# By `key_of` the plan's identifier.
JOURNEYS: Final = "plan journey"
# By `key_of` the SP_ID. They never expire, since a device may keep an SP for ever: one for each element.
SEGMENTS: Final = "plan segment"
# By `key_of` a version's `name` and `content`, joined.
TRACK_DATA: Final = "infrastructure"
# The plans whose trains' reports have changed the outlook, until their restrictions have been looked at.
DELAYS: Final = "plan delay"
# By `due_key`: the plans that have an area to be created or removed, the soonest first.
DUE: Final = "plan report due"
# By `key_of` the identifier that plan execution gives an area: the plan and the event that it belongs to.
AREAS: Final = "plan area"
# By `source_key`: a version's track data and map as they came, for incremental updates.
SOURCES: Final = "infrastructure source"

_PAGE: Final = 200

State = Literal["preloaded", "active", "retired", "aborted"]
Source = Literal["infrastructure", "map"]


class Version(BaseModel):
    """A version of the infrastructure. `tracks` is a digest of its track data, `content` with the map."""

    name: str
    tracks: str
    content: str
    elements: int
    loaded_at: float
    state: State = "preloaded"
    activate_at: float | None = None
    activated_at: float | None = None
    committed: bool = False
    reading: int = 1

    @property
    def has_map(self) -> bool:
        return self.content != self.tracks

    @property
    def key(self) -> str:
        """Of its record of track data."""
        return key_of(self.name + self.content)


class Head(BaseModel):
    """Every change of plans or track data gives this a new `revision`.

    A revision is random and not counted, so that none comes back after a backup has been restored.
    """

    revision: str = ""
    # Oldest first.
    versions: list[Version] = []
    # What an abort of the active version returns to.
    previous: str | None = None
    open_ended: int = 0
    # A gateway that another has got ahead of has the next turn.
    reserved_by: str | None = None
    reserved_until: float = 0

    @property
    def active(self) -> Version | None:
        return next((each for each in self.versions if each.state == "active"), None)

    def version(self, name: str | None) -> Version | None:
        return next((each for each in self.versions if each.name == name), None)


class StoredPlan(BaseModel):
    """Retention counts from `until`, which is None for a plan that has no end."""

    plan: Plan
    company: str
    until: float | None
    fits: bool = True
    # Of a restriction or a warning measure: what upstream knows of each measure, and when there is more.
    told: dict[str, Told] = {}
    due: float | None = None


class WaitingPlan(BaseModel):
    """One that has been accepted for a version of the infrastructure that is not active yet."""

    plan: Plan
    company: str


class StoredJourney(BaseModel):
    journey: Journey
    until: float


def without_warnings(plan: Plan) -> Plan:
    """Its sender has had them, and they may be far longer than the plan."""
    return plan.model_copy(update={"warnings": ()})


def key_of(name: str) -> str:
    """An identifier may be longer than an index allows, or hold what a database cannot."""
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:32]


def plans_of(kind: PlanKind) -> str:
    return f"plan {kind}"


def waiting_for(version: str) -> str:
    """Its records are by `waiting_key`."""
    return f"plan waiting for {key_of(version)[:16]}"


def waiting_key(kind: PlanKind, plan_id: str) -> str:
    return key_of(f"{kind} {plan_id}")


def due_key(due: float, kind: PlanKind, plan_id: str) -> str:
    return f"{math.ceil(due):012}{waiting_key(kind, plan_id)}"


def source_key(version: str, kind: Source) -> str:
    return key_of(f"{kind} {version}")


def index_of(kind: PlanKind, element: str) -> str:
    """Each element has a kind of record to itself, so that one query lists the plans on it."""
    return f"{kind} on {key_of(element)[:16]}"


def read_head(reader: Reader) -> Head:
    return stored("the head of the plans", Head.model_validate_json)(reader.record(*HEAD) or b"{}")


decode_plan: Final = stored("a plan", StoredPlan.model_validate_json)
decode_journey: Final = stored("a plan's journey", StoredJourney.model_validate_json)


def read_plan(reader: Reader, kind: PlanKind, plan_id: str) -> StoredPlan | None:
    value = reader.record(plans_of(kind), key_of(plan_id))
    return None if value is None else decode_plan(value)


def read_journey(reader: Reader, plan_id: str) -> StoredJourney | None:
    value = reader.record(JOURNEYS, key_of(plan_id))
    return None if value is None else decode_journey(value)


def scan(reader: Reader, kind: str) -> Iterator[tuple[str, bytes]]:
    after = ""
    while page := reader.records(kind, after, _PAGE):
        yield from page
        if len(page) < _PAGE:
            return
        after = page[-1][0]


def packed(infrastructure: Infrastructure) -> tuple[str, bytes]:
    """Its digest and its stored form."""
    text = infrastructure.model_dump_json(include={"tracks"}).encode()
    return hashlib.sha256(text).hexdigest()[:32], zlib.compress(text, 1)


def unpacked(value: bytes) -> Infrastructure:
    return stored("track data", lambda data: Infrastructure.model_validate_json(zlib.decompress(data)))(value)

"""A push that has been read and is ready to be stored, and what came of it."""

from dataclasses import dataclass, field
from typing import Any

from sfera.gateway.state.model import Document, Profile
from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import ProfileRef
from sfera.protocol.xmlio import Element


@dataclass(frozen=True, slots=True)
class PushOptions:
    renumber: bool = False
    strict: bool = False
    # Compiled from a plan: a JP that is the one last pushed is left alone, and may rename its train.
    from_plan: bool = False
    # Any warning is a refusal.
    pedantic: bool = False
    # SFERA has no cancellation, so an Invalid JP stands for one.
    cancel: bool = False


@dataclass(frozen=True, slots=True)
class PushedProfile:
    profile: Profile
    document: Document
    place: Fault
    losses: dict[str, Any]
    element: Element
    # An SP with the status Invalid, which only says that the SP is not available.
    is_placeholder: bool
    # Set if it has been renumbered.
    came_as: ProfileRef | None = None


@dataclass(frozen=True, slots=True)
class PushedJourney:
    keys: list[TrainKey]
    edition: Edition
    # Without JP_Version and JP_Status.
    body: Element
    version: str | None
    status: str | None
    # These four say something of `body`, and are worked out ahead.
    content_digest: str
    packed: bytes
    span: tuple[float | None, float | None]
    # By SP and `TP_ID`, the elements that name a timing point.
    timing_points: dict[ProfileRef, dict[str, list[Element]]]
    references: dict[ProfileRef, Element]
    place: Fault
    losses: dict[str, Any]
    # The timestamp of the message that it came in, if it came in one.
    issued_at: float | None = None

    @property
    def digest(self) -> str:
        return f"{self.status} {self.content_digest}"


@dataclass(frozen=True, slots=True)
class Renumbering:
    """A push as it is to be stored, for as long as the same `choices` of versions would be made."""

    choices: list[Profile | ProfileRef]
    profiles: list[PushedProfile]
    journeys: list[PushedJourney]


@dataclass(slots=True)
class Push:
    profiles: list[PushedProfile] = field(default_factory=list)
    journeys: list[PushedJourney] = field(default_factory=list)
    # These two come from `push.examine`. What is compiled from plans has neither.
    warnings: list[Fault] = field(default_factory=list)
    renumbering: Renumbering | None = None


@dataclass(slots=True)
class PushResult:
    profiles: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return {"profiles": self.profiles, "warnings": [warning.as_json() for warning in self.warnings]}


def because(place: Fault, reason: str) -> Fault:
    return Fault(reason, place.path, place.line, place.file)

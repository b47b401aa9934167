"""A push that has been read and is ready to be stored, and what came of it."""

from dataclasses import dataclass, field
from typing import Any, Final

from sfera.gateway.state.model import Document, Fixed, Lack, Profile
from sfera.gateway.state.packing import unpack
from sfera.protocol import xmlio
from sfera.protocol.editions import BY_MAJOR, Edition
from sfera.protocol.faults import Fault
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import ProfileRef
from sfera.protocol.xmlio import Element

# The limit on depth has been applied to the push.
_ANY_DEPTH: Final = 250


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
    # The push has been accepted, so a JP whose version has been taken since gets the next one.
    is_decided: bool = False


@dataclass(frozen=True, slots=True)
class PushedProfile:
    profile: Profile
    document: Document
    place: Fault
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
    # The timestamp of the message that it came in, if it came in one.
    issued_at: float | None = None


class NewJourney(Fixed, frozen=True):
    """All that storing needs of a `PushedJourney`. It holds no tree, so it can be stored or passed on."""

    keys: list[TrainKey]
    major: int
    version: str | None
    status: str | None
    content_digest: str
    packed: bytes
    span: tuple[float | None, float | None]
    place: Fault
    issued_at: float | None
    lacks: tuple[Lack, ...]
    # Whether an SP_ID occurs in it twice.
    repeats: bool
    later_numbers: list[str]

    @property
    def edition(self) -> Edition:
        return BY_MAJOR[self.major]

    @property
    def digest(self) -> str:
        return f"{self.status} {self.content_digest}"

    def body(self) -> Element:
        return xmlio.parse(unpack(self.packed), max_depth=_ANY_DEPTH)


@dataclass(slots=True)
class Push:
    profiles: list[PushedProfile] = field(default_factory=list)
    journeys: list[PushedJourney] = field(default_factory=list)


@dataclass(slots=True)
class PushResult:
    profiles: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)

    def as_json(self) -> dict[str, Any]:
        return {"profiles": self.profiles, "warnings": [warning.as_json() for warning in self.warnings]}


def because(place: Fault, reason: str) -> Fault:
    return Fault(reason, place.path, place.line, place.file)

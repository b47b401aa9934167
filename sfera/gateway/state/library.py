"""Stored XML, in whichever edition it is wanted. Each translation is made once and cached."""

import hashlib
import math
import threading
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any, Final, TypeVar

from msgspec import Struct

from sfera.gateway.state.lru import Lru
from sfera.gateway.state.model import Document, Journey, Part, Piece, Profile
from sfera.gateway.state.packing import pack, unpack
from sfera.gateway.state.storage import Reader
from sfera.protocol import xmlio
from sfera.protocol.editions import BY_MAJOR, EDITIONS, LATEST, Edition
from sfera.protocol.faults import Fault
from sfera.protocol.profiles import (
    JP,
    ProfileRef,
    is_void,
    referred_profiles,
    referred_timing_points,
    version_order,
)
from sfera.protocol.times import format_time
from sfera.protocol.translate import Untranslatable, sp_version, tc_version, translate
from sfera.protocol.translate.differences.journeys import UNKNOWN_TIME
from sfera.protocol.translate.steps import losses_in
from sfera.protocol.xmlio import Element, escape, number
from sfera.route.package.outline import Outline, read_outline
from sfera.route.reading import read_route
from sfera.route.route import Route

T = TypeVar("T")
_JP_OPENING: Final = f"<{JP}"
# A stored document passed the depth limit of its day, which may have been higher.
_ANY_DEPTH: Final = 250
_LISTED_LOSSES: Final = 100
_INVALID: Final = b' SP_Status="Invalid"'
_VERSIONS: Final = ("SP_VersionMajor", "SP_VersionMinor", "TC_VersionMajor", "TC_VersionMinor")
_UNDATED: Final = f' timestamp="{UNKNOWN_TIME}"'.encode()


class DocumentGone(LookupError):
    """Retention has removed it."""


class Rendition(Struct, frozen=True, gc=False):
    """A document in one edition. `packed` is None if the edition cannot hold it, and `faults` says why."""

    packed: bytes | None
    faults: tuple[Fault, ...] = ()

    @property
    def xml(self) -> bytes | None:
        return self.packed and unpack(self.packed)

    @property
    def causes(self) -> str:
        return "; ".join(fault.reason for fault in self.faults[:3])


def make_document(owner: str, edition: Edition, element: Element) -> Document:
    return document_of(owner, edition, xmlio.content_digest(element), pack(xmlio.serialize(element)))


def document_of(owner: str, edition: Edition, digest: str, packed: bytes) -> Document:
    identity = f"{owner}\n{edition.major}\n{digest}".encode()
    return Document(hashlib.sha256(identity).hexdigest()[:32], owner, edition.major, packed)


def rendition_of(element: Element, source: Edition, target: Edition) -> Rendition:
    try:
        result = translate(element, source, target)
    except Untranslatable as refusal:
        return Rendition(None, refusal.faults)
    return Rendition(None if result.element is None else pack(xmlio.serialize(result.element)), result.losses)


# Most SPs of a network lose the same, and an answer may list 30,000 of them.
_loss_json: Final = lru_cache(maxsize=1024)(Fault.as_json)


def translation_report(element: Element, edition: Edition) -> dict[str, Any]:
    """What devices of the other editions will not get: `{"editions": ...}`, or nothing if they get all."""
    report = {}
    for target in EDITIONS:
        is_served, faults = (True, ()) if target is edition else losses_in(element, edition, target)
        if faults:
            report[target.name] = {
                "served": is_served,
                "count": len(faults),
                "losses": [*map(_loss_json, faults[:_LISTED_LOSSES])],
            }
    return {"editions": report} if report else {}


class Cache:
    """Bounded by bytes, and shared by all threads. It holds only what can never change."""

    def __init__(self, max_bytes: int) -> None:
        self._entries: Lru[Hashable, Any] = Lru(max_bytes)
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T], size: Callable[[T], int]) -> T:
        with self._lock:
            value: T | None = self._entries.get(key)
        if value is None:
            value = make()
            with self._lock:
                self._entries.put(key, value, size(value) + 400)
        return value

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()


class Library:
    def __init__(
        self, reader: Reader, cache: Cache, default_im: str, pause: Callable[[], None] = lambda: None
    ) -> None:
        """`pause` is called before each parse."""
        self._pause = pause
        self._reader = reader
        self._cache = cache
        self._default_im = default_im

    def element(self, document_id: str) -> tuple[Element, Edition]:
        """A copy to work on, in the edition that it came in."""
        self._pause()
        document = self._document(document_id)
        return xmlio.parse(document.xml, max_depth=_ANY_DEPTH), BY_MAJOR[document.edition]

    def element_in(self, document_id: str, edition: Edition) -> Element:
        """The same in this edition, unless that cannot hold it."""
        xml = self.rendition(document_id, edition.major).xml
        return self.element(document_id)[0] if xml is None else xmlio.parse(xml, max_depth=_ANY_DEPTH)

    def _document(self, document_id: str) -> Document:
        document = self._reader.document(document_id)
        if document is None:
            raise DocumentGone(document_id)
        return document

    def rendition(self, document_id: str, major: int) -> Rendition:
        def make() -> Rendition:
            document = self._document(document_id)
            if document.edition == major:
                return Rendition(document.packed)
            element = xmlio.parse(document.xml, max_depth=_ANY_DEPTH)
            return rendition_of(element, BY_MAJOR[document.edition], BY_MAJOR[major])

        return self._cache.get((document_id, major), make, _rendition_size)

    def item(self, document_id: str, major: int, sent_at: float) -> bytes | None:
        """An event or request. In later editions a 2.01 text gets the time and identifier that it lacks."""
        xml = self.rendition(document_id, major).xml
        if not xml or _UNDATED not in xml or self._document(document_id).edition != 2:
            return xml
        text = xmlio.parse(xml, max_depth=_ANY_DEPTH)
        if text.tag == "PlaintextMessage" and self.element(document_id)[0].get("identifier") is None:
            text.set("identifier", stand_in_identifier(document_id, sent_at))
        return xmlio.serialize(text).replace(_UNDATED, f' timestamp="{format_time(sent_at)}"'.encode(), 1)

    def join(self, parts: Iterable[Part]) -> bytes:
        return b"".join([part if isinstance(part, bytes) else self._piece(part) for part in parts])

    def _piece(self, piece: Piece) -> memoryview:
        xml = self.rendition(piece.document, piece.edition).xml
        if xml is None:
            raise DocumentGone(piece.document)
        return memoryview(xml)[piece.start :]

    def find(self, ref: ProfileRef, edition: Edition) -> Profile | None:
        return self.find_all([ref], edition)[0]

    def find_all(self, refs: Sequence[ProfileRef], edition: Edition) -> list[Profile | None]:
        """For each reference, the latest version that can be fetched and fits it as `edition` writes it."""
        stored = self._reader.profiles({ref.name for ref in refs})
        return [self._best_available(stored[ref.name], ref, edition) for ref in refs]

    def _best_available(self, versions: list[Profile], ref: ProfileRef, edition: Edition) -> Profile | None:
        while (best := best_fit(versions, ref, edition)) and not self.is_available(best):
            versions = [each for each in versions if each is not best]
        return best

    def is_available(self, profile: Profile) -> bool:
        """Not so for an SP with the status Invalid, which older data may hold in place of the real one."""

        def make() -> bool:
            xml = self._document(profile.document).xml
            return _INVALID not in xml[: xml.index(b">")]

        try:
            return profile.ref.kind != "SP" or self._cache.get((profile.document, "available"), make, _small)
        except DocumentGone:
            return False

    def note_available(self, profile: Profile) -> None:
        """Spares `is_available` the reading of a document that the caller has just seen."""
        self._cache.get((profile.document, "available"), lambda: True, _small)

    def versions(self, ref: ProfileRef) -> list[Profile]:
        """All that a reference without a version may mean."""
        stored = self._reader.profiles([ref.name])[ref.name]
        return [each for each in stored if _fits(each, ref, LATEST) and self.is_available(each)]

    def available(self, names: Collection[str]) -> dict[str, list[Profile]]:
        """Under each `ProfileRef.name`, the versions that can be fetched."""
        stored = self._reader.profiles(names)
        return {name: list(filter(self.is_available, versions)) for name, versions in stored.items()}

    def outline(self, profile: Profile) -> Outline:
        return self._cache.get(
            (profile.document, "outline"),
            lambda: read_outline(self.element(profile.document)[0], self._default_im, detached=True),
            lambda outline: outline.size,
        )

    def content(self, profile: Profile, edition: Edition) -> str:
        """A digest of what an SP or TC says in an edition, whatever its version."""
        return self._content(
            profile.document, edition.major, lambda: self.rendition(profile.document, edition.major).xml
        )

    def content_of_pushed(self, document: Document) -> str:
        return self._content(document.id, document.edition, lambda: document.xml)

    def _content(self, document_id: str, major: int, read: Callable[[], bytes | None]) -> str:
        def make() -> str:
            self._pause()
            if (xml := read()) is None:
                return ""
            element = xmlio.parse(xml, max_depth=_ANY_DEPTH)
            for name in _VERSIONS:
                element.attrib.pop(name, "")
            return xmlio.content_digest(element)

        return self._cache.get((document_id, major, "content"), make, _small)

    def sp_length(self, profile: Profile) -> float:
        """Infinite for an SP that gives none that can be."""

        def make() -> float:
            length = number(self.element(profile.document)[0].get("SP_Length"))
            return length if length and length > 0 else math.inf

        return self._cache.get((profile.document, "length"), make, _small)

    def references(self, journey: Journey) -> tuple[ProfileRef, ...]:
        """The SPs and TCs that a JP refers to."""

        def make() -> tuple[ProfileRef, ...]:
            return tuple(referred_profiles(self.element(journey.document)[0], self._default_im))

        return self._cache.get((journey.document, "references"), make, lambda refs: 350 * len(refs))

    def needs(self, document_id: str) -> tuple[tuple[ProfileRef, ...], dict[ProfileRef, set[str]]]:
        """A JP's SPs and TCs, and by SP its timing points."""

        def make() -> tuple[tuple[ProfileRef, ...], dict[ProfileRef, set[str]]]:
            jp, im = self.element(document_id)[0], self._default_im
            points = {ref: set(used) for ref, used in referred_timing_points(jp, im).items()}
            return tuple(referred_profiles(jp, im)), points

        return self._cache.get((document_id, "needs"), make, lambda found: 1000 * len(found[0]))

    def route(self, journey: Journey) -> Route:
        refs = [ref for ref in self.references(journey) if ref.kind == "SP"]
        found = dict(zip(refs, self.find_all(refs, BY_MAJOR[journey.edition]), strict=True))

        def find_sp(ref: ProfileRef) -> Element | None:
            profile = found.get(ref)
            return None if profile is None else self.element(profile.document)[0]

        # SPs may arrive after the JP, so the key says which were there.
        known = hash(tuple(profile and profile.document for profile in found.values()))
        return self._cache.get(
            (journey.document, "route", known),
            lambda: read_route(self.element(journey.document)[0], self._default_im, find_sp),
            lambda route: 500 * (len(route.legs) + len(route.timing_points)),
        )


def stand_in_identifier(document_id: str, sent_at: float) -> str:
    """For an item that came without one. The same words sent twice are two texts."""
    return f"{document_id[:16]}-{sent_at * 1e6:.0f}"


def _rendition_size(rendition: Rendition) -> int:
    return len(rendition.packed or b"") + 400 * len(rendition.faults)


def _small(_: object) -> int:
    return 0


def best_fit(versions: list[Profile], wanted: ProfileRef, edition: Edition) -> Profile | None:
    # A reference with no minor version means the version that has none, if there is one.
    exact = [each for each in versions if each.ref[3:5] == wanted[3:5] and each.ref.shares_zone(wanted)]
    fitting = exact or [profile for profile in versions if _fits(profile, wanted, edition)]
    if len(fitting) < 2:
        return fitting[0] if fitting else None
    return max(
        fitting,
        key=lambda each: (
            version_order(each.ref.major),
            version_order(each.ref.minor),
            each.ref.nid_c == wanted.nid_c,
        ),
    )


def _fits(profile: Profile, wanted: ProfileRef, edition: Edition) -> bool:
    ref = profile.ref
    if not ref.shares_zone(wanted):
        return False
    if wanted.major is None or (wanted.major, wanted.minor) == (ref.major, ref.minor):
        return True
    mapped = sp_version if ref.kind == "SP" else tc_version
    major, minor = mapped(ref.major or "", ref.minor, edition)
    if wanted.major == major and wanted.minor in (None, minor):
        return True
    # The other way round: a 2.01 profile, named by a JP of a later edition that gives no minor version.
    return (ref.major, ref.minor) == mapped(wanted.major, wanted.minor, BY_MAJOR[profile.edition])


def jp_version_in(journey: Journey, edition: Edition) -> str:
    return str(journey.number) if edition.integer_jp_version else journey.version


def jp_parts(journey: Journey, edition: Edition, status: str | None) -> list[Part]:
    """The whole JP, with the two attributes that its document leaves out."""
    status_text = f' JP_Status="{status}"' if status else ""
    opening = f'{_JP_OPENING}{status_text} JP_Version="{escape(jp_version_in(journey, edition))}"'
    return [opening.encode(), Piece(journey.document, edition.major, len(_JP_OPENING))]


def requested_status(journey: Journey) -> str:
    """A requested JP is the whole journey, so it is Valid however it came about."""
    return journey.status if is_void(journey.status) else "Valid"

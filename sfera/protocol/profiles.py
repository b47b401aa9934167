"""The little that the gateway reads in a JP, SP or TC. The rest passes through as it came."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Final, NamedTuple, TypeGuard

from sfera.protocol.editions import EDITIONS, LATEST
from sfera.protocol.faults import InvalidInput
from sfera.protocol.translate.versions import UNKNOWN_COMPANY, company_code
from sfera.protocol.xmlio import Element, parse

JP: Final = "JourneyProfile"
SP: Final = "SegmentProfile"
TC: Final = "TrainCharacteristics"
SP_REFERENCES: Final = tuple({edition.sp_reference for edition in EDITIONS})
MAX_NUMBER: Final = 2**32 - 1

_DIGITS = re.compile(r"([0-9]+)")


class ProfileRef(NamedTuple):
    """Names an SP or a TC, and perhaps a version. The owner is an SP's zone, or a TC's undertaking."""

    kind: str
    owner: str
    id: str
    major: str | None = None
    minor: str | None = None
    nid_c: str | None = None

    @property
    def name(self) -> str:
        """What all versions of the profile have in common."""
        return f"{self.kind} {self.owner}/{self.id}"

    @property
    def version(self) -> str:
        return ".".join(part for part in (self.major, self.minor) if part is not None)

    def shares_zone(self, other: "ProfileRef") -> bool:
        """A part of a zone may be left out, and then contradicts nothing."""
        parts = (self.owner, other.owner), (self.nid_c, other.nid_c)
        return all(mine == theirs for mine, theirs in parts if mine and theirs)

    def may_be(self, other: "ProfileRef") -> bool:
        """Whether both can name one profile, in whichever version."""
        return self.id == other.id and self.kind == other.kind and self.shares_zone(other)

    def __str__(self) -> str:
        return f"{self.name} version {self.version}" if self.version else self.name


@lru_cache(maxsize=256)
def _company(text: str | None) -> str:
    """As later editions write it, so that a profile has one name in all of them."""
    return company_code(text, LATEST) or ""


def sp_ref(element: Element, default_im: str = "") -> ProfileRef:
    """From an SP, or anything that points at one. 2.01 may leave the infrastructure manager out."""
    im, nid_c = default_im, None
    for zone in element.iterchildren("SP_Zone"):
        for part in zone:
            if part.tag == "IM_ID":
                im = default_im if part.text == UNKNOWN_COMPANY else _company(part.text)
            else:
                nid_c = str(int(part.text or 0))
    get = element.get
    return ProfileRef(
        "SP", im, get("SP_ID", ""), get("SP_VersionMajor"), get("SP_VersionMinor") or None, nid_c
    )


def zone_in(im: str | None, nid_c: str | None) -> ProfileRef:
    """The parts of an `SP_Zone`, for `shares_zone`. Either may be left out."""
    owner = "" if im in (None, UNKNOWN_COMPANY) else company_code(im, LATEST) or ""
    return ProfileRef("SP", owner, "", nid_c=str(int(nid_c)) if nid_c else None)


def tc_ref(element: Element) -> ProfileRef:
    """From a TC, or anything that points at one. Its first child names an undertaking or a keeper."""
    owner = _company(element[0].text) if element[0].tag == "TC_RU_ID" else element[0].text or ""
    get = element.get
    return ProfileRef("TC", owner, get("TC_ID", ""), get("TC_VersionMajor"), get("TC_VersionMinor") or None)


def ref_of(element: Element, default_im: str = "") -> ProfileRef:
    return tc_ref(element) if element.tag in (TC, "TrainCharacteristicsRef") else sp_ref(element, default_im)


def segments(jp: Element) -> list[Element]:
    """The SP references of a JP of any edition, in running order."""
    return list(jp.iterchildren(*SP_REFERENCES))


def referred_profiles(jp: Element, default_im: str) -> dict[ProfileRef, Element]:
    """Every SP and TC that a JP needs, alternative itineraries included, with an element that names it."""
    return {ref_of(each, default_im): each for each in jp.iter("TrainCharacteristicsRef", *SP_REFERENCES)}


def calls_on(reference: Element) -> list[Element]:
    """The elements of an SP reference that name its timing points. It is quicker than a path."""
    return [
        name
        for point in reference
        if point.tag == "TimingPointConstraints"
        for holder in point
        if holder.tag == "TimingPointReference"
        for name in holder
        if name.tag == "TP_ID_Reference"
    ]


def referred_timing_points(jp: Element, default_im: str) -> dict[ProfileRef, dict[str, list[Element]]]:
    """By SP and `TP_ID`, the elements of a JP that name a timing point."""
    found: dict[ProfileRef, dict[str, list[Element]]] = {}
    for reference in segments(jp):
        used = found.setdefault(sp_ref(reference, default_im), {})
        for point in calls_on(reference):
            used.setdefault(point.get("TP_ID", ""), []).append(point)
    return found


def profiles_in(root: Element) -> Iterator[Element]:
    """The profiles in a bare file, a payload or a message."""
    return root.iter(JP, SP, TC)


def holds_jp(data: bytes) -> bool:
    """An SP or TC that is renumbered without its JPs would leave them on the old content."""
    with suppress(InvalidInput):
        return next(parse(data).iter(JP), None) is not None
    return False


def as_number(version: str) -> int | None:
    """The version as an `xs:unsignedInt`, if it is one."""
    digits = version.strip().removeprefix("+")
    if digits.isascii() and digits.isdigit() and len(digits) < 100 and int(digits) <= MAX_NUMBER:
        return int(digits)
    return None


def version_order(text: str | None) -> tuple[tuple[int, str], ...]:
    """A key by which versions sort as people read them: 10 is later than 9, and 1.10 than 1.9."""
    # Runs of digits are ranked by length and then as text, since int() refuses very long ones.
    runs = _DIGITS.split((text or "").strip())
    runs[1::2] = [digits.lstrip("0") for digits in runs[1::2]]
    return tuple((len(run) if index % 2 else 0, run) for index, run in enumerate(runs))


def is_void(status: str | None) -> TypeGuard[str]:
    """A JP with such a status only says that there is none."""
    return status in ("Unavailable", "Invalid")

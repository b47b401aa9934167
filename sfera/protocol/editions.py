"""The editions of SFERA, and the words in which they differ.

Code that reads or writes a message asks its edition for a name or a capability. It does not compare
version numbers.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, eq=False)
class Edition:
    name: str
    major: int
    handshake_prefix: str
    sp_reference: str
    taf_prefix: str
    # 2.01 has free-text JP versions and integer SP and TC versions; later editions the reverse.
    integer_jp_version: bool
    # 2.01 puts error texts, rejection reasons and drivers' texts in attributes, not in child elements.
    texts_in_attributes: bool
    # 2.01 has no B2G_EventPayload around what a device reports.
    wraps_b2g_events: bool
    forces_mode_by_request: bool
    has_ftc: bool

    def __str__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[object, ...]:
        """There is one of each, also in another process."""
        return edition_named, (self.name,)


V2 = Edition(
    name="2.01",
    major=2,
    handshake_prefix="",
    sp_reference="SegmentProfileList",
    taf_prefix="",
    integer_jp_version=False,
    texts_in_attributes=True,
    wraps_b2g_events=False,
    forces_mode_by_request=False,
    has_ftc=False,
)
V3 = Edition(
    name="3.00",
    major=3,
    handshake_prefix="",
    sp_reference="SegmentProfileReference",
    taf_prefix="teltsi_",
    integer_jp_version=True,
    texts_in_attributes=False,
    wraps_b2g_events=True,
    forces_mode_by_request=True,
    has_ftc=False,
)
V4 = Edition(
    name="4.00",
    major=4,
    handshake_prefix="DAS_",
    sp_reference="SegmentProfileReference",
    taf_prefix="teltsi_",
    integer_jp_version=True,
    texts_in_attributes=False,
    wraps_b2g_events=True,
    forces_mode_by_request=True,
    has_ftc=True,
)

EDITIONS = (V2, V3, V4)
EDITION_NAMES = ", ".join(edition.name for edition in EDITIONS)
LATEST = V4
BY_MAJOR = {edition.major: edition for edition in EDITIONS}
BY_DIGITS = {str(edition.major): edition for edition in EDITIONS}


def find_edition(version: str) -> Edition | None:
    """The edition that serves `version`. Versions with one major number are compatible (handbook 6.7)."""
    major, _, minor = version.strip().partition(".")
    if minor and not (minor.isascii() and minor.isdigit()):
        return None
    return BY_DIGITS.get(major)


def edition_named(version: str) -> Edition:
    edition = find_edition(version)
    if edition is None:
        raise ValueError(f"there is no SFERA edition {version!r}; the editions are {EDITION_NAMES}")
    return edition

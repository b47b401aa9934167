"""Reads the profiles of a push. `bulk/pushing.py` stores them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from sfera.gateway.profiles import versions
from sfera.gateway.profiles.journeys import span
from sfera.gateway.profiles.pushed import Push, PushedJourney, PushedProfile
from sfera.gateway.state.packing import pack
from sfera.protocol import xmlio
from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import required_train_keys
from sfera.protocol.profiles import JP, referred_profiles, referred_timing_points
from sfera.protocol.times import parse_time
from sfera.protocol.topics import MAX_LEVEL
from sfera.protocol.xmlio import Element, fault_at
from sfera.route.package.outline import is_placeholder


def prepare(
    parts: Iterable[tuple[Iterable[Element], Edition]], default_im: str, pause: Callable[[], None]
) -> Push:
    """`parts` has each file's valid JPs, SPs and TCs, which it may change. `pause` comes before each."""
    push = Push()
    for elements, edition in parts:
        for element, place in _with_places(list(elements)):
            pause()
            xmlio.drop_schema_hints(element)
            if element.tag == JP:
                push.journeys.append(_journey(element, edition, default_im, place))
            else:
                push.profiles.append(_profile(element, edition, default_im, place))
    return push


def _with_places(elements: list[Element]) -> Iterator[tuple[Element, Fault]]:
    """libxml2 finds a path by counting siblings, which for each of a long list would take its square."""
    seen = Counter[tuple[Element | None, object]]()
    first: dict[tuple[Element | None, object], tuple[str, str | None]] = {}
    for element in elements:
        seen[among := (element.getparent(), element.tag)] += 1
        if among in first:
            path, file = first[among]
            yield element, Fault("", f"{path}[{seen[among]}]", xmlio.known_line(element.sourceline), file)
        else:
            yield element, (place := fault_at(element, ""))
            if place.path and place.path.endswith("[1]"):
                first[among] = place.path.removesuffix("[1]"), place.file


def _journey(element: Element, edition: Edition, default_im: str, place: Fault) -> PushedJourney:
    keys = required_train_keys(element)
    version, status = element.attrib.pop("JP_Version", None), element.attrib.pop("JP_Status", None)
    _check_lengths(element, version or "", *(key.train for key in keys))
    return PushedJourney(
        keys,
        edition,
        element,
        version or None,
        status,
        xmlio.content_digest(element),
        pack(xmlio.serialize(element)),
        span(element),
        referred_timing_points(element, default_im),
        referred_profiles(element, default_im),
        place,
        _issued_at(element),
    )


def _profile(element: Element, edition: Edition, default_im: str, place: Fault) -> PushedProfile:
    profile, document = versions.describe_profile(element, edition, default_im)
    _check_lengths(element, profile.ref.id, profile.ref.version, profile.rolling_stock or "")
    return PushedProfile(profile, document, place, element, is_placeholder(element))


def _issued_at(element: Element) -> float | None:
    # A header comes first, and a search for it would go through all the profiles of a payload.
    header = next(iter(element.getroottree().getroot()), None)
    return None if header is None or header.tag != "MessageHeader" else parse_time(header.get("timestamp"))


def _check_lengths(element: Element, *identifiers: str) -> None:
    if any(len(identifier) > MAX_LEVEL for identifier in identifiers):
        raise InvalidInput(
            fault_at(element, f"an identifier or version is longer than {MAX_LEVEL} characters")
        )

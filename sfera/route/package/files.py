"""The checks on files that are each valid, and hold all that there is."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from itertools import chain
from typing import NamedTuple

from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault
from sfera.protocol.profiles import JP, SP, SP_REFERENCES, TC, ProfileRef, is_void, ref_of, version_order
from sfera.protocol.xmlio import Element, content_digest, drop_schema_hints, fault_at, known_line
from sfera.route.package.headers import wrong_correlations
from sfera.route.package.journey import check_journey
from sfera.route.package.outline import Outline, is_placeholder, read_outline
from sfera.route.package.problems import Problem, Problems
from sfera.route.package.profiles import check_profile, repeated_timing_points


class Document(NamedTuple):
    """A file that is valid under the schema of its edition."""

    file: str
    root: Element
    edition: Edition


class Finding(NamedTuple):
    check: str
    fault: Fault


def _version(ref: ProfileRef) -> tuple[tuple[tuple[int, str], ...], ...]:
    return version_order(ref.major), version_order(ref.minor)


class _Package:
    def __init__(self, documents: Sequence[Document]) -> None:
        self._documents = {document.root: document for document in documents}
        self._profiles: dict[tuple[str, str], list[tuple[ProfileRef, Element]]] = defaultdict(list)
        for profile in self.all(SP, TC):
            ref = ref_of(profile)
            self._profiles[ref.kind, ref.id].append((ref, profile))
        self.outlines = {each: read_outline(each) for each in self.all(SP, TC) if not is_placeholder(each)}
        self._found: dict[ProfileRef, Outline | None] = {}

    def all(self, *tags: str) -> Iterator[Element]:
        return chain.from_iterable(root.iter(*tags) for root in self._documents)

    def document(self, element: Element) -> Document:
        return self._documents[element.getroottree().getroot()]

    def place(self, element: Element) -> str:
        file, line = self.document(element).file, known_line(element.sourceline)
        return f" at {file}:{line}" if line else f" at {file}"

    def versions(self, wanted: ProfileRef) -> list[tuple[ProfileRef, Element]]:
        return [entry for entry in self._profiles[wanted.kind, wanted.id] if entry[0].shares_zone(wanted)]

    def matches(self, wanted: ProfileRef) -> list[Element]:
        """The latest first. A reference with no minor version takes any."""
        parts = 1 if wanted.minor is None else 2
        versions = sorted(self.versions(wanted), key=lambda entry: _version(entry[0]), reverse=True)
        return [profile for ref, profile in versions if _version(ref)[:parts] == _version(wanted)[:parts]]

    def find(self, reference: Element) -> Outline | None:
        if (wanted := ref_of(reference)) not in self._found:
            self._found[wanted] = next(filter(None, map(self.outlines.get, self.matches(wanted))), None)
        return self._found[wanted]


def _missing_profiles(package: _Package, jp: Element) -> Problems:
    for reference in jp.iter("TrainCharacteristicsRef", *SP_REFERENCES):
        if package.find(reference) is not None:
            continue
        wanted = ref_of(reference)
        if package.matches(wanted):
            reason = f"{wanted} has SP_Status Invalid"
        elif others := sorted({ref.version for ref, _ in package.versions(wanted)}, key=version_order):
            reason = f"{wanted} is not in the package, which has version {', '.join(others)}"
        else:
            reason = f"{wanted} is not in the package"
        yield Problem("profiles", reference, reason, is_fault=True)


def _ambiguous_profiles(package: _Package) -> Problems:
    # The same profile reads differently in another edition, so only those of one edition are compared.
    first: dict[tuple[ProfileRef, Edition], Element] = {}
    for profile, outline in package.outlines.items():
        other = first.setdefault((outline.ref, package.document(profile).edition), profile)
        if other is not profile and _content(other) != _content(profile):
            reason = f"{outline.ref} is also{package.place(other)}, with other content"
            yield Problem("profiles", profile, reason, is_fault=True)


def _content(profile: Element) -> str:
    copy = deepcopy(profile)
    drop_schema_hints(copy)
    return content_digest(copy)


def _problems(package: _Package) -> Problems:
    yield from _ambiguous_profiles(package)
    for profile, outline in package.outlines.items():
        yield from check_profile(profile, outline)
    yield from repeated_timing_points(((sp, each) for each, sp in package.outlines.items()), package.place)
    for jp in package.all(JP):
        yield from _missing_profiles(package, jp)
        status = jp.get("JP_Status")
        problems = check_journey(jp, package.find, is_update=status == "Update")
        yield from (each for each in problems if each.is_fault or not is_void(status))
    yield from wrong_correlations(list(package.all("MessageHeader")), package.place)


def check_package(
    documents: Iterable[Document], warn: Callable[[Finding], None] = lambda _: None
) -> list[Finding]:
    """The faults, and to `warn` the warnings: each once, however many journeys run into it."""
    package = _Package(list(documents))
    found: dict[tuple[str, Element, str], bool] = {}
    for problem in _problems(package):
        found[problem[:3]] = problem.is_fault or found.get(problem[:3], False)
    faults: list[Finding] = []
    for (check, element, reason), is_fault in found.items():
        finding = Finding(check, fault_at(element, reason).in_file(package.document(element).file))
        (faults.append if is_fault else warn)(finding)
    return faults

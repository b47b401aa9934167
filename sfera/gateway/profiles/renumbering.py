"""New versions for SPs and TCs whose own are taken by other content, and for the references to them.

It is the major version that is new: a reference may leave out the minor one, and then means the latest.
"""

import re
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Final

from sfera.gateway.profiles import versions
from sfera.gateway.profiles.pushed import Push, PushedJourney, PushedProfile, because
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.library import Library, best_fit
from sfera.gateway.state.model import Profile
from sfera.gateway.state.packing import pack
from sfera.protocol import xmlio
from sfera.protocol.editions import BY_MAJOR, Edition
from sfera.protocol.profiles import SP_REFERENCES, ProfileRef, as_number, ref_of, version_order
from sfera.protocol.translate import sp_version
from sfera.protocol.xmlio import Element

_INTEGER_EDITION: Final = BY_MAJOR[2]
_LAST_NUMBER: Final = re.compile(r"(.*?)([0-9]{0,18})", re.DOTALL)


def set_version(element: Element, ref: ProfileRef, edition: Edition) -> None:
    """On an SP or TC, or on a reference to one."""
    major, minor = sp_version(ref.major or "", ref.minor, edition)
    element.set(f"{ref.kind}_VersionMajor", major)
    if minor is None:
        element.attrib.pop(f"{ref.kind}_VersionMinor", "")
    else:
        element.set(f"{ref.kind}_VersionMinor", minor)


def redirect(jp: Element, targets: dict[ProfileRef, ProfileRef], edition: Edition, default_im: str) -> None:
    """Gives each reference among `targets` the version of its target."""
    for reference in jp.iter("TrainCharacteristicsRef", *SP_REFERENCES):
        if target := targets.get(ref_of(reference, default_im)):
            set_version(reference, target, edition)


def _as_integers(ref: ProfileRef) -> tuple[int, ...]:
    """Versions that differ, such as 1 and 1.0, are one version to a device on 2.01."""
    return tuple(int(part or 0) for part in sp_version(ref.major or "", ref.minor, _INTEGER_EDITION))


class _Versions:
    """Those of one SP or TC: what is stored, and what this push has been given so far."""

    def __init__(self, library: Library, stored: list[Profile], named: list[ProfileRef]) -> None:
        """`named` are all that the push itself has or refers to, which no new version may take."""
        self._library, self._stored = library, stored
        self._refs = [*(each.ref for each in stored), *named]
        self._taken = {_as_integers(ref)[0] for ref in self._refs}
        self._holders: dict[tuple[int, ...], list[Profile]] = {}
        for each in stored:
            self._holders.setdefault(_as_integers(each.ref), []).append(each)
        self._by_content: dict[str, Profile | ProfileRef] | None = None
        self._last_major: str | None = None

    def choose(self, pushed: PushedProfile) -> Profile | ProfileRef:
        """A stored profile with its content, or the version to store it under."""
        ref, edition = pushed.profile.ref, BY_MAJOR[pushed.profile.edition]
        holders = self._holders.setdefault(_as_integers(ref), [])
        rivals = [each for each in holders if each.ref.shares_zone(ref)]
        if not rivals:
            holders.append(pushed.profile)
        if not rivals or any(each.document == pushed.document.id for each in rivals):
            return ref
        if self._by_content is None:
            # Of equal contents the last counts: the holder of its own version, or else the latest.
            in_order = sorted(self._stored, key=lambda each: (each in rivals, _order(each.ref)))
            self._by_content = {self._library.content(each, edition): each for each in in_order}
        if (content := self._library.content_of_pushed(pushed.document)) not in self._by_content:
            self._by_content[content] = self._new_version(pushed, edition)
        return self._by_content[content]

    def _new_version(self, pushed: PushedProfile, edition: Edition) -> ProfileRef:
        def can_write(major: str | None) -> bool:
            return edition is not _INTEGER_EDITION or as_number(major or "") is not None

        major = self._last_major or max(
            (each.major or "" for each in self._refs if can_write(each.major)), key=version_order
        )
        new = pushed.profile.ref._replace(major=major)
        while _as_integers(new)[0] in self._taken:
            new = new._replace(major=_after(new.major or ""))
        if not can_write(new.major):
            raise VersionConflict(because(pushed.place, f"{new.name} has the highest version that there is"))
        self._taken.add(_as_integers(new)[0])
        self._last_major = new.major
        return new


def _order(ref: ProfileRef) -> tuple[tuple[tuple[int, str], ...], ...]:
    return version_order(ref.major), version_order(ref.minor)


def _after(version: str) -> str:
    """10 after 9, and v3 after v2."""
    found = _LAST_NUMBER.fullmatch(version.strip())
    assert found is not None, "any text matches"
    return f"{found[1]}{int(found[2] or 0) + 1}"


def renumbered(push: Push, library: Library, default_im: str, pause: Callable[[], None]) -> Push:
    """Leaves `push` as it is."""
    choices = _choices(push, library, pause)
    profiles = []
    for pushed, choice in zip(push.profiles, choices, strict=True):
        pause()
        profiles.append(_under(pushed, choice, default_im))
    outcomes = _Outcomes(zip(push.profiles, profiles, strict=True))
    journeys = []
    for journey in push.journeys:
        pause()
        journeys.append(_following(journey, outcomes.targets(journey), default_im))
    return Push(profiles, journeys)


def _choices(push: Push, library: Library, pause: Callable[[], None]) -> list[Profile | ProfileRef]:
    named: dict[str, list[ProfileRef]] = {each.profile.ref.name: [] for each in push.profiles}
    references = {ref for journey in push.journeys for ref in journey.references}
    for ref in (*(each.profile.ref for each in push.profiles), *references):
        named.get(ref.name, []).append(ref)
    known = {name: _Versions(library, each, named[name]) for name, each in library.available(named).items()}
    choices = []
    for each in push.profiles:
        pause()
        choices.append(each.profile.ref if each.is_placeholder else known[each.profile.ref.name].choose(each))
    return choices


def _under(pushed: PushedProfile, choice: Profile | ProfileRef, default_im: str) -> PushedProfile:
    own, edition = pushed.profile.ref, BY_MAJOR[pushed.profile.edition]
    if isinstance(choice, Profile):
        return replace(pushed, profile=choice, came_as=None if choice.ref == own else own)
    if choice == own:
        return pushed
    element = deepcopy(pushed.element)
    set_version(element, choice, edition)
    profile, document = versions.describe_profile(element, edition, default_im)
    return replace(pushed, profile=profile, document=document, came_as=own)


class _Outcomes:
    """What has become of the SPs and TCs of a push."""

    def __init__(self, pairs: Iterable[tuple[PushedProfile, PushedProfile]]) -> None:
        self._pushed: dict[str, list[Profile]] = {}
        self._stored_as: dict[ProfileRef, set[ProfileRef]] = {}
        for before, after in pairs:
            if not before.is_placeholder:
                self._pushed.setdefault(before.profile.ref.name, []).append(before.profile)
                self._stored_as.setdefault(before.profile.ref, set()).add(after.profile.ref)

    def targets(self, journey: PushedJourney) -> dict[ProfileRef, ProfileRef]:
        """For the references that must change to mean what came with them, now and later."""
        targets = {}
        for ref, element in journey.references.items():
            if (meant := best_fit(self._pushed.get(ref.name, []), ref, journey.edition)) is None:
                continue
            target, *others = self._stored_as[meant.ref]
            if others:
                reason = (
                    f"{meant.ref} is in this push with {len(others) + 1} contents, and the JP of"
                    f" {journey.keys[0]} may mean any of them; push each JP with its own SPs and TCs"
                )
                raise VersionConflict(xmlio.fault_at(element, reason))
            if (target.major, target.minor) != (ref.major, ref.minor):
                targets[ref] = target
        return targets


def _following(
    journey: PushedJourney, targets: dict[ProfileRef, ProfileRef], default_im: str
) -> PushedJourney:
    if not targets:
        return journey
    body = deepcopy(journey.body)
    redirect(body, targets, journey.edition, default_im)

    def moved(ref: ProfileRef) -> ProfileRef:
        if (target := targets.get(ref)) is None:
            return ref
        major, minor = sp_version(target.major or "", target.minor, journey.edition)
        return ref._replace(major=major, minor=minor)

    timing_points: dict[ProfileRef, dict[str, list[Element]]] = {}
    for ref, used in journey.timing_points.items():
        timing_points.setdefault(moved(ref), {}).update(used)
    # The elements stay those of the push, so that a warning gives their places in it.
    return replace(
        journey,
        body=body,
        content_digest=xmlio.content_digest(body),
        packed=pack(xmlio.serialize(body)),
        timing_points=timing_points,
        references={moved(ref): element for ref, element in journey.references.items()},
    )

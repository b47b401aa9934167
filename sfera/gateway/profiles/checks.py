"""The package checks on a push, against the SPs and TCs that come with it and those that are stored."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain
from typing import Final

from sfera.gateway.profiles.merging import joins_at
from sfera.gateway.profiles.pushed import Push, PushedJourney
from sfera.gateway.state import lookup
from sfera.gateway.state.library import DocumentGone, Library, best_fit
from sfera.gateway.state.model import Profile
from sfera.gateway.state.storage import Reader
from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault
from sfera.protocol.profiles import JP, ProfileRef, is_void, ref_of, segments
from sfera.protocol.xmlio import Element, fault_at
from sfera.route.package.headers import answers_itself
from sfera.route.package.journey import check_journey, check_seam
from sfera.route.package.outline import Outline, read_outline
from sfera.route.package.problems import Problem, Problems
from sfera.route.package.profiles import check_profile, repeated_timing_points

_LISTED_OF_A_CHECK: Final = 50
_LISTED_OF_A_MISTAKE: Final = 3


class PushChecks:
    def __init__(self, reader: Reader, library: Library, default_im: str, pause: Callable[[], None]) -> None:
        self._reader, self._library, self._default_im, self._pause = reader, library, default_im, pause
        self._own = dict[str, list[Profile]]()
        # By document: each profile that is met, and the element of the push that is or first names it.
        self._outlines: dict[str, tuple[Outline, Element]] = {}
        self._found: dict[tuple[ProfileRef, Edition], Outline | None] = {}

    def warnings(self, push: Push, *, own_first: bool) -> list[Fault]:
        """With `own_first`, a reference means what has come with it, though a later version is stored."""
        return _listed(self._problems(push, own_first))

    def _problems(self, push: Push, own_first: bool) -> Problems:
        for pushed in push.profiles:
            if not pushed.is_placeholder and pushed.document.id not in self._outlines:
                self._pause()
                outline = read_outline(pushed.element, self._default_im)
                self._own.setdefault(outline.ref.name, []).append(pushed.profile)
                self._outlines[pushed.document.id] = outline, pushed.element
                yield from check_profile(pushed.element, outline)
        for journey in push.journeys:
            if not is_void(journey.status):
                self._pause()
                self._look_up(journey, own_first)
                yield from self._of_journey(journey)
        yield from repeated_timing_points(self._outlines.values())
        elements = [each.element for each in push.profiles[:1]] + [each.body for each in push.journeys[:1]]
        if elements and (header := elements[0].getroottree().find("MessageHeader")) is not None:
            yield from answers_itself(header)

    def _look_up(self, journey: PushedJourney, own_first: bool) -> None:
        edition = journey.edition
        new = [ref for ref in journey.references if (ref, edition) not in self._found]
        for ref, stored in zip(new, self._library.find_all(new, edition), strict=True):
            own = best_fit(self._own.get(ref.name, []), ref, edition)
            meant = (
                own if own and own_first else best_fit([each for each in (own, stored) if each], ref, edition)
            )
            self._found[ref, edition] = self._outline(meant, journey.references[ref]) if meant else None

    def _outline(self, profile: Profile, reference: Element) -> Outline | None:
        if profile.document not in self._outlines:
            try:
                self._outlines[profile.document] = self._library.outline(profile), reference
            except DocumentGone:
                return None
        return self._outlines[profile.document][0]

    def _of_journey(self, journey: PushedJourney) -> Problems:
        def find(reference: Element) -> Outline | None:
            return self._found[ref_of(reference, self._default_im), journey.edition]

        is_update = journey.status == "Update"
        before, replaced = self._replaced(journey) if is_update else ([], [])
        problems = chain(
            check_journey(journey.body, find, is_update=is_update, before=before),
            check_seam(journey.body, before, replaced),
        )
        return (each for each in problems if not _is_told_on_storing(each))

    def _replaced(self, update: PushedJourney) -> tuple[list[Element], list[Element]]:
        """The stored journey's SP references that an Update leaves standing, and those that it replaces."""
        trains = (lookup.peek(self._reader, key) for key in reversed(update.keys))
        train = next((train for train in trains if train and train.journey), None)
        try:
            if train is None or train.journey is None:
                return [], []
            stored = self._library.element(train.journey.base)[0]
            kept = joins_at(self._library, train, stored, update.body, self._default_im) or 0
        except DocumentGone:
            return [], []
        return segments(stored)[:kept], segments(stored)[kept:]


def _is_told_on_storing(problem: Problem) -> bool:
    """A timing point that the journey's own route lacks is what `strict` refuses, which `store` decides."""
    if problem.element.tag != "TP_ID_Reference" or problem.check != "timing-points":
        return False
    return next(problem.element.iterancestors(JP, "AlternativeItinerary")).tag == JP


def _listed(problems: Iterable[Problem]) -> list[Fault]:
    """The first of each check, so that one kind cannot hide the others, and how many more there are."""
    seen, counts, warnings = set[object](), Counter[str](), []
    alike = Counter[str]()
    for check, element, reason, _, among in problems:
        # An area of a stored SP has no element here, and is the same for all the JPs that run into it.
        key = reason if check == "areas" and element.get("SP_ID") else (element, reason)
        if key not in seen:
            seen.add(key)
            if among is not None:
                alike[among] += 1
                if alike[among] > _LISTED_OF_A_MISTAKE:
                    continue
            counts[check] += 1
            if counts[check] <= _LISTED_OF_A_CHECK:
                warnings.append(fault_at(element, reason))
    more = [(f"of the check {check}", count - _LISTED_OF_A_CHECK) for check, count in counts.items()]
    more += ((among, count - _LISTED_OF_A_MISTAKE) for among, count in alike.most_common(_LISTED_OF_A_CHECK))
    return warnings + [Fault(f"and {count} more {what}") for what, count in more if count > 0]

"""What a JP refers to and a cab cannot fetch."""

from collections.abc import Collection, Mapping
from typing import Final

from sfera.gateway.state.library import Library
from sfera.gateway.state.model import Journey, Lack
from sfera.protocol.editions import BY_MAJOR, Edition
from sfera.protocol.profiles import ProfileRef

# When these have come, the list is made anew.
_LISTED: Final = 20


def lacking(
    library: Library,
    edition: Edition,
    references: Collection[ProfileRef],
    timing_points: Mapping[ProfileRef, Collection[str]],
) -> tuple[Lack, ...]:
    found: list[Lack] = []
    for ref, profile in zip(references, library.find_all(list(references), edition), strict=True):
        # SBB marks a gap in the route by an SP with no identifier, and its app does not ask for that.
        if profile is None and ref.id:
            found.append(Lack(ref.name, str(ref)))
        elif profile and (unknown := set(timing_points.get(ref, ())).difference(profile.timing_points)):
            found += (Lack(ref.name, f"timing point {each} of {ref}") for each in sorted(unknown))
    return tuple(found[:_LISTED])


def lacks_now(library: Library, journey: Journey) -> tuple[Lack, ...]:
    return lacking(library, BY_MAJOR[journey.edition], *library.needs(journey.base))

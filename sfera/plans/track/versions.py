"""Whether an element's offsets mean the same in two versions of the infrastructure.

An offset counts from the element's origin, and the data does not say where on the ground that is. So it is
told from what lies on the element, and from the lengths of the elements around it.
"""

from dataclasses import replace

from sfera.plans.model import Move
from sfera.plans.track.network import Track
from sfera.plans.track.routing import Tracks
from sfera.plans.units import metres

# A new survey may change a length by this much, and move no train.
_SURVEY = 1000
_PLAIN_LINE = 100


def move_of(element: str, old: Tracks, new: Tracks) -> Move | None:
    """None if the offsets hold, or if the element is not in both."""
    before, after = old.get(element), new.get(element)
    if before is None or after is None:
        return None
    if _is_turned(before, after):
        return Move(None, True, f"{after} now runs the other way")
    growth = after.length - before.length
    if shift := _shift_of_its_points(before, after):
        return Move(shift, True, f"all that lies on {after} has moved by {metres(shift)} m")
    behind, ahead = (_growth_beyond(after, nominal, old, new) for nominal in (False, True))
    if abs(growth) <= _SURVEY:
        if behind * ahead < 0:
            return Move(-behind, True, f"both ends of {after} have moved")
        return None
    reason = f"{after} is now {metres(after.length)} m long, not {metres(before.length)} m"
    if behind * growth < 0 or _neighbours(before, False) != _neighbours(after, False):
        return Move(growth, True, f"{reason}, and its origin has moved")
    ends_elsewhere = ahead * growth < 0 or _neighbours(before, True) != _neighbours(after, True)
    if ends_elsewhere or (after.leads_to(False) and not after.leads_to(True)):
        return None
    return Move(growth, False, f"{reason}, and the data does not show at which end")


def changed_elements(old: Tracks, new: Tracks) -> set[str]:
    """Those that differ in any way, have moved, or are in only one of the two."""
    changed = {name for name in old.keys() | new.keys() if old.get(name) != new.get(name)}
    if any(old[name].length != new[name].length for name in changed & old.keys() & new.keys()):
        changed |= {name for name in old.keys() - changed if move_of(name, old, new)}
    return changed


def _neighbours(track: Track, nominal: bool) -> set[str]:
    return {element for element, _ in track.leads_to(nominal)}


def _is_turned(before: Track, after: Track) -> bool:
    def kept(crosswise: bool) -> int:
        return sum(
            len(_neighbours(before, end) & _neighbours(after, end != crosswise)) for end in (True, False)
        )

    return kept(crosswise=True) > kept(crosswise=False)


def _shift_of_its_points(before: Track, after: Track) -> int:
    """One timing point or balise may have been moved. Two or more alike, and all of them, have not."""

    def points(track: Track) -> dict[str, int]:
        balises = (balise for group in track.balise_groups for balise in group.balises)
        return {each.id: each.pos for each in track.timing_points} | {each.id: each.pos for each in balises}

    was = points(before)
    shifts = [pos - was[name] for name, pos in points(after).items() if name in was]
    is_alike = len(shifts) > 1 and max(shifts) - min(shifts) <= _SURVEY < abs(shifts[0])
    return shifts[0] if is_alike else 0


def _growth_beyond(track: Track, nominal: bool, old: Tracks, new: Tracks) -> int:
    """Of the nearest element that has changed its length on that side, as far as the next points."""
    for step in range(_PLAIN_LINE):
        onward = track.leads_to(nominal)
        is_plain = len(onward) == 1 and len(new[onward[0][0]].leads_to(not onward[0][1])) == 1
        if step and not is_plain:
            break
        growths = [new[element].length - old[element].length for element, _ in onward if element in old]
        if abs(growth := max(growths, key=abs, default=0)) > _SURVEY:
            return growth
        if not is_plain:
            break
        track, nominal = new[onward[0][0]], onward[0][1]
    return 0


def same_source(stored: Tracks, read: Tracks) -> bool:
    """Whether both may come of the same data, if `stored` is of the first reading, which kept less."""

    def as_first_read(track: Track) -> Track:
        return replace(track, supplies=[], currents=[], coordinates=[], locations=[], directions=None)

    return stored.keys() == read.keys() and all(
        as_first_read(stored[name]) == as_first_read(read[name]) for name in read
    )

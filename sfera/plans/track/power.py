"""The power supply: voltage, current limits and powerless sections."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeVar

from sfera.plans.read.nodes import Node
from sfera.plans.track.network import Sample, Track
from sfera.plans.track.routing import Tracks
from sfera.plans.track.track_data import changes, sections_in

T = TypeVar("T")
_Pieces = dict[str, list[tuple[int, int, T]]]

# The first is what an omitted `conditionType` means.
POWERLESS = ("powerlessLowPanthograph", "powerlessMainSwitch")
_SUPPLIES = {
    "vtNotFitted": (0, 0.0),
    "vtAC25kv50Hz": (25000, 50.0),
    "vtAC15kv16_7Hz": (15000, 16.7),
    "vtDC3kv": (3000, 0.0),
    "vtDC1_5kv": (1500, 0.0),
    **{f"vtDC{volts}v": (volts, 0.0) for volts in (600, 650, 750, 850)},
}
# In amperes. SFERA's profile has no word for an unknown limit, and no train draws this much.
_UNLIMITED = 10_000


def read_power(areas: Sequence[tuple[Node, list[Track]]], tracks: Tracks) -> None:
    """Each properties area comes with the elements that its defaults hold for."""
    supplies: _Pieces[tuple[int, float]] = defaultdict(list)
    currents: _Pieces[int] = defaultdict(list)
    defaults: dict[str, tuple[Node, tuple[int, float], int]] = {}
    for area, own in areas:
        default = area, area.choice("defaultVoltage", _SUPPLIES), area.integer("defaultMaxCurrent")
        for node in area.items("tractionSystems"):
            _add(supplies, node, tracks, node.choice("voltageType", _SUPPLIES))
        for node in area.items("currentLimitations"):
            _add(currents, node, tracks, node.integer("maxCurrent"))
        for node in area.items("trackConditions"):
            if (node.text("conditionType") or POWERLESS[0]) in POWERLESS:
                _add(currents, node, tracks, 0)
        defaults = dict.fromkeys([*supplies, *currents], default) | defaults
        defaults |= dict.fromkeys((track.id for track in own), default)
    for element, (area, supply, current) in defaults.items():
        track, limits = tracks[element], sorted(currents.get(element, ()), key=lambda piece: piece[2])
        # A powerless section keeps the voltage around it (handbook 9.1.3).
        fed = [
            (start, end, value)
            for start, end, value in supplies.get(element, ())
            if value[0] or not any(low <= start and end <= high for low, high, most in limits if not most)
        ]
        track.supplies = _overlaid(track, supply, fed)
        if current or limits:
            track.currents = [Sample(*each) for each in _overlaid(track, current or _UNLIMITED, limits)]
        if not current and any(sample.value == _UNLIMITED for sample in track.currents):
            reason = f"the current limit of {track} is unknown in part, and is sent as {_UNLIMITED} A there"
            area.warn(reason, "defaultMaxCurrent")


def _add(pieces: _Pieces[T], node: Node, tracks: Tracks, value: T) -> None:
    for track, start, end in sections_in(node, tracks):
        pieces[track.id].append((start, end, value))


def _overlaid(track: Track, default: T, pieces: list[tuple[int, int, T]]) -> list[tuple[int, T]]:
    """A profile of `default`, but for `pieces`. Where they overlap the first counts."""
    edges = {0, *(pos for start, end, _ in pieces for pos in (start, end))}
    return changes(
        (
            (pos, next((value for start, end, value in pieces if start <= pos < end), default))
            for pos in edges
        ),
        track.length,
    )

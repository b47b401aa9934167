"""A stored journey with all that lies along its route, for the charts and for comparing versions."""

from dataclasses import dataclass, field
from typing import Final

from sfera.gateway.state.library import Library
from sfera.gateway.state.model import Journey
from sfera.protocol.editions import BY_MAJOR
from sfera.protocol.profiles import ProfileRef, segments
from sfera.protocol.xmlio import Element
from sfera.route import limits
from sfera.route.limits import Constraint, Stretch
from sfera.route.route import Route

_KINDS: Final = {
    "ASR": "Speed restriction",
    "AdvisedSpeed": "Advised speed",
    "Low_Adhesion": "Low adhesion",
    "PlatformChange": "Platform change",
    "NoAdvicePresentedToDriver": "No advice to the driver",
}


@dataclass(slots=True)
class Line:
    journey: Journey
    jp: Element
    route: Route
    restrictions: list[Constraint]
    speeds: list[Stretch] = field(default_factory=list)
    gradients: list[Stretch] = field(default_factory=list)
    decisive_gradients: list[Stretch] = field(default_factory=list)
    missing: list[ProfileRef] = field(default_factory=list)
    # One for each timing point of the route.
    utc_offsets: list[int | None] = field(default_factory=list)


def line_of(library: Library, journey: Journey) -> Line:
    jp, route = library.element(journey.document)[0], library.route(journey)
    line = Line(journey, jp, route, limits.constraints(route, jp))
    profiles = library.find_all([leg.sp for leg in route.legs], BY_MAJOR[journey.edition])
    for leg, reference, profile in zip(route.legs, segments(jp), profiles, strict=True):
        sp = None if profile is None else library.element(profile.document)[0]
        line.utc_offsets += limits.utc_offsets(reference, sp)
        if sp is None:
            line.missing.append(leg.sp)
        else:
            line.speeds += limits.line_speeds(leg, sp)
            line.gradients += limits.gradients(leg, sp)
            line.decisive_gradients += limits.decisive_gradients(leg, sp)
    return line


def kind_of(restriction: Constraint) -> str:
    return _KINDS.get(restriction.type, restriction.type.replace("_", " "))


def holds_during(restriction: Constraint, journey: Journey) -> bool:
    periods = ((restriction.starts_at, journey.ends_at), (journey.starts_at, restriction.ends_at))
    return all(first is None or last is None or first <= last for first, last in periods)

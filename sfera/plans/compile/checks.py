"""What can be said of a plan without the track: its version, its times and its links."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Literal

from sfera.plans.compile.layout import counted_events
from sfera.plans.model import PLAN_KINDS, Event, Link, Plan, PlanKind, same_content
from sfera.plans.read.nodes import shown
from sfera.plans.units import timestamp
from sfera.protocol.faults import Fault
from sfera.protocol.profiles import version_order

Standing = Literal["newer", "same", "stale", "conflicting"]
FindPlan = Callable[[PlanKind, str], Plan | None]

_VERSION_KEYS = {"ccs": "issuedAt", "rca": "versionId"}
_INFRASTRUCTURE_KEYS = {"ccs": "configurationDataVersionRef", "rca": "mapDataVersionRef"}
_TIME_KEYS = {
    "ccs": ("scheduledArrival", "stopDescription.scheduledDeparture"),
    "rca": ("operationalEventTimes", "operationalEventTimes"),
}


def _is_earlier(plan: Plan, stored: Plan) -> bool:
    if plan.issued_at is not None and stored.issued_at is not None:
        return plan.issued_at < stored.issued_at
    ours, theirs = version_order(plan.version), version_order(stored.version)
    # Versions such as UUIDs have no order, so the one that comes last is the newer.
    if any(a != b for a, b in zip(ours[::2][:-1], theirs[::2][:-1], strict=False)) or ours[-1] != theirs[-1]:
        return False
    return ours[1::2] < theirs[1::2]


def standing(plan: Plan, stored: Plan | None) -> Standing:
    """How `plan` stands to the stored one of its kind and identifier. Numbers in a `versionId` count up."""
    if stored is None:
        return "newer"
    if plan.version == stored.version:
        return "same" if same_content(plan, stored) else "conflicting"
    return "stale" if _is_earlier(plan, stored) else "newer"


def on_infrastructure(plan: Plan, reason: str) -> Fault:
    """At the key that names the plan's version of the infrastructure."""
    return plan.fault(_INFRASTRUCTURE_KEYS[plan.dialect], reason)


def version_faults(plan: Plan, stored: Plan | None) -> Iterator[Fault]:
    if stored is None or not plan.version:
        return
    key, verdict = _VERSION_KEYS[plan.dialect], standing(plan, stored)
    if verdict == "stale":
        yield plan.fault(
            key, f"a stale plan: {shown(plan.version)} is before {shown(stored.version)}, in force"
        )
    elif verdict == "conflicting":
        what = "has been cancelled" if stored.cancelled else "is in force with other content"
        yield plan.fault(key, f"the version {shown(plan.version)} {what}; a change needs a later one")


def _leaves(event: Event) -> float | None:
    return event.arrival if event.departure is None else event.departure


def time_faults(plan: Plan) -> Iterator[Fault]:
    arrival_key, departure_key = _TIME_KEYS[plan.dialect]
    events = [event for event in counted_events(plan) if _leaves(event) is not None]
    for event in events:
        if event.arrival is not None and event.departure is not None and event.departure < event.arrival:
            yield plan.fault(
                f"{event.at}.{departure_key}",
                f"time runs backwards: the departure {timestamp(event.departure)} is before "
                f"the arrival {timestamp(event.arrival)}",
            )
    for before, event in pairwise(events):
        left, reached = _leaves(before), event.departure if event.arrival is None else event.arrival
        if left is not None and reached is not None and reached < left:
            yield plan.fault(
                f"{event.at}.{arrival_key}",
                f"time runs backwards: {timestamp(reached)} is before {timestamp(left)}, "
                f"when the train leaves {shown(before.id)}",
            )


def event_faults(plan: Plan) -> Iterator[Fault]:
    """Reports name an event by its identifier, so no two may share one."""
    seen: dict[str, str] = {}
    names = [(event.id, event.at) for event in plan.events]
    for name, at in names if plan.kind == "movement" else [(each.id, each.at) for each in plan.measures]:
        if name and name in seen:
            yield plan.fault(f"{at}.id", f"{shown(name)} is also the identifier of {seen[name]}")
        seen.setdefault(name, at)
    if plan.events and not counted_events(plan):
        yield plan.fault(plan.events[0].at, "the plan has no stop or passage on the track")


def departure_warnings(plan: Plan) -> Iterator[Fault]:
    for event in counted_events(plan)[:-1]:
        if event.kind == "stop" and event.departure is None:
            yield plan.fault(event.at, "the stop has no departure time")
    for event in counted_events(plan)[: -1 if plan.ends_journey else None]:
        if event.stop is None or event.arrival is None or event.departure is None:
            continue
        lasts = max(event.departure, event.stop.latest_departure or event.departure) - event.arrival
        if 0 <= lasts < event.stop.dwell:
            reason = f"the minimum dwell time of {event.stop.dwell} s is longer than the stop"
            yield plan.fault(event.at, f"{reason}, which lasts {lasts:g} s")


def _finishes(plan: Plan) -> dict[str, float | None]:
    found: dict[str, float | None] = {}
    for measure in plan.measures:
        found |= measure.finishes
    for event in plan.events:
        found |= dict.fromkeys((event.id, event.alias), _leaves(event))
    return found


def _linked_plan(plan: Plan, link: Link, find: FindPlan) -> Plan | None:
    if link.plan is None or (link.plan in (plan.id, plan.name) and link.kind in (None, plan.kind)):
        return plan
    candidates = (find(kind, link.plan) for kind in ((link.kind,) if link.kind else PLAN_KINDS))
    return next((other for other in candidates if other), None)


def link_warnings(plan: Plan, find: FindPlan) -> Iterator[Fault]:
    """Links do not hold a train back. The other plan may yet come or change, so none is a fault."""
    own = [(link, _leaves(event)) for event in plan.events for link in event.links]
    own += [(link, measure.start) for measure in plan.measures for link in measure.links]
    for link, ours in own:
        name = shown(f"{link.plan}/{link.event}" if link.plan else link.event)
        other = _linked_plan(plan, link, find)
        finishes = _finishes(other) if other else {}
        if link.event not in finishes:
            yield plan.fault(link.at, f"the linked event {name} is not known")
        elif ours is not None and (theirs := finishes[link.event]) is not None:
            planned, linked = timestamp(ours), timestamp(theirs)
            if link.waits and ours < theirs:
                yield plan.fault(link.at, f"planned for {planned}, but waits for {name}, over at {linked}")
            elif not link.waits and theirs < ours:
                yield plan.fault(link.at, f"planned for {planned}, but {name} waits for it at {linked}")


def offsets_on(plan: Plan) -> dict[str, str]:
    """The elements on which the plan gives an offset, each with a place in the plan where it does."""
    found = {event.position.element: event.at for event in plan.events if event.position}
    for measure in plan.measures:
        found |= {
            each.element: each.at
            for each in measure.sections
            if each.end is not None or each.start or each.nominal is not None
        }
        found |= {end.element: each.at for each in measure.stretches for end in (each.start, each.end)}
    return found


def moved_offsets(plan: Plan, *, certain: bool) -> Iterator[Fault]:
    """Those that have moved for certain are faults, and the others warnings."""
    places = offsets_on(plan) if plan.moved else {}
    made_for = f"made for the infrastructure version {shown(plan.infrastructure_version)}"
    if plan.kind == "restriction":
        sequel = "the restriction is widened to cover both readings"
    else:
        sequel = "the offset means another place" if certain else "the offset is taken as it is"
    for element, move in plan.moved.items():
        if move.certain == certain and element in places:
            yield plan.fault(places[element], f"{made_for}, but {move.reason}: {sequel}")

"""One movement to its JP, SPs and TCs."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from typing import Any

from sfera.plans.compile import checks, restrictions, trains
from sfera.plans.compile.conflicts import Conflict, conflicts
from sfera.plans.compile.continuation import Continuation, continuation
from sfera.plans.compile.journey import Journey, marks_of, number_of, shown_runs, without_spare_runs
from sfera.plans.compile.layout import counted_events, lay_out
from sfera.plans.compile.own_restrictions import carried, own_pieces
from sfera.plans.compile.progress import Progress, last_mark, place_of, reported_length, running
from sfera.plans.compile.publishing import Publisher
from sfera.plans.compile.records import Alert, Outcome, Records
from sfera.plans.compile.restrictions import Hit, Piece
from sfera.plans.model import Measure, Plan
from sfera.plans.read.nodes import shown
from sfera.plans.track.network import Infrastructure
from sfera.plans.track.routing import TrackPath, path_of_movement
from sfera.plans.units import metres
from sfera.protocol.faults import Fault
from sfera.protocol.identity import train_keys
from sfera.protocol.xmlio import parse

RestrictionsOn = Callable[[set[str]], Iterable[Plan]]


def in_plan(plan: Plan, faults: Iterable[Fault]) -> list[Fault]:
    return [plan.fault(fault.path, fault.reason) for fault in faults]


class Compiler:
    def __init__(self, infrastructure: Infrastructure, im: str, zone: tzinfo) -> None:
        self.tracks = infrastructure.tracks
        self.publisher = Publisher(self.tracks, im, zone)

    def compile(
        self,
        plan: Plan,
        records: Records,
        in_force: RestrictionsOn,
        outcome: Outcome,
        *,
        company: str | None = None,
        is_new: bool = False,
        now: float | None = None,
    ) -> tuple[list[Fault], list[Fault]]:
        """Returns faults and warnings. Adds to `outcome` only if neither that nor the plan has a fault.

        Only a plan that `is_new` is rejected for a closure. One that has been accepted gets an alert.
        """
        previous = records.journey(plan.id)
        progress = records.progress(plan.id) if previous else None
        path = path_of_movement(plan, self.tracks)
        faults = [*checks.event_faults(plan), *checks.time_faults(plan), *in_plan(plan, path.faults)]
        warnings = list(checks.departure_warnings(plan))
        own = []
        for measure in plan.measures:
            placed, wrong = restrictions.place(measure, self.tracks)
            own.append(placed)
            faults += in_plan(plan, wrong)
            warnings += in_plan(plan, restrictions.remarks(placed))
        if not plan.units:
            return faults, warnings
        events = counted_events(plan)
        timed = all(event.position and (event.arrival, event.departure) != (None, None) for event in events)
        is_whole = bool(events) and timed and not path.faults and all(each.joined for each in path.visits[1:])
        update = (
            continuation(plan, path, previous, progress, self.tracks, now) if previous and is_whole else None
        )
        whole, path = (update.plan, update.path) if update else (plan, path)
        warnings += in_plan(plan, [*path.warnings, *(update.warnings if update else ())])
        company, unnamed, remarks = trains.undertaking(
            whole, company or (previous.company if previous else None)
        )
        faults += unnamed
        warnings += remarks
        if not is_whole:
            return faults, warnings

        journey = self._journey(whole, path, company, previous, update, progress, warnings)
        faults += _taken(plan, journey, records)
        warnings += () if update else _unused_numbers(plan, journey)
        earlier = self._earlier(plan, previous, records) if previous and update else []
        found, kept = _own(plan, journey, own, earlier, warnings)
        found += restrictions.pieces(journey, restrictions.measures_of(in_force(journey.elements)))
        train = running(journey, progress)
        hits = list(restrictions.hits(journey, found, train))
        met = list(conflicts(journey, found, train))
        warnings += _shortfalls(plan, hits)
        astray = _astray(journey, previous, progress) if is_new else None
        if is_new:
            faults += _told(plan, [each for each in met if each.planned])
            warnings += _told(plan, [each for each in met if not each.planned])
            warnings += [plan.fault(events[0].at, astray)] if astray else []
        if faults or outcome.faults:
            return faults, warnings

        journey = journey.model_copy(update={"carried": kept, **_contents(journey, hits, met)})
        digest = self.publisher.publish(whole, journey, hits, previous, records, outcome)
        outcome.journeys.append(journey := without_spare_runs(journey.model_copy(update={"digest": digest})))
        outcome.recompiled.append(plan.id)
        outcome.alerts += [Alert(journey, journey.calls[0].event, astray)] if astray else []
        # The answer to a new plan has what only may happen.
        news = [each for each in met if is_news(each, previous) and (each.expected or not is_new)]
        outcome.alerts += _alerts(journey, news)
        return [], warnings

    def _earlier(self, plan: Plan, previous: Journey, records: Records) -> list[Measure]:
        """The train's own restrictions from the versions before this one."""
        stored = records.plan("movement", plan.id) if previous.plan_version != plan.version else None
        placed = (restrictions.place(each, self.tracks)[0] for each in (stored.measures if stored else ()))
        return [*previous.carried, *placed]

    def _journey(
        self,
        plan: Plan,
        path: TrackPath,
        company: str,
        previous: Journey | None,
        update: Continuation | None,
        progress: Progress | None,
        warnings: list[Fault],
    ) -> Journey:
        first, length, lead = counted_events(plan)[0], reported_length(progress), update.lead if update else 0
        origin = previous.origin if previous and (update or not previous.runs) else first.id
        layout = lay_out(plan, path, self.tracks, self.publisher.segment, origin, length)
        warnings += in_plan(plan, layout.warnings)
        departs = first.arrival if first.departure is None else first.departure
        start_date = previous.start_date if previous else self.publisher.local_time.date_at(departs or 0)
        unit, number = plan.units[plan.first_unit], None
        identification = trains.identification(unit, company, start_date)
        if previous and update and _keeps_its_name(previous, update):
            company, identification, number = previous.company, previous.identification, number_of(previous)
        under_way = bool(update and update.under_way)
        directed = [track for run in layout.runs if (track := self.tracks[run.element]).directions]
        return Journey(
            plan_id=plan.id,
            plan_name=plan.name,
            plan_version=plan.version,
            dialect=plan.dialect,
            company=company,
            trains=tuple(train_keys(parse(identification.encode()))) if identification else (),
            start_date=start_date,
            origin=origin,
            identification=identification,
            number=number,
            units=plan.units,
            first_unit=plan.first_unit,
            runs=layout.runs,
            calls=layout.marks[lead:],
            lead=layout.marks[:lead],
            under_way=under_way,
            onward=None
            if plan.ends_journey
            else tuple(step.element for step in counted_events(plan)[-1].path),
            # A train that has not set out may have been given a later origin.
            shown=(layout.marks[lead].run, layout.needed[1]) if lead and not under_way else layout.needed,
            overhangs=layout.overhangs,
            reported_length=length,
            twins={track.sp_id_for(way): track.id for track in directed for way in track.ways},
            im=self.publisher.im,
        )


def _keeps_its_name(previous: Journey, update: Continuation) -> bool:
    """The cab holds its JP under the first number, also once the train has another."""
    number = update.plan.units[update.plan.first_unit].number
    is_foreseen = any(unit.number == number for unit in previous.units)
    return number != number_of(previous) and (update.under_way or is_foreseen)


def _own(
    plan: Plan, journey: Journey, own: list[Measure], earlier: list[Measure], warnings: list[Fault]
) -> tuple[list[Piece], tuple[Measure, ...]]:
    """The pieces of the train's own restrictions, and the measures among them that are carried on."""
    found: list[Piece] = []
    for measure in own:
        found += (its := own_pieces(plan, journey, measure))
        if not its and measure.aspects and measure.sections:
            warnings.append(plan.fault(measure.at, "is left out: it is not on the train's path"))
    kept = list(carried(plan, journey, earlier, found))
    return found + kept, tuple(
        {(each.measure.sections, each.measure.aspects): each.measure for each in kept}.values()
    )


def is_news(conflict: Conflict, previous: Journey | None) -> bool:
    return previous is None or {conflict.text, conflict.warning}.isdisjoint(previous.closures)


def mark_of(hit: Hit) -> str:
    """What `Journey.met` has of it."""
    return f"{hit.piece.first} {hit.piece.plan.id}/{hit.piece.measure.id}"


def _contents(journey: Journey, hits: Sequence[Hit], met: Sequence[Conflict]) -> dict[str, Any]:
    """The journey's record of what its JP holds, and of what upstream knows."""
    needed = [hit.piece.number for hit in hits if hit.aspect.kind != "other"]
    needed += shown_runs(journey)[0], shown_runs(journey)[-1]
    unplanned = {each.piece.plan.id for each in hits if not each.planned}
    unplanned |= {each.piece.plan.id for each in met if not each.planned}
    return {
        "shown": (min(needed), max(needed) + 1),
        "closures": tuple(sorted({each.warning for each in met})),
        "met_late": tuple(sorted(unplanned)),
        "met": tuple(sorted(set(map(mark_of, hits)))),
    }


def _told(plan: Plan, met: Sequence[Conflict]) -> list[Fault]:
    """Each once, at the event whose path first leads there."""
    places, first = {event.id: event.at for event in plan.events}, dict[str, str]()
    for each in met:
        first.setdefault(each.warning, places[each.before.event])
    return [plan.fault(at, text) for text, at in first.items()]


def _alerts(journey: Journey, met: Sequence[Conflict]) -> Iterable[Alert]:
    """One for each measure, on the first event that it affects."""
    first: dict[tuple[str, str], Alert] = {}
    for each in met:
        first.setdefault(
            (each.piece.plan.id, each.piece.measure.id), Alert(journey, each.event.event, each.warning)
        )
    return first.values()


def _astray(journey: Journey, previous: Journey | None, progress: Progress | None) -> str | None:
    """For an update that has come too late to divert the train."""
    if previous is None or progress is None or progress.position is None:
        return None
    element, offset, _ = progress.position
    current, place = last_mark(previous, progress)[0], place_of(previous, progress, 0)
    if (
        element in journey.elements
        or place is None
        or (current >= 0 and place[0] < marks_of(previous)[current].run)
    ):
        return None
    return (
        f"the train was last reported on {shown(element)} at {metres(offset)} m, which this path leaves out"
    )


def _unused_numbers(plan: Plan, journey: Journey) -> Iterator[Fault]:
    used = {
        plan.units[index].number for index in (journey.first_unit, *(call.unit for call in journey.calls))
    }
    for unit in plan.units:
        if unit.number and unit.number not in used:
            yield plan.fault(
                unit.at, f"no event changes to this unit, so the train never runs as {shown(unit.number)}"
            )


def _taken(plan: Plan, journey: Journey, records: Records) -> Iterator[Fault]:
    """A second plan for one train would take turns with the first in overwriting its JP."""
    for train in journey.trains:
        other = records.journey_of(train)
        if other and other.runs and other.plan_id != plan.id and train in other.trains:
            reason = f"the train {train} is run by the plan {shown(other.plan_id)}; update or cancel that"
            yield plan.fault(journey.units[journey.first_unit].at, reason)


def _shortfalls(plan: Plan, hits: list[Hit]) -> list[Fault]:
    reasons: dict[str, set[str]] = defaultdict(set)
    for hit in hits:
        if hit.piece.plan is not plan and (reason := restrictions.shortfall(hit.aspect)):
            reasons[hit.piece.plan.id].add(reason)
    return [
        plan.fault(None, f"{shown(plan.id)} meets {shown(restriction)}: {reason}")
        for restriction in sorted(reasons)
        for reason in sorted(reasons[restriction])
    ]

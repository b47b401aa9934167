"""One movement to its JP, SPs and TCs."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import tzinfo

from sfera.plans.compile import checks, restrictions, trains
from sfera.plans.compile.journey_profile import journey_content, journey_profile, withdrawn_profile
from sfera.plans.compile.layout import Journey, counted_events, lay_out
from sfera.plans.compile.markup import Profile
from sfera.plans.compile.progress import Running, running
from sfera.plans.compile.records import Alert, Outcome, Records
from sfera.plans.compile.restrictions import Hit
from sfera.plans.compile.segment_profile import Segment, SegmentState
from sfera.plans.model import Measure, Plan
from sfera.plans.read.nodes import shown
from sfera.plans.track.network import Infrastructure
from sfera.plans.track.routing import TrackPath, path_of_movement
from sfera.plans.units import metres, timestamp
from sfera.protocol.faults import Fault
from sfera.protocol.identity import train_keys
from sfera.protocol.xmlio import parse

RestrictionsOn = Callable[[set[str]], Iterable[Plan]]


def in_plan(plan: Plan, faults: Iterable[Fault]) -> list[Fault]:
    return [plan.fault(fault.path, fault.reason) for fault in faults]


def _offsets(journey: Journey) -> dict[str, list[int]]:
    """Where the journey needs a timing point, on each of its elements."""
    offsets: dict[str, list[int]] = {run.element: [] for run in journey.runs}
    for placed in journey.calls:
        offsets[journey.runs[placed.run].element].append(placed.offset)
    return offsets


def _characteristics(journey: Journey) -> dict[int, tuple[str, Profile]]:
    used = sorted({placed.unit for placed in journey.calls})
    return {index: trains.characteristics(journey.units[index], index, journey.company) for index in used}


class Compiler:
    def __init__(self, infrastructure: Infrastructure, im: str, zone: tzinfo) -> None:
        self.tracks, self.im, self.local_time = infrastructure.tracks, im, trains.LocalTime(zone)
        self._segments: dict[str, Segment] = {}

    def segment(self, element: str) -> Segment:
        if element not in self._segments:
            self._segments[element] = Segment(self.tracks[element], self.im, self.local_time.utc_offset)
        return self._segments[element]

    def compile(
        self, plan: Plan, company: str | None, records: Records, in_force: RestrictionsOn, outcome: Outcome
    ) -> tuple[list[Fault], list[Fault]]:
        """Returns faults and warnings. Adds to `outcome` only if neither that nor the plan has a fault."""
        previous = records.journey(plan.id)
        path = path_of_movement(plan, self.tracks)
        faults = [*checks.event_faults(plan), *checks.time_faults(plan), *in_plan(plan, path.faults)]
        warnings = [*checks.departure_warnings(plan), *in_plan(plan, path.warnings)]
        own = []
        for measure in plan.measures:
            placed, wrong = restrictions.place(measure, self.tracks)
            own.append(placed)
            faults += in_plan(plan, wrong)
            warnings += in_plan(plan, restrictions.remarks(placed))
        if not plan.units:
            return faults, warnings
        company, unnamed, remarks = trains.undertaking(
            plan, company or (previous.company if previous else None)
        )
        faults += unnamed
        warnings += remarks
        events = counted_events(plan)
        timed = all(event.position and (event.arrival, event.departure) != (None, None) for event in events)
        if path.faults or not events or not timed or not all(visit.joined for visit in path.visits[1:]):
            return faults, warnings

        journey = self._journey(plan, path, company, previous)
        faults += _taken(plan, journey, records)
        measures = [(each, measure) for each in in_force(journey.elements) for measure in each.measures]
        train = running(journey, records.progress(plan.id) if previous else None)
        hits = [*_own_hits(plan, journey, own, train, warnings), *restrictions.hits(journey, measures, train)]
        warnings += _unspoken(plan, hits)
        closures = {self._closure(hit): hit for hit in hits if hit.aspect.kind == "closure"}
        accepted = previous is not None and previous.plan_version == plan.version
        if not accepted:
            places = {event.id: event.at for event in events}
            faults += [
                plan.fault(places[hit.before.event], text) for text, hit in closures.items() if hit.planned
            ]
        if faults or outcome.faults:
            return faults, warnings

        journey = self._publish(plan, journey, hits, previous, records, outcome)
        met_late = {hit.plan.id for hit in hits if not hit.planned}
        journey = journey.model_copy(
            update={"closures": tuple(sorted(closures)), "met_late": tuple(sorted(met_late))}
        )
        outcome.journeys.append(journey)
        outcome.recompiled.append(plan.id)
        known = previous.closures if previous else ()
        outcome.alerts += [
            Alert(journey, hit.after.event, text) for text, hit in closures.items() if text not in known
        ]
        return [], warnings

    def profiles(self, journey: Journey, records: Records) -> Iterator[Profile]:
        for element, offsets in _offsets(journey).items():
            if element in self.tracks:
                segment = self.segment(element)
                state = records.segment(segment.track.sp_id)
                if state and state.digest == segment.digest:
                    yield segment.profile(state, state.minor_for(offsets))
        yield from (profile for _, profile in _characteristics(journey).values())

    def _journey(self, plan: Plan, path: TrackPath, company: str, previous: Journey | None) -> Journey:
        runs, calls = lay_out(plan, path, [self.segment(visit.track.id) for visit in path.visits])
        first = counted_events(plan)[0]
        departs = first.arrival if first.departure is None else first.departure
        start_date = previous.start_date if previous else self.local_time.date_at(departs or 0)
        identification = trains.identification(plan.units[plan.first_unit], company, start_date)
        return Journey(
            plan_id=plan.id,
            plan_name=plan.name,
            plan_version=plan.version,
            dialect=plan.dialect,
            company=company,
            trains=tuple(train_keys(parse(identification.encode()))) if identification else (),
            start_date=start_date,
            origin=previous.origin if previous else first.id,
            identification=identification,
            units=plan.units,
            first_unit=plan.first_unit,
            runs=runs,
            calls=calls,
            im=self.im,
        )

    def _closure(self, hit: Hit) -> str:
        times = (("from", hit.measure.start), ("until", hit.measure.end))
        when = "".join(f" {word} {timestamp(time)}" for word, time in times if time is not None)
        return (
            f"a closed track: {shown(hit.plan.id)} closes {self.tracks[hit.element]} "
            f"between {metres(hit.start)} m and {metres(hit.end)} m{when}"
        )

    def _publish(
        self,
        plan: Plan,
        journey: Journey,
        hits: list[Hit],
        previous: Journey | None,
        records: Records,
        outcome: Outcome,
    ) -> Journey:
        versions = {}
        for element, offsets in _offsets(journey).items():
            state = self._state(self.segment(element), offsets, records, outcome)
            versions[element] = state.major, state.minor_for(offsets)
        characteristics = _characteristics(journey)
        tc_ids = {index: tc_id for index, (tc_id, _) in characteristics.items()}
        by_run = [versions[run.element] for run in journey.runs]
        content = journey_content(plan, journey, self.im, by_run, tc_ids, hits, self.local_time)
        digest = hashlib.sha256(content.encode()).hexdigest()[:32]
        if previous and previous.runs and not set(previous.trains) & set(journey.trains):
            outcome.profiles.append(withdrawn_profile(previous))
        if previous is None or previous.digest != digest:
            outcome.profiles += [profile for _, profile in characteristics.values()]
            outcome.profiles.append(journey_profile(journey, content))
        return journey.model_copy(update={"digest": digest})

    def _state(
        self, segment: Segment, offsets: list[int], records: Records, outcome: Outcome
    ) -> SegmentState:
        sp_id = segment.track.sp_id
        published = outcome.segments.get(sp_id) or records.segment(sp_id)
        state = segment.state_with(published, offsets)
        if state is not published:
            outcome.segments[sp_id] = state
            outcome.profiles.append(segment.profile(state, state.minor))
        return state


def _taken(plan: Plan, journey: Journey, records: Records) -> Iterator[Fault]:
    """A second plan for one train would take turns with the first in overwriting its JP."""
    for train in journey.trains:
        other = records.journey_of(train)
        if other and other.runs and other.plan_id != plan.id and train in other.trains:
            reason = f"the train {train} is run by the plan {shown(other.plan_id)}; update or cancel that"
            yield plan.fault(plan.units[plan.first_unit].at, reason)


def _own_hits(
    plan: Plan, journey: Journey, own: list[Measure], train: Running, warnings: list[Fault]
) -> Iterator[Hit]:
    for measure in own:
        # One that is written against the direction of travel can still only be meant for this train.
        either_way = replace(
            measure, sections=tuple(replace(each, nominal=None) for each in measure.sections)
        )
        for each in (measure, either_way):
            found = list(restrictions.hits(journey, [(plan, each)], train))
            # A closure that the train has left behind is on its path all the same.
            if found or any(restrictions.hits(journey, [(plan, each)], Running())):
                yield from found
                break
        else:
            if measure.aspects and measure.sections:
                warnings.append(plan.fault(measure.at, "is left out: it is not on the train's path"))


def _unspoken(plan: Plan, hits: list[Hit]) -> list[Fault]:
    names: dict[str, set[str]] = defaultdict(set)
    for hit in hits:
        if hit.aspect.kind == "other" and hit.plan is not plan:
            names[hit.plan.id].add(hit.aspect.name)
    return [
        plan.fault(
            None, f"{shown(plan.id)} meets {name} of {shown(restriction)}, which SFERA has no word for"
        )
        for restriction in sorted(names)
        for name in sorted(names[restriction])
    ]

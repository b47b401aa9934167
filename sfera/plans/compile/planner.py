"""What a plan does to the trains: every decision, and no storing or sending."""

import math
from collections.abc import Container, Iterable, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from typing import NamedTuple

from sfera.plans.compile import checks, restrictions
from sfera.plans.compile.compiler import Compiler, in_plan, is_news, mark_of
from sfera.plans.compile.conflicts import conflicts
from sfera.plans.compile.journey import Journey
from sfera.plans.compile.journey_profile import withdrawn_profile
from sfera.plans.compile.markup import Profile
from sfera.plans.compile.progress import LONGEST_DELAY, Running, reported_length, running
from sfera.plans.compile.records import Outcome, Records, note_unreached
from sfera.plans.compile.segment_profile import Segment
from sfera.plans.model import Measure, Plan, PlanKind, numbered_as
from sfera.plans.read.nodes import shown
from sfera.plans.track.network import Infrastructure
from sfera.plans.track.versions import changed_elements, move_of
from sfera.protocol.topics import COMPANY_CODE


class Changes(NamedTuple):
    """Between two versions of the infrastructure.

    `segments` are the `SP_ID`s that get a new major version when they are next used. `elements` are those
    that differ in any way, have moved or are gone: the plans on them need `Planner.refit`.
    """

    segments: set[str]
    elements: set[str]


class Planner:
    """Decides on plans against one version of the infrastructure. Keep it: it caches the SPs' content.

    `im` is the infrastructure manager's code; `zone` is the local time, for start dates and the cab.
    No method raises for a bad plan, and none changes `records`.
    """

    def __init__(self, infrastructure: Infrastructure, im: str, zone: tzinfo = UTC) -> None:
        if not COMPANY_CODE.fullmatch(im):
            raise ValueError(f"{im!r} is not a company code of four digits or capital letters")
        self._compiler = Compiler(infrastructure, im, zone)

    def submit(
        self,
        plan: Plan,
        records: Records,
        *,
        company: str | None = None,
        versions: Container[str] | None = None,
        alongside: Sequence[Plan] = (),
        now: float | None = None,
        defer: bool = False,
        accepted: bool = False,
    ) -> Outcome:
        """Accepts or rejects a plan of any kind, and compiles the movements that it changes.

        `company` is the undertaking, unless the plan has a TAF/TAP identifier; an update keeps its plan's.
        `versions` are the infrastructure versions that a plan may name; None takes any. `alongside` are
        the other plans of the document, which links may refer to before they are stored.

        `now` tells whether a train has set out; the default is the plan's `issuedAt`. With `defer`, the
        trains that a restriction touches are only named, as `touched`: `refit` each after the last such plan.
        A movement that was `accepted` for a later infrastructure version is no longer rejected for a closure.
        """

        def find(kind: PlanKind, name: str) -> Plan | None:
            sent = (other for other in alongside if (other.kind, other.id) == (kind, name))
            return next(sent, None) or records.plan(kind, name)

        stored = records.plan(plan.kind, plan.id)
        if stored and not plan.faults and checks.standing(plan, stored) == "same":
            return Outcome(plan, warnings=list(plan.warnings), unchanged=True)
        plan = numbered_as(plan, stored) if stored else plan
        if stored and stored.reported:
            plan = _with_reports(plan, stored)
        outcome = Outcome(plan, list(plan.faults), list(plan.warnings))
        outcome.faults += checks.version_faults(plan, stored)
        named = plan.infrastructure_version
        if versions is not None and named and named not in versions and not plan.cancelled:
            reason = f"unknown infrastructure version {shown(named)}"
            outcome.faults.append(checks.on_infrastructure(plan, reason))
        outcome.warnings += checks.link_warnings(plan, find)
        now = plan.issued_at if now is None else now
        return self._apply(
            outcome, stored, records, company=company, is_new=not accepted, now=now, defer=defer
        )

    def cancel(self, plan: Plan, records: Records) -> Outcome:
        """Cancels a stored movement, or withdraws a stored restriction or warning measure.

        This is for a request that carries no version. Only a later version brings the plan back.
        """
        cancelled = plan.model_copy(update={"cancelled": True, "events": (), "measures": (), "warnings": ()})
        if plan.cancelled:
            return Outcome(plan, unchanged=True)
        return self._apply(Outcome(cancelled), plan, records)

    def carried_over(self, plan: Plan, made_for: Infrastructure) -> Plan:
        """`plan`, with the elements on which its offsets mean something else here than in `made_for`.

        Such a plan is rejected, or no longer fits. Where that is not certain, it gets a warning.
        """
        tracks = self._compiler.tracks
        moves = {element: move_of(element, made_for.tracks, tracks) for element in checks.offsets_on(plan)}
        return plan.model_copy(update={"moved": {element: move for element, move in moves.items() if move}})

    def refit(self, plan: Plan, records: Records) -> Outcome:
        """Tries a stored plan on this planner's infrastructure, whatever version it names.

        A movement is compiled again. A plan that no longer fits is not `accepted`; its last JP stays.
        """
        outcome = Outcome(plan, unchanged=plan.cancelled or plan.kind != "movement")
        return outcome if plan.cancelled else self._apply(outcome, plan, records)

    def catch_up(self, plan: Plan, records: Records) -> Outcome:
        """Compiles a stored movement again, if its train's reports take it into any restriction."""
        if (journey := records.journey(plan.id)) and journey.runs:
            progress = records.progress(plan.id)
            train = running(journey, progress)
            found = restrictions.pieces(
                journey, restrictions.measures_of(records.restrictions_on(journey.elements))
            )
            if (
                not {mark_of(hit) for hit in restrictions.hits(journey, found, train)}.issubset(journey.met)
                or any(is_news(each, journey) for each in conflicts(journey, found, train))
                or reported_length(progress) > journey.reported_length
                or (journey.lead and progress and not journey.under_way)
            ):
                return self.refit(plan, records)
        return Outcome(plan, unchanged=True)

    def changes_from(self, old: Infrastructure) -> Changes:
        publisher = self._compiler.publisher
        tracks, utc_offset = publisher.tracks, publisher.local_time.utc_offset
        elements = {name for name, track in old.tracks.items() if tracks.get(name) != track}
        segments = {
            tracks[name].sp_id_for(way)
            for name in elements & tracks.keys()
            for way in tracks[name].ways
            if Segment(old.tracks[name].used(way), publisher.im, utc_offset).digest
            != publisher.segment(name, way).digest
        }
        return Changes(segments, changed_elements(old.tracks, tracks) & old.tracks.keys())

    def profiles(self, journey: Journey, records: Records) -> list[Profile]:
        """The SPs and TCs that a journey's JP refers to, for a store that has dropped them since.

        An outcome has only the SP versions that are new. `records` must have that outcome's `segments`.
        """
        return list(self._compiler.publisher.profiles(journey, records))

    def _apply(
        self,
        outcome: Outcome,
        stored: Plan | None,
        records: Records,
        *,
        company: str | None = None,
        is_new: bool = False,
        now: float | None = None,
        defer: bool = False,
    ) -> Outcome:
        plan = outcome.plan
        outcome.faults += checks.moved_offsets(plan, certain=True)
        outcome.warnings += checks.moved_offsets(plan, certain=False)
        if plan.cancelled and stored is None:
            reason = f"a plan with no event to execute is a cancellation, but {shown(plan.id)} is not known"
            outcome.faults.append(plan.fault(None, reason))
        elif plan.kind != "movement":
            self._check_areas(outcome)
            if plan.kind == "restriction" and outcome.accepted and not outcome.unchanged:
                outcome.touched = touched_by(plan, stored, records)
                if not defer:
                    self._restrict(outcome, records)
        elif not plan.cancelled:
            faults, warnings = self._compiler.compile(
                plan, records, records.restrictions_on, outcome, company=company, is_new=is_new, now=now
            )
            outcome.faults += faults
            outcome.warnings += warnings
        elif outcome.accepted and (journey := records.journey(plan.id)) and journey.runs:
            kept = {
                name: getattr(journey, name)
                for name, field in Journey.model_fields.items()
                if field.is_required()
            }
            emptied = {"plan_version": plan.version, "runs": (), "calls": (), "im": journey.im}
            outcome.journeys.append(Journey(**kept | emptied))
            outcome.profiles.append(withdrawn_profile(journey))
        return outcome

    def _check_areas(self, outcome: Outcome) -> None:
        plan = outcome.plan
        outcome.faults += checks.event_faults(plan)
        for measure in plan.measures:
            outcome.faults += in_plan(plan, restrictions.place(measure, self._compiler.tracks)[1])
            outcome.warnings += in_plan(plan, restrictions.remarks(measure))

    def _restrict(self, outcome: Outcome, records: Records) -> None:
        plan = outcome.plan

        def with_it(elements: set[str]) -> Iterable[Plan]:
            return [plan, *(other for other in records.restrictions_on(elements) if other.id != plan.id)]

        touched, outcome.touched = outcome.touched, []
        for name in touched:
            if (movement := records.plan("movement", name)) and (journey := records.journey(name)):
                faults = list(checks.moved_offsets(movement, certain=True))
                if faults := faults or self._compiler.compile(movement, records, with_it, outcome)[0]:
                    note_unreached(outcome, journey, faults[0])


def touched_by(plan: Plan, stored: Plan | None, records: Records) -> list[str]:
    """The movements that a restriction plan touches, or touched as it was stored."""
    both = [plan, stored] if stored else [plan]
    measures = restrictions.measures_of(both)
    during = (
        min((-math.inf if each.start is None else each.start for _, each in measures), default=0)
        - LONGEST_DELAY,
        max((math.inf if each.end is None else each.end for _, each in measures), default=0) + LONGEST_DELAY,
    )
    touched = []
    for journey in records.journeys_on({element for each in both for element in each.elements}, during):
        if not journey.runs:
            continue
        found = restrictions.pieces(journey, measures)
        train = running(journey, records.progress(journey.plan_id)) if found else Running()
        # The train may have made up its delay since the last version reached it.
        if (
            plan.id in journey.met_late
            or any(restrictions.hits(journey, found, train))
            or any(conflicts(journey, found, train))
        ):
            touched.append(journey.plan_id)
    return touched


def _with_reports(plan: Plan, stored: Plan) -> Plan:
    """What plan execution has said of a measure holds, as long as the plan does not change that measure.

    Other times alone undo only a removal.
    """

    removed = {name for name, known in stored.reported.items() if known.state == "removed"}

    def said(measure: Measure) -> object:
        places = [(each.element, each.start, each.end, each.nominal) for each in measure.sections]
        return (
            measure.id,
            (measure.start, measure.end) if measure.id in removed else None,
            places,
            [replace(each, at="") for each in measure.aspects],
        )

    before = {measure.id: said(measure) for measure in stored.measures}
    same = {measure.id for measure in plan.measures if said(measure) == before.get(measure.id)}
    return plan.model_copy(
        update={"reported": {name: state for name, state in stored.reported.items() if name in same}}
    )

"""What a plan does to the trains: every decision, and no storing or sending."""

import math
from collections.abc import Container, Iterable, Sequence
from datetime import UTC, tzinfo
from typing import NamedTuple

from sfera.plans.compile import checks, restrictions
from sfera.plans.compile.compiler import Compiler, in_plan
from sfera.plans.compile.journey_profile import withdrawn_profile
from sfera.plans.compile.layout import Journey
from sfera.plans.compile.markup import Profile
from sfera.plans.compile.progress import LONGEST_DELAY, running
from sfera.plans.compile.records import Alert, Outcome, Records
from sfera.plans.compile.segment_profile import Segment
from sfera.plans.model import Plan, PlanKind
from sfera.plans.read.nodes import shown
from sfera.plans.track.network import Infrastructure
from sfera.protocol.topics import COMPANY_CODE


class Changes(NamedTuple):
    """Between two versions of the infrastructure.

    `segments` are the `SP_ID`s that get a new major version when they are next used. `elements` are those
    that differ in any way or are gone: the plans on them need `Planner.refit`.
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
    ) -> Outcome:
        """Accepts or rejects a plan of any kind, and compiles the movements that it changes.

        `company` is the undertaking, unless the plan has a TAF/TAP identifier; an update keeps its plan's.
        `versions` are the infrastructure versions that a plan may name; None takes any. `alongside` are
        the other plans of the document, which links may refer to before they are stored.
        """

        def find(kind: PlanKind, name: str) -> Plan | None:
            sent = (other for other in alongside if (other.kind, other.id) == (kind, name))
            return next(sent, None) or records.plan(kind, name)

        stored = records.plan(plan.kind, plan.id)
        outcome = Outcome(plan, list(plan.faults), list(plan.warnings))
        if stored and not plan.faults and checks.standing(plan, stored) == "same":
            outcome.unchanged = True
            return outcome
        outcome.faults += checks.version_faults(plan, stored)
        named = plan.infrastructure_version
        if versions is not None and named and named not in versions and not plan.cancelled:
            key = checks.VERSION_KEYS[plan.dialect][1]
            outcome.faults.append(plan.fault(key, f"unknown infrastructure version {shown(named)}"))
        outcome.warnings += checks.link_warnings(plan, find)
        return self._apply(outcome, stored, records, company)

    def cancel(self, plan: Plan, records: Records) -> Outcome:
        """Cancels a stored movement, or withdraws a stored restriction or warning measure.

        This is for a request that carries no version. Only a later version brings the plan back.
        """
        cancelled = plan.model_copy(update={"cancelled": True, "events": (), "measures": (), "warnings": ()})
        if plan.cancelled:
            return Outcome(plan, unchanged=True)
        return self._apply(Outcome(cancelled), plan, records, None)

    def refit(self, plan: Plan, records: Records) -> Outcome:
        """Tries a stored plan on this planner's infrastructure, whatever version it names.

        A movement is compiled again. A plan that no longer fits is not `accepted`; its last JP stays.
        """
        outcome = Outcome(plan, unchanged=plan.cancelled or plan.kind != "movement")
        if plan.kind != "movement":
            self._check_areas(outcome)
        elif not plan.cancelled:
            self._apply(outcome, plan, records, None)
        return outcome

    def catch_up(self, plan: Plan, records: Records) -> Outcome:
        """Compiles a stored movement again, if its train's delay takes it into any restriction."""
        if journey := records.journey(plan.id):
            train = running(journey, records.progress(plan.id))
            in_force = records.restrictions_on(journey.elements)
            measures = [(each, measure) for each in in_force for measure in each.measures]
            if not all(hit.planned for hit in restrictions.hits(journey, measures, train)):
                return self.refit(plan, records)
        return Outcome(plan, unchanged=True)

    def changes_from(self, old: Infrastructure) -> Changes:
        compiler = self._compiler
        tracks, utc_offset = compiler.tracks, compiler.local_time.utc_offset
        elements = {name for name, track in old.tracks.items() if tracks.get(name) != track}
        segments = {
            tracks[name].sp_id
            for name in elements & tracks.keys()
            if Segment(old.tracks[name], compiler.im, utc_offset).digest != compiler.segment(name).digest
        }
        return Changes(segments, elements)

    def profiles(self, journey: Journey, records: Records) -> list[Profile]:
        """The SPs and TCs that a journey's JP refers to, for a store that has dropped them since.

        An outcome has only the SP versions that are new. `records` must have that outcome's `segments`.
        """
        return list(self._compiler.profiles(journey, records))

    def _apply(self, outcome: Outcome, stored: Plan | None, records: Records, company: str | None) -> Outcome:
        plan = outcome.plan
        if plan.cancelled and stored is None:
            reason = f"a plan with no event to execute is a cancellation, but {shown(plan.id)} is not known"
            outcome.faults.append(plan.fault(None, reason))
        elif plan.kind != "movement":
            self._check_areas(outcome)
            if plan.kind == "restriction" and outcome.accepted:
                self._restrict(outcome, stored, records)
        elif not plan.cancelled:
            faults, warnings = self._compiler.compile(
                plan, company, records, records.restrictions_on, outcome
            )
            outcome.faults += faults
            outcome.warnings += warnings
        elif outcome.accepted and (journey := records.journey(plan.id)) and journey.runs:
            emptied = {"plan_version": plan.version, "runs": (), "calls": (), "digest": "", "closures": ()}
            # Not a copy, which would keep the route that the journey has cached.
            outcome.journeys.append(Journey(**dict(journey) | emptied))
            outcome.profiles.append(withdrawn_profile(journey))
        return outcome

    def _check_areas(self, outcome: Outcome) -> None:
        plan = outcome.plan
        outcome.faults += checks.event_faults(plan)
        for measure in plan.measures:
            outcome.faults += in_plan(plan, restrictions.place(measure, self._compiler.tracks)[1])
            outcome.warnings += in_plan(plan, restrictions.remarks(measure))

    def _restrict(self, outcome: Outcome, stored: Plan | None, records: Records) -> None:
        """Compiles again the trains that the restriction touches, or touched in its last version."""
        plan = outcome.plan
        both = [plan, stored] if stored else [plan]

        def in_force(elements: set[str]) -> Iterable[Plan]:
            return [plan, *(other for other in records.restrictions_on(elements) if other.id != plan.id)]

        measures = [measure for each in both for measure in each.measures]
        during = (
            min((-math.inf if each.start is None else each.start for each in measures), default=0)
            - LONGEST_DELAY,
            max((math.inf if each.end is None else each.end for each in measures), default=0),
        )
        for journey in records.journeys_on({element for each in both for element in each.elements}, during):
            train = running(journey, records.progress(journey.plan_id))
            # The train may have made up its delay since the last version reached it.
            if plan.id not in journey.met_late and not any(
                restrictions.touches(each, journey, train) for each in both
            ):
                continue
            if movement := records.plan("movement", journey.plan_id):
                faults, _ = self._compiler.compile(movement, None, records, in_force, outcome)
                if faults:
                    text = f"the restriction {shown(plan.id)} does not reach the train: {faults[0]}"
                    outcome.alerts.append(Alert(journey, journey.calls[0].event, text))
                    outcome.warnings.append(plan.fault(None, f"{shown(journey.plan_id)}: {text}"))

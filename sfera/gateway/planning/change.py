"""One change of plans or track data: worked out away from the trains, then stored whole or not at all."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

from sfera.gateway.bulk.desk import Desk, aside
from sfera.gateway.bulk.draft import draft_of
from sfera.gateway.bulk.pushing import Storing, writes_of
from sfera.gateway.bulk.writes import ChangeTrain, Link, PutRecords, Tell, Write
from sfera.gateway.planning.records import StoreRecords
from sfera.gateway.profiles import push
from sfera.gateway.profiles.losses import Losses, losses_of_compiled
from sfera.gateway.profiles.pushed import Push, PushOptions, PushResult
from sfera.gateway.state import stored_plans
from sfera.gateway.state.storage import RecordRow, View
from sfera.gateway.state.stored_plans import StoredJourney, StoredPlan, without_warnings
from sfera.gateway.state.transaction import FURTHEST_AHEAD
from sfera.plans import Journey, Outcome, Plan, Planner, alert_reports
from sfera.plans.model import in_force
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import as_number
from sfera.protocol.times import DAY
from sfera.protocol.xmlio import Element

MANY_PLANS: Final = 50
_OPTIONS: Final = PushOptions(renumber=True, from_plan=True, cancel=True)


@dataclass(slots=True)
class Step:
    """What one plan does to the trains. `stored` is filled in by the commit.

    `followers` are the trains that have been compiled again for a restriction.
    """

    outcome: Outcome
    # Until it is kept.
    profiles: Push = field(default_factory=Push)
    stored: PushResult = field(default_factory=PushResult)
    losses: Callable[[], Losses] = Losses
    followers: list["Step"] = field(default_factory=list)

    def entries(self) -> list[dict[str, Any]]:
        """What has become of its profiles."""
        return self.losses().added_to(self.stored.profiles)


@dataclass(slots=True)
class Rejections:
    """Those of one document. The first are told `in_full`, more are `answered`, and the rest only count."""

    in_full: int
    answered: int
    count: int = 0


class PlanChange:
    def __init__(self, desk: Desk, view: View) -> None:
        self.view, self.now, self.pause = view, desk.clock(), desk.pause
        self.im = desk.context.rules.company
        # Read before all else, so that any other change that this one sees in part has a later revision.
        self.head = stored_plans.read_head(view)
        self.keep_for = desk.context.rules.retention.journey_days * DAY
        self.records = StoreRecords(view, self.keep_for, desk.pause)
        self.rejections: Rejections | None = None
        # Whether it is a part of so much work that a second process is worth starting.
        self.is_one_of_many = False
        self._desk, self._draft = desk, draft_of(desk.context, view, self.now)
        self._steps: list[tuple[Step, Storing]] = []
        self._messages: list[Tell] = []

    def decide(self, planner: Planner, decision: Callable[[], Outcome], *, losses: bool = False) -> Step:
        """Has the planner decide, and readies the profiles. Nothing is kept until `keep`."""
        while True:
            step = Step(outcome := decision())
            if not outcome.accepted or not outcome.profiles:
                return step
            elements = self._valid_elements(outcome)
            if not outcome.accepted:
                return step
            if losses:
                step.losses = self._losses(outcome)
            step.profiles = push.prepare([(elements, LATEST)], self.im, self.pause)
            if not self._passes_over_taken_versions(step):
                return step

    def _valid_elements(self, outcome: Outcome) -> list[Element]:
        elements = []
        for profile in outcome.profiles:
            self.pause()
            elements.append(element := xmlio.parse(profile.xml))
            if profile.kind == "JP":
                element.set("JP_Version", "1")
            if fault := self._desk.context.schemas.first_fault(element, LATEST, len(profile.xml)):
                reason = f"SFERA cannot hold this: in the {profile.kind} {profile.name}, {fault.reason}"
                outcome.faults.append(outcome.plan.fault(None, reason))
        return elements

    def _losses(self, outcome: Outcome) -> Callable[[], Losses]:
        errand = partial(losses_of_compiled, [each.xml for each in outcome.profiles])
        return aside(self._desk, errand) if self.is_one_of_many else errand

    def _passes_over_taken_versions(self, step: Step) -> bool:
        """The back office may have pushed an SP of its own under the version that was next."""
        segments = [each.profile for each in step.profiles.profiles if each.profile.ref.kind == "SP"]
        referred = (ref for pushed in step.profiles.journeys for ref in pushed.references)
        known = self._draft.unit.profiles({ref.name for ref in (*(each.ref for each in segments), *referred)})
        taken = False
        for new in segments:
            others = known[new.ref.name]
            if any(each.ref == new.ref and each.document != new.document for each in others):
                self.records.pass_over(
                    new.ref.id, max(as_number(each.ref.major or "") or 0 for each in others)
                )
                taken = True
        return taken

    def keep(self, planner: Planner, step: Step, company: str | None = None) -> None:
        """Keeps an accepted outcome. With `company`, its plan is a new version and is kept too."""
        outcome, plan = step.outcome, step.outcome.plan
        if company is not None:
            new = StoredPlan(plan=without_warnings(plan), company=company, until=self.end_of(outcome))
            if before := self.records.stored_plan(plan.kind, plan.id):
                new.told, new.due = before.told, before.due
                new.fits = before.fits or before.plan.version != plan.version
            self.records.put_plan(new)
        for sp_id, state in outcome.segments.items():
            self.records.put_segment(sp_id, state)
        links, rows = list[Link](), list[RecordRow]()
        for journey in outcome.journeys:
            old = self.records.stored_journey(journey.plan_id)
            is_new = company is not None and plan.kind == "movement"
            until = old.until if old and not is_new else self._until(journey, old)
            rows.append(row := self.records.put_journey(StoredJourney(journey=journey, until=until)))
            left = set(old.journey.trains if old else ()) - set(journey.trains)
            links += [(key, journey.plan_id, None) for key in sorted(left)]
            # Its number may be another train's too, and its TAF/TAP identifier, which comes last, is not.
            links.append(
                (journey.trains[-1], journey.plan_id, hashlib.sha256(row[2] or b"").hexdigest()[:16])
            )
        self._restore_expired(planner, step)
        self.alert(outcome)
        self._steps.append((step, _with_links(writes_of(self._draft, step.profiles, _OPTIONS), links, rows)))
        # An activation keeps thousands of steps.
        step.profiles, outcome.profiles, outcome.segments = Push(), [], {}

    def alert(self, outcome: Outcome) -> None:
        for alert, message in zip(outcome.alerts, alert_reports(outcome, self.now), strict=True):
            self.tell(message.type, message.body, alert.journey.company, alert.journey.trains[0])

    def _until(self, journey: Journey, old: StoredJourney | None) -> float:
        """A cancelled plan is kept as long as it would have been, so that its old versions stay stale."""
        ends_at = journey.ends_at or (old.until if old else 0)
        return max(self.now, min(ends_at, self.now + FURTHEST_AHEAD))

    def end_of(self, outcome: Outcome) -> float | None:
        plan: Plan = outcome.plan
        if plan.kind == "movement" and outcome.journeys:
            return self._until(outcome.journeys[0], self.records.stored_journey(plan.id))
        if plan.cancelled:
            old = self.records.stored_plan(plan.kind, plan.id)
            return max(self.now, min((old and old.until) or 0, self.now + FURTHEST_AHEAD))
        if any(measure.end is None for measure in in_force(plan)):
            return None
        return max([self.now, *(measure.end or 0 for measure in (*plan.measures, *in_force(plan)))])

    def _restore_expired(self, planner: Planner, step: Step) -> None:
        """Retention removes an SP that no train has used for long, while the planner still knows it."""
        own = {each.profile.ref for each in step.profiles.profiles}
        for pushed in step.profiles.journeys:
            refs = [ref for ref in pushed.references if ref not in own]
            if None not in self._draft.library.find_all(refs, LATEST):
                continue
            for journey in step.outcome.journeys:
                if journey.trains[0] in pushed.keys:
                    elements = [xmlio.parse(each.xml) for each in planner.profiles(journey, self.records)]
                    again = push.prepare([(elements, LATEST)], self.im, self.pause)
                    step.profiles.profiles += [each for each in again.profiles if each.profile.ref in refs]

    def tell(self, kind: str, body: dict[str, Any], company: str, train: TrainKey | None = None) -> None:
        self._messages.append(Tell(kind, body, company, train))

    def writes(self) -> list[Write]:
        """Those of the steps come first."""
        of_steps = (write for _, storing in self._steps for write in storing.writes)
        return [*of_steps, *PutRecords.of(self.records.rows()), *self._messages]

    def take_results(self, results: Sequence[PushResult]) -> None:
        """Those of `writes`."""
        start = 0
        for step, storing in self._steps:
            step.stored = storing.result(results[start : start + len(storing.writes)])
            start += len(storing.writes)
            # A long document keeps its steps until it is answered.
            step.outcome.journeys = []


def _with_links(storing: Storing, links: list[Link], rows: list[RecordRow]) -> Storing:
    """A plan's JPs, its journey and the links to that are stored in one commit."""
    journeys = [each for write in storing.writes if isinstance(write, ChangeTrain) for each in write.journeys]
    storing.writes = [write for write in storing.writes if not isinstance(write, ChangeTrain)]
    if journeys or links:
        storing.writes.insert(0, ChangeTrain(journeys, _OPTIONS, links, rows))
    return storing

"""One change of plans or track data: worked out away from the trains, then stored in one unit of work."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Final

from sfera.gateway.planning.records import StoreRecords
from sfera.gateway.profiles import push
from sfera.gateway.profiles.pushed import Push, PushOptions, PushResult
from sfera.gateway.state import stored_plans
from sfera.gateway.state.library import Library
from sfera.gateway.state.model import PlanLink
from sfera.gateway.state.storage import View
from sfera.gateway.state.stored_plans import StoredJourney, StoredPlan, without_warnings
from sfera.gateway.state.transaction import FURTHEST_AHEAD, Context, Transaction
from sfera.gateway.trains import execution_reports
from sfera.plans import Journey, Outcome, Plan, Planner, Profile, alert_reports
from sfera.plans.model import in_force
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import as_number
from sfera.protocol.times import DAY

_OPTIONS: Final = PushOptions(renumber=True, from_plan=True, cancel=True)


@dataclass(slots=True)
class Step:
    """What one plan does to the trains. `stored` is filled in by the commit.

    `followers` are the trains that have been compiled again for a restriction.
    """

    outcome: Outcome
    profiles: Push = field(default_factory=Push)
    # The trains that a plan has left have None.
    links: list[tuple[TrainKey, str, str | None]] = field(default_factory=list)
    stored: PushResult = field(default_factory=PushResult)
    followers: list["Step"] = field(default_factory=list)


@dataclass(slots=True)
class Rejections:
    """Those of one document. The first are told `in_full`, more are `answered`, and the rest only count."""

    in_full: int
    answered: int
    count: int = 0


class PlanChange:
    def __init__(
        self, context: Context, view: View, library: Library, now: float, pause: Callable[[], None]
    ) -> None:
        self.view, self.now, self.pause = view, now, pause
        self.im = context.rules.company
        # Read before all else, so that any other change that this one sees in part has a later revision.
        self.head = stored_plans.read_head(view)
        self.keep_for = context.rules.retention.journey_days * DAY
        self.records = StoreRecords(view, self.keep_for, pause)
        self._context, self._library = context, library
        self.rejections: Rejections | None = None
        self._steps: list[Step] = []
        self._messages: list[tuple[str, dict[str, Any], str, TrainKey | None]] = []
        self._new_profiles: set[object] = set()

    def decide(self, planner: Planner, decision: Callable[[], Outcome], *, losses: bool = False) -> Step:
        """Has the planner decide, and readies the profiles. Nothing is kept until `keep`."""
        while True:
            step = Step(outcome := decision())
            if not outcome.accepted or not outcome.profiles:
                return step
            step.profiles = self._prepared(outcome, outcome.profiles, losses)
            if not outcome.accepted or not self._passes_over_taken_versions(step):
                return step

    def _prepared(self, outcome: Outcome, profiles: list[Profile], losses: bool) -> Push:
        elements = []
        for profile in profiles:
            self.pause()
            elements.append(element := xmlio.parse(profile.xml))
            if profile.kind == "JP":
                element.set("JP_Version", "1")
            if fault := self._context.schemas.first_fault(element, LATEST):
                reason = f"SFERA cannot hold this: in the {profile.kind} {profile.name}, {fault.reason}"
                outcome.faults.append(outcome.plan.fault(None, reason))
        if not outcome.accepted:
            return Push()
        return push.prepare(elements, LATEST, self.im, pause=self.pause, report_losses=losses)

    def _passes_over_taken_versions(self, step: Step) -> bool:
        """The back office may have pushed an SP of its own under the version that was next."""
        segments = [each.profile for each in step.profiles.profiles if each.profile.ref.kind == "SP"]
        known = self.view.profiles({each.ref.name for each in segments})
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
        for journey in outcome.journeys:
            old = self.records.stored_journey(journey.plan_id)
            is_new = company is not None and plan.kind == "movement"
            until = old.until if old and not is_new else self._until(journey, old)
            value = self.records.put_journey(StoredJourney(journey=journey, until=until))
            left = set(old.journey.trains if old else ()) - set(journey.trains)
            step.links += [(key, journey.plan_id, None) for key in sorted(left)]
            # Its number may be another train's too, and its TAF/TAP identifier, which comes last, is not.
            step.links.append((journey.trains[-1], journey.plan_id, hashlib.sha256(value).hexdigest()[:16]))
        self._restore_expired(planner, step)
        self.alert(outcome)
        self._steps.append(step)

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
        self._new_profiles.update(each.profile.ref for each in step.profiles.profiles)
        for pushed in step.profiles.journeys:
            refs = [ref for ref in pushed.references if ref not in self._new_profiles]
            if None not in self._library.find_all(refs, LATEST):
                continue
            for journey in step.outcome.journeys:
                if journey.trains[0] in pushed.keys:
                    elements = [xmlio.parse(each.xml) for each in planner.profiles(journey, self.records)]
                    again = push.prepare(elements, LATEST, self.im, pause=self.pause, report_losses=False)
                    step.profiles.profiles += [each for each in again.profiles if each.profile.ref in refs]

    def tell(self, kind: str, body: dict[str, Any], company: str, train: TrainKey | None = None) -> None:
        self._messages.append((kind, body, company, train))

    def store(self, txn: Transaction) -> None:
        keys = [key for step in self._steps for key, _, _ in step.links]
        keys += [key for step in self._steps for pushed in step.profiles.journeys for key in pushed.keys]
        txn.unit.hold(each for key in keys for each in key.spellings())
        self.records.write(txn.unit)
        for step in self._steps:
            step.stored = push.store(txn, step.profiles, _OPTIONS)
            for link in step.links:
                _link(txn, *link)
        for kind, body, company, key in self._messages:
            train = txn.train(key) if key else None
            execution_reports.tell(
                txn, kind, body, train.company if train else company, train.name if train else None
            )


def _link(txn: Transaction, key: TrainKey, plan_id: str, revision: str | None) -> None:
    if (train := txn.train(key)) is None:
        return
    own = train.plan if train.plan and train.plan.id == plan_id else None
    if revision is None:
        # The plan may go on under the train's other name; it is linked again then, with its progress.
        if own:
            own.revision = ""
    else:
        train.plan = PlanLink(plan_id, revision, *((own.progress, own.executed) if own else ()))
        train.used_at = txn.now
    txn.save(train)

"""A document of plans or of plan execution's reports, from its body to its answer."""

from collections import Counter
from collections.abc import Sequence
from typing import Final

from sfera.access.refusals import blank_tokens
from sfera.backoffice.work.answers import Answer, Json, counted, encoded
from sfera.gateway.planning import intake, operating_state
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.planning.decisions import Decision
from sfera.gateway.uploads import Upload
from sfera.plans import PlanKind
from sfera.protocol.faults import Fault
from sfera.protocol.listing import LISTED_FAULTS, cut_short

_AUDITED_PLANS: Final = 20


def take_document(body: bytes, company: str | None, queue: ChangeQueue) -> Answer:
    upload = Upload(body, queue.engine.context.rules.limits, queue.engine.pause)
    plans, reports = upload.plans_or_reports()
    if reports:
        return _on_reports(operating_state.take(queue, reports))
    return _on_plans(intake.submit(queue, plans, company, len(body)))


def cancel(plan_id: str, kind: PlanKind | None, queue: ChangeQueue) -> Answer:
    return _on_plans([intake.cancel(queue, plan_id, kind)])


def _on_reports(taken: Sequence[operating_state.Taken]) -> Answer:
    reports = [each.as_json() for each in taken]
    counts = counted(profile for report in reports for profile in report["profiles"])
    # Positions come every few seconds, and would crowd all else out of the audit log.
    areas = [
        f"{each['plan'][:100]} {each['result']}"
        for each, one in zip(reports, taken, strict=True)
        if not one.report.is_of_a_train and each["result"] != "unchanged"
    ]
    audited = {"reports": len(areas), "names": areas[:_AUDITED_PLANS]} if areas else None
    if all(report["result"] == "rejected" for report in reports):
        faults = [Fault(**each) for report in reports for each in report["faults"]]
        return _refusal({"reports": reports}, audited, 422, faults)
    return Answer(encoded({"reports": reports}), counts, audited)


def _on_plans(decisions: Sequence[Decision]) -> Answer:
    plans = [each.as_json() for each in decisions if each.response]
    content: Json = {"responses": [each.response.body for each in decisions if each.response], "plans": plans}
    if unanswered := len(decisions) - len(plans):
        content["more_rejected"] = unanswered
    results = Counter(each.result for each in decisions)
    names = [
        f"{plan['id'][:100]} {plan['version'][:100]} {plan['result']}" for plan in plans[:_AUDITED_PLANS]
    ]
    audited: Json = {"plans": dict(results), "names": names}
    if results["rejected"] < len(decisions):
        return Answer(encoded(content), counted(each for plan in plans for each in plan["profiles"]), audited)
    faults = [fault for each in decisions for fault in each.step.outcome.faults]
    status = 409 if all(each.conflicts for each in decisions) else 422
    return _refusal(content, audited | {"reason": str(faults[0])}, status, faults)


def _refusal(content: Json, audited: Json | None, status: int, faults: Sequence[Fault]) -> Answer:
    first = [*map(cut_short, faults[:LISTED_FAULTS])]
    return Answer(encoded(blank_tokens(content)), Counter(), audited, status, first, len(faults))

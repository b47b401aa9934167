"""Tells upstream of each restriction and warning measure when its creation or its removal is due."""

import json
import math
from functools import partial
from typing import Final

from sfera.gateway.planning.change import PlanChange
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.state.stored_plans import DUE, due_key
from sfera.plans import PlanKind
from sfera.plans.report.areas import area_reports

_IN_A_COMMIT: Final = 100


def report(change: PlanChange, kind: PlanKind, plan_id: str) -> None:
    """Says what there is to say of a stored plan, and notes when there will be more."""
    stored = change.records.stored_plan(kind, plan_id)
    if stored is None or kind == "movement" or stored.plan.unplanned:
        return
    messages, told, due = area_reports(stored.plan, stored.told, change.now, fits=stored.fits)
    for message in messages:
        change.tell(message.type, message.body, stored.company)
    if stored.due is not None:
        change.records.put(DUE, due_key(stored.due, kind, plan_id), None)
    if due is not None:
        change.records.put(DUE, due_key(due, kind, plan_id), json.dumps([kind, plan_id]).encode())
    change.records.put_plan(stored.model_copy(update={"told": told, "due": due}))


def report_due(queue: ChangeQueue) -> None:
    """A chore. Of several gateways that take the same plan, only the first finds anything to say."""
    while due := _due(queue):
        queue.workshop.on_plans(partial(_report_due, due))
        if len(due) < _IN_A_COMMIT:
            return


def _due(queue: ChangeQueue) -> list[tuple[str, bytes]]:
    with queue.engine.view() as (view, _):
        later = f"{math.floor(queue.engine.clock()) + 1:012}"
        return [(key, value) for key, value in view.records(DUE, "", _IN_A_COMMIT) if key < later]


def _report_due(due: list[tuple[str, bytes]], queue: ChangeQueue) -> None:
    def make(change: PlanChange) -> None:
        for key, value in due:
            change.records.put(DUE, key, None)
            report(change, *json.loads(value))

    queue.commit(make)

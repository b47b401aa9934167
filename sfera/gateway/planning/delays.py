"""Trains that run early or late into restrictions that were there before.

A status report must not wait for the compiler, so it only leaves a note. A chore works through the notes.
"""

from functools import partial
from itertools import islice
from typing import Final

import structlog

from sfera.gateway.planning.change import PlanChange
from sfera.gateway.planning.change_queue import ChangeQueue
from sfera.gateway.state import stored_plans
from sfera.gateway.state.stored_plans import DELAYS
from sfera.protocol.faults import InvalidInput

log = structlog.get_logger()

_IN_A_COMMIT: Final = 10


def catch_up(queue: ChangeQueue) -> None:
    """A chore. Of several gateways that take the same note, only the first finds anything to change."""
    with queue.engine.view() as (view, _):
        has_work = bool(view.records(DELAYS, limit=1))
    if has_work:
        queue.workshop.on_plans(_catch_up)


def _catch_up(queue: ChangeQueue) -> None:
    with queue.engine.view() as (view, _):
        notes = iter(list(stored_plans.scan(view, DELAYS)))
    while part := list(islice(notes, _IN_A_COMMIT)):
        _settle(queue, part)


def _settle(queue: ChangeQueue, notes: list[tuple[str, bytes]]) -> None:
    def drop(change: PlanChange) -> None:
        for key, _ in notes:
            change.records.put(DELAYS, key, None)

    def make(change: PlanChange) -> None:
        drop(change)
        planner = queue.load(change, change.head.active)[1]
        for plan_id in sorted({value.decode(errors="surrogatepass") for _, value in notes}):
            if plan := change.records.plan("movement", plan_id):
                step = change.decide(planner, partial(planner.catch_up, plan, change.records))
                if step.outcome.accepted and not step.outcome.unchanged:
                    change.keep(planner, step)

    try:
        queue.commit(make)
    except InvalidInput as error:
        # The store has refused a profile. That must not hold up the other trains.
        if len(notes) > 1:
            for each in notes:
                _settle(queue, [each])
        else:
            log.error("a late train cannot be sent its restrictions", reason=str(error.faults[0]))
            queue.commit(drop)

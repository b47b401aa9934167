"""Plan execution's reports on a train, which may have no DAS to make its own."""

from sfera.gateway.state import stored_plans
from sfera.gateway.state.model import PLAN_EXECUTION, Position, Report, Train
from sfera.gateway.state.position import current_position, follow
from sfera.gateway.state.transaction import Transaction
from sfera.gateway.trains import execution_reports
from sfera.plans import Journey, Progress
from sfera.plans.read.execution import model
from sfera.plans.read.nodes import shown
from sfera.plans.report.executed import progress_after
from sfera.protocol.profiles import ProfileRef


def take(txn: Transaction, report: model.Report) -> str | None:
    """Gives the reason, if it changes nothing."""
    if not report.plan:
        return "it names no plan"
    stored = stored_plans.read_journey(txn.unit, report.plan)
    train = txn.train(stored.journey.trains[-1]) if stored and stored.journey.runs else None
    if stored is None or train is None or train.plan is None or train.plan.id != report.plan:
        return f"no movement {shown(report.plan)} is in force"
    link, journey = train.plan, stored.journey
    known = execution_reports.latest_progress(link)
    before = Progress.model_validate_json(link.executed) if link.executed else None
    if isinstance(progress := progress_after(report, report.time or 0, journey, before), str):
        return progress
    link.executed = progress.model_dump_json(exclude_defaults=True)
    execution_reports.note_outlook(txn, journey, known, execution_reports.latest_progress(link) or progress)
    if current_position(train, txn.rules.sessions, txn.now) is None or (
        train.report and train.report.device == PLAN_EXECUTION
    ):
        _place(txn, train, journey, progress)
    train.used_at = txn.now
    txn.save(train)
    return None


def _place(txn: Transaction, train: Train, journey: Journey, progress: Progress) -> None:
    """For the back office and for the trains around it."""
    if progress.position is None or progress.reported_at is None:
        return
    (element, offset, nominal), time = progress.position, progress.reported_at
    sp_id = next(run.sp_id for run in journey.runs if (run.element, run.nominal) == (element, nominal))
    speed = progress.speed[0] if progress.speed and progress.speed[1] == time else None
    report = train.report = train.report or Report(txn.now, time, PLAN_EXECUTION, {})
    report.at, report.made_at, report.device = txn.now, time, PLAN_EXECUTION
    report.position = Position(
        ProfileRef("SP", txn.rules.company, sp_id), offset / 1000, time, speed, txn.now
    )
    follow(txn.library, train, {"PositionSpeed": None})
    train.sighted_until = txn.now + txn.rules.sessions.related_validity

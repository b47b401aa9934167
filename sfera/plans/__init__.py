"""SCI-OP plans and infrastructure to SFERA profiles, and trains' reports back to SCI-OP.

No network, no database and no clock: the caller brings the store, as `Records`, and the time.

    infrastructure = add_map(read_infrastructure(track_bytes), map_bytes)
    planner = Planner(infrastructure, im="9901", zone=ZoneInfo("Europe/Berlin"))
    plans = read_plans(plan_bytes)
    for plan in plans:
        outcome = planner.submit(plan, records, company="9910", versions={"1.0"}, alongside=plans)
        records.save(outcome)  # and store and deliver outcome.profiles
        send(execution_response(outcome, now), *alert_reports(outcome, now))

For each status report of a train that has a journey:

    messages, progress = status_messages(report, records.journey_of(train), progress, now)

`Records.progress` gives that progress back to the planner, which so knows what is still ahead of the train.
When it has become later or earlier, `catch_up` brings in the restrictions that the train now meets.

To activate another infrastructure, make a planner for it. For each of `journeys_on` and `restrictions_on`
its `changes_from(old).elements`, `refit` the stored plan as it is `carried_over` from the infrastructure
that it was made for, and save the outcome, all in one transaction. An outcome that is not accepted is a plan
that no longer fits, and `execution_response` reports it.

`Plan`, `Journey`, `SegmentState`, `Progress` and `Infrastructure` are pydantic models, stored as JSON.
"""

from sfera.plans.compile.journey import Journey
from sfera.plans.compile.markup import Profile
from sfera.plans.compile.planner import Planner
from sfera.plans.compile.progress import Progress
from sfera.plans.compile.records import MemoryRecords, Outcome, Records
from sfera.plans.compile.segment_profile import SegmentState
from sfera.plans.model import Plan, PlanKind
from sfera.plans.read.dialects import read_plans
from sfera.plans.read.documents import document_kind
from sfera.plans.report.execution import Message, alert_reports, execution_response
from sfera.plans.report.status import status_messages
from sfera.plans.track.infrastructure import read_infrastructure
from sfera.plans.track.maps import MapUnit, add_map
from sfera.plans.track.network import Infrastructure

__all__ = [
    "Infrastructure",
    "Journey",
    "MapUnit",
    "MemoryRecords",
    "Message",
    "Outcome",
    "Plan",
    "PlanKind",
    "Planner",
    "Profile",
    "Progress",
    "Records",
    "SegmentState",
    "add_map",
    "alert_reports",
    "document_kind",
    "execution_response",
    "read_infrastructure",
    "read_plans",
    "status_messages",
]

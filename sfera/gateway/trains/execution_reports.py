"""SCI-OP's messages on the feed, and the status reports that give rise to them."""

import math
from contextlib import suppress
from typing import Any, Final

from sfera.gateway.b2g.message import B2GMessage
from sfera.gateway.profiles import versions
from sfera.gateway.profiles.tc_changes import features_of
from sfera.gateway.state import stored_plans
from sfera.gateway.state.model import FeedEntry, PlanLink, Train
from sfera.gateway.state.transaction import Transaction
from sfera.plans import Journey, Progress, status_messages
from sfera.plans.compile.progress import LONGEST_DELAY, reported_length, running
from sfera.plans.report.as_xml import as_xml
from sfera.protocol.editions import LATEST
from sfera.protocol.times import format_time
from sfera.protocol.translate import Untranslatable, translate
from sfera.protocol.xmlio import Element

_BYTES_OF_A_PART: Final = 700
# In seconds, before plan execution's word counts in place of the train's own.
_OWN_REPORT_HOLDS: Final = 60


def tell(txn: Transaction, kind: str, body: dict[str, Any], company: str, train: str | None) -> None:
    entry = FeedEntry(
        format_time(txn.now), kind, company, train, data=body, xml=as_xml(kind, body), upstream=True
    )
    txn.unit.add_to_feed(entry, txn.now)


def pass_on(b2g: B2GMessage, report: Element, link: PlanLink) -> None:
    """For a status report that has moved a train with a plan, once its state and TCs have taken it in."""
    txn, train = b2g.txn, b2g.train
    if (journey := journey_of(txn, link)) is None:
        return
    if b2g.edition is not LATEST:
        # What is read here has mostly the same names in all editions, so the report can do as it is.
        with suppress(Untranslatable):
            translated = translate(report, b2g.edition, LATEST).element
            report = report if translated is None else translated
    before = Progress.model_validate_json(link.progress) if link.progress else None
    messages, progress = status_messages(report, journey, before, b2g.made_at, _changed(txn, train))
    link.progress = progress.model_dump_json(exclude_defaults=True)
    note_outlook(txn, journey, before, progress)
    for message in messages:
        tell(txn, message.type, message.body, train.company, train.name)


def note_outlook(txn: Transaction, journey: Journey, before: Progress | None, after: Progress) -> None:
    """For `delays.catch_up`, whenever the reports may take the train into more than was compiled for."""

    def outlook(progress: Progress | None) -> tuple[int, ...]:
        train = running(journey, progress)
        minutes = math.ceil(train.delay / 60), int(train.early // 60)
        held = sum(call.holds for call in journey.calls[: max(train.left - len(journey.lead), 0)])
        return *minutes, held, reported_length(progress), bool(journey.lead and progress)

    current = outlook(after)
    if any(new > old for new, old in zip(current, outlook(before), strict=True)):
        # A key of its own, so that it does not go with an earlier note that is being worked on.
        key, plan_id = stored_plans.key_of(f"{current} {journey.plan_id}"), journey.plan_id
        txn.unit.put_record(
            stored_plans.DELAYS, key, plan_id.encode(errors="surrogatepass"), txn.now + LONGEST_DELAY
        )


def latest_progress(link: PlanLink) -> Progress | None:
    """By the train's own reports and, once those have ceased, by those of plan execution."""
    own, executed = (each and Progress.model_validate_json(each) for each in (link.progress, link.executed))
    if not own or not executed:
        return own or executed or None
    if (own.reported_at or 0) + _OWN_REPORT_HOLDS >= (executed.reported_at or 0):
        return own
    told = executed.model_dump(include={"position", "speed", "reported_at"})
    if (executed.handled_at or 0) > (own.handled_at or 0):
        told |= executed.model_dump(include={"event", "handling", "handled_at"})
    return own.model_copy(update=told)


def _changed(txn: Transaction, train: Train) -> dict[str, dict[str, str]]:
    stored = ((change, versions.stored_twin(txn, change.ref)) for change in train.tc_changes)
    return {change.original: features_of(txn, tc) | {"TC_ID": change.ref.id} for change, tc in stored if tc}


def journey_of(txn: Transaction, link: PlanLink) -> Journey | None:
    """The link is committed with the journey and names its content, so the cache cannot be stale."""

    def read() -> Journey | None:
        found = stored_plans.read_journey(txn.unit, link.id)
        return found.journey if found else None

    def size(journey: Journey | None) -> int:
        return _BYTES_OF_A_PART * (10 + len(journey.runs) + len(journey.calls)) if journey else 0

    return txn.context.cache.get(("plan", link.revision), read, size) if link.revision else None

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
from sfera.plans.compile.progress import LONGEST_DELAY, running
from sfera.protocol.editions import LATEST
from sfera.protocol.times import format_time
from sfera.protocol.translate import Untranslatable, translate
from sfera.protocol.xmlio import Element

_BYTES_OF_A_PART: Final = 700


def tell(txn: Transaction, kind: str, body: dict[str, Any], company: str, train: str | None) -> None:
    entry = FeedEntry(format_time(txn.now), kind, company, train, data=body, upstream=True)
    txn.unit.add_to_feed(entry, txn.now)


def pass_on(b2g: B2GMessage, report: Element, link: PlanLink) -> None:
    """For a status report that has moved a train with a plan, once its state and TCs have taken it in."""
    txn, train = b2g.txn, b2g.train
    if (journey := _journey(txn, link)) is None:
        return
    if b2g.edition is not LATEST:
        # What is read here has mostly the same names in all editions, so the report can do as it is.
        with suppress(Untranslatable):
            translated = translate(report, b2g.edition, LATEST).element
            report = report if translated is None else translated
    before = Progress.model_validate_json(link.progress) if link.progress else None
    messages, progress = status_messages(report, journey, before, b2g.made_at, _changed(txn, train))
    link.progress = progress.model_dump_json(exclude_defaults=True)
    _note_delay(txn, journey, before, progress)
    for message in messages:
        tell(txn, message.type, message.body, train.company, train.name)


def _note_delay(txn: Transaction, journey: Journey, before: Progress | None, after: Progress) -> None:
    """For `delays.catch_up`, once for each minute that the delay grows by."""
    minutes = math.ceil(running(journey, after).delay / 60)
    if minutes and minutes > math.ceil(running(journey, before).delay / 60):
        # A key of its own, so that it does not go with an earlier note that is being worked on.
        key, plan_id = stored_plans.key_of(f"{minutes} {journey.plan_id}"), journey.plan_id
        txn.unit.put_record(
            stored_plans.DELAYS, key, plan_id.encode(errors="surrogatepass"), txn.now + LONGEST_DELAY
        )


def _changed(txn: Transaction, train: Train) -> dict[str, dict[str, str]]:
    stored = ((change, versions.stored_twin(txn, change.ref)) for change in train.tc_changes)
    return {change.original: features_of(txn, tc) | {"TC_ID": change.ref.id} for change, tc in stored if tc}


def _journey(txn: Transaction, link: PlanLink) -> Journey | None:
    """The link is committed with the journey and names its content, so the cache cannot be stale."""

    def read() -> Journey | None:
        found = stored_plans.read_journey(txn.unit, link.id)
        return found.journey if found else None

    def size(journey: Journey | None) -> int:
        return _BYTES_OF_A_PART * (10 + len(journey.runs) + len(journey.calls)) if journey else 0

    return txn.context.cache.get(("plan", link.revision), read, size) if link.revision else None

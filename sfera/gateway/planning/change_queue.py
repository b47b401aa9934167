"""Takes changes of plans and track data one at a time, also among several gateways.

A change is compiled against what the store holds, with no lock. Its commit checks that the head still has
the revision that it started from. If not, the change is compiled again, with the next turn reserved.
"""

import secrets
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Final, TypeVar

from cachetools import LRUCache

from sfera.gateway.bulk import changes, switch
from sfera.gateway.bulk.desk import Desk
from sfera.gateway.bulk.writes import PutRecords, Stage
from sfera.gateway.planning.change import PlanChange
from sfera.gateway.planning.settings import PlanSettings
from sfera.gateway.planning.workshop import LOADED_VERSIONS, Workshop
from sfera.gateway.state import stored_plans
from sfera.gateway.state.storage import Contention, RecordRow, StoreDown
from sfera.gateway.state.stored_plans import HEAD, TRACK_DATA, Head, Version
from sfera.gateway.state.transaction import Transaction
from sfera.plans import Infrastructure, Planner

T = TypeVar("T")

_PATIENCE: Final = 300.0
# In place of a gateway's name, while a large change is being stored.
_SWITCHING: Final = "switch"
_RESERVED: Final = 2.0
# A reservation that ends later than this was made by a wrong clock.
_FAR_AHEAD: Final = 3600.0
_POLL: Final = 0.02


class ChangeQueue:
    def __init__(self, engine: Desk, settings: PlanSettings) -> None:
        self.engine, self.settings = engine, settings
        self._name = secrets.token_hex(8)
        self.workshop = Workshop(engine, self, partial(ChangeQueue, settings=settings))
        # A queue and not a lock, so that a restriction gets in between the parts of a large document.
        self._worker = ThreadPoolExecutor(1, "sfera-plans")
        # By content, which never changes.
        self._loaded: LRUCache[str, tuple[Infrastructure, Planner]] = LRUCache(LOADED_VERSIONS)

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)
        self.workshop.close()

    def head(self) -> Head:
        with self.engine.view() as (view, _):
            return stored_plans.read_head(view)

    def commit(self, make: Callable[[PlanChange], T]) -> T:
        """Commits what `make` puts into a change. It may be called again; if it raises, nothing is kept."""
        try:
            future = self._worker.submit(copy_context().run, self._make_and_commit, make)
        except RuntimeError:
            raise StoreDown("the gateway is stopping") from None
        try:
            return future.result()
        except CancelledError:
            raise StoreDown("the gateway is stopping") from None

    def load(self, change: PlanChange, version: Version | None) -> tuple[Infrastructure, Planner]:
        """For `make`. No version has no tracks."""
        if version is None:
            return self.ready("", Infrastructure(tracks={}))
        if version.content in self._loaded:
            return self._loaded[version.content]
        value = change.records.get(TRACK_DATA, version.key)
        if value is None:
            raise Contention(f"another gateway has replaced the infrastructure version {version.name}")
        return self.ready(version.content, stored_plans.unpacked(value))

    def ready(self, content: str, infrastructure: Infrastructure) -> tuple[Infrastructure, Planner]:
        planner = Planner(infrastructure, self.engine.context.rules.company, self.settings.zone)
        self._loaded[content] = infrastructure, planner
        return infrastructure, planner

    def _make_and_commit(self, make: Callable[[PlanChange], T]) -> T:
        engine, deadline, tries = self.engine, time.monotonic() + _PATIENCE, 0
        watch = changes.Watch(engine)
        while tries < 3 or time.monotonic() < deadline:
            started = time.monotonic()
            with engine.view() as (view, _):
                change = PlanChange(engine, view)
                before = change.head.model_copy(deep=True)
                if not _has_turn(self._name, change.head, change.now):
                    watch.look()
                    time.sleep(_POLL)
                    continue
                try:
                    result = make(change)
                except Exception:
                    # What it read may have been half of one change and half of another.
                    head = stored_plans.read_head(view)
                    if head.revision == before.revision and head.reserved_by != _SWITCHING:
                        raise
                    continue
            tries += 1
            if self._store(change, before, _RESERVED + 3 * (time.monotonic() - started)):
                return result
        raise StoreDown("other gateways keep changing the plans")

    def _store(self, change: PlanChange, before: Head, needed: float) -> bool:
        """The head is reserved from the first write on, and has its new revision with the last."""
        during = {"reserved_by": _SWITCHING, "reserved_until": self.engine.clock() + _PATIENCE}
        after = {"revision": secrets.token_hex(8), "reserved_by": None, "reserved_until": 0}
        writes = [
            *change.writes(),
            PutRecords([_row(before.model_copy(update=during))], Stage.FIRST),
            PutRecords([_row(change.head.model_copy(update=after))], Stage.LAST),
        ]
        guard = partial(_is_current, self._name, before.revision, needed)
        results = changes.commit(self.engine, changes.Change(writes, guard, claims=(switch.LOCK,)))
        if results is not None:
            change.take_results(results)
        return results is not None


def _row(head: Head) -> RecordRow:
    return *HEAD, head.model_dump_json(exclude_defaults=True).encode(), None


def _has_turn(name: str, head: Head, now: float) -> bool:
    return head.reserved_by in (None, name) or not 0 <= head.reserved_until - now < _FAR_AHEAD


def _is_current(name: str, revision: str, needed: float, txn: Transaction) -> bool:
    """If another change has come between, the next turn is reserved."""
    txn.unit.lock(switch.LOCK)
    head = stored_plans.read_head(txn.unit)
    if switch.is_in_the_way(txn.unit, [switch.LOCK]):
        # The turn is that of the large change, which a reservation would only make start again.
        return head.revision == revision
    if not _has_turn(name, head, txn.now):
        return False
    if head.revision != revision:
        head.reserved_by, head.reserved_until = name, txn.now + needed
        txn.unit.put_records([_row(head)])
    return head.revision == revision

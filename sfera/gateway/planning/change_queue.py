"""Takes changes of plans and track data one at a time, also among several gateways.

A change is compiled against what the store holds, with no lock. Its commit checks that the head still has
the revision that it started from. If not, the change is compiled again, with the next turn reserved.
"""

import secrets
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Final, TypeVar

from cachetools import LRUCache

from sfera.gateway.engine import Engine
from sfera.gateway.planning.change import PlanChange
from sfera.gateway.planning.settings import PlanSettings
from sfera.gateway.state import stored_plans
from sfera.gateway.state.storage import Contention, StoreDown
from sfera.gateway.state.stored_plans import HEAD, TRACK_DATA, Head, Version
from sfera.gateway.state.transaction import Transaction
from sfera.plans import Infrastructure, Planner

T = TypeVar("T")

_PATIENCE: Final = 120.0
_RESERVED: Final = 2.0
# A reservation that ends later than this was made by a wrong clock.
_FAR_AHEAD: Final = 3600.0
_POLL: Final = 0.02


class ChangeQueue:
    def __init__(self, engine: Engine, settings: PlanSettings) -> None:
        self.engine, self.settings = engine, settings
        self._name = secrets.token_hex(8)
        # A queue and not a lock, so that a restriction gets in between the parts of a large document.
        self._worker = ThreadPoolExecutor(1, "sfera-plans")
        # By content, which never changes: the active version, the one before it, and the next.
        self._loaded: LRUCache[str, tuple[Infrastructure, Planner]] = LRUCache(3)

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def head(self) -> Head:
        with self.engine.view() as (view, _):
            return stored_plans.read_head(view)

    def commit(self, make: Callable[[PlanChange], T]) -> T:
        """Commits what `make` puts into a change. It may be called again; if it raises, nothing is kept."""
        try:
            future = self._worker.submit(self._make_and_commit, make)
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
        while tries < 3 or time.monotonic() < deadline:
            started = time.monotonic()
            with engine.view() as (view, library):
                change = PlanChange(engine.context, view, library, engine.clock(), engine.pause)
                revision = change.head.revision
                if not self._has_turn(change.head, change.now):
                    time.sleep(_POLL)
                    continue
                try:
                    result = make(change)
                except Exception:
                    # What it read may have been half of one change and half of another.
                    if stored_plans.read_head(view).revision == revision:
                        raise
                    continue
            tries += 1
            needed = _RESERVED + 3 * (time.monotonic() - started)
            if engine.run(partial(self._commit, change, revision, needed)):
                return result
        raise StoreDown("other gateways keep changing the plans")

    def _has_turn(self, head: Head, now: float) -> bool:
        return head.reserved_by in (None, self._name) or not 0 <= head.reserved_until - now < _FAR_AHEAD

    def _commit(self, change: PlanChange, revision: str, needed: float, txn: Transaction) -> bool:
        txn.unit.lock("plans")
        head = stored_plans.read_head(txn.unit)
        if not self._has_turn(head, txn.now):
            return False
        is_current = head.revision == revision
        if is_current:
            change.store(txn)
            head = change.head.model_copy(
                update={"revision": secrets.token_hex(8), "reserved_by": None, "reserved_until": 0}
            )
        else:
            head.reserved_by, head.reserved_until = self._name, txn.now + needed
        txn.unit.put_record(*HEAD, head.model_dump_json(exclude_defaults=True).encode())
        return is_current

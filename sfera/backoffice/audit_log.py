"""The audit log, kept in the store so that all gateways share it."""

import json
import secrets
import threading
from collections import deque
from typing import Any, Final

import structlog

from sfera.access.refusals import Refusal, blank_tokens
from sfera.gateway.engine import Engine
from sfera.gateway.state.storage import StoreDown
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.faults import shortened
from sfera.protocol.listing import LONGEST_TEXT
from sfera.protocol.times import DAY, format_time

log = structlog.get_logger()

_AUDIT: Final = "audit"
# Anyone who can reach a port can be refused, so only so many refusals are stored. All are logged.
_REFUSALS_A_MINUTE: Final = 300


class AuditLog:
    """Each entry is logged at once, and stored with the next `flush`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=100_000)
        self._minute = self._refusals = self._last = 0
        self._flushing = threading.Lock()

    def add(self, action: str, who: object, **details: Any) -> None:
        entry = {"action": action, "who": who and str(who)} | {k: v for k, v in details.items() if v}
        entry = {name: _cut_short(value) for name, value in blank_tokens(entry).items()}
        log.info("audit", **entry)
        # Two entries can come within the clock's resolution, and must keep their order.
        now = round(self._engine.clock() * 1e6) * 1000
        now = self._last = self._last + 1 if 0 <= self._last - now < 1e9 else now
        if action == "refused":
            minute = now // 60_000_000_000
            self._minute, self._refusals = minute, self._refusals + 1 if minute == self._minute else 1
            if self._refusals > _REFUSALS_A_MINUTE:
                return
        cursor = f"{now:020}-{secrets.token_hex(2)}"
        self._waiting.append(
            (cursor, json.dumps({"cursor": cursor, "time": format_time(now / 1e9)} | entry).encode())
        )

    def broker_refusal(self, refusal: Refusal) -> None:
        details = {name: getattr(refusal, name) for name in ("reason", "topic", "client_id", "peer")}
        self.add("refused", refusal.principal, attempt=refusal.action, **details)

    def flush(self) -> None:
        """Raises StoreDown, and then keeps the entries for the next time."""
        with self._flushing:
            while entries := [self._waiting.popleft() for _ in range(min(len(self._waiting), 200))]:
                try:
                    self._engine.run(lambda txn: _store(txn, entries))
                except StoreDown:
                    self._waiting.extendleft(reversed(entries))
                    raise

    def entries(self, after: str, limit: int) -> list[dict[str, Any]]:
        self.flush()
        with self._engine.view() as (view, _):
            return [json.loads(entry) for _, entry in view.records(_AUDIT, after, limit)]


def _cut_short(value: object) -> object:
    return shortened(value, LONGEST_TEXT) if isinstance(value, str) else value


def _store(txn: Transaction, entries: list[tuple[str, bytes]]) -> None:
    for cursor, entry in entries:
        txn.unit.put_record(_AUDIT, cursor, entry, txn.now + txn.rules.retention.audit_days * DAY)

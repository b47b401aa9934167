"""Says when gateways on the same data disagree on what must be the same for all of them."""

import hashlib
import json
import time
from collections.abc import Mapping
from typing import Final

import structlog

from sfera.gateway.engine import Engine
from sfera.gateway.state.damage import stored
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.times import DAY, format_time

log = structlog.get_logger()

_KIND: Final = "gateway settings"
_INTERVAL: Final = 30.0
_CONSEQUENCES: Final = {
    "company": "devices must name it as Recipient, and SPs without a zone are stored under it",
    "topic_prefix": "a gateway hears and reaches only the devices under its own",
    "signing key": "a gateway refuses the tokens of another key, `access.issuer` or `access.audience`",
}
_decode: Final = stored("the settings of a gateway", json.loads)


class Agreement:
    """Each set of values has a record, which lasts as long as the journeys that were stored under it.

    A difference is no reason to refuse the start: it may be a deliberate change.
    """

    def __init__(self, engine: Engine, signer: str | None) -> None:
        """`signer` is the fingerprint of the key, if tokens are asked for."""
        rules = engine.context.rules
        self._engine = engine
        self._own = {"company": rules.company, "topic_prefix": rules.topic_prefix, "signing key": signer}
        self._key = hashlib.sha256(json.dumps(self._own).encode()).hexdigest()[:16]
        self._compared = {self._key}
        self._next = 0.0

    def compare(self) -> None:
        """At the start, and as a chore, so that a gateway which is running tells of a newcomer too."""
        if time.monotonic() < self._next:
            return
        with self._engine.view() as (view, _):
            others = {key: _decode(value) for key, value in view.records(_KIND) if key not in self._compared}
        for key, other in others.items():
            self._compared.add(key)
            self._tell(other["settings"], other["at"])
        self._engine.run(self._note)
        self._next = time.monotonic() + _INTERVAL

    def _note(self, txn: Transaction) -> None:
        value = json.dumps({"settings": self._own, "at": txn.now}).encode()
        txn.unit.put_record(_KIND, self._key, value, txn.now + txn.rules.retention.journey_days * DAY)

    def _tell(self, other: Mapping[str, str | None], at: float) -> None:
        for name, ours in self._own.items():
            theirs = other.get(name)
            if None not in (ours, theirs) and ours != theirs:
                log.warning(
                    f"gateways on this database disagree on the {name}: this one has {ours!r}, and another"
                    f" has or had {theirs!r}. Unless you have changed it for all of them, correct it:"
                    f" {_CONSEQUENCES[name]}",
                    other_last_ran=format_time(at),
                )

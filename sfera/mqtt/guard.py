"""Tokens for the embedded broker: all that may block is kept off the broker's loop."""

import asyncio
import queue
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Final

import structlog

from sfera.access.policy import TopicRules
from sfera.access.principal import Principal
from sfera.access.refusals import Audit, Refusal
from sfera.access.tokens import EXPIRED, REVOKED, Authority

__all__ = ["Guard"]

_MAX_WAITING_REFUSALS: Final = 1000

_log = structlog.get_logger(__name__)


class Guard:
    """Give one to `EmbeddedBroker`, which runs it. `prefix` is the gateway's topic prefix.

    `audit` is called on a thread of its own and may block; refusals that outrun it are counted in the log.
    """

    def __init__(self, authority: Authority, *, prefix: str = "", audit: Audit | None = None) -> None:
        self._authority = authority
        self._prefix = prefix
        self._audit = audit
        self._revoked: frozenset[str] = frozenset()
        self._refusals: queue.Queue[Refusal] = queue.Queue(_MAX_WAITING_REFUSALS)
        self._unrecorded = 0

    @contextmanager
    def running(self) -> Iterator[None]:
        # Two pools, so that a provider that hangs does not keep our own tokens waiting.
        self._ours = ThreadPoolExecutor(2, "sfera-tokens")
        self._theirs = ThreadPoolExecutor(8, "sfera-provider")
        stopping = threading.Event()
        threads = [
            threading.Thread(target=work, args=[stopping], name="sfera-guard", daemon=True)
            for work in (self._watch_revocations, self._record_refusals)
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stopping.set()
            for pool in self._ours, self._theirs:
                pool.shutdown(wait=False, cancel_futures=True)
            for thread in threads:
                thread.join(1)

    async def verify(self, password: str) -> Principal:
        """Raises Unauthenticated, or whatever the revocation store raises."""
        pool = self._theirs if self._authority.may_fetch(password) else self._ours
        return await asyncio.wrap_future(pool.submit(self._authority.verify, password))

    def rules(self, principal: Principal) -> TopicRules:
        return TopicRules.of(principal.scope, self._prefix)

    def lapsed(self, principal: Principal) -> str | None:
        """Why a token that was good no longer is."""
        if principal.expires_at <= self._authority.clock():
            return EXPIRED
        return REVOKED if principal.token_id in self._revoked else None

    def refused(self, refusal: Refusal) -> None:
        try:
            self._refusals.put_nowait(refusal)
        except queue.Full:
            self._unrecorded += 1

    def _watch_revocations(self, stopping: threading.Event) -> None:
        failing = False
        while not stopping.wait(0.5):
            try:
                self._revoked, failing = frozenset(self._authority.revocations.revoked_ids()), False
            except Exception as error:
                if not failing:
                    _log.warning("cannot read the revoked tokens", cause=type(error).__name__)
                failing = True

    def _record_refusals(self, stopping: threading.Event) -> None:
        while not (stopping.is_set() and self._refusals.empty()):
            with suppress(queue.Empty):
                self._record(self._refusals.get(timeout=0.1))
            if self._unrecorded and self._refusals.empty():
                count, self._unrecorded = self._unrecorded, 0
                _log.warning("refusals came too fast for the audit log", unrecorded=count)

    def _record(self, refusal: Refusal) -> None:
        try:
            if self._audit:
                self._audit(refusal)
        except Exception as error:
            _log.warning("cannot write to the audit log", cause=type(error).__name__)

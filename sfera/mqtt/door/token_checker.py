"""Tokens for the door: all that may block is kept off its loop."""

import asyncio
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Final

import structlog

from sfera.access.principal import Principal
from sfera.access.tokens.signatures import EXPIRED
from sfera.access.tokens.verifier import REVOKED, Verifier
from sfera.mqtt.background import in_background

_WATCH_SECONDS: Final = 0.5
_CLOCK_NOISE: Final = 0.1

_log = structlog.get_logger(__name__)


class TokenChecker:
    def __init__(self, verifier: Verifier) -> None:
        self._verifier = verifier
        self._revoked: frozenset[str] = frozenset()
        self._looked_at = self._revoked, 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        # Two pools, so that a provider that hangs does not keep our own tokens waiting.
        self._ours = ThreadPoolExecutor(2, "sfera-tokens")
        self._theirs = ThreadPoolExecutor(8, "sfera-provider")
        with in_background("sfera-revoked", self._watch, 1):
            try:
                yield
            finally:
                for pool in self._ours, self._theirs:
                    pool.shutdown(wait=False, cancel_futures=True)

    async def verify(self, password: str) -> Principal:
        """Raises Unauthenticated, or whatever the revocation store raises."""
        pool = self._theirs if self._verifier.may_fetch(password) else self._ours
        return await asyncio.wrap_future(pool.submit(self._verifier.verify, password))

    def lapsed(self, expires_at: float, revocation_ids: tuple[str, ...]) -> str | None:
        """Why a token that was good no longer is."""
        if expires_at <= self._verifier.clock():
            return EXPIRED
        return None if self._revoked.isdisjoint(revocation_ids) else REVOKED

    def seconds_until(self, expires_at: float) -> float:
        return expires_at - self._verifier.clock()

    def has_news(self) -> bool:
        """Whether, since the last call, a token may have lapsed sooner than was to be expected."""
        (revoked, origin), self._looked_at = (
            self._looked_at,
            (self._revoked, self.seconds_until(time.monotonic())),
        )
        return revoked != self._looked_at[0] or abs(origin - self._looked_at[1]) > _CLOCK_NOISE

    def _watch(self, stopping: threading.Event) -> None:
        failing = False
        while not stopping.wait(_WATCH_SECONDS):
            try:
                self._revoked, failing = self._verifier.revocations.revoked_ids(), False
            except Exception as error:
                if not failing:
                    _log.warning("cannot read the revoked tokens", cause=type(error).__name__)
                failing = True

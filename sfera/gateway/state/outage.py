"""Whether the store works, as `/readyz` and the log tell it."""

import math
import time
from typing import Final

import structlog

log = structlog.get_logger()

# A store that fails again within so many seconds has to work for as long before it counts as working.
_CALM: Final = 5.0


class Outage:
    """`cause` is set from a failure until a probe has passed.

    A probe may pass while real work fails: on a full disk, PostgreSQL takes what fits in its pages.
    """

    def __init__(self) -> None:
        self.cause: str | None = None
        self._passed_at = -math.inf
        self._is_relapse = self._is_logged = False

    @property
    def is_on(self) -> bool:
        return self.cause is not None or (self._is_relapse and self._has_just_passed())

    def _has_just_passed(self) -> bool:
        return time.monotonic() - self._passed_at < _CALM

    def note_failure(self, cause: str) -> None:
        is_new, self.cause = self.cause is None, cause
        if is_new:
            self._is_relapse = self._has_just_passed()
        if not self._is_logged:
            log.error("the store does not work", cause=cause)
            self._is_logged = True

    def note_pass(self) -> None:
        if self.cause is not None:
            self._passed_at = time.monotonic()
            self.cause = None

    def log_end(self) -> None:
        if self._is_logged and not self.is_on:
            log.info("the store works again")
            self._is_logged = False

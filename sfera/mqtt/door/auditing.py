"""Takes the door's refusals to the audit log, which may block."""

import queue
import threading
from contextlib import AbstractContextManager, suppress
from typing import Final

import structlog

from sfera.access.refusals import Audit, Refusal
from sfera.mqtt.background import in_background

_MAX_WAITING: Final = 1000

_log = structlog.get_logger(__name__)


class Auditing:
    """`audit` is called on a thread of its own. Refusals that outrun it are counted in the log."""

    def __init__(self, audit: Audit) -> None:
        self._audit = audit
        self._waiting: queue.Queue[Refusal] = queue.Queue(_MAX_WAITING)
        self._unrecorded = 0

    def running(self) -> AbstractContextManager[None]:
        return in_background("sfera-refusals", self._run, 1)

    def __call__(self, refusal: Refusal) -> None:
        try:
            self._waiting.put_nowait(refusal)
        except queue.Full:
            self._unrecorded += 1

    def _run(self, stopping: threading.Event) -> None:
        while not (stopping.is_set() and self._waiting.empty()):
            with suppress(queue.Empty):
                self._record(self._waiting.get(timeout=0.1))
            if self._unrecorded and self._waiting.empty():
                count, self._unrecorded = self._unrecorded, 0
                _log.warning("refusals came too fast for the audit log", unrecorded=count)

    def _record(self, refusal: Refusal) -> None:
        try:
            self._audit(refusal)
        except Exception as error:
            _log.warning("cannot write to the audit log", cause=type(error).__name__)

"""The gateway's own door in a process beside it, so that each has a core. `door_child.py` is that process.

The gateway still verifies each token, and keeps the audit log. A door that dies is started again.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, Pipe
from typing import Any, Final, Self

import structlog

from sfera.access.refusals import Audit, Unauthenticated
from sfera.access.tokens.verifier import Verifier
from sfera.config import Settings
from sfera.mqtt.door.brokers import Broker
from sfera.mqtt.embedded.broker import EmbeddedBroker
from sfera.service import door_child
from sfera.service.door_child import Opened, Orders

log = structlog.get_logger()

# One for each thread of the door that may ask at once.
_LINES: Final = 12
_STOPPING_SECONDS: Final = 10
_RESTART_SECONDS: Final = 1


class DoorProcess:
    """In place of a `Door`. `broker` is not started here: the process makes its like."""

    url: str
    ws_url: str | None

    def __init__(self, settings: Settings, broker: Broker, verifier: Verifier | None, audit: Audit) -> None:
        self.problem: str | None = None
        self._verifier, self._audit = verifier, audit
        self._orders = Orders(
            settings.door_setup,
            None if verifier is None else settings.access,
            broker.address,
            broker.listener.fileno() if isinstance(broker, EmbeddedBroker) else None,
            (settings.log_level, settings.log_format),
        )
        self._stopping, self._lock = threading.Event(), threading.Lock()
        self._watcher = threading.Thread(target=self._watch, name="sfera-door", daemon=True)

    def __enter__(self) -> Self:
        """Raises as a `Door` does."""
        self._start()
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._stopping.set()
            with suppress(OSError):
                self._control.send(None)
        self._watcher.join(_STOPPING_SECONDS)
        self._end()

    def _start(self) -> None:
        ours, theirs = zip(*(Pipe() for _ in range(1 + _LINES)), strict=True)
        files, listener = [each.fileno() for each in theirs], self._orders.listener
        # In a session of its own, so that Ctrl-C reaches only the gateway, which stops it last.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {door_child.__name__} import main; main({files})"],
            stdin=subprocess.DEVNULL,
            pass_fds=files if listener is None else [*files, listener],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )
        for each in theirs:
            each.close()
        self._control, *lines = ours
        for line in lines:
            threading.Thread(target=self._answer, args=[line], name="sfera-door-call", daemon=True).start()
        try:
            self._control.send(self._orders)
            opened: Opened | Exception = self._control.recv()
        except (EOFError, OSError):
            opened = OSError("the door's process has ended at its start")
        if isinstance(opened, Exception):
            self._end()
            raise opened
        self.url, self.ws_url, self.problem = opened.url, opened.ws_url, opened.problem
        # Devices must find the next one on the same ports.
        setup = replace(self._orders.setup, mqtt_port=opened.mqtt_port, ws_port=opened.ws_port)
        self._orders = self._orders._replace(setup=setup)

    def _end(self) -> int:
        self._process.kill()
        self._control.close()
        return self._process.wait()

    def _watch(self) -> None:
        while True:
            with suppress(EOFError, OSError):
                while True:
                    self.problem = self._control.recv()
            if self._stopping.is_set():
                return
            self.problem = "the door's process has died"
            log.error("the door's process has died, and is started again", status=self._end())
            if not self._start_again():
                return

    def _start_again(self) -> bool:
        while True:
            with self._lock:
                if self._stopping.is_set():
                    return False
                try:
                    self._start()
                except (OSError, ValueError) as error:
                    self.problem = f"the door's process has died, and cannot be started again: {error}"
                else:
                    return True
            self._stopping.wait(_RESTART_SECONDS)

    def _answer(self, line: Connection) -> None:
        with line, suppress(EOFError, OSError):
            while True:
                line.send(self._outcome(*line.recv()))

    def _outcome(self, question: str, subject: Any) -> object:
        try:
            if question == door_child.AUDIT:
                return self._audit(subject)
            assert self._verifier is not None
            if question == door_child.VERIFY:
                return self._verifier.verify(subject)
            return (
                self._verifier.clock()
                if question == door_child.TIME
                else self._verifier.revocations.revoked_ids()
            )
        except Unauthenticated as refusal:
            return refusal
        except Exception as error:
            return door_child.NotAnswered(type(error).__name__)

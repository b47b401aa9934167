"""A back office that keeps pushing JPs."""

import random
import threading
import time

import httpx

from tests.faults.ledger import jp_of
from tests.support import xml

# Short, to turn from a frozen gateway to another. It grows, for a machine that is merely slow.
_FIRST_PATIENCE = 1.0
_PATIENCE_FOR_A_JP = 0.05


class Office:
    """Pushes the next JP of the trains that `choose(chance)` gives, to any of `clients`, until it is stopped.

    A push that is not acknowledged is sent again, byte for byte, even after `stop`.
    """

    def __init__(self, ledger, clients, seed, choose, pause):
        self._ledger, self._clients, self._choose, self._pause = ledger, clients, choose, pause
        self._chance = random.Random(seed)
        self._last_took = 0
        self._stopping, self._is_closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self):
        self._thread.start()

    def stop(self):
        self._stopping.set()

    def close(self):
        self._is_closed = True
        self.stop()

    @property
    def is_done(self):
        return not self._thread.is_alive()

    def _run(self):
        while not self._stopping.wait(self._pause):
            if trains := self._choose(self._chance):
                self._push({train: self._ledger.versions[train] + 1 for train in trains})

    def _push(self, versions):
        body, is_repeat = xml.payload(*(jp_of(*each) for each in versions.items())), False
        patience = max(_FIRST_PATIENCE, 2 * self._last_took) + len(versions) * _PATIENCE_FOR_A_JP
        while not self._is_closed:
            client = self._chance.choice(self._clients)
            try:
                response = client.post("/v1/profiles", content=body, timeout=patience)
            except httpx.TransportError as error:
                response = None
                patience *= 1.5 if isinstance(error, httpx.TimeoutException) else 1
            self._ledger.enter_push(versions, response, is_repeat)
            if response is not None and response.status_code < 500:
                self._last_took = response.elapsed.total_seconds()
                return
            is_repeat = True
            time.sleep(self._pause)

"""The servers of a site, and what can befall them. Each fault returns once its server runs again."""

import subprocess
import time
from contextlib import ExitStack, suppress

import psutil

from tests.support.gateway import environment
from tests.support.postgres import Postgres
from tests.support.processes import SFERA, held_port, is_gone, is_listening, wait_for

# Longer than any overlapping faults keep a server from starting.
_START_PATIENCE = 120


class Server:
    """`program` has a `pid`, and a `start` that returns once it serves or raises AssertionError.

    Like a supervisor, this then starts it again. One of `ours` has no excuse for ending once it serves.
    """

    def __init__(self, name, disk, program, *, ours):
        self.name, self._disk, self._program, self._ours = name, disk, program, ours
        self._main = psutil.Process(program.pid)

    def _processes(self):
        with suppress(psutil.NoSuchProcess):
            return [self._main, *self._main.children(recursive=True)]
        return []

    def _signal(self, send):
        """The main process first, so that it makes no more children."""
        with suppress(psutil.NoSuchProcess):
            self._main.suspend()
        processes = self._processes()
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                send(process)
        return processes

    def check_alive(self):
        assert not is_gone(self._main), f"{self.name} has ended by itself"

    def _start(self):
        deadline = time.monotonic() + _START_PATIENCE
        while True:
            try:
                self._program.start()
            except AssertionError as error:
                assert time.monotonic() < deadline, f"{self.name} does not start: {str(error)[-500:]}"
                time.sleep(0.5)
            else:
                self._main = psutil.Process(self._program.pid)
                return

    def kill(self, seconds):
        """Ours must take their own children with them."""
        self.check_alive()
        killed = self._signal(lambda each: (each == self._main or not self._ours) and each.kill())
        wait_for(lambda: all(map(is_gone, killed)), f"all processes of {self.name} to end")
        time.sleep(seconds)
        self._start()

    def freeze(self, seconds):
        self._signal(psutil.Process.suspend)
        time.sleep(seconds)
        self._signal(psutil.Process.resume)

    def full_disk(self, seconds):
        self._disk.fill(self._processes, seconds)
        if not self._ours and is_gone(self._main):
            self._start()


class DoorProcess(ExitStack):
    """`sfera door`, with these settings."""

    def __init__(self, directory, settings):
        super().__init__()
        self._settings = settings
        self.log_file = directory / "door.log"
        self.port = self.enter_context(held_port())

    def __enter__(self):
        self.callback(self._kill)
        self.start()
        return self

    def start(self):
        with self.log_file.open("ab") as log:
            command = [*SFERA, "door", "--mqtt-port", str(self.port)]
            self._process = subprocess.Popen(command, env=environment(self._settings), stderr=log)
        self.pid = self._process.pid
        try:
            wait_for(self._has_started, "the door to listen", 60)
        except BaseException:
            self._kill()
            raise

    def _has_started(self):
        assert self._process.poll() is None, self.log_file.read_text()
        return is_listening(self.port)

    def _kill(self):
        self._process.kill()
        self._process.wait()


class PostgresOnDisk(Postgres):
    """Its directory is on a `disk` of its own. It need not sync, since the machine itself does not fail."""

    def __init__(self, disk):
        super().__init__(("fsync=off", "max_wal_size=32MB", "min_wal_size=32MB", "shared_buffers=16MB"))
        self.disk, self.log_file = disk(self._directory, 256), self._directory / "log"

    @property
    def pid(self):
        return int((self._directory / "data/postmaster.pid").read_text().partition("\n")[0])

    def __enter__(self):
        self.disk.__enter__()
        return super().__enter__()

    def __exit__(self, *_):
        self.stop()
        self.disk.__exit__()
        super().__exit__()

"""Ports, waiting, and running the `sfera` command."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

SFERA = [sys.executable, "-m", "sfera"]


@contextmanager
def held_port():
    """A loopback port for a server that cannot take port 0, or that must come back on the same port.

    Linux gives a bound port to nobody who asks for any port, nor to an outgoing connection. While this
    socket does not listen, a server that names the port and sets SO_REUSEADDR, as all of ours do, may.
    Without such a server, connections are refused.
    """
    with socket.socket() as held:
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def wait_for(condition, what="the condition", timeout=30):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run_sfera(*arguments, timeout=120, **options):
    command = [*SFERA, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False, **options)

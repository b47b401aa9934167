"""Two ways to let a server find its disk full. Each holds all that the server writes, its log included."""

import errno
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil


class Tmpfs:
    """A small file system in memory, mounted on `directory`. Only root can."""

    description = "a tmpfs for each server, filled to its last block"

    def __init__(self, directory, megabytes):
        self._directory, self._megabytes = directory, megabytes

    @classmethod
    def is_possible(cls):
        with tempfile.TemporaryDirectory() as directory:
            try:
                with cls(directory, 1):
                    return True
            except (OSError, subprocess.CalledProcessError):
                return False

    def __enter__(self):
        owner = Path(self._directory).stat()
        options = f"size={self._megabytes}m,mode=700,uid={owner.st_uid}"
        command = ["mount", "-t", "tmpfs", "-o", options, "sfera-faults", self._directory]
        subprocess.run(command, check=True, capture_output=True)
        return self

    def __exit__(self, *_):
        subprocess.run(["umount", "--lazy", self._directory], check=True)

    def fill(self, _processes, seconds):
        """What the server frees meanwhile is taken too."""
        until = time.monotonic() + seconds
        with tempfile.TemporaryFile(dir=self._directory) as ballast:
            while time.monotonic() < until:
                if free := shutil.disk_usage(self._directory).free:
                    self._grow(ballast.fileno(), min(free, 2**24))
                else:
                    time.sleep(0.05)

    @staticmethod
    def _grow(descriptor, size):
        try:
            os.posix_fallocate(descriptor, os.fstat(descriptor).st_size, size)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise


class SizeLimit:
    description = "a limit of 0 on the size of the server's files"

    def __init__(self, _directory, _megabytes):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def fill(self, processes, seconds):
        self._limit(processes(), 0)
        time.sleep(seconds)
        self._limit(processes(), "unlimited")

    @staticmethod
    def _limit(processes, size):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                # As its own user, since root in a container may not limit another's process.
                owner = {"user": process.uids().real, "group": process.gids().real}
                command = ["prlimit", f"--pid={process.pid}", f"--fsize={size}:"]
                done = subprocess.run(command, capture_output=True, check=False, **owner)
                assert done.returncode == 0 or not process.is_running(), done.stderr

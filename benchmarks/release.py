"""The source of the first release, from the project's history, to be measured beside today's."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.support.reference import PROJECT

RELEASE = "4b08977"


@contextmanager
def released() -> Iterator[Path]:
    """A folder with its source, and with amqtt, its embedded broker. Other libraries are today's."""
    with tempfile.TemporaryDirectory(prefix="sfera-release-") as folder:
        archive = subprocess.run(["git", "-C", PROJECT, "archive", RELEASE], check=True, capture_output=True)
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--target", folder, "amqtt==0.12.1"]
        subprocess.run(install, check=True, capture_output=True)
        yield Path(folder)

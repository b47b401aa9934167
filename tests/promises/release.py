"""The release that the promises are about, and where its records are kept."""

import json
import subprocess
import sys
from pathlib import Path

import sfera

COMMIT = "4b08977"
RECORDS = Path(__file__).with_name(f"released-{COMMIT}")


def demand_the_released_code():
    """Ends the script unless it runs in an unchanged checkout of the release, and has imported that."""

    def git(*arguments):
        return subprocess.run(["git", *arguments], capture_output=True, text=True, check=False).stdout

    is_imported = Path(sfera.__file__).parents[1] == Path.cwd()
    if not (is_imported and git("rev-parse", "HEAD").startswith(COMMIT)) or git("diff", "--stat", "HEAD"):
        sys.exit(f"run this in an unchanged checkout of {COMMIT}, with the Python of that checkout")


def released(part):
    """One part of the release's surface: names, commands, routes, topics or settings."""
    return json.loads((RECORDS / f"{part}.json").read_text(encoding="utf-8"))

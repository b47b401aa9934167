"""The releases that the promises are about, and where their records are kept."""

import json
import subprocess
import sys
from pathlib import Path

import sfera

COMMITS = ("4b08977",)


def records(commit=COMMITS[0]):
    return Path(__file__).with_name(f"released-{commit}")


def demand_the_released_code():
    """The folder for the records of the release that was imported, from an unchanged checkout of it.

    Ends the script if it runs anywhere else.
    """

    def git(*arguments):
        return subprocess.run(["git", *arguments], capture_output=True, text=True, check=False).stdout

    is_imported = Path(sfera.__file__).parents[1] == Path.cwd()
    commit = next(filter(git("rev-parse", "HEAD").startswith, COMMITS), None)
    if not (is_imported and commit) or git("diff", "--stat", "HEAD"):
        sys.exit(f"run this in an unchanged checkout of {' or '.join(COMMITS)}, with that checkout's Python")
    return records(commit)


def released(part, commit=COMMITS[0]):
    """One part of a release's surface: names, commands, routes, topics or settings."""
    return json.loads((records(commit) / f"{part}.json").read_text(encoding="utf-8"))

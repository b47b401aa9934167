"""What `sfera push` prints of the gateway's answers."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

from rich.console import Console
from rich.progress import Progress

from sfera.cli.output import capped, say, say_faults, say_warnings, show
from sfera.client.push_files import File
from sfera.protocol.editions import LATEST
from sfera.protocol.faults import Fault

_LONG: Final = 20
_LISTED: Final = 10
_TRACK_WARNINGS: Final = 5


class PushReport:
    def __init__(self) -> None:
        self.outcomes: Counter[str] = Counter()
        # By edition, then by what befalls its devices: counts of names.
        self._losses: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)

    @contextmanager
    def progress(self, files: list[File]) -> Iterator[Iterable[File]]:
        if len(files) < _LONG or not sys.stderr.isatty():
            yield files
            return
        with Progress(
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            # Results are drawn above the bar only if they share its screen, and not if they go to a pipe.
            redirect_stdout=sys.stdout.isatty(),
        ) as bar:
            yield bar.track(files, description="Pushing")

    def note(self, text: str, outcome: str | None = None) -> None:
        say(text)
        if outcome:
            self.outcomes[outcome] += 1

    def rejected(self, file: Path, faults: list[Fault]) -> None:
        say_faults(file, faults)
        self.outcomes["rejected"] += 1

    def profiles(self, file: Path, result: dict[str, Any]) -> None:
        say_warnings(file, _faults(result["warnings"]))
        for each in result["profiles"]:
            # A JP that is released came with an earlier push, in an edition of its own.
            show(_line(each) if each["result"] == "released" else _line(each, result["edition"]))
            self._count_losses(_name(each), each)
            self.outcomes[each["result"]] += 1

    def version(self, file: Path, what: str, result: dict[str, Any]) -> None:
        say_warnings(file, capped(_faults(result["warnings"]), _TRACK_WARNINGS, Fault))
        self._with_journeys(f"{what} infrastructure", result)
        for plan in result["no_longer_fit"]:
            for fault in _faults(plan["faults"]):
                say(f"warning: the {plan['kind']} {plan['id']} no longer fits: {fault}")
        for plan in result.get("in_doubt", ()):
            for doubt in _faults(plan["warnings"]):
                say(f"warning: the {plan['kind']} {plan['id']}: {doubt}")

    def report(self, file: Path, result: dict[str, Any]) -> None:
        """Of plan execution."""
        self.plan(file, result | {"kind": result["type"], "id": f"on {result['plan'] or 'no plan'}"})

    def plan(self, file: Path, result: dict[str, Any]) -> None:
        say_warnings(file, _faults(result["warnings"]))
        say_faults(file, _faults(result["faults"]))
        self._with_journeys(f"{result['kind']} {result['id']}", result)

    def _with_journeys(self, subject: str, result: dict[str, Any]) -> None:
        version = f" version {result['version']}" if "version" in result else ""
        show(f"{subject}{version}: {result['result']}")
        self.outcomes[result["result"]] += 1
        for each in result["profiles"]:
            self._count_losses(_name(each), each)
            if each["kind"] == "JP":
                show(f"  {_line(each)}")

    def _count_losses(self, name: str, profile: dict[str, Any]) -> None:
        """What devices on other editions miss is told once, at the end."""
        for edition, report in profile.get("editions", {}).items():
            if not report["served"]:
                self._losses[edition, "cannot be served"][f"{name} ({report['losses'][0]['reason']})"] = 1
                continue
            for loss in report["losses"]:
                fate = "will not get" if loss["reason"].endswith("left out") else "get a stand-in for"
                last_step = loss.get("path", "").rpartition("/")[2]
                self._losses[edition, fate][last_step.partition("[")[0].lstrip("@") or "other values"] += 1
            if unlisted := report["count"] - len(report["losses"]):
                self._losses[edition, "will not get"]["other values"] += unlisted

    def sum_up(self) -> None:
        for (edition, fate), counts in sorted(self._losses.items()):
            if fate == "cannot be served":
                more = f" and {len(counts) - _LISTED} more" if len(counts) > _LISTED else ""
                say(f"warning: devices on {edition} {fate} {', '.join(list(counts)[:_LISTED])}{more}")
            else:
                names = ", ".join(f"{name} ({count})" for name, count in counts.most_common())
                say(f"note: devices on {edition} {fate} {names}")
        if self._losses:
            say("note: `sfera convert` shows the place and reason of each; see docs/editions.md")
        say(", ".join(f"{count} {outcome}" for outcome, count in self.outcomes.items()) or "nothing to push")


def _faults(listed: list[dict[str, Any]]) -> list[Fault]:
    return [Fault(**each) for each in listed]


def _name(each: dict[str, Any]) -> str:
    name = f"{each['company']}/{each['train']}" if each["kind"] == "JP" else f"{each['owner']}/{each['id']}"
    return f"{each['kind']} {name}"


def _line(each: dict[str, Any], edition: str = LATEST.name) -> str:
    # An edition is detected, so a mistake in a file can make it pass for an older one.
    older = "" if edition == LATEST.name else f" in edition {edition}"
    sent = f", sent to {', '.join(each['sent_to'])}" if each.get("sent_to") else ""
    version = "" if each.get("version") is None else f" version {each['version']}"
    came = f" (pushed as {each['pushed_version']})" if each.get("pushed_version") else ""
    return f"{_name(each)}{version}{came}{older}: {each['result']}{sent}{_held(each.get('held'))}"


def _held(held: dict[str, list[str]] | None) -> str:
    if not held:
        return ""
    devices = ", ".join(held["devices"]) or "cabs"
    return f", held from {devices} for lack of {', '.join(capped(held['missing'], _LISTED, str))}"

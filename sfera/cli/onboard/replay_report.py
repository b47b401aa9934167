"""What `sfera replay` prints of each message, and how it ends."""

from pathlib import Path
from typing import Final, NoReturn

import typer

from sfera.cli.output import REJECTED, capped, fail, show
from sfera.files import file_errors
from sfera.onboard.replay.junit import junit_xml
from sfera.onboard.replay.player import Outcome

_DIFFERENCES_SHOWN: Final = 20


class ReplayReport:
    """Without `check`, only an answer that does not come is a failure."""

    def __init__(self, name: str, check: bool, junit: Path | None) -> None:
        self._name, self._check, self._junit = name, check, junit
        self._outcomes: list[Outcome] = []
        # Also so that a replay that is killed does not leave the last run's success behind.
        self._write("the replay has not ended")

    def add(self, outcome: Outcome) -> None:
        self._outcomes.append(outcome)
        line = f"{outcome.title} ({outcome.message.train}): {outcome.answer}"
        if not self._check:
            show(line)
            return
        verdict = "DIFFERS" if outcome.differences else "ok" if outcome.is_compared else "skipped"
        details = capped(outcome.differences, _DIFFERENCES_SHOWN, str)
        show(f"{verdict:8}{line}", *(f"        {each}" for each in details))

    def end(self, broken_off: str | None) -> NoReturn:
        outcomes = self._outcomes
        self._write(broken_off)
        compared = sum(each.is_compared for each in outcomes)
        failed = sum(bool(each.differences) if self._check else each.is_silent for each in outcomes)
        if outcomes and self._check:
            show(f"{compared} compared, {failed} different, {len(outcomes) - compared} not compared")
        elif outcomes:
            show(f"{sum(each.message.is_from_device for each in outcomes)} played, {failed} not answered")
        if broken_off:
            fail(broken_off)
        if self._check and not compared:
            fail("there was no recorded answer to compare")
        raise typer.Exit(REJECTED if failed else 0)

    def _write(self, broken_off: str | None) -> None:
        if self._junit:
            with file_errors(self._junit):
                self._junit.parent.mkdir(parents=True, exist_ok=True)
                self._junit.write_bytes(junit_xml(self._name, self._outcomes, broken_off))

"""The one model that plan execution's messages are read into."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from sfera.plans.model import Dialect, Measure, PlanKind, Section, Stretch
from sfera.plans.read.nodes import Node

State = Literal["arrived", "left", "created", "removed", "overdue"]


@dataclass(frozen=True, slots=True)
class Report:
    """One message, of the standard's `type`. It names a `plan` and its `event`, if plan execution knows them.

    It tells the `state` of an event or an area, or else where a train is, or else nothing that counts here.
    """

    type: str
    dialect: Dialect
    at: str
    time: float | None = None
    plan: str = ""
    version: str = ""
    event: str = ""
    # RCA's execution report does not say which kind of plan it is on.
    kind: PlanKind | None = None
    state: State | None = None
    # An area's own identifier, and what it restricts where.
    area_name: str = ""
    area: Measure | None = None
    # From the train's rear to its front; or else all that it occupies, in either dialect's form.
    extent: Stretch | None = None
    occupied: tuple[Stretch | Section, ...] = ()
    speed: int | None = None

    @property
    def is_of_a_train(self) -> bool:
        return self.state in ("arrived", "left") or bool(self.extent or self.occupied)


# For each type of message, the keys by which it is known without its name, and its reader if it has one.
Readers = dict[str, tuple[tuple[str, ...], Callable[[Node, Report], Report] | None]]


def outcome(meant: State | None, is_done: bool | None) -> State | None:
    """A restriction that could not be removed is still there. One that was not created is still meant."""
    if is_done:
        return meant
    return "overdue" if is_done is False and meant == "removed" else None

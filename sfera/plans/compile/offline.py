"""Plans compiled in one run, with no store, to one file for each profile."""

import hashlib
import re
from collections.abc import Callable, Iterable
from typing import Final

from sfera.plans.compile.journey import Journey
from sfera.plans.compile.markup import Profile
from sfera.plans.compile.planner import Planner
from sfera.plans.compile.records import MemoryRecords, Outcome
from sfera.plans.compile.segment_profile import SegmentState
from sfera.plans.model import Plan
from sfera.protocol.editions import LATEST, Edition
from sfera.protocol.faults import Fault
from sfera.protocol.translate import translate
from sfera.protocol.xmlio import parse, pretty

_UNSAFE_IN_NAME: Final = re.compile(r"[^A-Za-z0-9_.-]")


class _Records(MemoryRecords):
    """As if every SP had been published with other content, in the major version before `sp_version`."""

    def __init__(self, sp_version: int) -> None:
        super().__init__()
        self._before = SegmentState(major=sp_version - 1, minor=0, digest="")

    def segment(self, sp_id: str) -> SegmentState:
        return super().segment(sp_id) or self._before


def compile_to_files(
    planner: Planner,
    plans: Iterable[tuple[object, Plan]],
    company: str | None,
    infra_version: str | None,
    sp_version: int,
    tell: Callable[[object, Outcome], None],
) -> tuple[dict[str, Profile], int]:
    """Each train's last JP and what it refers to, by file name; and the number of rejected plans."""
    # As in one document, so that a movement through a closure is rejected whichever file comes first.
    plans = sorted(plans, key=lambda each: each[1].kind == "movement")
    everything, versions = [plan for _, plan in plans], None if infra_version is None else {infra_version}
    journeys: dict[str, Journey] = {}
    latest: dict[str, Profile] = {}
    records, rejected = _Records(sp_version), 0
    for source, plan in plans:
        outcome = planner.submit(plan, records, company=company, versions=versions, alongside=everything)
        records.save(outcome)
        tell(source, outcome)
        rejected += not outcome.accepted
        journeys |= {journey.plan_id: journey for journey in outcome.journeys}
        latest |= {profile.name: profile for profile in outcome.profiles if profile.kind == "JP"}
    referred = [profile for journey in journeys.values() for profile in planner.profiles(journey, records)]
    taken: set[str] = set()
    return {_file_name(each, taken): each for each in dict.fromkeys([*latest.values(), *referred])}, rejected


def _file_name(profile: Profile, taken: set[str]) -> str:
    """Safe whatever the identifier holds, and unique even where the file system ignores case."""
    name = f"{profile.kind}_{_UNSAFE_IN_NAME.sub('_', profile.name)[:120]}"
    if name.lower() in taken:
        name += "_" + hashlib.sha256(profile.name.encode()).hexdigest()[:8]
    taken.add(name.lower())
    return f"{name}.xml"


def in_edition(profile: Profile, edition: Edition, jp_version: int) -> tuple[bytes | None, list[Fault]]:
    """The file's content, if the edition can hold any of it, and the losses. Raises InvalidInput."""
    element = parse(profile.xml)
    if profile.kind == "JP":
        element.set("JP_Version", str(jp_version))
    if edition is LATEST:
        return pretty(element), []
    translation = translate(element, LATEST, edition)
    xml = None if translation.element is None else pretty(translation.element)
    return xml, [Fault(loss.reason, loss.path) for loss in translation.losses]

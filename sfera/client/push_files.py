"""Which files a push sends, in which order, and with which options."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Final, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sfera.archives.sources import Source, Sources
from sfera.config import cause_of, parse_toml
from sfera.failures import WrongCall
from sfera.gateway.settings import CompanyCode
from sfera.onboard.replay.scenario import EVENT_FILE
from sfera.plans import MapUnit, Plan, document_kind, read_plans
from sfera.plans.compile.trains import undertaking
from sfera.plans.read.execution.messages import may_be_reports, read_reports
from sfera.protocol import xmlio
from sfera.protocol.faults import InvalidInput
from sfera.protocol.profiles import JP, ProfileRef, profiles_in, ref_of, referred_profiles

Kind = Literal["profiles", "infrastructure", "map", "plan"]

DEFAULTS_FILE: Final = "push.toml"
_FIRST_VERSION: Final = "1.0"
_JSON_NAME: Final = re.compile(r"\.json(\.gz|\.bz2|\.xz)?$", re.IGNORECASE)


class Options(BaseModel):
    """What plans and track data do not say of themselves."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    company: CompanyCode | None = None
    infra_version: Annotated[str, Field(pattern=r"^[^/\x00-\x1f]{1,100}$")] | None = None
    map_epsg: Annotated[int, Field(ge=2)] | None = None
    map_unit: MapUnit | None = None


@dataclass(frozen=True, slots=True)
class File:
    source: Source
    kind: Kind
    rank: tuple[int, float]
    options: Options = field(default_factory=Options)
    # The infrastructure versions that its plans name.
    names: frozenset[str] = frozenset()
    # Its SPs and TCs in order, or None if they cannot be made out; and those that its JPs need besides.
    holds: tuple[ProfileRef, ...] | None = ()
    needs: frozenset[ProfileRef] = frozenset()

    @property
    def path(self) -> Path:
        return self.source.path

    def need_from(self, other: "File") -> ProfileRef | None:
        """An SP or TC of `other` that a JP here refers to."""
        return next((ref for ref in other.holds or () if any(meets(ref, need) for need in self.needs)), None)


def meets(held: ProfileRef, need: ProfileRef) -> bool:
    """Either may leave out its owner or its version."""
    optional = (held.major, need.major), (held.minor, need.minor)
    return held.may_be(need) and all(a == b for a, b in optional if a and b)


def in_order(reader: Sources, paths: list[Path], given: Options) -> tuple[list[File], int]:
    """SPs and TCs, JPs, track data, maps, then plans as they were issued; and how many files are left out."""
    found = reader.under(paths, also=(DEFAULTS_FILE,))
    packed = {
        each.path.parent: each for each in found if each.path.name == DEFAULTS_FILE and not each.is_named
    }
    found = [each for each in found if each is not packed.get(each.path.parent)]
    options: dict[Path, Options] = {}
    files = []
    for source in found:
        path, data = source.path, source.read()
        if (kind := document_kind(data)) is None and (times := _report_times(data)) is not None:
            files.append(File(source, "plan", (4, max(times, default=0))))
            continue
        if kind is None:
            files += _profiles(source, data)
            continue
        if path.parent not in options:
            options[path.parent] = _defaults(path.parent, packed).model_copy(
                update=given.model_dump(exclude_none=True)
            )
        plans: list[Plan] = []
        # The gateway says what is wrong with it.
        with suppress(InvalidInput):
            plans = read_plans(data) if kind == "plan" else []
        issued = max((plan.issued_at or 0 for plan in plans), default=0)
        names = frozenset(filter(None, (plan.infrastructure_version for plan in plans)))
        rank = {"infrastructure": 2, "map": 3, "plan": 4}[kind]
        own = options[path.parent]
        if plans and all(plan.units and undertaking(plan, None)[0] for plan in plans):
            # They name their undertakings themselves, and another one would only draw a warning.
            own = own.model_copy(update={"company": None})
        files.append(File(source, kind, (rank, issued), own, names))
    return sorted(files, key=lambda file: file.rank), len(found) - len(files)


def _report_times(data: bytes) -> list[float] | None:
    """None unless it holds plan execution's reports. They go in among the plans."""
    if not may_be_reports(data):
        return None
    try:
        return None if (reports := read_reports(data)) is None else [each.time or 0 for each in reports]
    except InvalidInput:
        return []  # The gateway says what is wrong with it.


def _profiles(source: Source, data: bytes) -> list[File]:
    if not source.is_named and _JSON_NAME.search(source.path.name):
        return []
    try:
        file = _described(source, list(profiles_in(xmlio.parse(data))))
    except InvalidInput:
        file = File(source, "profiles", (0, 0), holds=None)  # The gateway says what is wrong with it.
    if source.is_named:
        return [file or File(source, "profiles", (0, 0))]
    # A scenario's events fall due later; `sfera replay` sends them.
    return [file] if file and not source.path.name.startswith(EVENT_FILE) else []


def _described(source: Source, profiles: list[xmlio.Element]) -> File | None:
    if not profiles:
        return None
    journeys, others = ([each for each in profiles if (each.tag == JP) == is_jp] for is_jp in (True, False))
    # A JP may need the SPs that come with another one.
    rank = (bool(journeys), not others)
    try:
        holds = tuple(map(ref_of, others))
        needs = frozenset(ref for each in journeys for ref in referred_profiles(each, ""))
    except (ValueError, IndexError):  # Not valid, as the gateway will say.
        return File(source, "profiles", rank, holds=None if others else ())
    return File(source, "profiles", rank, holds=holds, needs=needs.difference(holds))


def _defaults(folder: Path, packed: dict[Path, Source]) -> Options:
    """`packed` has those that came in archives, by folder."""
    file = folder / DEFAULTS_FILE
    # Unlike Path.is_file(), this does not fail on a path in an archive that is too long for a disk.
    if folder not in packed and not os.path.isfile(file):  # noqa: PTH113
        return Options()
    try:
        return Options.model_validate(parse_toml((packed.get(folder) or Source(file, False)).read(), file))
    except ValidationError as error:
        causes = (f"{file}: {each['loc'][0]}: {cause_of(each)}" for each in error.errors())
        raise WrongCall("; ".join(causes)) from None


def versions_of(files: list[File], active: str | None) -> dict[Path, str]:
    """The infrastructure version that each file of track data and each map goes to."""
    named = {name for file in files for name in file.names}
    tracks = [file for file in files if file.kind == "infrastructure"]
    versions: dict[Path, str] = {}
    for file in tracks:
        if not file.options.infra_version and len(named) > 1:
            raise WrongCall(f"{file.path}: the plans name several versions; give --infra-version")
        version = file.options.infra_version or next(iter(named), active or _FIRST_VERSION)
        if twin := next((path for path, other in versions.items() if other == version), None):
            raise WrongCall(f"{twin} and {file.path} are both track data for the version {version}")
        versions[file.path] = version
    for file in files:
        if file.kind == "map":
            beside = [each for each in tracks if each.path.parent == file.path.parent] or tracks
            usual = versions[beside[-1].path] if beside else active or _FIRST_VERSION
            versions[file.path] = file.options.infra_version or usual
    return versions

"""From a prepared push to its writes, and from their results to the answer."""

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Final

from sfera.gateway.bulk import changes
from sfera.gateway.bulk.desk import Desk
from sfera.gateway.bulk.draft import draft_of
from sfera.gateway.bulk.writes import (
    AddProfiles,
    ChangeTrain,
    NewProfile,
    Overtaken,
    PutRecords,
    Release,
    Write,
    add_profile,
)
from sfera.gateway.profiles import held, versions
from sfera.gateway.profiles.checks import PushChecks
from sfera.gateway.profiles.journeys import ready_to_store
from sfera.gateway.profiles.pushed import Push, PushedJourney, PushedProfile, PushOptions, PushResult, because
from sfera.gateway.profiles.renumbering import renumbered
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.model import Document, Profile
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import xmlio
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.listing import cut_short, listed
from sfera.protocol.profiles import ProfileRef, is_void
from sfera.protocol.xmlio import Element, fault_at

Json = dict[str, Any]

# Of what is missing, and of the warnings that storing gives.
_LISTED: Final = 200
_ATTEMPTS: Final = 20
_RECEIPT: Final = "receipt"
_RECEIPT_SECONDS: Final = 3600
_PLAIN_RECEIPT_BYTES: Final = 100_000


@dataclass(slots=True)
class Storing:
    """What a push is to write, and what is known of its answer before that."""

    writes: list[Write] = field(default_factory=list)
    # One for each SP and TC.
    entries: list[Json] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)

    def result(self, results: Sequence[PushResult]) -> PushResult:
        """Its entries are those of the SPs and TCs, of the JPs, and of the JPs that it has released."""
        pairs = list(zip(self.writes, results, strict=True))
        added = (each for write, made in pairs if isinstance(write, AddProfiles) for each in made.profiles)
        entries = [each | next(added, {}) if each["result"] == "stored" else each for each in self.entries]
        entries += (
            each for write, made in pairs if not isinstance(write, AddProfiles) for each in made.profiles
        )
        of_storing = [warning for made in results for warning in made.warnings]
        return PushResult(entries, [*self.warnings, *listed(of_storing, _LISTED, "from storing the JPs")])


def store(desk: Desk, push: Push, options: PushOptions, receipt: str | None = None) -> Json:
    """All or nothing. The answer is kept under the name `receipt`, and a repeat then only gets that."""
    overtaken = 0
    while True:
        with desk.view() as (view, _):
            if receipt and (kept := view.record(_RECEIPT, receipt)):
                answer: Json = json.loads(kept if kept.startswith(b"{") else zlib.decompress(kept))
                break
            draft = draft_of(desk.context, view, desk.clock())
            storing = _examined(desk, draft, push, options)
        change = changes.Change(storing.writes)
        if receipt or options.pedantic:
            conclude = partial(_conclude, storing, options.pedantic, receipt, draft.now)
            change = replace(
                change, guard=partial(_is_new, receipt), conclude=conclude, weight=len(storing.entries) / 10
            )
        try:
            results = changes.commit(desk, change)
        except Overtaken:
            # Another push, here or at another gateway, has taken a version since.
            if (overtaken := overtaken + 1) == _ATTEMPTS:
                raise
        else:
            if results is not None:
                answer = storing.result(results).as_json()
                break
    if _can_be_checked_later(push, options):
        with desk.view() as (view, _):
            found = _checked(desk, draft_of(desk.context, view, 0), push, options)
        answer["warnings"] += (each.as_json() for each in found)
    return answer


def _can_be_checked_later(push: Push, options: PushOptions) -> bool:
    """A cab need not wait for warnings. But they may refuse the push, or concern what an Update replaces."""
    is_plain = not push.profiles and all(each.status != "Update" for each in push.journeys)
    return is_plain and not options.pedantic


def _checked(desk: Desk, draft: Transaction, push: Push, options: PushOptions) -> list[Fault]:
    checks = PushChecks(draft.unit, draft.library, draft.rules.company, desk.pause)
    return [*map(cut_short, checks.warnings(push, own_first=options.renumber))]


def _examined(desk: Desk, draft: Transaction, push: Push, options: PushOptions) -> Storing:
    final = push
    if options.renumber and push.profiles:
        final = renumbered(push, draft.library, draft.rules.company, desk.pause)
    warnings = [] if _can_be_checked_later(push, options) else _checked(desk, draft, push, options)
    storing = writes_of(draft, final, options)
    storing.warnings += warnings
    return storing


def _is_new(receipt: str | None, txn: Transaction) -> bool:
    if receipt is not None:
        txn.unit.lock(receipt)
    return receipt is None or txn.unit.record(_RECEIPT, receipt) is None


def _conclude(
    storing: Storing, is_pedantic: bool, receipt: str | None, now: float, results: Sequence[PushResult]
) -> list[Write]:
    result = storing.result(results)
    if result.warnings and is_pedantic:
        raise InvalidInput(result.warnings)
    if receipt is None:
        return []
    value = json.dumps(result.as_json()).encode()
    value = zlib.compress(value, 1) if len(value) > _PLAIN_RECEIPT_BYTES else value
    return [PutRecords([(_RECEIPT, receipt, value, now + _RECEIPT_SECONDS)])]


def writes_of(draft: Transaction, push: Push, options: PushOptions) -> Storing:
    """Adds the SPs and TCs to `draft`. Raises InvalidInput or VersionConflict."""
    storing, new = Storing(), list[NewProfile]()
    draft.unit.profiles({each.profile.ref.name for each in push.profiles})
    if conflicts := [fault for each in push.profiles if (fault := _take_profile(draft, each, storing, new))]:
        raise VersionConflict(conflicts)
    # The journeys of one push mostly share their SPs, so each is looked up and renewed once.
    found: dict[ProfileRef, Profile | None] = {}
    missing = [
        lack for each in push.journeys if not is_void(each.status) for lack in _missing(draft, each, found)
    ]
    storing.warnings += (cut_short(fault_at(*lack)) for lack in missing[:_LISTED])
    if len(missing) > _LISTED:
        storing.warnings.append(Fault(f"and {len(missing) - _LISTED} more that are missing"))
    if missing and options.strict and not options.pedantic:
        raise InvalidInput(storing.warnings)
    for profile in filter(None, found.values()):
        _renew(draft, profile, new)
    storing.writes += AddProfiles.of(new)
    for each in push.journeys:
        is_whole = not missing and not is_void(each.status)
        storing.writes.append(ChangeTrain([ready_to_store(draft.library, each, is_whole=is_whole)], options))
    waiting = held.waiting_for(draft.unit, {profile.ref.name for profile, document in new if document})
    storing.writes += (Release(train, names) for train, names in sorted(waiting.items()))
    return storing


def _take_profile(
    draft: Transaction, pushed: PushedProfile, storing: Storing, new: list[NewProfile]
) -> Fault | None:
    ref = pushed.profile.ref
    entry: Json = {"kind": ref.kind, "owner": ref.owner, "id": ref.id, "version": ref.version}
    if pushed.is_placeholder:
        storing.entries.append(entry | {"result": "noted"})
        return None
    draft.library.note_available(pushed.profile)
    twin = versions.stored_twin(draft, ref)
    if twin is None or not draft.library.is_available(twin):
        entry["result"] = add_profile(draft, pushed.profile, pushed.document)
        new.append((pushed.profile, pushed.document))
    elif twin.document == pushed.profile.document or _same_in_another_edition(draft, twin, pushed.document):
        entry["result"] = "unchanged"
        _renew(draft, twin, new)
    else:
        reason = f"{ref} is stored with other content; a change needs a new version, or renumber"
        return because(pushed.place, reason)
    if pushed.came_as is not None:
        # With the parts of its new version, for a client that has yet to send the JPs.
        entry |= {"pushed_version": pushed.came_as.version, "major": ref.major, "minor": ref.minor}
    storing.entries.append(entry)
    return None


def _renew(draft: Transaction, profile: Profile, new: list[NewProfile]) -> None:
    if versions.renew(draft, profile):
        new.append((profile, None))


def _same_in_another_edition(txn: Transaction, stored: Profile, pushed: Document) -> bool:
    xml = stored.edition != pushed.edition and txn.library.rendition(stored.document, pushed.edition).xml
    return bool(xml) and xmlio.content_digest(xmlio.parse(xml or b"")) == xmlio.content_digest(
        xmlio.parse(pushed.xml)
    )


def _missing(
    txn: Transaction, pushed: PushedJourney, found: dict[ProfileRef, Profile | None]
) -> Iterator[tuple[Element, str]]:
    if new := [ref for ref in pushed.references if ref not in found]:
        found.update(zip(new, txn.library.find_all(new, pushed.edition), strict=True))
    for ref, element in pushed.references.items():
        if found[ref] is None:
            yield element, f"the JP of {pushed.keys[0]} refers to {ref}, which is not stored"
    for ref, used in pushed.timing_points.items():
        if (sp := found[ref]) and (lacking := used.keys() - sp.timing_points):
            for name in filter(lacking.__contains__, used):
                yield from ((point, f"timing point {name} is not in {sp.ref}") for point in used[name])

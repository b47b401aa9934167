"""Profiles from the back office.

`prepare` and `examine` do the slow part, away from the trains, and `store` does the rest.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Final

from sfera.gateway.profiles import versions
from sfera.gateway.profiles.checks import PushChecks
from sfera.gateway.profiles.journeys import release_held, span, store_journey
from sfera.gateway.profiles.pushed import Push, PushedJourney, PushedProfile, PushOptions, PushResult, because
from sfera.gateway.profiles.renumbering import renumbered
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.library import Library, translation_report
from sfera.gateway.state.model import Document, Profile
from sfera.gateway.state.packing import pack
from sfera.gateway.state.storage import Reader
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import xmlio
from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import required_train_keys
from sfera.protocol.profiles import JP, ProfileRef, is_void, referred_profiles, referred_timing_points
from sfera.protocol.times import parse_time
from sfera.protocol.topics import MAX_LEVEL
from sfera.protocol.xmlio import Element, fault_at
from sfera.route.package.outline import is_placeholder

# Of what is missing, and of the warnings that storing gives.
_LISTED: Final = 200


def prepare(
    elements: Iterable[Element],
    edition: Edition,
    default_im: str,
    *,
    pause: Callable[[], None] = lambda: None,
    report_losses: bool = True,
) -> Push:
    """Reads valid JP, SP and TC elements, which it may change. `pause` is called before each."""
    push = Push()
    for element in list(elements):
        pause()
        place = fault_at(element, "")
        xmlio.drop_schema_hints(element)
        # The gateway numbers JPs itself for editions that need an integer, so that is no loss.
        version = element.attrib.pop("JP_Version", None)
        losses = translation_report(element, edition) if report_losses else {}
        if element.tag == JP:
            keys = required_train_keys(element)
            status = element.attrib.pop("JP_Status", None)
            _check_lengths(element, version or "", *(key.train for key in keys))
            pause()
            push.journeys.append(
                PushedJourney(
                    keys,
                    edition,
                    element,
                    version or None,
                    status,
                    xmlio.content_digest(element),
                    pack(xmlio.serialize(element)),
                    span(element),
                    referred_timing_points(element, default_im),
                    referred_profiles(element, default_im),
                    place,
                    losses,
                    _issued_at(element),
                )
            )
        else:
            profile, document = versions.describe_profile(element, edition, default_im)
            _check_lengths(element, profile.ref.id, profile.ref.version, profile.rolling_stock or "")
            push.profiles.append(
                PushedProfile(profile, document, place, losses, element, is_placeholder(element))
            )
    return push


def _issued_at(element: Element) -> float | None:
    header = element.getroottree().getroot().find("MessageHeader")
    return None if header is None else parse_time(header.get("timestamp"))


def _check_lengths(element: Element, *identifiers: str) -> None:
    if any(len(identifier) > MAX_LEVEL for identifier in identifiers):
        raise InvalidInput(
            fault_at(element, f"an identifier or version is longer than {MAX_LEVEL} characters")
        )


def examine(
    push: Push,
    options: PushOptions,
    reader: Reader,
    library: Library,
    default_im: str,
    pause: Callable[[], None],
) -> None:
    """Holds a push against what is stored: new versions for SPs and TCs, and checks that cannot wait."""
    if options.renumber and push.profiles:
        push.renumbering = renumbered(push, library, default_im, pause)
    if not can_be_checked_later(push, options):
        push.warnings = PushChecks(reader, library, default_im, pause).warnings(
            push, own_first=options.renumber
        )


def can_be_checked_later(push: Push, options: PushOptions) -> bool:
    """A cab need not wait for warnings. But they may refuse the push, or concern what an Update replaces."""
    is_plain = not push.profiles and all(each.status != "Update" for each in push.journeys)
    return is_plain and not options.pedantic


def store(txn: Transaction, push: Push, options: PushOptions) -> PushResult:
    """Raises InvalidInput or VersionConflict, upon which the unit of work must be abandoned."""
    result, profiles, journeys = PushResult(), push.profiles, push.journeys
    if push.renumbering is not None:
        # Another push, here or at another gateway, may have taken a version since.
        txn.unit.lock("renumbering")
        final = renumbered(push, txn.library, txn.rules.company, lambda: None)
        profiles, journeys = final.profiles, final.journeys
    txn.unit.hold(each for pushed in journeys for key in pushed.keys for each in key.spellings())
    txn.unit.profiles({each.profile.ref.name for each in profiles})
    new: list[ProfileRef] = []
    conflicts = [fault for pushed in profiles if (fault := _store_profile(txn, pushed, result, new))]
    if conflicts:
        raise VersionConflict(conflicts)
    # The journeys of one push mostly share their SPs, so each is looked up and renewed once.
    found: dict[ProfileRef, Profile | None] = {}
    missing = [lack for each in journeys if not is_void(each.status) for lack in _missing(txn, each, found)]
    result.warnings += (fault_at(*lack) for lack in missing[:_LISTED])
    if missing and options.strict and not options.pedantic:
        raise InvalidInput([*result.warnings, *_rest(len(missing), "that are missing")])
    result.warnings += [*_rest(len(missing), "that are missing"), *push.warnings]
    for profile in filter(None, found.values()):
        versions.renew(txn, profile)
    listed = len(result.warnings)
    for journey in journeys:
        store_journey(txn, journey, options, result)
    release_held(txn, new, result)
    result.warnings[listed + _LISTED :] = _rest(len(result.warnings) - listed, "from storing the JPs")
    if result.warnings and options.pedantic:
        raise InvalidInput(result.warnings)
    return result


def _rest(count: int, which: str) -> list[Fault]:
    return [Fault(f"and {count - _LISTED} more {which}")] if count > _LISTED else []


def _store_profile(
    txn: Transaction, pushed: PushedProfile, result: PushResult, new: list[ProfileRef]
) -> Fault | None:
    ref = pushed.profile.ref
    entry = {"kind": ref.kind, "owner": ref.owner, "id": ref.id, "version": ref.version}
    if pushed.is_placeholder:
        result.profiles.append(entry | {"result": "noted"})
        return None
    txn.library.note_available(pushed.profile)
    twin = versions.stored_twin(txn, ref)
    if twin is None or not txn.library.is_available(twin):
        _add(txn, pushed, twin)
        new.append(ref)
        entry["result"] = "stored"
    elif twin.document == pushed.profile.document or _same_in_another_edition(txn, twin, pushed.document):
        versions.renew(txn, twin)
        entry["result"] = "unchanged"
    else:
        reason = f"{ref} is stored with other content; a change needs a new version, or renumber"
        return because(pushed.place, reason)
    result.profiles.append(entry | _renumbered_from(pushed) | pushed.losses)
    return None


def _renumbered_from(pushed: PushedProfile) -> dict[str, str | None]:
    """With the parts of its new version, for a client that has yet to send the JPs."""
    if pushed.came_as is None:
        return {}
    ref = pushed.profile.ref
    return {"pushed_version": pushed.came_as.version, "major": ref.major, "minor": ref.minor}


def _add(txn: Transaction, pushed: PushedProfile, placeholder: Profile | None) -> None:
    if placeholder is not None:
        txn.unit.put_profile(pushed.profile, in_place_of=placeholder.document)
        txn.unit.retire_documents([placeholder.document], placeholder.expires_at)
    versions.add_profile(txn, pushed.profile, pushed.document)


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

"""Profiles from the back office. `prepare` does the slow part, away from the trains; `store` the rest."""

from collections.abc import Callable, Iterable, Iterator

from sfera.gateway.profiles import versions
from sfera.gateway.profiles.journeys import release_held, span, store_journey
from sfera.gateway.profiles.pushed import Push, PushedJourney, PushedProfile, PushOptions, PushResult, because
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.library import translation_report
from sfera.gateway.state.model import Document, Profile
from sfera.gateway.state.packing import pack
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import xmlio
from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import required_train_keys
from sfera.protocol.profiles import (
    JP,
    ProfileRef,
    referred_profiles,
    segments,
    sp_ref,
)
from sfera.protocol.times import parse_time
from sfera.protocol.topics import MAX_LEVEL
from sfera.protocol.xmlio import Element, fault_at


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
            timing_points: dict[ProfileRef, set[str]] = {}
            for ref, point in _timing_points(element, default_im):
                timing_points.setdefault(ref, set()).add(point.get("TP_ID", ""))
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
                    timing_points,
                    referred_profiles(element, default_im),
                    place,
                    losses,
                    _issued_at(element),
                )
            )
        else:
            profile, document = versions.describe_profile(element, edition, default_im)
            _check_lengths(element, profile.ref.id, profile.ref.version, profile.rolling_stock or "")
            is_placeholder = element.get("SP_Status") == "Invalid"
            push.profiles.append(PushedProfile(profile, document, place, losses, is_placeholder))
    return push


def _timing_points(jp: Element, default_im: str) -> Iterator[tuple[ProfileRef, Element]]:
    for reference in segments(jp):
        ref = sp_ref(reference, default_im)
        for point in reference.iterfind("TimingPointConstraints/TimingPointReference/TP_ID_Reference"):
            yield ref, point


def _issued_at(element: Element) -> float | None:
    header = element.getroottree().getroot().find("MessageHeader")
    return None if header is None else parse_time(header.get("timestamp"))


def _check_lengths(element: Element, *identifiers: str) -> None:
    if any(len(identifier) > MAX_LEVEL for identifier in identifiers):
        raise InvalidInput(
            fault_at(element, f"an identifier or version is longer than {MAX_LEVEL} characters")
        )


def store(txn: Transaction, push: Push, options: PushOptions) -> PushResult:
    """Raises InvalidInput or VersionConflict, upon which the unit of work must be abandoned."""
    result = PushResult()
    txn.unit.hold(each for pushed in push.journeys for key in pushed.keys for each in key.spellings())
    txn.unit.profiles({each.profile.ref.name for each in push.profiles})
    new: list[ProfileRef] = []
    conflicts = [fault for pushed in push.profiles if (fault := _store_profile(txn, pushed, result, new))]
    if conflicts:
        raise VersionConflict(conflicts)
    # The journeys of one push mostly share their SPs, so each is looked up and renewed once.
    found: dict[ProfileRef, Profile | None] = {}
    missing = [fault for journey in push.journeys for fault in _missing(txn, journey, found)]
    if missing and options.strict:
        raise InvalidInput(missing)
    result.warnings += missing
    for profile in filter(None, found.values()):
        versions.renew(txn, profile)
    for journey in push.journeys:
        store_journey(txn, journey, options, result)
    release_held(txn, new, result)
    return result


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
    elif twin.document == pushed.document.id or _same_in_another_edition(txn, twin, pushed.document):
        versions.renew(txn, twin)
        entry["result"] = "unchanged"
    else:
        return because(pushed.place, f"{ref} is stored with other content; a change needs a new version")
    result.profiles.append(entry | pushed.losses)
    return None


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
) -> Iterable[Fault]:
    if new := [ref for ref in pushed.references if ref not in found]:
        found.update(zip(new, txn.library.find_all(new, pushed.edition), strict=True))
    for ref, element in pushed.references.items():
        if found[ref] is None:
            yield fault_at(element, f"the JP of {pushed.keys[0]} refers to {ref}, which is not stored")
    if any(
        (sp := found[ref]) and used.difference(sp.timing_points) for ref, used in pushed.timing_points.items()
    ):
        for ref, point in _timing_points(pushed.body, txn.rules.company):
            sp = found[ref]
            if sp is not None and point.get("TP_ID") not in sp.timing_points:
                yield fault_at(point, f"timing point {point.get('TP_ID')} is not in {sp.ref}")

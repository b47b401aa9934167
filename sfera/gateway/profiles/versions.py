"""The version rules for JP, SP and TC."""

from msgspec.structs import replace

from sfera.gateway.delivery import outbox
from sfera.gateway.delivery.jp import held_from, held_json, send_jp
from sfera.gateway.profiles import held
from sfera.gateway.state.library import make_document
from sfera.gateway.state.model import Document, Journey, Profile, Train
from sfera.gateway.state.position import change_route
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.editions import BY_MAJOR, Edition
from sfera.protocol.faults import InvalidInput
from sfera.protocol.profiles import SP, ProfileRef, sp_ref, tc_ref
from sfera.protocol.times import DAY
from sfera.protocol.xmlio import Element


class VersionConflict(InvalidInput):
    """The version is taken by other content, or is not the next one."""


def describe_profile(element: Element, edition: Edition, default_im: str) -> tuple[Profile, Document]:
    """An SP or TC as it is stored. Its expiry is set when it is."""
    if element.tag == SP:
        ref = sp_ref(element, default_im)
        points = tuple(point.get("TP_ID", "") for point in element.iterfind("SP_Points/TimingPoint"))
        rolling_stock = None
    else:
        ref, points = tc_ref(element), ()
        rolling_stock = next(
            (each.get("rollingStockType") for each in element.iterchildren("TC_Features")), None
        )
    document = make_document(ref.name, edition, element)
    return Profile(ref, document.id, edition.major, 0, points, rolling_stock), document


def stored_twin(txn: Transaction, ref: ProfileRef) -> Profile | None:
    """The stored profile with exactly this identifier and version."""
    return next((each for each in txn.unit.profiles([ref.name])[ref.name] if each.ref == ref), None)


def add_profile(txn: Transaction, profile: Profile, document: Document) -> None:
    txn.unit.put_document(document)
    renew(txn, profile)


def renew(txn: Transaction, profile: Profile) -> bool:
    """Puts off the expiry of a profile that is in use. Most calls find no need yet, and give False."""
    keep = txn.rules.retention.profile_days * DAY
    if is_due := profile.expires_at < txn.now + 0.9 * keep:
        txn.unit.put_profile(replace(profile, expires_at=txn.now + keep))
    return is_due


def renew_references(txn: Transaction, train: Train) -> None:
    """Old versions stay while a JP refers to them, because its train renews them in time."""
    for journey in train.journeys_in_use:
        for profile in txn.library.find_all(txn.library.references(journey), BY_MAJOR[journey.edition]):
            if profile is not None:
                renew(txn, profile)
    train.renewed_at = txn.now


def put_in_force(
    txn: Transaction, train: Train, journey: Journey, *, is_renewed: bool = False
) -> list[outbox.Skipped]:
    """Makes `journey` the train's JP and sends it to the connected devices.

    `is_renewed` says that the caller has renewed the profiles that it refers to.
    """
    change_route(txn.library, train, journey)
    train.journeys.append(journey)
    held.look_again_later(txn, train)
    if journey.lacks and train.sessions:
        held.wait(txn, train)
    if held_from(train):
        data = {"JP_Version": journey.version, **(held_json(txn.library, train) or {})}
        txn.tell(train, "JourneyProfileHeld", data=data)
    train.used_at, train.available_at = txn.now, None
    if is_renewed:
        train.renewed_at = txn.now
    else:
        renew_references(txn, train)
    return send_jp(txn, train)

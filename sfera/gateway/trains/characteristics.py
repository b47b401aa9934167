"""A train changes its characteristics (handbook 3.1): a new TC, and a new JP that refers to it."""

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Final

from msgspec.structs import replace

from sfera.gateway.b2g.message import B2GMessage
from sfera.gateway.profiles import tc_changes, versions
from sfera.gateway.profiles.tc_changes import FEATURE_ORDER, Changed, Given
from sfera.gateway.state.model import Journey, Profile, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol import xmlio
from sfera.protocol.editions import LATEST, Edition
from sfera.protocol.errors import CannotProcess, Inconsistent, NoSuchData, Refusal
from sfera.protocol.faults import Fault
from sfera.protocol.profiles import MAX_NUMBER, is_void, tc_ref
from sfera.protocol.translate import Untranslatable, translate
from sfera.protocol.xmlio import Element, number, path_of

# A report that is older than the last change by more than this many seconds comes from a wrong clock.
_LONGEST_ON_ITS_WAY: Final = 4 * 3600


def check_change(b2g: B2GMessage, change: Element) -> None:
    """Raises the refusal, if there is one, and changes nothing."""
    _plan(b2g, change, [])


def apply_change(b2g: B2GMessage, change: Element) -> None:
    txn, train = b2g.txn, b2g.train
    losses: list[Fault] = []
    # Timestamps have whole seconds.
    is_overtaken = 1 <= (train.tc_changed_at or 0) - b2g.made_at < _LONGEST_ON_ITS_WAY
    if is_overtaken or (planned := _plan(b2g, change, losses)) is None:
        return
    original, made = planned[0].profile.ref.name, tc_changes.recorded(txn, *planned)
    train.tc_changed_at = min(b2g.made_at, txn.now)
    is_fresh_start = _is_empty(change[-1]) or _picks_type(change[-1])
    train.tc_stated[original] = ({} if is_fresh_start else train.tc_stated.get(original, {})) | _stated(
        change[-1]
    )
    standing = next((each for each in train.tc_changes if each.original == original), None)
    is_new = (made.ref if made else None) != (standing.ref if standing else None)
    if is_new:
        train.tc_changes = [each for each in train.tc_changes if each is not standing] + (
            [made] if made else []
        )
        _make_version(txn, train)
    if is_new or losses:
        in_force = made.ref.name if made else original
        data: dict[str, object] = {"original": original, "in_force": in_force}
        data["JP_Version"] = train.journeys[-1].version
        if losses:
            data["losses"] = [loss.as_json() for loss in losses]
        txn.tell(train, "TrainCharacteristicsChanged", b2g.session.device, data=data)


def _make_version(txn: Transaction, train: Train) -> None:
    """While a JP is held, the cabs' journey gets the change, and the held one then follows it again."""
    for journey in train.journeys_in_use:
        following = min(train.journeys[-1].number + 1, MAX_NUMBER)
        status = journey.status if is_void(journey.status) else "Update"
        new = replace(journey, version=str(following), number=following, status=status, at=txn.now)
        versions.put_in_force(txn, train, tc_changes.with_changes(txn, train, new))


def _is_empty(features: Element) -> bool:
    return not len(features) and not features.attrib


def _picks_type(features: Element) -> bool:
    return not len(features) and features.keys() == ["rollingStockType"]


def _stated(features: Element) -> dict[str, str]:
    """By attribute or tag. A share of the power and a lost traction can be said again without harm."""
    stated = {name: value for name, value in features.items() if name != "remainingEnginePower"}
    for child in features.iterchildren(*FEATURE_ORDER):
        stated[str(child.tag)] = stated.get(str(child.tag), "") + xmlio.content_digest(child)[:12]
    return stated


def _news(b2g: B2GMessage, change: Element, given: Given) -> Element:
    """A copy without what the train has said before, or the back office has changed since it was made."""
    txn, train = b2g.txn, b2g.train
    report = deepcopy(xmlio.parent_of(change))
    features, before = next(report.iter("TC_ChangeFeatures")), train.tc_stated.get(given.profile.ref.name, {})
    old = {
        name for name, value in _stated(features).items() if tc_changes.is_same_value(before.get(name), value)
    }
    whole = [each for each in train.journeys if not each.lacks]
    # Timestamps have whole seconds.
    if whole and 1 <= whole[-1].at - b2g.made_at < _LONGEST_ON_ITS_WAY:
        then = next((each for each in reversed(whole) if each.at < b2g.made_at + 1), whole[0])
        with suppress(Refusal):
            old |= tc_changes.overruled(txn, _given(b2g, change, [then]), given)
    for name in old:
        features.attrib.pop(name, None)
    features[:] = [child for child in features if child.tag not in old]
    return features


def _plan(b2g: B2GMessage, change: Element, losses: list[Fault]) -> tuple[Given, Changed] | None:
    """The TC as the back office has it, and as the train now does.

    None if the change asks for nothing. What an edition cannot hold is added to `losses`.
    """
    txn, given = b2g.txn, _given(b2g, change, b2g.train.journeys_in_use)
    original = given.profile.ref
    if _is_empty(change[-1]):
        is_revert = tc_ref(change).name == original.name
        return (given, tc_changes.changed(txn, None, given)) if is_revert else None
    if _is_empty(features := _news(b2g, change, given)):
        return None

    standing = next((each for each in b2g.train.tc_changes if each.original == original.name), None)
    tc, edition, share = tc_changes.changed(txn, standing, given)
    stock = features.get("rollingStockType", "")
    is_pick = _picks_type(change[-1]) and stock != tc[-1].get("rollingStockType")
    if is_pick and (picked := _predefined(txn, original.owner, stock)):
        (tc, edition), share = txn.library.element(picked.document), None
    before = tc, edition
    try:
        # The later edition holds nearly all that the earlier one does.
        if edition.major < b2g.edition.major:
            tc, edition = _translated(tc, edition, b2g.edition, losses), b2g.edition
        elif edition is not b2g.edition:
            translated = _translated(features.getroottree().getroot(), b2g.edition, edition, losses)
            features = next(translated.iter("TC_ChangeFeatures"))
            losses[:] = [loss for loss in losses if "TC_ChangeFeatures" in (loss.path or "")]
    except Untranslatable as refusal:
        raise CannotProcess(
            f"The change cannot be applied to {original}: {refusal}.", path_of(change)
        ) from None
    digest = xmlio.content_digest(tc)
    _merge(tc[-1], features)
    if xmlio.content_digest(tc) == digest and edition is not before[1]:
        # The same TC in a later edition is no other TC.
        tc, edition = before
    return given, Changed(tc, edition, _share(features, share))


def _share(features: Element, before: str | None) -> str | None:
    """A power that is given in full is what the train has."""
    if (share := features.get("remainingEnginePower")) is not None:
        return None if number(share) == 1 else xmlio.decimal(number(share) or 0, 6)
    return None if features.xpath("@enginePower | Engine/@enginePower") else before


def _translated(element: Element, source: Edition, target: Edition, losses: list[Fault]) -> Element:
    result = translate(element, source, target)
    if result.element is None:
        raise Untranslatable(result.losses)
    losses += result.losses
    return result.element


def _given(b2g: B2GMessage, change: Element, journeys: Sequence[Journey]) -> Given:
    """By the first of `journeys` that refers to the TC."""
    txn, name = b2g.txn, tc_ref(change).name
    for journey in journeys:
        jp, edition = txn.library.element(journey.base)
        if (reference := tc_changes.reference_in_force(txn, b2g.train, jp, name)) is not None:
            if (given := tc_changes.given_by(txn, reference, edition)) is None:
                raise NoSuchData(f"There is no {tc_ref(reference)}.", path_of(change))
            return given
    raise Inconsistent(f"The JP of train {b2g.train.key} does not refer to {name}.", path_of(change))


def _predefined(txn: Transaction, owner: str, rolling_stock: str) -> Profile | None:
    """A change of nothing but the rolling stock type picks the owner's TC of that type."""
    found = txn.unit.tc_for_rolling_stock(owner, rolling_stock)
    names = sorted({profile.ref._replace(major=None, minor=None) for profile in found})
    return txn.library.find(names[0], LATEST) if names else None


def _merge(features: Element, change: Element) -> None:
    for name, value in change.items():
        if name != "remainingEnginePower" and not tc_changes.is_same_value(features.get(name), value):
            features.set(name, value)
    new = [child for child in change if child.tag in FEATURE_ORDER]
    tc_changes.set_children(features, new, {str(child.tag) for child in new})
    for unavailable in change.iterchildren("UnavailableTractionType"):
        _remove_traction(features, unavailable[0])


def _remove_traction(features: Element, lost: Element) -> None:
    for holder in list(features.iter("TFC_TractionType", "EngineTractionType")):
        kind = holder[0]
        if kind.tag == lost.tag and all(kind.get(name) == value for name, value in lost.items()):
            xmlio.detach(xmlio.parent_of(holder) if holder.tag == "TFC_TractionType" else holder)

"""A JP refers to the TCs that its train has changed, in place of those that the back office gave it.

The driver changes one TC as the JP then has it. Where the JP has another version of that TC, or overrides it
otherwise, the back office's word counts for all that differs, and the driver's for the rest. A new version
also settles the length and the weight, which are the undertaking's to declare (handbook 3.3.1).
"""

import re
from collections.abc import Iterator
from copy import deepcopy
from decimal import Decimal
from typing import Final, NamedTuple

from msgspec.structs import replace

from sfera.gateway.profiles import versions
from sfera.gateway.state.model import Journey, Profile, TcChange, Train
from sfera.gateway.state.position import on_route
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.editions import BY_MAJOR, Edition
from sfera.protocol.profiles import ProfileRef, segments, tc_ref
from sfera.protocol.xmlio import Element, content_digest, number

REFERENCE: Final = "TrainCharacteristicsRef"
FEATURE_ORDER: Final = (
    "Train_ATP_Systems",
    "TractionForceCurve",
    "BrakingForceCurve",
    "Engine",
    "VehicleData",
    "TC_Features_NSPs",
)
# A JP's reference may repeat these, and then overrides the TC.
_REPEATED_IN_JP: Final = ("trainLength", "trainWeight", "trainMaxSpeed")
_DECLARED: Final = ("trainLength", "trainWeight")
_STAND_IN: Final = re.compile(r"-[0-9a-f]{12}$")

Overrides = tuple[tuple[str, str], ...]


class Given(NamedTuple):
    """A TC as one reference of the back office's JP has it."""

    profile: Profile
    overrides: Overrides

    def element(self, txn: Transaction, edition: Edition) -> Element:
        tc = txn.library.element_in(self.profile.document, edition)
        tc[-1].attrib.update(dict(self.overrides))
        return tc


class Changed(NamedTuple):
    """A TC with the driver's changes. Its power is not yet cut to `share`, so that a share never adds up."""

    tc: Element
    edition: Edition
    share: str | None = None


def given_by(txn: Transaction, reference: Element, edition: Edition) -> Given | None:
    profile = txn.library.find(tc_ref(reference), edition)
    overrides = tuple(sorted(item for item in reference.items() if item[0] in _REPEATED_IN_JP))
    return None if profile is None else Given(profile, overrides)


def reference_in_force(txn: Transaction, train: Train, jp: Element, name: str) -> Element | None:
    """The last reference to a TC, or its stand-in, that the train has come to; or else the first."""
    names = {tc_ref(each).name for each in jp.iter(REFERENCE)}
    name = name if name in names else _STAND_IN.sub("", name)
    found = [each for each in jp.iter(REFERENCE) if tc_ref(each).name == name]
    if len(found) > 1 and (located := on_route(txn.library, train)):
        behind = set(segments(jp)[: located.leg + 1])
        found = [each for each in found if each.getparent() in behind][-1:] or found
    return found[0] if found else None


def changed(txn: Transaction, change: TcChange | None, given: Given) -> Changed:
    """What is left of a change over this TC."""
    stated = versions.stored_twin(txn, change.at_full_power or change.ref) if change else None
    if change is None or stated is None:
        edition = BY_MAJOR[given.profile.edition]
        return Changed(given.element(txn, edition), edition)
    then = change.given and versions.stored_twin(txn, change.given)
    before = Given(then, change.overrides) if then else given
    edition = BY_MAJOR[max(stated.edition, given.profile.edition, before.profile.edition)]
    tc, now = txn.library.element_in(stated.document, edition), given.element(txn, edition)
    if before != given:
        names = overruled(txn, before, given)
        for name in names:
            tc[-1].attrib.pop(name, None)
        tc[-1].attrib.update({name: value for name, value in now[-1].items() if name in names})
        set_children(tc[-1], [each for each in now[-1] if each.tag in names], names)
    return Changed(tc, edition, change.share)


def overruled(txn: Transaction, before: Given, now: Given) -> set[str]:
    """The features, by attribute or tag, in which the back office has had a later word than `before`."""
    edition = BY_MAJOR[max(before.profile.edition, now.profile.edition)]
    old, new = before.element(txn, edition)[-1], now.element(txn, edition)[-1]
    return {
        *(name for name in {*old.keys(), *new.keys()} if not is_same_value(old.get(name), new.get(name))),
        *(tag for tag in FEATURE_ORDER if _digests(old, tag) != _digests(new, tag)),
        *(name for name, _ in set(now.overrides) - set(before.overrides)),
        *(_DECLARED if before.profile.ref != now.profile.ref else ()),
    }


def _digests(features: Element, tag: str) -> list[str]:
    return [content_digest(each) for each in features.iterchildren(tag)]


def set_children(features: Element, new: list[Element], in_place_of: set[str]) -> None:
    kept = [child for child in features if child.tag not in in_place_of]
    features[:] = sorted([*kept, *map(deepcopy, new)], key=lambda child: FEATURE_ORDER.index(str(child.tag)))


def is_same_value(first: str | None, second: str | None) -> bool:
    return first == second or (number(first) is not None and number(first) == number(second))


def recorded(txn: Transaction, given: Given, now: Changed) -> TcChange | None:
    """Stores the TC that stands in for the given one. None if there is no difference."""
    original, in_force = given.profile.ref, _at_share(now.tc, now.share)
    if _is_same_tc(in_force[-1], given.element(txn, now.edition)[-1]):
        return None
    ref = _stand_in(txn, original, in_force, now.edition)
    at_full_power = now.share and _stand_in(txn, original, now.tc, now.edition)
    return TcChange(original.name, ref, original, given.overrides, now.share, at_full_power or None)


def _is_same_tc(first: Element, second: Element) -> bool:
    """A device may write a number otherwise than the back office does."""
    mine, theirs = list(first.iter()), list(second.iter())
    return len(mine) == len(theirs) and all(
        (a.tag, a.text) == (b.tag, b.text)
        and all(is_same_value(a.get(name), b.get(name)) for name in {*a.keys(), *b.keys()})
        for a, b in zip(mine, theirs, strict=True)
    )


def _at_share(tc: Element, share: str | None) -> Element:
    if share is None:
        return tc
    tc = deepcopy(tc)
    # The power stands on TC_Features in 2.01, and on Engine since.
    for holder in (tc[-1], *tc[-1].iterchildren("Engine")):
        if power := holder.get("enginePower"):
            holder.set("enginePower", format(Decimal(power) * Decimal(share), "f"))
    for traction in tc[-1].iter("TFC_TractionType"):
        traction.set("remainingEnginePower", share)
    return tc


def _stand_in(txn: Transaction, original: ProfileRef, tc: Element, edition: Edition) -> ProfileRef:
    tc = deepcopy(tc)
    tc.attrib.clear()
    tc[0].text = original.owner
    tc.attrib.update(
        {"TC_ID": f"{original.id}-{content_digest(tc)[:12]}", "TC_VersionMajor": "1", "TC_VersionMinor": "0"}
    )
    profile, document = versions.describe_profile(tc, edition, txn.rules.company)
    if twin := versions.stored_twin(txn, profile.ref):
        # It may have the same words in another edition.
        versions.renew(txn, twin)
    else:
        # One train's changed TC is no predefined type for others to pick.
        versions.add_profile(txn, replace(profile, rolling_stock=None), document)
    return profile.ref


def with_changes(txn: Transaction, train: Train, journey: Journey) -> Journey:
    """`journey` with a document that refers to the train's changed TCs, if it refers to any of them.

    What the back office has overruled of a change is gone for good, once the cabs can have that JP.
    """
    if not train.tc_changes:
        return replace(journey, document=journey.base)
    jp, edition = txn.library.element(journey.base)
    if not journey.lacks:
        train.tc_changes = list(_still_standing(txn, train, jp, edition))
    changes = {change.original: change for change in train.tc_changes}
    made: dict[Given, TcChange | None] = {}
    for reference in jp.iter(REFERENCE):
        change = changes.get(tc_ref(reference).name)
        if change is None or (given := given_by(txn, reference, edition)) is None:
            continue
        if given not in made:
            made[given] = recorded(txn, given, changed(txn, change, given))
        if (standing := made[given]) is not None:
            features = features_of(txn, versions.stored_twin(txn, standing.ref))
            reference.attrib.update(
                {"TC_ID": standing.ref.id, "TC_VersionMajor": "1", "TC_VersionMinor": "0"}
            )
            reference.attrib.update({name: features[name] for name, _ in given.overrides if name in features})
    return replace(journey, document=txn.keep(train, edition, jp) if any(made.values()) else journey.base)


def _still_standing(txn: Transaction, train: Train, jp: Element, edition: Edition) -> Iterator[TcChange]:
    for change in train.tc_changes:
        references = [each for each in jp.iter(REFERENCE) if tc_ref(each).name == change.original]
        found = [given for each in references if (given := given_by(txn, each, edition))]
        is_as_made = any(
            (each.profile.ref, each.overrides) == (change.given, change.overrides) for each in found
        )
        if len(found) < len(references) or not found or is_as_made:
            yield change
            continue
        made = (change.given is None and _as_made(txn, train, change)) or change
        reference = reference_in_force(txn, train, jp, change.original)
        given = (reference is not None and given_by(txn, reference, edition)) or found[0]
        if (left := recorded(txn, given, changed(txn, made, given))) is not None:
            yield left


def _as_made(txn: Transaction, train: Train, change: TcChange) -> TcChange | None:
    """Older data does not say which TC was changed. It was the first of that name in the JP."""
    if train.journey is None:
        return None
    jp, edition = txn.library.element(train.journey.base)
    references = (each for each in jp.iter(REFERENCE) if tc_ref(each).name == change.original)
    given = next((given_by(txn, each, edition) for each in references), None)
    return given and replace(change, given=given.profile.ref, overrides=given.overrides)


def features_of(txn: Transaction, profile: Profile | None) -> dict[str, str]:
    return {} if profile is None else dict(txn.library.element(profile.document)[0][-1].items())

"""Stores a pushed JP: its train, its version, and what it keeps of the JP before."""

from collections.abc import Sequence
from typing import Any, Final

from sfera.gateway.profiles import names, versions
from sfera.gateway.profiles.merging import merged
from sfera.gateway.profiles.pushed import PushedJourney, PushOptions, PushResult, because
from sfera.gateway.profiles.tc_changes import with_changes
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.library import document_of
from sfera.gateway.state.model import Journey, Train
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.faults import InvalidInput
from sfera.protocol.profiles import (
    MAX_NUMBER,
    ProfileRef,
    as_number,
    version_order,
)
from sfera.protocol.times import parse_time
from sfera.protocol.xmlio import Element

_TIMES: Final = "*/TimingPointConstraints/@TP_latestArrivalTime | */TimingPointConstraints/*/@departureTime"


def span(jp: Element) -> tuple[float | None, float | None]:
    times = [time for text in jp.xpath(_TIMES) if (time := parse_time(str(text))) is not None]
    return min(times, default=None), max(times, default=None)


def store_journey(txn: Transaction, pushed: PushedJourney, options: PushOptions, result: PushResult) -> None:
    train = names.train_named(txn, pushed.keys)
    result.warnings += (because(pushed.place, warning) for warning in names.claim_short_forms(txn, train))
    entry: dict[str, Any] = {"kind": "JP", "company": train.company, "train": train.name}
    if train.journey and _is_repeat(train.journey, pushed, options):
        train.used_at = txn.now
        txn.save(train)
        result.profiles.append(entry | {"version": train.journey.version, "result": "unchanged"})
        return
    version, number = _next_version(train, pushed, options)
    body, edition = pushed.body, pushed.edition
    if pushed.status == "Update" and train.journey is not None:
        body, edition, warning = merged(
            *txn.library.element(train.journey.base), body, edition, txn.rules.company
        )
        if warning and options.strict:
            raise InvalidInput(because(pushed.place, warning))
        result.warnings += [because(pushed.place, warning)] if warning else []
    if body is pushed.body:
        document = document_of(str(train.key), edition, pushed.content_digest, pushed.packed)
        txn.unit.put_document(document)
        base, (starts_at, ends_at) = document.id, pushed.span
    else:
        base, (starts_at, ends_at) = txn.keep(train, edition, body), span(body)
    changed = with_changes(txn, train, body, edition)
    journey = Journey(
        version,
        number,
        pushed.status,
        edition.major,
        document=changed or base,
        base=base,
        at=txn.now,
        pushed_version=pushed.version,
        pushed_digest=pushed.digest,
        starts_at=starts_at,
        ends_at=ends_at,
    )
    skipped = versions.put_in_force(txn, train, journey, is_renewed=body is pushed.body and not changed)
    result.warnings += (
        because(pushed.place, f"not sent to device {each.device}: {each.reason}") for each in skipped
    )
    devices = [session.device for session in train.sessions.values() if session.jp_sent == number]
    if version != str(number):
        entry["integer_version"] = number
    result.profiles.append(
        entry | {"version": version, "result": "stored", "sent_to": devices} | pushed.losses
    )


def _is_repeat(current: Journey, pushed: PushedJourney, options: PushOptions) -> bool:
    if pushed.digest != current.pushed_digest:
        return False
    if options.renumber or pushed.version is None:
        return options.skip_unchanged
    return any(
        version is not None and version_order(pushed.version) == version_order(version)
        for version in (current.version, current.pushed_version)
    )


def _next_version(train: Train, pushed: PushedJourney, options: PushOptions) -> tuple[str, int]:
    current, version = train.journey, pushed.version
    following = 1 if current is None else current.number + 1
    if following > MAX_NUMBER:
        raise VersionConflict(
            because(pushed.place, f"the JP of {train.key} has the highest version that there is")
        )
    if version is None or (options.renumber and current is not None):
        return str(following), following
    own = as_number(version)
    if current is None:
        return version, 1 if own is None else own
    # An edition with integer versions knows the stored JP by its number.
    stored = str(current.number) if pushed.edition.integer_jp_version else current.version
    if version_order(version if own is None else str(own)) <= version_order(stored):
        problem = "with other content" if version_order(version) == version_order(stored) else "already"
        reason = (
            f"JP version {version} of {train.key} is refused: version {stored} is stored {problem}."
            " Push a higher version, or renumber"
        )
        raise VersionConflict(because(pushed.place, reason))
    return version, max(own or 0, following)


def release_held(txn: Transaction, stored: Sequence[ProfileRef], result: PushResult) -> None:
    """Sends the JPs that have waited for these SPs and TCs, which are new."""

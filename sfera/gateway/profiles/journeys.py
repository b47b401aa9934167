"""Stores a pushed JP: its train, its version, and what it keeps of the JP before."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Final

from msgspec.structs import replace

from sfera.gateway.delivery import jp as delivery
from sfera.gateway.delivery.outbox import Skipped
from sfera.gateway.profiles import held, names, tc_changes, versions
from sfera.gateway.profiles.merging import continues, merged
from sfera.gateway.profiles.pushed import NewJourney, PushedJourney, PushOptions, PushResult, because
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state.lacks import lacking, lacks_now
from sfera.gateway.state.library import Library, document_of
from sfera.gateway.state.model import Journey, Train
from sfera.gateway.state.numbers import check_numbers
from sfera.gateway.state.packing import unpacked_size
from sfera.gateway.state.transaction import Transaction
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.identity import TrainKey
from sfera.protocol.profiles import (
    MAX_NUMBER,
    as_number,
    is_void,
    segments,
    version_order,
)
from sfera.protocol.times import format_time, parse_time
from sfera.protocol.xmlio import Element

_QUICKLY_READ: Final = 200_000
_TIMES: Final = "*/TimingPointConstraints/@TP_latestArrivalTime | */TimingPointConstraints/*/@departureTime"


def span(jp: Element) -> tuple[float | None, float | None]:
    times = [time for text in jp.xpath(_TIMES) if (time := parse_time(str(text))) is not None]
    return min(times, default=None), max(times, default=None)


def ready_to_store(library: Library, pushed: PushedJourney, *, is_whole: bool) -> NewJourney:
    """`is_whole` says that it is known to lack nothing."""
    return NewJourney(
        pushed.keys,
        pushed.edition.major,
        pushed.version,
        pushed.status,
        pushed.content_digest,
        pushed.packed,
        pushed.span,
        pushed.place,
        pushed.issued_at,
        () if is_whole else lacking(library, pushed.edition, pushed.references, pushed.timing_points),
        _repeats(pushed.body),
        names.later_numbers(pushed.body),
    )


def _repeats(jp: Element) -> bool:
    ids = [each.get("SP_ID") for each in segments(jp)]
    return len(set(ids)) < len(ids)


def store_journey(txn: Transaction, pushed: NewJourney, options: PushOptions, result: PushResult) -> None:
    goes_on = partial(continues, txn, pushed)
    doubts = check_numbers(txn.unit, pushed.keys[0], pushed.place)
    train, warnings = names.train_named(txn, pushed.keys, goes_on, from_plan=options.from_plan)
    warnings += doubts + names.claim_short_forms(txn, train)
    result.warnings += (because(pushed.place, warning) for warning in warnings)
    is_notice = is_void(pushed.status) and not (options.cancel and pushed.status == "Invalid")
    if is_notice or (train.journey and _is_repeat(train.journey, pushed, options)):
        train.used_at = txn.now
        txn.save(train)
        result.profiles.append(_entry(train, "noted" if is_notice else "unchanged"))
        if is_notice and train.journey:
            reason = (
                f"a JP with the status {pushed.status} replaces nothing, so version {train.journey.version}"
                f" of {train.key} stays in force. To cancel the train, push an Invalid one with cancel"
            )
            result.warnings.append(because(pushed.place, reason))
        return
    if not train.sessions:
        look_again(txn, train)
    journey, legs_kept = _next_journey(txn, train, pushed, options, result)
    is_as_pushed = journey.document == journey.base and not legs_kept
    skipped = versions.put_in_force(txn, train, journey, is_renewed=is_as_pushed)
    result.warnings += _not_sent(skipped, pushed.place)
    entry = _entry(train, "stored") | _sent(txn, train)
    if journey.version != str(journey.number):
        entry["integer_version"] = journey.number
    result.profiles.append(entry | ({"legs_kept": legs_kept} if legs_kept else {}))


def _entry(train: Train, outcome: str) -> dict[str, Any]:
    version = train.journey and train.journey.version
    return {
        "kind": "JP",
        "company": train.company,
        "train": train.name,
        "version": version,
        "result": outcome,
    }


def _sent(txn: Transaction, train: Train) -> dict[str, Any]:
    journey = train.journeys[-1]
    sent = {"sent_to": [each.device for each in train.sessions.values() if each.jp_sent == journey.number]}
    return sent | ({"held": found} if (found := delivery.held_json(txn.library, train)) else {})


def _not_sent(skipped: Sequence[Skipped], place: Fault) -> list[Fault]:
    return [because(place, f"not sent to device {each.device}: {each.reason}") for each in skipped]


def _next_journey(
    txn: Transaction, train: Train, pushed: NewJourney, options: PushOptions, result: PushResult
) -> tuple[Journey, int]:
    """With how many legs it keeps of the one before."""
    try:
        version, number = _next_version(train, pushed, options)
    except VersionConflict:
        if not options.is_decided:
            raise
        # The train itself has changed its TC since, which takes a version.
        version, number = _next_version(train, pushed, PushOptions(renumber=True))
    # None while it is as it was pushed.
    body: Element | None = None
    edition, legs_kept = pushed.edition, 0
    stored = next((each for each in reversed(train.journeys) if not is_void(each.status)), None)
    if stored and pushed.status == "Update":
        whole, edition, legs_kept, warning = merged(txn, train, stored, pushed.body(), edition)
        if warning and options.strict:
            raise InvalidInput(because(pushed.place, warning))
        result.warnings += [because(pushed.place, warning)] if warning else []
        body = whole if legs_kept else None
    if stored and pushed.keys[0] in train.later_numbers:
        # Its devices know it by the number that it set out with, which stays its identifier (handbook 8.4).
        body = pushed.body() if body is None else body
        body[0] = txn.library.element_in(stored.base, edition)[0]
    if body is None:
        document = document_of(str(train.key), edition, pushed.content_digest, pushed.packed)
        txn.unit.put_document(document)
        base, (starts_at, ends_at) = document.id, pushed.span
        lacks, repeats, later = pushed.lacks, pushed.repeats, pushed.later_numbers
        if lacks and train.sessions and unpacked_size(pushed.packed) < _QUICKLY_READ:
            # What it lacked may have come in the last moment.
            lacks = lacking(txn.library, edition, *txn.library.needs(base))
    else:
        base, (starts_at, ends_at) = txn.keep(train, edition, body), span(body)
        lacks = lacking(txn.library, edition, *txn.library.needs(base))
        repeats, later = _repeats(body), names.later_numbers(body)
    names.claim_later_numbers(txn, train, later, pushed.keys[0])
    issued_before = train.journey.issued_at if train.journey else None
    journey = Journey(
        version,
        number,
        pushed.status,
        edition.major,
        document=base,
        base=base,
        at=txn.now,
        pushed_version=pushed.version,
        pushed_digest=pushed.digest,
        starts_at=starts_at,
        ends_at=ends_at,
        issued_at=issued_before if pushed.issued_at is None else pushed.issued_at,
        lacks=lacks,
        repeats=repeats,
    )
    return tc_changes.with_changes(txn, train, journey), legs_kept


def _is_repeat(current: Journey, pushed: NewJourney, options: PushOptions) -> bool:
    if pushed.digest != current.pushed_digest:
        return False
    if options.renumber or pushed.version is None:
        return options.from_plan
    return any(
        version is not None and version_order(pushed.version) == version_order(version)
        for version in (current.version, current.pushed_version)
    )


def _next_version(train: Train, pushed: NewJourney, options: PushOptions) -> tuple[str, int]:
    current, version = train.journey, pushed.version
    following = 1 if current is None else current.number + 1
    if following > MAX_NUMBER:
        raise VersionConflict(
            because(pushed.place, f"the JP of {train.key} has the highest version that there is")
        )
    if version is None and not options.renumber:
        _check_order(train, pushed)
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


def _check_order(train: Train, pushed: NewJourney) -> None:
    """Without versions, the time in the header says which JP is the later (handbook 4.4.1)."""
    stored = train.journey.issued_at if train.journey else None
    if stored is not None and pushed.issued_at is not None and pushed.issued_at < stored:
        reason = (
            f"the JP of {train.key} is refused: it has no version, its message is of"
            f" {format_time(pushed.issued_at)}, and one of {format_time(stored)} is stored."
            " To take it all the same, renumber"
        )
        raise VersionConflict(because(pushed.place, reason))


def release_held(txn: Transaction, key: TrainKey) -> PushResult:
    """For a train that has waited for SPs or TCs that are new."""
    if (train := txn.train(key)) is None:
        return PushResult()
    if (skipped := look_again(txn, train)) is not None:
        return PushResult([_entry(train, "released") | _sent(txn, train)], _not_sent(skipped, Fault("")))
    if train.journeys:
        held.wait(txn, train)
    return PushResult()


def look_again(txn: Transaction, train: Train) -> list[Skipped] | None:
    """None unless the JP in force has now become whole, and is sent. Then the devices that it skips."""
    journey, was_held = train.journey, delivery.held_from(train)
    if journey is None or not journey.lacks:
        return None
    lacks = lacks_now(txn.library, journey)
    train.journeys[-1] = replace(journey, lacks=lacks)
    held.look_again_later(txn, train)
    txn.save(train)
    if lacks:
        return None
    # The driver's changes could not be laid over a TC that was not there.
    train.journeys[-1] = tc_changes.with_changes(txn, train, train.journeys[-1])
    versions.renew_references(txn, train)
    if was_held:
        txn.tell(train, "JourneyProfileReleased", data={"JP_Version": journey.version})
    # A cab that has it already has asked for its SPs in vain, and asks again only when it comes again.
    return delivery.send_jp(txn, train)

"""Writing the Journey Profile."""

from collections.abc import Iterator, Mapping, Sequence

from sfera.plans.compile.constraints import constraints
from sfera.plans.compile.journey import (
    STOP_SKIP_PASS,
    Journey,
    PlacedEvent,
    marks_of,
    number_of,
    shown_runs,
    turns_at,
)
from sfera.plans.compile.layout import counted_events
from sfera.plans.compile.markup import Profile, holder, leaf, span, tag
from sfera.plans.compile.restrictions import Hit
from sfera.plans.compile.trains import LocalTime
from sfera.plans.model import Event, Plan, Stop
from sfera.plans.units import metres
from sfera.protocol.messages import zone
from sfera.protocol.times import format_time, time_or_none


def _duration(seconds: int) -> str | None:
    return f"PT{seconds}S" if seconds else None


def _stopping(stop: Stop) -> str:
    types = (
        tag(
            "StopType",
            leaf("teltsi_TrainActivityType", code),
            plannedStop=stop.planned,
            mandatoryStop=False if stop.on_request else None,
        )
        for code in stop.activities
    )
    return tag(
        "StoppingPointInformation",
        *types,
        openingDoorSide=stop.doors,
        centralisedOpening=stop.centralised_opening or None,
        relaxedCoupler=stop.relaxed_coupler or None,
    )


def _departure(event: Event, stop: Stop) -> str:
    return tag(
        "StoppingPointDepartureDetails",
        departureTime=time_or_none(event.departure),
        earliestDepartureTime=time_or_none(stop.earliest_departure),
        plannedDepartureTime=time_or_none(stop.planned_departure),
        minimumDwellTime=_duration(stop.dwell),
        trainHold=stop.hold or event.inactivation is not None or None,
        automaticClosing=stop.automatic_closing or None,
    )


def _timing_point(event: Event, placed: PlacedEvent, starts: bool, ends: bool, local_time: LocalTime) -> str:
    """At the two ends of a journey, arrival and departure are the start and end of the mission."""
    children = [tag("TimingPointReference", tag("TP_ID_Reference", TP_ID=placed.tp_id))]
    if event.stop:
        children.append(_stopping(event.stop))
        if event.departure is not None and not ends:
            children.append(_departure(event, event.stop))
    arrives = not (starts and event.departure is not None and not ends)
    time = event.arrival if arrives and event.arrival is not None else event.departure
    return tag(
        "TimingPointConstraints",
        *children,
        TP_StopSkipPass=STOP_SKIP_PASS[event.kind],
        TP_latestArrivalTime=time_or_none(event.arrival) if arrives else None,
        TP_PlannedLatestArrivalTime=time_or_none(event.planned_arrival) if arrives else None,
        arrivalWindow=_duration(event.window) if arrives else None,
        TP_alignment=event.alignment,
        TP_Information="End_of_Journey" if ends else None,
        daylightSaving=None if time is None else local_time.daylight_saving(time),
    )


def timing_points(journey: Journey) -> list[PlacedEvent]:
    """Those that the JP has. Of the lead, a device needs only a turnaround to follow the path."""
    shown = shown_runs(journey)
    return [*(mark for mark in journey.lead if turns_at(journey, mark) and mark.run in shown), *journey.calls]


def _unit_changes(journey: Journey) -> dict[int, list[tuple[int, int]]]:
    """By run, each offset from which a unit applies: on the way out of the stop at which it is formed."""
    changes: list[tuple[int, int, int]] = []
    for placed in marks_of(journey):
        if not changes or placed.unit != changes[-1][2]:
            changes.append((placed.run + turns_at(journey, placed), placed.offset, placed.unit))
    first = shown_runs(journey)[0]
    # What lies before the JP's first SP has happened.
    del changes[: max(sum(run < first for run, *_ in changes) - 1, 0)]
    if changes[0][0] != first:
        changes[0] = first, journey.runs[first].entry, changes[0][2]
    by_run: dict[int, list[tuple[int, int]]] = {}
    for run, offset, unit in changes:
        by_run.setdefault(run, []).append((offset, unit))
    return by_run


def _unit_reference(journey: Journey, tc_id: str, offset: int) -> str:
    return tag(
        "TrainCharacteristicsRef",
        leaf("TC_RU_ID", journey.company),
        TC_ID=tc_id,
        TC_VersionMajor=1,
        TC_VersionMinor=0,
        location=metres(offset),
    )


def _other_numbers(
    journey: Journey, changes: Mapping[int, list[tuple[int, int]]]
) -> Iterator[tuple[int, str]]:
    """Each run with its `Applicable_OTN`s: where the train has another number than its JP (handbook 6.3)."""
    own = number_of(journey)
    if all(unit.number in (own, "") for unit in journey.units):
        return
    turns = {mark.run: mark.offset for mark in marks_of(journey) if turns_at(journey, mark)}
    unit = changes[shown_runs(journey)[0]][0][1]
    for number in shown_runs(journey):
        run, written = journey.runs[number], []
        start, leaves = turns.get(number - 1, run.entry), turns.get(number, run.exit)
        for end, following in (*changes.get(number, ()), (leaves, None)):
            if following is not None and journey.units[following].number == journey.units[unit].number:
                unit = following
                continue
            if start != end and journey.units[unit].number not in (own, ""):
                written.append(
                    tag("Applicable_OTN", OTN=journey.units[unit].number, **span(*sorted((start, end))))
                )
            start, unit = end, unit if following is None else following
        yield number, holder("JP_ContextInformation", *written)


def _interruption(plan: Plan) -> str:
    for event in plan.events:
        if where := event.inactivation:
            since = event.departure if event.arrival is None else event.arrival
            return tag(
                "teltsi_InterruptionPoint",
                holder(
                    "teltsi_Location",
                    leaf("teltsi_CountryCodeISO", where.country),
                    leaf("teltsi_LocationPrimaryCode", str(where.location_code)),
                    leaf("teltsi_PrimaryLocationName", where.location_name),
                ),
                holder(
                    "teltsi_Interruption",
                    leaf("teltsi_InterruptionDateTime", format_time(since or 0)),
                    leaf("teltsi_InterruptionDescription", where.description),
                ),
            )
    return ""


def journey_content(
    plan: Plan,
    journey: Journey,
    im: str,
    versions: Mapping[str, tuple[int, int]],
    tc_ids: Mapping[int, str],
    hits: Sequence[Hit],
    local_time: LocalTime,
) -> str:
    """What a JP holds. `versions` has the version of each SP, and `tc_ids` the TC of each unit."""
    children = {number: [zone(im)] for number in shown_runs(journey)}
    events = {id(mark): event for mark, event in zip(marks_of(journey), counted_events(plan), strict=True)}
    for placed in timing_points(journey):
        event = events[id(placed)]
        starts = placed is journey.calls[0] and event.id == journey.origin
        ends = placed is journey.calls[-1] and plan.ends_journey
        children[placed.run].append(_timing_point(event, placed, starts, ends, local_time))
    # Sorted, so that the JP does not depend on the order in which restrictions came.
    for number, _, written in sorted(
        {(hit.piece.number, hit.start, each) for hit in hits for each in constraints(hit, im)}
    ):
        children[number].append(written)
    changes = _unit_changes(journey)
    for number, found in changes.items():
        children[number] += (_unit_reference(journey, tc_ids[unit], offset) for offset, unit in found)
    for number, written in _other_numbers(journey, changes):
        children[number].append(written)
    segments = (
        tag(
            "SegmentProfileReference",
            *content,
            SP_ID=(run := journey.runs[number]).sp_id,
            SP_VersionMajor=versions[run.sp_id][0],
            SP_VersionMinor=versions[run.sp_id][1],
            SP_Direction="Nominal" if run.nominal else "Reverse",
        )
        for number, content in children.items()
    )
    return "".join((journey.identification, *segments, _interruption(plan)))


def journey_profile(journey: Journey, content: str) -> Profile:
    """It has no `JP_Version`: the gateway gives it the next one."""
    return Profile(
        "JP", "_".join(journey.trains[0]), tag("JourneyProfile", content, JP_Status="Valid").encode()
    )


def withdrawn_profile(journey: Journey) -> Profile:
    """SFERA has no cancellation. `Unavailable` would leave the earlier JP in force, so this is `Invalid`."""
    xml = tag("JourneyProfile", journey.identification, JP_Status="Invalid")
    return Profile("JP", "_".join(journey.trains[0]), xml.encode())

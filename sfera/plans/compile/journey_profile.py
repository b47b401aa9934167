"""Writing the Journey Profile."""

from collections.abc import Mapping, Sequence

from sfera.plans.compile.layout import STOP_SKIP_PASS, Journey, PlacedEvent, counted_events, turns_at
from sfera.plans.compile.markup import Profile, holder, leaf, tag
from sfera.plans.compile.restrictions import Hit, constraint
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


def _unit_references(journey: Journey, tc_ids: Mapping[int, str]) -> dict[int, list[str]]:
    """By run. A unit applies from the stop at which it is formed, on the way out of it."""
    references: dict[int, list[str]] = {}
    unit = None
    for placed in journey.calls:
        if placed.unit != unit:
            reference = tag(
                "TrainCharacteristicsRef",
                leaf("TC_RU_ID", journey.company),
                TC_ID=tc_ids[placed.unit],
                TC_VersionMajor=1,
                TC_VersionMinor=0,
                location=metres(placed.offset),
            )
            references.setdefault(placed.run + turns_at(journey, placed), []).append(reference)
            unit = placed.unit
    return references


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
    versions: Sequence[tuple[int, int]],
    tc_ids: Mapping[int, str],
    hits: Sequence[Hit],
    local_time: LocalTime,
) -> str:
    """What a JP holds. `versions` has the SP version of each run, and `tc_ids` the TC of each unit."""
    children: list[list[str]] = [[zone(im)] for _ in journey.runs]
    for event, placed in zip(counted_events(plan), journey.calls, strict=True):
        starts = placed is journey.calls[0] and event.id == journey.origin
        ends = placed is journey.calls[-1] and plan.ends_journey
        children[placed.run].append(_timing_point(event, placed, starts, ends, local_time))
    # Sorted, so that the JP does not depend on the order in which restrictions came.
    for number, _, written in sorted({(hit.run, hit.start, constraint(hit)) for hit in hits}):
        children[number].append(written)
    for number, references in _unit_references(journey, tc_ids).items():
        children[number] += references
    segments = (
        tag(
            "SegmentProfileReference",
            *content,
            SP_ID=run.sp_id,
            SP_VersionMajor=major,
            SP_VersionMinor=minor,
            SP_Direction="Nominal" if run.nominal else "Reverse",
        )
        for run, content, (major, minor) in zip(journey.runs, children, versions, strict=True)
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

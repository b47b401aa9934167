"""Compiling plans on a large network: `python -m benchmarks.plans`.

The network has 10,000 elements: 25 single-track lines with passing loops. Each plan has 50 events over
about 100 elements. Stops are at the infrastructure's timing points. Every passage is at a position of its
own, the worst case: each makes a new minor version of an SP, which grows with the number of plans.

A run is timed in CPU seconds, from the plans' JSON to the profiles' XML, in a process of its own.
"""

import json
import random
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

from sfera.plans import MemoryRecords, Outcome, Planner, read_infrastructure, read_plans, status_messages
from sfera.plans.compile.restrictions import EARLY, LATE
from sfera.protocol.times import format_time
from sfera.protocol.xmlio import parse

LINES, BLOCKS, EVENTS, PLANS = 25, 100, 50, 1000
LENGTH = 2_000_000
MIDNIGHT = 1_803_945_600
MAX_SECONDS, MAX_MEGABYTES, MAX_GROWTH = 20, 500, 12
# A block is open line, a loop of two tracks, and more open line.
PARTS = ("in", "main", "loop", "out")
ELEMENTS = LINES * BLOCKS * len(PARTS)
HEADING = {"issuedAt": format_time(MIDNIGHT), "configurationDataVersionRef": "1"}
SLOWED, SLOW_FROM, SLOW_UNTIL = "0-50-in", MIDNIGHT + 8 * 3600, MIDNIGHT + 12 * 3600

Json = dict[str, Any]


@dataclass
class Result:
    loading: float
    compiling: float
    megabytes: float
    profiles: int
    on_element: int
    touched: int
    recompiled: int
    exact: bool
    restricting: float
    per_report: float


def _coordinate(element: str, offset: int) -> Json:
    return {"onLinearElement": element, "offsetFromOrigin": offset}


def _network() -> bytes:
    blocks = [(line, block) for line in range(LINES) for block in range(BLOCKS)]
    names = [f"{line}-{block}-{part}" for line, block in blocks for part in PARTS]
    joints = [
        (f"{line}-{block}-{a}", f"{line}-{block}-{b}")
        for line, block in blocks
        for a, b in (("in", "main"), ("in", "loop"), ("main", "out"), ("loop", "out"))
    ] + [(f"{line}-{block - 1}-out", f"{line}-{block}-in") for line, block in blocks if block]
    marks = range(0, LENGTH, LENGTH // 4)
    slopes = [{"pos": pos, "samplePointSlope": 10 * index - 15} for index, pos in enumerate(marks)]
    speeds = {"staticSpeedProfile": [{"pos": 0, "speed": 120}, {"pos": LENGTH // 2, "speed": 100}]}
    topology = {
        "linearElements": [{"id": name, "lengthOfNetLinearElement": LENGTH} for name in names],
        "netRelations": [{"elementA": a, "elementB": b, "isOnOriginOfElementB": True} for a, b in joints],
    }
    stops = [name for name in names if name.endswith(("main", "loop"))]
    points = [{"id": f"tp-{name}", "topologicalCoordinate": _coordinate(name, LENGTH // 2)} for name in stops]
    areas = {
        "topoAreas": topology,
        "sampledGeometryAreas": {
            "sampledLinearElementGeometries": [{"id": n, "slopes": slopes} for n in names]
        },
        "propertiesAreas": {
            "linearElementSpeedProfiles": [{"id": n, "sameDirProfile": speeds} for n in names]
        },
        "functionalAreas": {"timingPoints": points},
    }
    return json.dumps({key: [area] for key, area in areas.items()}).encode()


def _movement(number: int, chance: random.Random) -> tuple[bytes, tuple[float, float] | None]:
    """A plan, and the times between which it is on the slowed element, if it runs over that."""
    line, first = chance.randrange(LINES), chance.randrange(BLOCKS - 34)
    path = [
        f"{line}-{block}-{part}"
        for block in range(first, first + 34)
        for part in ("in", chance.choice(("main", "loop")), "out")
    ][:: chance.choice((1, -1))][: 2 * EVENTS - 1]
    start = MIDNIGHT + chance.randrange(20 * 3600)
    events, times = [], []
    for index in range(EVENTS):
        element, arrival = path[2 * index], start + 180 * index
        stops = element.endswith(("main", "loop"))
        offset = LENGTH // 2 if stops else chance.randrange(1, LENGTH)
        event = {
            "id": f"e{index}",
            "position": {"hasTopoCoordinate": _coordinate(element, offset)},
            "pathToNextEvent": path[2 * index + 1 : 2 * index + 2],
            "scheduledArrival": format_time(arrival),
        }
        if stops:
            description = {"scheduledDeparture": format_time(arrival + 45), "doorActivity": {}}
            event |= {"plannedType": "stop", "scheduledType": "stop", "stopDescription": description}
        events.append(event)
        times.append((arrival, arrival + 45 * stops))
    unit = {"physicalTrainUnit": {"trainRunningNumber": str(number)}, "scheduledTrainLength": 150}
    plan = HEADING | {"id": f"run-{number}", "operationalTrainUnits": [unit], "movementEvents": events}
    window = None
    if SLOWED in path:
        place = path.index(SLOWED)
        window = times[max((place - 1) // 2, 0)][0], times[min(place // 2 + 1, EVENTS - 1)][1]
    return json.dumps(plan).encode(), window


def _restriction() -> bytes:
    area = {
        "linearElementSections": [
            {"onElement": SLOWED, "endOffsetFromOrigin": LENGTH, "appliesInBothDirections": True}
        ],
        "specificRestrictions": [{"restrictedAspects": [{"speedRestriction": {"maxSpeed": 40}}]}],
    }
    event = {"id": "e", "creationTime": format_time(SLOW_FROM), "removalTime": format_time(SLOW_UNTIL)}
    return json.dumps(
        HEADING | {"id": "works", "restrictionEvents": [event | {"restrictionArea": area}]}
    ).encode()


def _submit(planner: Planner, records: MemoryRecords, data: bytes) -> tuple[Outcome, float]:
    started = time.process_time()
    outcome = planner.submit(read_plans(data)[0], records, company="9910")
    records.save(outcome)
    if not outcome.accepted:
        raise RuntimeError(f"the benchmark's plan is rejected: {outcome.faults}")
    return outcome, time.process_time() - started


def _per_report(records: MemoryRecords, repeats: int = 5000) -> float:
    """A report from the middle of a journey, with a position and five forecasts."""
    journey = records.journey("run-0")
    assert journey is not None
    call, *ahead = journey.calls[EVENTS // 2 : EVENTS // 2 + 6]
    parts = [
        f'<PositionSpeed SP_ID="{journey.runs[call.run + 1].sp_id}" location="12.5" speed="80"/>',
        f'<PreviousTimingPoint TP_ID="{call.tp_id}" TP_Pass_Stop_Depart="Departed"/>',
        *(
            f'<TimingPointEstimation TP_ID="{c.tp_id}" forecastedArrival="{format_time(c.latest)}"/>'
            for c in ahead
        ),
    ]
    report, progress = parse(f"<B2G_StatusReport>{''.join(parts)}</B2G_StatusReport>".encode()), None
    started = time.process_time()
    for _ in range(repeats):
        _, progress = status_messages(report, journey, progress, MIDNIGHT)
    return (time.process_time() - started) / repeats


def _run(plans: int) -> Result:
    data, chance = _network(), random.Random(1)
    started = time.process_time()
    planner, records = Planner(read_infrastructure(data), "9901"), MemoryRecords()
    loading, compiling, profiles, windows = time.process_time() - started, 0.0, 0, {}
    for number in range(plans):
        plan, window = _movement(number, chance)
        outcome, seconds = _submit(planner, records, plan)
        compiling += seconds
        profiles += len(outcome.profiles)
        if window:
            windows[outcome.plan.id] = window
    touched = {
        name
        for name, (enters, leaves) in windows.items()
        if enters - EARLY < SLOW_UNTIL and leaves + LATE > SLOW_FROM
    }
    outcome, restricting = _submit(planner, records, _restriction())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Result(
        loading,
        compiling,
        peak / 1e6,
        profiles,
        on_element=len(windows),
        touched=len(touched),
        recompiled=len(outcome.recompiled),
        exact=set(outcome.recompiled) == touched,
        restricting=restricting,
        per_report=_per_report(records),
    )


def _measure(plans: int) -> Result:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        result = pool.submit(_run, plans).result()
    print(
        f"{plans:,} plans of {EVENTS} events: {result.compiling:.1f} s for {result.profiles:,} profiles, "
        f"after {result.loading:.1f} s to load {ELEMENTS:,} elements; {result.megabytes:.0f} MB\n"
        f"  one restriction: {result.on_element} trains use its element, it touches {result.touched}, and "
        f"{result.recompiled} are compiled again, in {result.restricting * 1000:.0f} ms\n"
        f"  one status report to its upstream messages: {result.per_report * 1e6:.0f} µs",
        flush=True,
    )
    return result


def main() -> int:
    """Prints the figures, and returns 1 if a target is missed."""
    # A short run varies with the machine's load, so it is made on both sides of the long one.
    small, large, again = _measure(PLANS), _measure(10 * PLANS), _measure(PLANS)
    growth = large.compiling / ((small.compiling + again.compiling) / 2)
    targets = {
        f"{PLANS:,} plans in under {MAX_SECONDS} s": small.loading + small.compiling < MAX_SECONDS,
        f"{PLANS:,} plans in under {MAX_MEGABYTES} MB": small.megabytes < MAX_MEGABYTES,
        f"ten times the plans in at most {MAX_GROWTH} times as long ({growth:.1f})": growth <= MAX_GROWTH,
        "a restriction compiles exactly the trains that it touches": small.exact and large.exact,
    }
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())

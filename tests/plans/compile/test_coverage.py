"""Random lines, plans, restrictions and updates: the cab's JP covers each metre where the train can meet one.

The expectation is worked out on one axis along the line, with no part of the compiler.
"""

import random
from itertools import pairwise
from typing import NamedTuple

import pytest

from sfera.plans import status_messages
from tests.plans.builders import (
    EIGHT,
    Office,
    at,
    event,
    heading,
    movement,
    network,
    previous,
    profiles,
    status_report,
    unit,
)
from tests.plans.dialects import ccs, in_each_dialect

BEHIND = {"head": 1, "center": 0.5, "rear": 0}


class Line:
    """Elements lie either way round. Some joints have a siding, and some elements a speed for each way."""

    def __init__(self, chance):
        self.lengths = {f"E{n}": chance.choice((150, 600, 2500)) for n in range(chance.randint(4, 8))}
        self.rising = {name: chance.random() < 0.5 for name in self.lengths}
        self.starts, self.length = {}, 0
        for name, length in self.lengths.items():
            self.starts[name], self.length = self.length, self.length + length
        relations, sidings = [], {}
        for low, high in pairwise(self.lengths):
            ends = (low, not self.rising[low]), (high, self.rising[high])
            relations.append((*ends[0], *ends[1]))
            if chance.random() < 0.3:
                sidings[f"{low}-siding"] = 300
                relations.append((*chance.choice(ends), f"{low}-siding", True))
        profile = {
            way: {"staticSpeedProfile": [{"speed": speed}]}
            for way, speed in (("sameDirProfile", 90), ("oppositeDirProfile", 80))
        }
        speeds = [{"id": name, **profile} for name in self.lengths if chance.random() < 0.3]
        self.data = network(
            self.lengths | sidings, relations, propertiesAreas={"linearElementSpeedProfiles": speeds}
        )

    def element(self, x):
        return next(name for name, start in reversed(self.starts.items()) if start <= x)

    def offset(self, name, x):
        along = x - self.starts[name]
        return along if self.rising[name] else self.lengths[name] - along

    def between(self, x, y):
        names, (first, last) = list(self.lengths), (self.element(each) for each in (x, y))
        first, last = names.index(first), names.index(last)
        return names[first + 1 : last] if first < last else names[last + 1 : first][::-1]

    def pieces(self, low, high):
        for name, start in self.starts.items():
            if (ends := (max(low, start), min(high, start + self.lengths[name]))) and ends[0] < ends[1]:
                yield name, *(self.offset(name, x) for x in ends)


class Call(NamedTuple):
    x: int
    rising: bool
    alignment: str
    stops: bool
    activity: str


class Train:
    def __init__(self, chance, line):
        self.line, self.lengths, self.delay, self.calls = (
            line,
            (chance.choice((60, 350)), chance.choice((120, 700))),
            0,
            [],
        )
        places = list(range(7, line.length, 10))
        rising = chance.random() < 0.5
        for leg in range(chance.choice((1, 1, 2, 3))):
            ahead = [
                x for x in places if not leg or (x > self.calls[-1].x if rising else x < self.calls[-1].x)
            ]
            if not ahead:
                break
            if leg:
                self.calls[-1] = self.calls[-1]._replace(stops=True, activity="turnAround")
            for x in sorted(chance.sample(ahead, min(chance.randint(2, 4), len(ahead))), reverse=not rising):
                self.calls.append(Call(x, rising, chance.choice(list(BEHIND)), chance.random() < 0.5, ""))
            rising = not rising
        for index in (0, -1):
            self.calls[index] = self.calls[index]._replace(stops=True)
        plain = [n for n, call in enumerate(self.calls[1:-1], 1) if call.stops and not call.activity]
        self.join = chance.choice(plain) if plain else None

    def plan(self, first, issued):
        events = []
        for number, call in enumerate(self.calls):
            minute, name = 5 * number + self.delay, self.line.element(call.x)
            activities = [{"trainUnitActivityType": "turnAroundActivity"}] if call.activity else []
            if number == self.join:
                activities = [
                    {
                        "trainUnitActivityType": "joinActivity",
                        "actualTrainUnitIndex": 0,
                        "targetTrainUnitIndex": 1,
                    }
                ]
            via = self.line.between(call.x, self.calls[number + 1].x) if number + 1 < len(self.calls) else []
            departure, stop = minute + 1 if call.stops else None, {"trainUnitActivities": activities}
            events.append(
                event(
                    f"e{number}",
                    name,
                    self.line.offset(name, call.x),
                    minute,
                    departure,
                    via,
                    stop,
                    alignment=call.alignment,
                )
            )
        units = [unit(scheduledTrainLength=each) for each in self.lengths]
        return movement(events[first:], issued=issued, operationalTrainUnits=units)

    def length_at(self, number):
        return self.lengths[self.join is not None and number >= self.join]

    def covers(self, left):
        """Each direction with the lowest and the highest x, from the call that the train has `left` on."""
        for number in range(max(left, 0), len(self.calls) - 1):
            call, after = self.calls[number : number + 2]
            ends = []
            for each, length in ((call, self.length_at(number)), (after, self.length_at(number + 1))):
                behind = BEHIND[each.alignment] * length * (1 if each.rising else -1)
                ends += each.x - behind, each.x - behind + length * (1 if each.rising else -1)
            yield after.rising, min(ends), max(ends)


class Works(NamedTuple):
    low: int
    high: int
    rising: bool | None
    speed: int
    times: tuple[int, int]

    def plan(self, line, name, issued):
        sections = [
            {
                "onElement": element,
                "startOffsetFromOrigin": (end if self.rising is False else start) * 1000,
                "endOffsetFromOrigin": (start if self.rising is False else end) * 1000,
                "appliesInBothDirections": self.rising is None,
            }
            for element, start, end in line.pieces(self.low, self.high)
        ]
        aspects = [{"restrictedAspects": [{"speedRestriction": {"maxSpeed": self.speed}}]}]
        area = {"linearElementSections": sections, "specificRestrictions": aspects}
        period = {"creationTime": at(self.times[0]), "removalTime": at(self.times[1])}
        return heading(name, issued) | {"restrictionEvents": [{"id": "e", **period, "restrictionArea": area}]}


def limits(jp):
    """By element and direction: the offsets, speed and times of each limit, on each pass."""
    found = {}
    for reference in jp.iter("SegmentProfileReference"):
        key = reference.get("SP_ID").partition("~")[0], reference.get("SP_Direction") == "Nominal"
        found.setdefault(key, []).extend(
            (
                float(each.get("startLocation")),
                float(each.get("endLocation")),
                int(each[0].get("ASR_Speed")),
                each.get("startTime"),
                each.get("endTime"),
            )
            for each in reference.iter("TemporaryConstraints")
        )
    return found


def assert_covered(line, jp, rising, low, high, works):
    found, wanted = limits(jp), (works.speed, *map(at, works.times))
    names = list(line.lengths)
    for name, *offsets in line.pieces(max(low, works.low), min(high, works.high)):
        own = [each for each in found.get((name, line.rising[name] == rising), ()) if each[2:] == wanted]
        if any(start <= min(offsets) and max(offsets) <= end for start, end, *_ in own):
            continue
        # Beyond a fork or a turnaround, it stands on the end of the nearest SP, which the train is on too.
        stand_ins = [
            (
                other,
                line.offset(
                    other, line.starts[other] + line.lengths[other] * (names.index(other) < names.index(name))
                ),
                each,
            )
            for other in names
            for each in found.get((other, line.rising[other] == rising), ())
            if other != name and each[2:] == wanted
        ]
        assert any(each[0] <= end <= each[1] and each[1] - each[0] == 1 for _, end, each in stand_ins), (
            name,
            offsets,
            works,
        )


def play(seed, dialect):
    chance = random.Random(seed)
    line = Line(chance)
    train, office, in_force = Train(chance, line), Office(line.data), {}
    reports, left, listed, jp, checked = chance.random() < 0.7, -1, 0, None, 0

    def held(outcome):
        return next(reversed(profiles(outcome, "JP")), jp)

    jp = held(office.accept(dialect(train.plan(0, -60))))
    for step in range(12):
        action, name = (
            chance.choice(("restrict", "restrict", "lift", "run", "run", "update")),
            f"works-{chance.randrange(4)}",
        )
        if action == "restrict":
            low, start = chance.randrange(0, line.length - 10, 5), chance.randint(-150, 200)
            high = min(low + chance.choice((20, 400, 3000)), line.length)
            in_force[name] = Works(
                low, high, chance.choice((None, True, False)), 10 + step, (start, start + 30)
            )
            jp = held(office.accept(dialect(in_force[name].plan(line, name, step))))
        elif action == "lift" and in_force.pop(name, None):
            outcome = office.planner.cancel(office.records.plan("restriction", name), office.records)
            office.records.save(outcome)
            jp = held(outcome)
        elif action == "run" and left < len(train.calls) - 2:
            left, journey = left + 1, office.records.journey("run-1")
            call = next((each for each in journey.calls if each.event == f"e{left}"), None)
            if reports and call:
                report = status_report(previous(call.tp_id, "Departed" if call.kind == "stop" else "Passed"))
                now = EIGHT + 60 * (5 * left + train.delay + 1)
                office.records.save_progress(
                    "run-1", status_messages(report, journey, office.records.progress("run-1"), now)[1]
                )
        elif action == "update":
            # A dispatcher may leave out a call that the train has not come to, but not the join.
            listed = max(listed, min(left + chance.randint(0, 2), len(train.calls) - 1))
            listed = min(listed, train.join) if train.join and left < train.join else listed
            train.delay += chance.choice((0, 7))
            jp = held(office.accept(dialect(train.plan(listed, step)), now=EIGHT + 60 * (5 * left + 1)))
        speeds = {each.speed for each in in_force.values()}
        assert {int(each) for each in jp.xpath(".//@ASR_Speed")} <= speeds
        journey = office.records.journey("run-1")
        last = journey.units[journey.calls[-1].unit]
        assert (last.length / 1000 if dialect is ccs else last.brake_percentage) == train.length_at(
            len(train.calls)
        )
        # Its times are those of the plan give or take three hours, which all these restrictions are within.
        for rising, low, high in train.covers(left):
            for works in in_force.values():
                if (
                    works.rising in (None, rising)
                    and works.times[1] > 5 * len(train.calls) + train.delay - 180
                ):
                    assert_covered(line, jp, rising, low, high, works)
                    checked += works.low < high and low < works.high
    return checked


@in_each_dialect
@pytest.mark.parametrize("first", range(0, 120, 40))
def test_each_metre_where_the_train_can_meet_a_restriction_is_covered(dialect, first):
    assert sum(play(seed, dialect) for seed in range(first, first + 40)) > 200

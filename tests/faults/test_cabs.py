"""Seeded days of a train on real brokers, against a model of the cab and a model of the plan.

Whenever things are quiet and a cab has spoken, it holds the stored journey, or the last whole one while that
is held. A cab that has a journey is never sent one that it cannot complete.
"""

import os
import random
from contextlib import ExitStack, suppress

import pytest

from tests.support import xml
from tests.support.device import result
from tests.support.gateway import Gateway
from tests.support.processes import wait_for

STEPS = 120
# More seeds than the usual ones, as in CAB_SEEDS=40.
SEEDS = range(int(os.environ.get("CAB_SEEDS", 2)))
DAS = "DAS not connected to ATP"


class Cab:
    """Like SBB's app: a clean session, one handshake, and one try at a JP's profiles."""

    def __init__(self, day, name):
        self.day, self.name, self.edition = day, name, day.chance.choice(xml.EDITIONS)
        self.acknowledges, self.journey, self.device = day.chance.random() < 0.3, None, None
        self.connect()
        self.device.handshake()
        self.adopt(self.device.fetch_jp())

    def connect(self):
        self.device = self.day.gateways[0].device(self.name, edition=self.edition)

    def disconnect(self):
        self.read()
        self.device.close()
        self.device = None

    def tell(self, content):
        return result(self.device.tell(content, timestamp=self.day.gateways[0].time()))

    def read(self):
        while self.device.from_ground():
            root = self.device.take("*")
            if self.acknowledges:
                self.device.answer(root)
            if (jp := root.find("*/JourneyProfile")) is not None:
                assert self.adopt(jp) or self.journey is None, "a JP that cannot be completed"

    def adopt(self, jp):
        legs = jp.xpath("*[@SP_ID]")
        sps = self.device.ask("".join(xml.sp_request(each.get("SP_ID"), "1", "0") for each in legs))
        (tc,) = jp.iter("TrainCharacteristicsRef")
        tcs = self.device.ask(xml.tc_request(tc.get("TC_ID"), major=tc.get("TC_VersionMajor"), minor="0"))
        if sps.xpath("//@SP_Status") or result(tcs):
            return False
        version, features = int(jp.get("JP_Version")), tcs.find(".//TC_Features")
        assert self.journey is None or self.journey[0] <= version, "an older JP after a newer one"
        timetable = [
            (each.get("SP_ID"), each.xpath("string(*/@TP_latestArrivalTime)")[11:16]) for each in legs
        ]
        self.journey = (
            version,
            timetable,
            int(features.get("trainLength")),
            int(features.get("trainMaxSpeed")),
        )
        return True


class Day:
    """The plan is a timetable, a length and a speed. `served` is the last such that was whole."""

    def __init__(self, gateways, seed):
        self.gateways, self.chance = gateways, random.Random(seed)
        self.gateway.push(xml.journey())
        self.timetable, self.tc, self.length, self.speed = self.times("ABC", 0), 1, 200, 160
        self.served, self.to_come, self.unused = self.plan, {}, iter(range(10_000))
        self.served_tc, self.stated = self.tc, (None, None)
        self.cabs = [Cab(self, "first")]

    @property
    def gateway(self):
        return self.chance.choice(self.gateways)

    @property
    def plan(self):
        return self.timetable, self.length, self.speed

    @property
    def is_held(self):
        return not self.to_come.keys().isdisjoint([self.tc, *(name for name, _ in self.timetable)])

    @staticmethod
    def times(route, minute):
        return [
            (name, "{:02}:{:02}".format(*divmod(480 + minute + 10 * n, 60))) for n, name in enumerate(route)
        ]

    def skip(self, seconds):
        for gateway in self.gateways:
            gateway.skip(seconds)

    def route_from(self, start):
        route = [start, *self.chance.sample("BC", self.chance.randint(0, 2))]
        if self.chance.random() < 0.3:
            route.append(name := f"N{next(self.unused)}-")
            self.to_come[name] = xml.sp(name)
        return route

    def push_jp(self, route, minute, **options):
        edition = self.chance.choice(xml.EDITIONS)
        jp = xml.jp(None, route=route, minute=minute, edition=edition, **options)
        self.gateway.push(jp.replace('TC_VersionMajor="1"', f'TC_VersionMajor="{self.tc}"'), edition=edition)

    def push(self, _):
        route, minute = self.route_from("A"), self.chance.randint(0, 9)
        if self.chance.random() < 0.3:
            self.tc, self.length = self.tc + 1, self.chance.randint(1, 9) * 100
            self.to_come[self.tc] = xml.tc(major=self.tc, trainLength=self.length, trainMaxSpeed=160)
        self.push_jp(route, minute)
        self.timetable = self.times(route, minute)

    def update(self, _):
        """From any leg but the first, a minute later. The route may then pass an SP twice."""
        if len(self.timetable) > 1:
            kept = self.chance.randrange(1, len(self.timetable))
            start, time = self.timetable[kept]
            minute = int(time[:2]) * 60 + int(time[3:]) - 480 + 1
            route = self.route_from(start)
            self.push_jp(route, minute, status="Update", tc_owner=None)
            # Which of two passes it means is for `test_loops.py`.
            stored = self.gateway.http.get(f"/v1/trains/{xml.RU}/{xml.TRAIN}/jp").text.count(" SP_ID=")
            meant = stored - len(route)
            assert self.timetable[meant][0] == start
            self.timetable = self.timetable[:meant] + self.times(route, minute)

    def push_what_is_missing(self, _):
        for name in self.chance.sample(list(self.to_come), min(len(self.to_come), 3)):
            self.gateway.push(self.to_come.pop(name))

    def push_no_journey(self, _):
        self.gateway.push(xml.jp(None, route="", status=self.chance.choice(("Unavailable", "Invalid"))))

    def change(self, cab):
        if cab.device:
            self.skip(1)
            length, speed = self.chance.choice((150, 200)), self.chance.choice((80, 160))
            assert cab.tell(xml.report(xml.tc_change(trainLength=length, trainMaxSpeed=speed))) == "OK"
            # What it has said before is no news. A TC that is still to come will settle the length.
            if length != self.stated[0]:
                self.served = self.served[0], length, self.served[2]
                self.length = length if self.tc == self.served_tc else self.length
            self.served, self.speed, self.stated = (*self.served[:2], speed), speed, (length, speed)

    def enter_hole(self, cab):
        if cab.device:
            cab.device.catch_up()
            cab.disconnect()

    def speak(self, cab):
        if cab.device is None:
            self.skip(40)
            cab.connect()
        assert cab.tell(xml.report(xml.position())) == "OK"
        cab.read()

    def join(self, _):
        if len(self.cabs) < 4:
            self.cabs.append(Cab(self, f"cab-{len(self.cabs)}"))

    def take_over(self, cab):
        if cab.device:
            tag = "B2G_StatusReport" if cab.edition == "2.01" else "Reported_DAS_DrivingMode"
            self.skip(1)
            assert cab.tell(f'<{tag} DAS_drivingMode="{DAS}"/>') == "OK"
            assert [each["device"] for each in self.gateway.train()["devices"] if each["driving"]] == [
                cab.name
            ]

    def restart(self, _):
        """The embedded broker goes with its gateway, and the cabs come back later."""
        gateway = self.gateway
        for cab in self.cabs if "broker" not in gateway.settings else ():
            self.enter_hole(cab)
        gateway.restart()

    def check(self, cab):
        self.speak(cab)
        self.skip(2)

        def is_right():
            cab.read()
            # One that joined while the JP was held has none.
            return cab.journey[1:] == self.served if cab.journey else self.is_held

        with suppress(AssertionError):
            wait_for(is_right, "the journey", 10)
        assert is_right(), (cab.journey, self.served)
        assert (self.gateway.train()["held"] is not None) == self.is_held

    def run(self):
        weights = {
            self.push: 10,
            self.update: 10,
            self.push_what_is_missing: 12,
            self.push_no_journey: 2,
            self.change: 8,
            self.enter_hole: 12,
            self.speak: 8,
            self.join: 3,
            self.take_over: 5,
            self.restart: 1.5,
            self.check: 12,
        }
        for step in self.chance.choices(list(weights), list(weights.values()), k=STEPS):
            step(self.chance.choice(self.cabs))
            if not self.is_held:
                self.served, self.served_tc = self.plan, self.tc
        while self.to_come:
            self.push_what_is_missing(None)
        self.served = self.plan
        for cab in self.cabs:
            self.check(cab)
        stored = int(self.gateway.train()["jp"]["version"])
        assert [cab.journey[0] for cab in self.cabs] == [stored] * len(self.cabs)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_gateway(start_gateway, on_each_broker, seed):
    Day([start_gateway(**on_each_broker)], seed).run()


@pytest.mark.parametrize("seed", SEEDS)
def test_two_gateways(mosquitto, postgres_server, tmp_path, seed):
    shared = {"broker": mosquitto.url, "database": postgres_server.new_database()}
    with ExitStack() as stack:
        Day([stack.enter_context(Gateway(tmp_path / name, **shared)) for name in "ab"], 100 + seed).run()

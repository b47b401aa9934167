"""One site's share, in rounds: a load that gets through, some faults, and then the accounts."""

import math
import random
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime

from tests.faults.campaign.cabs import Cabs
from tests.faults.campaign.plan import rounds
from tests.faults.ledger import Ledger
from tests.faults.office import Office
from tests.support.processes import wait_for

DRIVEN = [f"{100 + n}_2027-03-02" for n in range(8)]
# Enough for a push of all to be prepared in a worker process, and stored in several commits.
_PARKED = [f"{200 + n}_2027-03-02" for n in range(130)]
_PUSH_PAUSE = 0.2
# A cab whose line keeps breaking waits up to 60 s for its next copy of a JP.
_PATIENCE = 90
_SHOWN = 10


@dataclass
class Outcome:
    """`faults` are counted by kind and part."""

    faults: Counter = field(default_factory=Counter)
    traffic: Counter = field(default_factory=Counter)
    failed_rounds: int = 0
    longest_recovery: float = 0


class Run:
    """Writes what it does, with the time, to `faults.log` in `directory`."""

    def __init__(self, set_up, directory, disk, seed):
        self._set_up, self._directory, self._disk, self._seed = set_up, directory, disk, seed
        self._ledger, self._outcome = Ledger([*DRIVEN, *_PARKED]), Outcome()
        self._round, self._last_pushes, self._chosen = [], {}, []
        self._timetable_at = math.inf

    def through(self, faults):
        """Goes on after a round that has broken a promise, and ends if the site does not recover."""
        self._directory.mkdir(parents=True)
        try:
            with self._set_up(self._directory, self._disk) as self._site:
                self._site.gateways[0].push(self._ledger.first_push())
                with Cabs(self._site, self._ledger, DRIVEN, self._seed):
                    for number, planned in enumerate(rounds(self._seed, self._set_up, faults), 1):
                        self._play(number, planned)
                        self._judge()
                    self._round = [self._note("all is read once more")]
                    self._ledger.check_reports(self._site.gateways[-1], from_the_start=True)
                    self._ledger.check_pushes(self._site.gateways[-1], every_train=True)
        except Exception as error:
            self._note(traceback.format_exc())
            self._ledger.find(f"the site was given up: {error!r}")
        self._judge()
        self._count_traffic()
        return self._outcome

    def _note(self, words):
        line = f"{datetime.now(UTC):%H:%M:%S.%f}"[:-3] + f" {words}"
        with (self._directory / "faults.log").open("a") as log:
            print(line, file=log)
        return line

    def _play(self, number, planned):
        self._round, ledger = [self._note(f"round {number}")], self._ledger
        chance = random.Random(f"{self._seed} {number}")
        self._last_pushes = dict.fromkeys(DRIVEN, math.inf)
        self._timetable_at = math.inf
        with closing(
            Office(ledger, self._site.offices, chance.random(), self._choose, _PUSH_PAUSE)
        ) as office:
            office.start()
            ledger.wait_for_more(reports=len(DRIVEN), pushes=4)
            # A later JP would make up for a lost one, so each train's last push comes amid the faults.
            now, length = time.monotonic(), max(each.at + min(each.seconds, 8) for each in planned) + 1
            self._last_pushes = {train: now + chance.uniform(0, length) for train in DRIVEN}
            if chance.random() < 0.25:
                self._timetable_at = now + chance.uniform(0, planned[-1].at / 2)
            before = len(ledger.acknowledged), ledger.pushes[200]
            self._inflict(planned)
            self._outcome.traffic["reports acknowledged amid faults"] += len(ledger.acknowledged) - before[0]
            self._outcome.traffic["pushes acknowledged amid faults"] += ledger.pushes[200] - before[1]
            office.stop()
            self._recover(office)
        gateway = chance.choice(self._site.gateways)
        ledger.check_reports(gateway)
        ledger.check_pushes(gateway)
        self._outcome.traffic["rounds"] += 1

    def _choose(self, chance):
        """Mostly one train or a few. Often the same again, so that two JPs race."""
        now = time.monotonic()
        trains = [
            train
            for train, until in self._last_pushes.items()
            if now < until and self._ledger.can_read_back_another(train)
        ]
        if now > self._timetable_at:
            self._timetable_at = math.inf
            self._outcome.traffic["pushes of the whole timetable"] += 1
            return [*trains, *_PARKED]
        if chance.random() < 0.6 or not {*self._chosen} <= {*trains}:
            self._chosen = chance.sample(trains, min(len(trains), chance.choice((1, 1, 1, 1, 2, 3, 8))))
        return self._chosen

    def _inflict(self, planned):
        """A part has one fault at a time."""
        turns = {each.part: threading.Lock() for each in planned}

        def inflict(fault):
            time.sleep(fault.at)
            with turns[fault.part]:
                self._round.append(self._note(fault))
                getattr(self._site.parts[fault.part], fault.action)(fault.seconds)
                self._note(f"{fault} is over")
            return fault.kind, fault.part

        with ThreadPoolExecutor(len(planned)) as pool:
            self._outcome.faults.update(pool.map(inflict, planned))

    def _recover(self, office):
        started, ledger, site = time.monotonic(), self._ledger, self._site
        unanswered = ledger.unanswered.copy()

        def is_ready():
            for name in site.SERVERS:
                site.parts[name].check_alive()
            return all(each.is_ready() for each in site.gateways) or time.sleep(0.2)

        wait_for(is_ready, "the gateways to be ready", _PATIENCE)
        wait_for(lambda: office.is_done, "the last push to be acknowledged", _PATIENCE)
        wait_for(lambda: unanswered <= ledger.acknowledged, "each cab's reports to be answered", _PATIENCE)
        ledger.check_cabs(DRIVEN, _PATIENCE)
        seconds = time.monotonic() - started
        self._note(f"recovered in {seconds:.1f} s")
        self._outcome.longest_recovery = max(self._outcome.longest_recovery, seconds)

    def _judge(self):
        if findings := self._ledger.take_findings():
            self._outcome.failed_rounds += 1
            self._note("\n  ".join(["FAILED", *findings]))
            head = f"FAILED, seed {self._seed}, with {len(findings)} findings in {self._directory}/faults.log"
            print(head, *self._round, *findings[:_SHOWN], sep="\n  ", flush=True)

    def _count_traffic(self):
        ledger = self._ledger
        self._outcome.traffic.update(
            {
                "reports acknowledged": len(ledger.acknowledged),
                "pushes acknowledged": ledger.pushes[200],
                "JPs in those pushes": sum(ledger.versions.values()) - len(ledger.versions),
                "JPs handed to cabs": ledger.jps_handed,
                "messages refused with error 50": ledger.errors["50"],
                "pushes refused with 503": ledger.pushes[503],
                "pushes without an answer": ledger.pushes[None],
            }
        )

"""When the gateway's time follows a clock, and when time that it has not seen pass is believed."""

import time
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from sfera.config import ClockSettings
from sfera.service.clock import SteadyClock, machine_time
from tests.support.processes import wait_for

HOUR, DAY, YEAR = 3600, 86_400, 365 * 86_400
START = 1_800_000_000


class Machine:
    def __init__(self):
        self.ticks, self.clocks = 0, {"own": START}
        self.clock = SteadyClock(ClockSettings(), lambda: self.ticks)
        self.clock.begin(self.clocks)

    def run(self, seconds=0, **wrong_by):
        self.clocks |= {name: START + by for name, by in wrong_by.items()}
        self.clock.watch(self.clocks)
        self.ticks += seconds
        self.clock.watch(self.clocks)

    @property
    def ahead(self):
        """Of the ticks: the gateway's time, and the time by which it erases."""
        now = self.clock()
        return now - START - self.ticks, self.clock.leaps.surely(now) - START - self.ticks


@pytest.fixture
def machine():
    return Machine()


@pytest.mark.parametrize("step", [-100, 1, 100])
def test_a_small_step_is_followed_at_once(machine, step):
    machine.run(own=step)
    assert machine.ahead == (step, step)


@pytest.mark.parametrize("jump", [-20 * YEAR, -3 * HOUR, 3 * HOUR, YEAR])
def test_a_jump_that_is_taken_back_changes_nothing(machine, jump):
    for _ in range(3):
        machine.run(800, own=jump)
        assert (machine.ahead, machine.clock.deviations(machine.clocks)) == ((0, 0), {"own": jump})
        machine.run(own=0)


def test_a_jump_ahead_that_stands_is_followed_and_a_day_later_believed(machine):
    machine.run(900, own=YEAR)
    machine.run(DAY - 1)
    assert machine.ahead == (YEAR, 0)
    assert machine.clock.leaps.put_off(START + 7 * DAY) == machine.clock() + 1
    machine.run(1)
    assert machine.ahead == (YEAR, YEAR)


def test_a_jump_that_has_been_followed_is_undone_at_once(machine):
    machine.run(HOUR, own=YEAR)
    machine.run(own=0)
    assert (machine.ahead, machine.clock.leaps.open) == ((0, 0), ())


@pytest.mark.parametrize(("jump", "patience"), [(-2 * HOUR, 900), (-YEAR, DAY)])
def test_a_jump_back_that_stands_is_followed(machine, jump, patience):
    machine.run(patience - 1, own=jump)
    assert machine.ahead == (0, 0)
    machine.run(1)
    assert machine.ahead == (jump, jump)


@pytest.mark.parametrize("wrong", ["own", "server"])
def test_of_two_clocks_one_can_be_wrong_for_ever(machine, wrong):
    machine.run(server=0)
    machine.run(10 * DAY, **{wrong: YEAR})
    assert machine.ahead == (0, 0)


def test_after_a_reboot_the_clock_is_followed_forward_but_not_back(machine):
    machine.clock.resume(START, None)
    machine.run(own=-20 * YEAR)
    assert machine.ahead == (0, 0)
    machine.run(own=30 * DAY)
    assert machine.ahead == (30 * DAY, 0)


def test_a_gateway_that_is_stopped_each_night_still_comes_to_erase(machine):
    for night in range(1, 100):
        machine.clock.resume(machine.clock(), None)
        machine.run(8 * HOUR, own=night * 16 * HOUR)
        now, surely = machine.ahead
        assert 0 < now - surely <= 3 * 16 * HOUR


def test_a_door_alone_keeps_its_time_and_says_so(monkeypatch):
    with capture_logs() as logs, machine_time(ClockSettings()) as clock:
        monkeypatch.setattr("sfera.service.clock.time", SimpleNamespace(time=lambda: time.time() + YEAR))
        wait_for(lambda: [each for each in logs if each.get("ahead_by_seconds") == YEAR], "the complaint")
        assert clock() == pytest.approx(time.time(), abs=60)

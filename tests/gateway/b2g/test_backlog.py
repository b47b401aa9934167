"""Whose turn it is, on a clock of the test's own."""

import random

import pytest

from sfera.gateway.b2g import backlog as module
from sfera.gateway.b2g.backlog import Backlog
from sfera.gateway.b2g.screening import addressed
from sfera.gateway.b2g.strays import StrayLog
from sfera.gateway.settings import Rules
from sfera.protocol.packets import Inbound

LARGE = 100_000


class Bench:
    """A message takes as many seconds as `send` says, in turns of 0.02 s at most."""

    def __init__(self):
        self.backlog, self.now = Backlog(), 0.0
        self.sent, self.answered, self.acknowledged = [], [], []
        self._left = {}

    def send(self, train, seconds=0.0001, size=500, **marks):
        packet = Inbound(f"90940/4/B2G/9910/{train}_2027-03-02/tablet", bytes(size), 2, **marks)
        received = addressed(Rules(), packet, StrayLog(), 0)
        self._left[id(received)] = seconds
        self.sent.append(received)
        self.backlog.add([packet], [received], self.now)
        return received

    def turn(self):
        self.now += self.backlog.pause(self.now)
        began, batch, spent = self.now, self.backlog.next_batch(self.now), []
        for received in batch:
            spent.append(min(self._left[id(received)], 0.02))
            self._left[id(received)] -= spent[-1]
            self.now += spent[-1]
            received.is_unfinished = self._left[id(received)] > 0
            if not received.is_unfinished:
                self.answered.append(received)
            if received.is_unfinished or self.now - began >= 0.02:
                break
        self.backlog.note_turn(batch, spent, began, self.now)
        self.acknowledged += self.backlog.to_acknowledge()

    def wait_for(self, received):
        started = self.now
        while not any(each is received for each in self.answered):
            self.turn()
        return self.now - started


@pytest.mark.parametrize("count, seconds, size", [(20, 1, LARGE), (50, 1, 500), (5000, 0.001, 500)])
def test_a_heavy_train_keeps_another_waiting_for_a_few_turns_only(count, seconds, size):
    bench = Bench()
    for _ in range(count):
        bench.send(1, seconds, size)
    for _ in range(30):
        assert bench.wait_for(bench.send(2)) < 0.1
        bench.turn()
    assert len(bench.answered) < count + 30


def test_heavy_trains_take_turns_and_get_a_share_beside_any_load():
    bench = Bench()
    for train in 1, 2:
        for _ in range(100):
            bench.send(train, 0.02, LARGE)
    while bench.now < 5:
        for train in range(100, 200):
            bench.send(train + len(bench.sent))
        bench.turn()
    first, second = (sum(each.key.train.startswith(f"{n}_") for each in bench.answered) for n in (1, 2))
    assert abs(first - second) <= 1 and 0.15 <= (first + second) * 0.02 / bench.now <= 0.25


def test_a_reader_neither_delays_the_driver_nor_fills_its_room(monkeypatch):
    monkeypatch.setattr(module, "_TRAIN_BYTES", 10 * LARGE)
    bench = Bench()
    flood = [bench.send(1, 1, LARGE, read_only=True) for _ in range(20)]
    assert [each.refusal is not None for each in flood] == [False] * 10 + [True] * 10
    for each in flood[10:]:
        bench._left[id(each)] = 0
    assert bench.wait_for(own := bench.send(1, size=LARGE)) < 0.1 and own.refusal is None


def test_only_one_that_is_set_aside_and_holds_up_many_is_acknowledged_before_its_answer():
    bench = Bench()
    large, first = bench.send(1, 1, LARGE), bench.send(2)
    bench.wait_for(first)
    assert bench.acknowledged == []
    others = [bench.send(train) for train in range(3, 30)]
    assert bench.backlog.to_acknowledge() == [large.packet, first.packet]
    bench.wait_for(others[-1])
    assert bench.acknowledged == [each.packet for each in others]
    assert bench.backlog.give_up() == [large] and not bench.backlog


@pytest.mark.parametrize("seed", range(30))
def test_each_is_answered_once_in_its_trains_order_and_acknowledged_in_that_of_arrival(seed):
    chance, bench = random.Random(seed), Bench()
    for _ in range(300):
        bench.send(
            chance.randrange(12),
            chance.choice([0.0001] * 8 + [0.01, 0.1]),
            chance.choice([500] * 20 + [LARGE]),
        )
        if chance.random() < 0.3:
            bench.turn()
    while bench.backlog:
        bench.turn()

    def by_train(messages):
        return [id(each) for each in sorted(messages, key=lambda each: each.key)]

    assert by_train(bench.answered) == by_train(bench.sent)
    assert list(map(id, bench.acknowledged)) == [id(each.packet) for each in bench.sent]

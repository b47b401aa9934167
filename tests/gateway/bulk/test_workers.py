"""Heavy work in a process of its own gives the same answers, and that process comes and goes."""

import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from sfera.gateway.bulk.workers import Worker
from sfera.gateway.planning import change, intake, workshop
from sfera.gateway.state.storage import StoreDown
from tests.gateway.planning.tms import Tms, with_speed
from tests.plans.builders import movement, restriction, speed
from tests.support import xml
from tests.support.gateway import GatewayProcess
from tests.support.processes import is_gone, wait_for


def pid(_state):
    return os.getpid()


def crash(_state):
    os._exit(9)


def workers_of(gateway):
    children = psutil.Process(gateway.process.pid).children(recursive=True)
    return [each for each in children if Worker.__module__ in " ".join(each.cmdline())]


def story(gateway):
    """Its first push has the size at which a second worker finds the losses."""
    tms, faulty = Tms(gateway), xml.sp("L").replace('"L1" location="1000"/>', '"L1" location="99999"/>')
    answers = [
        gateway.push(
            xml.payload(xml.jp(route="LM"), xml.jp(train="2_2027-03-03", route="L"), faulty, " " * 10**6)
        ),
        gateway.push(xml.jp(route="L"), 409),
        gateway.send(xml.jp(2, route="L")),
        gateway.post("/v1/validate", xml.tc()).json(),
        tms.use()["result"],
        tms.post([movement(number=str(number)) for number in range(1, change.MANY_PLANS + 2)])["plans"],
        tms.post(movement(number="99") | {"movementEvents": [{}]}, 422)["faults"],
        tms.post(restriction(speed(40)))["plans"],
        tms.use("2.0", with_speed("B", 80))["profiles"],
        tms.cancel("run-1")["plans"],
        tms.cancel("unknown", 404),
    ]
    return [*answers, tms.cab("2").fetch_jp().xpath(".//@*")]


def test_a_worker_gives_the_same_answers(start_gateway, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(workshop, "_FEW_PLANS", 1000)
        patch.setattr(workshop, "_SMALL_BYTES", 10**7)
        expected = story(start_gateway("here"))
    monkeypatch.setattr(workshop, "_SMALL_BYTES", 0)
    monkeypatch.setattr(intake, "submit", None)
    assert story(start_gateway()) == expected


def test_a_dead_worker_is_replaced_and_an_idle_one_ends():
    worker = Worker(dict, None, linger=0.5)
    try:
        first = worker.call(pid)
        with pytest.raises(StoreDown, match="has died"):
            worker.call(crash)
        second = worker.call(pid)
        assert len({os.getpid(), first, second}) == 3
        wait_for(lambda: not psutil.pid_exists(second), "the idle worker to end")
    finally:
        worker.close()


def test_a_kill_in_the_middle_of_a_large_push_ends_the_workers_and_leaves_all_of_it(tmp_path):
    def has_begun():
        with closing(sqlite3.connect(tmp_path / "data" / "sfera.db")) as database:
            return database.execute("SELECT count(*) FROM trains").fetchone()[0] > 1

    day = xml.payload(*(xml.jp(train=f"{number + 1}_2027-03-03", route="A") for number in range(1500)))
    with GatewayProcess(tmp_path / "data") as gateway, ThreadPoolExecutor(1) as pool:
        gateway.push(xml.journey())
        assert workers_of(gateway) == []
        pool.submit(gateway.push, day)
        wait_for(has_begun, "the first JPs", 120)
        children = workers_of(gateway)
        gateway.kill()
        assert children
        wait_for(lambda: all(map(is_gone, children)), "the workers to end")
        gateway.start()
        assert gateway.get("/v1/trains")["total"] == 1501

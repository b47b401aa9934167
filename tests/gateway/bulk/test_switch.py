"""A change that is too large for one commit is still all or nothing."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from sfera.gateway.bulk import changes, switch, writes
from sfera.gateway.profiles import journeys
from sfera.gateway.profiles.versions import VersionConflict
from sfera.gateway.state import lookup
from sfera.gateway.state.storage import StoreDown, TrainFilter
from sfera.protocol.identity import TrainKey
from tests.gateway.planning.tms import Tms, with_speed
from tests.plans.builders import movement
from tests.support import xml
from tests.support.processes import wait_for

COUNT = 12


@pytest.fixture(autouse=True)
def small_commits(monkeypatch):
    monkeypatch.setattr(changes, "_WEIGHT_OF_A_COMMIT", 13)


def name(number):
    return f"{number + 1}_2027-03-02"


def day(version=1, *more):
    jps = (xml.jp(version, train=name(number), minute=version) for number in range(COUNT))
    return xml.payload(*jps, *more, *map(xml.sp, "ABC"), xml.tc())


def versions(engine):
    with engine.view() as (view, _):
        trains = (lookup.peek(view, TrainKey(xml.RU, name(number))) for number in range(COUNT))
        return [train and train.journey and train.journey.version for train in trains]


def leftovers(engine):
    with engine.view() as (view, _):
        return view.records_of(["switch", "switch part"], 100)


class Interruption:
    """Does `action` in place of the nth job of an engine that is one of `switch`'s with that `name`."""

    def __init__(self, monkeypatch, engine, name, nth, action):
        run, self.count = engine.run, 0

        def counted(job):
            self.count += getattr(job, "func", None) is getattr(switch, name)
            if self.count >= nth:
                action()
            return run(job)

        monkeypatch.setattr(engine, "run", counted)


def die():
    raise StoreDown("it has died")


def test_the_answer_is_that_of_a_small_push(pair):
    cab = pair[0].connect(train=name(COUNT - 1), names={"train": name(COUNT - 1)})
    entries = pair[1].push(day())["profiles"]
    assert [each.get("id") or each["train"] for each in entries] == [*"ABCT", *map(name, range(COUNT))]
    assert [each["sent_to"] for each in entries[-2:]] == [[], ["tablet"]]
    assert cab.events()[0][0].find("*/JourneyProfile") is not None
    assert (versions(pair[0].engine), leftovers(pair[0].engine)) == (["1"] * COUNT, [])


def test_a_conflict_in_the_last_jp_leaves_nothing(pair):
    with pytest.raises(VersionConflict, match="version 2 is stored already"):
        pair[0].push(day(2, xml.jp(1, train=name(0))))
    with pair[0].engine.view() as (view, _):
        assert view.count_trains(TrainFilter()) == 0
        assert not any(view.profiles(["SP 9901/A"]).values())
    assert leftovers(pair[0].engine) == []


@pytest.mark.parametrize(
    ("job", "nth", "outcome"),
    [("put_aside", 2, None), ("decide", 1, None), ("go_on", 1, "1"), ("go_on", 4, "1")],
)
def test_another_gateway_or_a_restart_ends_what_was_cut_off(pair, monkeypatch, job, nth, outcome):
    with monkeypatch.context() as patch:
        Interruption(patch, pair[0].engine, job, nth, die)
        if outcome:
            assert len(pair[0].push(day())["profiles"]) == 4 + COUNT
        else:
            with pytest.raises(StoreDown):
                pair[0].push(day())
    assert leftovers(pair[1].engine)
    pair[1].restart()
    watch = changes.Watch(pair[1].engine, patience=0)
    wait_for(lambda: not watch.look(), "the change to end")
    assert (versions(pair[1].engine), leftovers(pair[1].engine)) == ([outcome] * COUNT, [])


def test_a_push_for_one_of_its_trains_waits_and_one_for_another_does_not(pair, monkeypatch):
    reached, go = threading.Event(), threading.Event()
    run = pair[0].engine.run

    def held_before_deciding(job):
        if getattr(job, "func", None) is switch.decide:
            reached.set()
            assert go.wait(60)
        return run(job)

    monkeypatch.setattr(changes, "_PREPARING_IDLES_IN_THE_WAY", 60)
    monkeypatch.setattr(pair[0].engine, "run", held_before_deciding)
    with ThreadPoolExecutor(2) as pool:
        large = pool.submit(pair[0].push, day(2))
        assert reached.wait(60)
        rival = pool.submit(pair[1].push, xml.jp(1, train=name(3)))
        pair[1].push(xml.jp(train=name(500)))
        go.set()
        large.result()
        with pytest.raises(VersionConflict):
            rival.result()
    assert versions(pair[1].engine) == ["2"] * COUNT


def test_a_change_that_has_lost_its_turn_starts_again_and_the_store_stays_up(start_rig, monkeypatch):
    rig, dropped = start_rig(), []
    run = rig.engine.run

    def overtaken_once(job):
        if getattr(job, "func", None) is switch.decide and not dropped:
            dropped.append(run(partial(switch.drop, job.args[0])))
        return run(job)

    monkeypatch.setattr(rig.engine, "run", overtaken_once)
    rig.push(day())
    assert (len(dropped), versions(rig.engine), leftovers(rig.engine)) == (1, ["1"] * COUNT, [])
    assert rig.metric("sfera_store_failures_total") == 0


def test_running_trains_come_first_and_a_version_taken_meanwhile_loses_no_jp(start_rig, monkeypatch):
    rig = start_rig()
    rig.push(day(1))
    rig.connect(train=name(COUNT - 1), names={"train": name(COUNT - 1)})
    with monkeypatch.context() as patch:
        Interruption(patch, rig.engine, "go_on", 2, die)
        rig.push(day(2))
    assert versions(rig.engine)[-3:] == ["1", "1", "2"]

    def take_a_version(txn):
        train = txn.train(TrainKey(xml.RU, name(8)))
        train.journeys.append(journeys.replace(train.journey, version="2", number=2))
        txn.save(train)

    rig.engine.run(take_a_version)
    changes.Watch(rig.engine).at_start(is_alone=True)
    assert versions(rig.engine) == ["2"] * 8 + ["3"] + ["2"] * 3


def test_a_write_that_fails_after_the_decision_is_told_and_blocks_nothing(start_rig, monkeypatch):
    rig, store = start_rig(), journeys.store_journey

    def failing(txn, pushed, options, result):
        if options.is_decided and pushed.keys[0].train == name(4):
            raise ValueError("not this one")
        store(txn, pushed, options, result)

    monkeypatch.setattr(journeys, "store_journey", failing)
    assert rig.push(day())["warnings"] == [{"reason": "a part of this could not be stored: not this one"}]
    assert (versions(rig.engine), leftovers(rig.engine)) == (["1"] * 4 + [None] + ["1"] * 7, [])


def test_a_very_large_sp_is_stored_in_two_steps(start_rig, monkeypatch):
    monkeypatch.setattr(writes, "_LARGE_DOCUMENT", 100)
    monkeypatch.setattr(writes, "_BYTES_OF_A_WEIGHT", 1)
    rig = start_rig()
    assert [each["result"] for each in rig.push(xml.journey())["profiles"]] == ["stored"] * 5
    assert len(rig.connect().ask(xml.sp_request("B")).findall(".//TimingPoint")) == 2


def test_a_repeat_with_its_key_changes_nothing(gateway):
    def push():
        path = "/v1/profiles?renumber=true"
        return gateway.http.post(path, content=day(), headers={"Idempotency-Key": "k"}).json()

    assert push() == push()
    assert versions(gateway.service.engine) == ["1"] * COUNT


def test_an_activation_that_is_cut_off_is_not_shown_by_half_and_goes_before_later_plans(gateway, monkeypatch):
    tms, engine = Tms(gateway), gateway.service.engine
    tms.use()
    tms.post([movement(number=str(number + 1)) for number in range(COUNT)])
    tms.preload("2.0", with_speed("B", 80))
    with monkeypatch.context() as patch:
        Interruption(patch, engine, "go_on", 4, die)
        tms.order("2.0", "activate")
        assert set(versions(engine)) == {"1", "2"}
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(tms.plan, movement(number="99"))
        assert tms.states() == {"1.0": "retired", "2.0": "active"}
        assert versions(engine) == ["2"] * COUNT
        later.result()
    assert tms.cab("99").fetch_jp().xpath("*/@SP_VersionMajor") == ["1", "2", "1"]
    assert len(tms.upstream("ActivationAcknowledgement")) == 2

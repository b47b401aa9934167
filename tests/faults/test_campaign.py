"""The campaign runs, and its checks can fail."""

import random
import re
import shutil
import subprocess
import sys
from itertools import chain

import pytest

from tests.faults.campaign.plan import KINDS, rounds
from tests.faults.campaign.sites import Cluster
from tests.faults.ledger import Ledger, jp_of
from tests.support import xml
from tests.support.brokers import needs_mosquitto
from tests.support.postgres import needs_postgres
from tests.support.reference import PROJECT

OTHER = "4712_2027-03-02"


@needs_mosquitto
@needs_postgres
@pytest.mark.skipif(not shutil.which("prlimit"), reason="only Linux can limit another process")
def test_a_short_campaign(tmp_path):
    options = ["--seed", "526", "--faults", "8", "--clusters", "1", "--no-mount", "--logs", tmp_path]
    command = [sys.executable, "-m", "tests.faults.campaign", *options]
    done = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    counts = {name: int(count) for count, name in re.findall(r"^ *(\d+) ([\w ]+)", done.stdout, re.M)}
    assert [counts[kind] for kind in KINDS] == [2] * 4
    assert min(counts[each] for each in ("reports acknowledged", "pushes acknowledged", "JPs handed to cabs"))
    assert len(list(tmp_path.glob("*/cluster-1/*.log"))) == len(Cluster.SERVERS) + 1


def test_a_seed_stands_for_the_same_faults_on_every_part():
    planned = list(rounds("1", Cluster, 200))
    assert planned == list(rounds("1", Cluster, 200)) != list(rounds("2", Cluster, 200))
    assert len(faults := list(chain(*planned))) == 200
    assert {each.part for each in faults} == {*Cluster.SERVERS, *Cluster.LINES}


def found(ledger):
    return [each.partition(" ")[2] for each in ledger.take_findings()]


@pytest.fixture
def ledger(gateway):
    ledger = Ledger([xml.TRAIN, OTHER])
    gateway.push(ledger.first_push())
    return ledger


def push(gateway, ledger, versions, is_repeat=False):
    body = xml.payload(*(jp_of(*each) for each in versions.items()))
    ledger.enter_push(versions, gateway.http.post("/v1/profiles", content=body), is_repeat)


def test_a_report_that_is_lost_or_doubled_is_found(gateway, ledger, start_gateway):
    (other := start_gateway("other")).push(ledger.first_push())
    device, chance = gateway.connect(), random.Random(1)
    kept, payload = ledger.new_report("4.00", chance)
    ledger.enter_message(xml.TRAIN, device.exchange(payload))
    ledger.check_reports(gateway)
    assert (found(ledger), ledger.acknowledged) == ([], {kept})

    gateway.connect("twin").exchange(payload)
    lost, payload = ledger.new_report("4.00", chance)
    ledger.enter_message(xml.TRAIN, other.connect().exchange(payload))
    ledger.check_reports(gateway)
    assert found(ledger) == [
        f"the report {kept} is stored twice",
        f"1 acknowledged reports are not stored, such as {lost}",
    ]


def test_a_push_that_is_lost_under_a_later_one_is_found(gateway, ledger, start_gateway):
    (other := start_gateway("other")).push(ledger.first_push())
    push(other, ledger, {xml.TRAIN: 2})
    push(gateway, ledger, {xml.TRAIN: 3, OTHER: 2})
    ledger.check_pushes(gateway)
    assert [each.partition(":")[0] for each in found(ledger)] == [
        f"JP 2 of {xml.TRAIN} is not stored as acknowledged"
    ]


def test_half_a_push_is_found(gateway, ledger):
    gateway.push(jp_of(OTHER, 2))
    push(gateway, ledger, {xml.TRAIN: 2, OTHER: 2}, is_repeat=True)
    assert ["was not all or nothing" in each for each in found(ledger)] == [True]
    push(gateway, ledger, {xml.TRAIN: 2, OTHER: 2}, is_repeat=True)
    assert found(ledger) == []


def test_a_cab_that_is_set_back_or_left_behind_is_found(gateway, ledger):
    device, events = gateway.connect(), []
    for version in 2, 3:
        push(gateway, ledger, {xml.TRAIN: version})
        events.append(device.take("JourneyProfile"))
        ledger.enter_message(xml.TRAIN, events[-1])
    ledger.check_cabs([xml.TRAIN], patience=0)
    assert found(ledger) == []
    ledger.enter_message(xml.TRAIN, events[0])
    ledger.check_cabs([xml.TRAIN], patience=0)
    assert found(ledger) == [
        f"the cab of {xml.TRAIN} was handed JP 2 after JP 3, in {events[0][0].get('message_ID')}",
        f"the cab of {xml.TRAIN} holds JP 2, not JP 3",
    ]

import math
import threading

import pytest

from sfera.onboard.simulator import Simulator
from sfera.testing import Sandbox
from tests.onboard.tools import RU, TRAIN
from tests.support import xml
from tests.support.reference import JOURNEYS, needs_reference


def driven(gateway, *train):
    """What the simulator tells of the timing points of a whole run, without the time."""
    news = []
    with gateway.device(*train) as device:
        simulator = Simulator(device, math.inf, threading.Event(), news.append)
        simulator.start()
        simulator.drive()
    return [" ".join(line.split()[1:]) for line in news if "receives" not in line]


@pytest.mark.parametrize(
    ("moved", "old", "new", "end"),
    [
        ("A", "9000", "25000", ["km 10.0 passes A2", "km 11.0 passes B1", "km 19.0 stops at B2"]),
        ("B", "1000", "9500", ["km 9.0 passes A2", "km 19.5 stops at B2"]),
    ],
    ids=["beyond its SP", "after the terminus"],
)
def test_a_misplaced_timing_point_keeps_its_turn(empty, moved, old, new, end):
    sps = [xml.sp(name).replace(f'"{old}"', f'"{new if name == moved else old}"') for name in "AB"]
    empty.push(*(each.encode() for each in (*sps, xml.tc(), xml.jp(route="AB"))))
    assert driven(empty, RU, TRAIN)[1:] == end


@needs_reference
def test_a_reference_journey_ends_at_its_terminus():
    with Sandbox(company="0085") as gateway:
        for kind in ("SP", "TC", "JP"):
            gateway.push(*(JOURNEYS / "2266_AA_BS").glob(f"SFERA_{kind}_*"))
        news = driven(gateway, "1285", "2266_2025-05-17")
    assert news[-1].endswith("stops at Basel SBB") and not any("leaves Basel" in line for line in news)


def test_a_driven_train_asks_for_related_trains(line, edition):
    with line.device(RU, TRAIN, edition=edition) as device:
        Simulator(device, 1, threading.Event()).start()
        sessions = line.call("GET", "/v1/sessions")["sessions"]
    assert "OwnTrainAndOrRelatedTrains" in [each["related_trains"] for each in sessions]

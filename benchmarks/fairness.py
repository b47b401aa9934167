"""How long a train waits for its JP while another sends heavy messages, with no limit on its rate."""

import subprocess
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks.rig import Rig, rig
from benchmarks.table import Row
from tests.support import xml
from tests.support.device import Device
from tests.support.processes import SFERA, wait_for

_ITEMS, _LONGEST_WAIT = 4900, 0.25
_QUIET = "4712_2027-03-02"


def _loads() -> dict[str, tuple[str, str, int]]:
    """The kind of message, its content, and how many are sent at once."""
    estimate = f'<TimingPointEstimation TP_ID="A%d" forecastedArrival="{xml.now()}">{xml.ZONE}'
    estimates = "".join(f"{estimate % n}</TimingPointEstimation>" for n in range(6000))
    changes = "".join(xml.report(xml.tc_change(trainLength=100 + n)) for n in range(1000))
    return {
        f"20 messages of {_ITEMS:,} status reports": ("Event", xml.report(xml.position()) * _ITEMS, 20),
        "20 reports of 6,000 estimates": ("Event", xml.report(estimates), 20),
        "1,000 changes of characteristics in a message": ("Event", changes, 1),
        f"20 requests for {_ITEMS:,} SPs in another edition": (
            "Request",
            "".join(xml.sp_request(f"S{n}") for n in range(_ITEMS)),
            20,
        ),
        f"20 requests for {_ITEMS:,} TCs of others": (
            "Request",
            "".join(xml.tc_request(f"T{n}", "0080") for n in range(_ITEMS)),
            20,
        ),
        "20 messages of 1 MB that the schema refuses": ("Event", "<B2G_StatusReport a='1'/>" * 39_000, 20),
        "10,000 small messages": ("Event", xml.report(xml.position()), 10_000),
    }


def _longest_wait(quiet: Device, load: Callable[[], object]) -> float:
    waits = []
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(load)
        while not running.done():
            count, started = len(quiet.messages), time.perf_counter()
            quiet.send(quiet.message("Request", quiet.jp_request()))
            quiet.wait(lambda count=count: len(quiet.messages) > count, "JP")
            waits.append(time.perf_counter() - started)
            time.sleep(0.02)
        running.result()
    return max(waits)


def _send(busy: Device, kind: str, content: str, count: int) -> None:
    busy.messages.clear()
    for _ in range(count):
        busy.send(busy.message(kind, content))
    # One train's messages are answered in their order.
    busy.send(busy.message("Request", "<PositionSpeedRequest/>", message_id=(last := str(uuid.uuid4()))))
    wait_for(lambda: any(last.encode() in each.payload[:500] for each in busy.messages[-200:]), "answers", 90)


def _back_up(site: Rig) -> None:
    data = site.gateway.data
    subprocess.run(
        [*SFERA, "backup", data.with_name("backup.db"), "--data", data], check=True, capture_output=True
    )


def beside_a_heavy_train() -> Iterator[Row]:
    with rig() as site:
        gateway = site.gateway
        gateway.push(xml.journey())
        gateway.push(xml.payload(xml.jp(train=_QUIET), *(xml.sp(f"S{n}") for n in range(_ITEMS))))
        busy, quiet = gateway.connect(edition="3.00", qos=1), gateway.connect(train=_QUIET)
        loads = {name: lambda load=load: _send(busy, *load) for name, load in _loads().items()}
        for name, load in (loads | {"A backup of all that": lambda: _back_up(site)}).items():
            wait = _longest_wait(quiet, load)
            yield Row(name, f"{wait * 1000:.0f} ms", f"{_LONGEST_WAIT * 1000:.0f} ms", wait <= _LONGEST_WAIT)

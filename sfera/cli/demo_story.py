"""What `sfera demo` shows: one train's morning on the sample line."""

import math
import threading
from typing import Final

from sfera.cli.reach import show
from sfera.cli.sandbox import Sandbox
from sfera.onboard.device import Device
from sfera.onboard.errors import NoReply
from sfera.onboard.journey import Journey
from sfera.onboard.simulator import Simulator
from sfera.onboard.timetable import summary, timetable
from sfera.protocol.identity import TrainKey
from sfera.protocol.times import parse_time

_TRAIN: Final = TrainKey("9910", "4711_2027-03-02")


def _heading(text: str) -> None:
    show("", text)


def _detail(*lines: str) -> None:
    show(*(f"   {line}" for line in lines))


def _at(clock: str) -> float:
    return parse_time(f"2027-03-02T{clock}:00Z") or 0


def tell(gateway: Sandbox, edition: str, stop: threading.Event) -> None:
    show(f"A gateway for infrastructure manager {gateway.company} is running, with tokens on.")
    _detail(f"MQTT {gateway.broker_url}", f"HTTP {gateway.http_url}")
    _heading("1. The back office pushes the sample line's profiles")
    gateway.push_samples()
    with gateway.device(*_TRAIN, edition=edition, name="cab-4711") as device:
        simulator = Simulator(device, math.inf, stop, _detail)
        _heading(f"2. Train {_TRAIN} connects over MQTT, in SFERA {edition}")
        mode = simulator.start()[0]
        _detail(f"Handshake acknowledged: {mode.get('DAS_architecture')}, {mode.get('DAS_connectivity')}")
        first = _journey(device)
        _detail(summary(first), *timetable(first))
        _heading("3. It sets off, and sends status reports")
        simulator.drive(until=_at("08:06"))
        _heading("4. A delay arrives as a JP update")
        gateway.push_samples("updates")
        _await_update(device, simulator)
        _detail(*timetable(_journey(device), first))
        _heading("5. It runs to the end")
        simulator.drive()


def _journey(device: Device) -> Journey:
    assert device.journey is not None, "the simulator has fetched it"
    return device.journey


def _await_update(device: Device, simulator: Simulator) -> None:
    if not simulator.await_update(10):
        raise NoReply("the JP update did not reach the train")

"""`sfera serve` has its door in a process of its own."""

import signal

import psutil
import pytest

from sfera.access.principal import Role
from tests.support import xml
from tests.support.device import result
from tests.support.gateway import GatewayProcess
from tests.support.processes import is_gone, is_listening, wait_for


@pytest.fixture(params=["embedded", "front door"])
def gateway(request, tmp_path):
    settings = {}
    if request.param == "front door":
        settings = {"broker": request.getfixturevalue("mosquitto").url, "front_door": True}
    with GatewayProcess(tmp_path / "data", no_auth=False, **settings) as gateway:
        gateway.broker_url = f"mqtt://127.0.0.1:{gateway.settings['mqtt_port']}"
        yield gateway


def door_of(gateway):
    children = psutil.Process(gateway.process.pid).children()
    (door,) = [each for each in children if "door_child" in " ".join(each.cmdline())]
    return door


def test_the_gateway_judges_its_tokens_and_it_comes_back_if_it_dies(gateway):
    token = gateway.token(Role.TRAIN, xml.RU, xml.TRAIN)
    cab = gateway.connect(password=token)
    (first := door_of(gateway)).kill()
    wait_for(lambda: "the door's process has died" in gateway.log(), "the log to tell")
    wait_for(lambda: gateway.is_ready() and cab.subscribed.is_set(), "the cab to be back")
    assert door_of(gateway) != first and result(cab.tell(xml.report())) == "OK"

    assert gateway.http.post("/v1/tokens/revoke", json={"token": token}).is_success
    wait_for(lambda: not cab.subscribed.is_set(), "the cab to be cut off")
    wait_for(lambda: "has been revoked" in gateway.http.get("/v1/audit").text, "the audit log to tell")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_it_ends_with_the_gateway_and_not_before(gateway, how):
    cab, door = gateway.connect(password=gateway.token(Role.TRAIN, xml.RU, xml.TRAIN)), door_of(gateway)
    door.terminate()
    assert result(cab.tell(xml.report())) == "OK" and door_of(gateway) == door
    gateway.process.send_signal(how)
    assert gateway.process.wait(30) == (0 if how == signal.SIGTERM else -how)
    wait_for(lambda: is_gone(door) and not is_listening(gateway.settings["mqtt_port"]), "the door to end")
    assert "Traceback" not in gateway.log()

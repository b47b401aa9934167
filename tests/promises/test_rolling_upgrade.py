"""Gateways of a release are replaced one by one, and a train is served throughout."""

import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tests.support import xml
from tests.support.device import result
from tests.support.gateway import GatewayProcess
from tests.support.processes import wait_for
from tests.support.reference import PROJECT

# The releases before it need packages that we no longer install.
EARLIER = "c6b10f3"


@pytest.fixture
def release(tmp_path):
    """A folder in which `python -m sfera` runs the release."""
    command = ["git", "-C", PROJECT, "archive", EARLIER, "sfera", "xsd", "samples"]
    archive = subprocess.run(command, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"this checkout's history lacks {EARLIER}")
    (folder := tmp_path / "release").mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


class Replaceable(GatewayProcess):
    code = PROJECT

    def start(self):
        super().start(cwd=self.code)


def test_one_gateway_is_upgraded_while_the_other_serves(release, postgres_server, mosquitto, tmp_path):
    settings = {"database": postgres_server.new_database(), "broker": mosquitto.url}
    first, second = (Replaceable(tmp_path / name, **settings) for name in ("first", "second"))
    first.code = second.code = release
    stop, acknowledged, versions = threading.Event(), [], iter(range(2, 100))

    def keep_reporting(device):
        while not stop.wait(0.05):
            # One that a gateway had taken as it stopped gets no answer, and a device sends it again.
            with suppress(AssertionError):
                reply = device.exchange(device.message("Event", xml.report(xml.position())), timeout=2)
                acknowledged.append((result(reply), reply[0].get("correlation_ID")))

    def push_through_each(device):
        for gateway in first, second:
            gateway.push(xml.jp(version := next(versions)))
            assert [device.fetch_jp().get("JP_Version") for _ in range(4)] == [str(version)] * 4

    with first, second, ThreadPoolExecutor() as pool:
        assert "sfera_clock" not in first.http.get("/metrics").text
        first.push(xml.journey())
        cab, load = first.connect("cab"), pool.submit(keep_reporting, first.connect())
        try:
            for gateway in first, second:
                assert gateway.stop() == 0
                enough = len(acknowledged) + 3
                wait_for(lambda enough=enough: len(acknowledged) >= enough, "the other to serve alone")
                gateway.code = PROJECT
                gateway.start()
                push_through_each(cab)
        finally:
            stop.set()
        load.result()
        stored = [entry["message_id"] for entry in second.feed("B2G_StatusReport")]
        assert [(outcome, stored.count(name)) for outcome, name in acknowledged] == [("OK", 1)] * len(
            acknowledged
        )
        assert '"level": "error"' not in first.log() + second.log()

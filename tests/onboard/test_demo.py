import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys

import httpx
import pytest

from sfera.protocol.recording import read_recording
from tests.onboard.tools import assert_valid, read_until, running
from tests.support.processes import wait_for
from tests.support.reference import PROJECT

STORY = [
    "Infrastructure 1.0 is active",
    "Plan run-4711 is accepted",
    "Handshake acknowledged",
    "Brelitz       08:06:00  08:07:00",
    "follows JP version 2",
    "Speed restriction: 60 km/h from km 24.0 to km 25.2",
    "follows JP version 3",
    "Brelitz       08:06:00  08:10:00   stop  +3 min",
    "B2G_StatusReport: SP BRE-DOR",
    "TrainUnitReportAtoStatus: element BRE-DOR",
    "Forecast: arrival at 08:14:30 for run-4711/corvenbach",
    "stops at Eschgrund",
]


def assert_tells_the_story(output):
    assert re.search(".*".join(map(re.escape, STORY)), output, re.DOTALL), output


def test_it_tells_the_story_in_valid_messages_and_leaves_nothing_behind(demo):
    output, file = demo
    assert_tells_the_story(output)
    assert_valid(read_recording(file.read_bytes()).values())
    assert list(file.parent.iterdir()) == [file]


def test_help_lists_every_command(sfera):
    result = sfera("--help")
    assert all(name in result.stdout for name in ("demo", "train", "record", "replay"))


def test_keep_running_drives_several_trains_behind_the_console_address(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with running("demo", "--keep-running", "--speed", 60, "--edition", "2.01", env=environment) as process:
        url, token = re.search(r"(http://\S+)/#token=(\S+)", read_until(process.stdout, "Console:")).groups()
        with httpx.Client(base_url=url, trust_env=False) as http:
            assert (http.get("/").status_code, http.get("/v1/trains").status_code) == (200, 401)
            http.headers["Authorization"] = f"Bearer {token}"

            def moving():
                trains = http.get("/v1/trains").json()["trains"]
                found = [
                    each for each in trains if each["devices"] and (each["last_report"] or {}).get("position")
                ]
                return len(found) == 5 and found

            editions = {each["devices"][0]["edition"] for each in wait_for(moving, "five trains to report")}
        assert editions == {"2.01", "3.00", "4.00"}
        process.send_signal(signal.SIGINT)
        assert (process.wait(30), process.stderr.read()) == (0, "")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(
    not importlib.util.find_spec("hatchling"), reason="hatchling, of the dev extra, is missing"
)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_has_the_demo_and_the_fixture(tmp_path, source):
    """It is built and installed without the network. Its dependencies are this environment's."""
    site = tmp_path / "site"

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, PROJECT)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (PROJECT / ".git").exists():
        package = f"git+{PROJECT.as_uri()}"
    else:
        pytest.skip("this is no git checkout, or git is missing")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
    run(sys.executable, "-m", "pip", "install", *offline, "-t", site, package)
    where = run(sys.executable, "-c", "from sfera.resources import *; print(resource_dir('samples'))")
    assert where.startswith(str(site))
    assert_tells_the_story(run(site / "bin" / "sfera", "demo"))
    (tmp_path / "test_app.py").write_text(
        "def test_it(sfera_gateway):\n    assert sfera_gateway.http.get('/readyz').is_success\n"
    )
    assert "1 passed" in run(sys.executable, "-m", "pytest", "test_app.py")

"""Real gateways whose wall clock is moved by libfaketime."""

import json
import os
import shutil
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing

import pytest

from tests.backoffice.calls import audit, call, issue
from tests.gateway.planning.tms import Tms
from tests.plans.builders import fork
from tests.support import xml
from tests.support.device import result
from tests.support.gateway import GatewayProcess
from tests.support.processes import wait_for

pytestmark = pytest.mark.skipif(
    not shutil.which("faketime"), reason="install the system's package `faketime`"
)

# Python's own sleep fails under libfaketime 0.9.10 when only the wall clock is moved.
SLEEP = "import select, time\ntime.sleep = lambda seconds: select.select([], [], [], seconds)\n"


class Shifted(GatewayProcess):
    def shift(self, to):
        self.data.with_suffix(".next").write_text(to)
        self.data.with_suffix(".next").replace(self.data.with_suffix(".offset"))

    def start(self):
        if not self.data.with_suffix(".offset").exists():
            self.shift("+0")
        (self.data.parent / "sitecustomize.py").write_text(SLEEP)
        library = subprocess.check_output(["faketime", "-m", "-f", "+0", "printenv", "LD_PRELOAD"], text=True)
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(self.data.parent), prepend=os.pathsep)
            patch.setenv("LD_PRELOAD", library.strip())
            patch.setenv("FAKETIME_TIMESTAMP_FILE", str(self.data.with_suffix(".offset")))
            patch.setenv("FAKETIME_NO_CACHE", "1")
            patch.setenv("FAKETIME_DONT_FAKE_MONOTONIC", "1")
            patch.setenv("FAKETIME_FORCE_MONOTONIC_FIX", "0")
            super().start()

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.data / "sfera.db")) as connection, connection:
            return connection.execute(statement, values).fetchall()

    def reboot(self, shift):
        self.stop()
        ((note,),) = self.sql("SELECT value FROM records WHERE kind = 'clock'")
        note = json.dumps(json.loads(note) | {"boot": "an earlier one"}).encode()
        self.sql("UPDATE records SET value = ? WHERE kind = 'clock'", note)
        self.shift(shift)
        self.start()

    def holdings(self):
        tables = ("trains", "documents", "profiles", "feed", "journal")
        counts = {table: self.sql(f"SELECT count(*) FROM {table}")[0][0] for table in tables}
        counts["sessions"] = self.sql("SELECT sum(sessions) FROM trains")[0][0]
        return counts, set(self.sql("SELECT kind, key FROM records"))

    def wait_for_a_sweep(self):
        self.sql("INSERT INTO records VALUES ('long gone', '', 1, x'')")
        wait_for(lambda: not self.sql("SELECT 1 FROM records WHERE kind = 'long gone'"), "a sweep")

    def wait_to_log(self, words, times=1):
        wait_for(lambda: self.log().count(words) >= times, f"the log to say {words!r}")


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:
        yield lambda name="data", **settings: stack.enter_context(Shifted(tmp_path / name, **settings))


def fill(gateway, **options):
    gateway.push(xml.journey())
    device = gateway.connect(**options)
    assert result(device.tell(xml.report(xml.position()))) == "OK"
    audit(gateway)
    return device


def assert_all_is_kept(gateway, before):
    gateway.wait_for_a_sweep()
    counts, records = gateway.holdings()
    assert records >= before[1]
    assert all(counts[name] >= count for name, count in before[0].items()), (counts, before[0])


def test_jumps_are_told_of_and_erase_nothing_and_end_no_token(start):
    gateway = start(no_auth=False)
    revoked = issue(gateway, role="viewer")["token"]
    gateway.http.post("/v1/tokens/revoke", json={"token": revoked})
    device = fill(gateway, password=issue(gateway)["token"])
    before = gateway.holdings()
    for times, jump in enumerate(("+3y", "-20y", "+5h"), 1):
        gateway.shift(jump)
        gateway.wait_to_log("the clock of the machine is wrong or has jumped", times)
        assert_all_is_kept(gateway, before)
        assert result(device.tell(xml.report(xml.position()))) == "OK"
        assert call(gateway, revoked, "GET", "/v1/feed").status_code == 401
    assert "sfera_clock_deviation_seconds 0.0" not in gateway.http.get("/metrics").text
    assert [each["seconds"] // 3600 for each in audit(gateway, "clock jumped")] == [26280, -175200, 5]


def test_a_jump_while_the_gateway_is_stopped_is_not_followed(start):
    gateway = start()
    fill(gateway)
    gateway.stop()
    before = gateway.holdings()
    gateway.shift("+3y")
    gateway.start()
    gateway.wait_to_log("is wrong or has jumped")
    assert_all_is_kept(gateway, before)
    assert gateway.device().ask(xml.sp_request("A"))[0].get("timestamp") < xml.now(3600)


def test_a_clock_that_is_wrong_at_boot_erases_nothing_and_leaves_no_timer_ahead(start):
    gateway = start()
    fill(gateway)
    tms = Tms(gateway)
    tms.use()
    tms.preload("2.0", fork())
    tms.order("2.0", "activate", at=xml.now(30 * 86_400))
    before = gateway.holdings()
    gateway.reboot("+3y")
    assert "the clock is far from the time at which a gateway last ran" in gateway.log()
    assert_all_is_kept(gateway, before)
    gateway.connect("late", train="4712_2027-03-02").tell(xml.report())
    assert gateway.sql("SELECT max(due_at) FROM trains")[0][0] > time.time() + 1000 * 86_400

    gateway.shift("+0")
    wait_for(lambda: gateway.sql("SELECT max(due_at) FROM trains")[0][0] < time.time() + 3 * 86_400, "timers")
    assert_all_is_kept(gateway, before)
    assert len(gateway.feed("ActivationAcknowledgement")) == 1


def test_a_gateway_that_was_truly_stopped_for_long_comes_to_clean_up(start):
    gateway = start(clock={"doubt_seconds": 3})
    fill(gateway)
    gateway.push(xml.jp(train="4712_2027-03-02"))
    audited = {each for each in gateway.holdings()[1] if each[0] == "audit"}
    gateway.reboot("+3y")

    def is_clean():
        counts, records = gateway.holdings()
        # The end of its session is the last use of the other train.
        return (counts["trains"], counts["sessions"], records & audited) == (1, 0, set())

    assert audited
    wait_for(is_clean, "retention")


def test_one_gateway_of_a_cluster_goes_by_the_clock_of_the_database(start, postgres_server, tmp_path):
    url = postgres_server.new_database()
    sound = start(database=url)
    fill(sound)
    (tmp_path / "wrong.offset").write_text("+3y")
    wrong = start("wrong", database=url, clock={"follow_seconds": 0, "doubt_seconds": 0})
    wrong.wait_to_log("the clock of the machine is wrong")
    device = wrong.device()
    assert device.tell(xml.report(xml.position()))[0].get("timestamp") < xml.now(3600)
    assert device.fetch_jp().get("JP_Version") == "1"

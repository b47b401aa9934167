"""`sfera backup` and `sfera restore`."""

import threading

import pytest

from tests.support import xml
from tests.support.device import result
from tests.support.processes import run_sfera


def sfera(*arguments, status=0):
    done = run_sfera(*arguments)
    assert done.returncode == status, done.stderr
    return done


def reports(gateway):
    return [entry["message_id"] for entry in gateway.feed("B2G_StatusReport")]


@pytest.fixture
def backup(loaded, tmp_path):
    """Of a gateway with a journey, a session and a report."""
    assert result(loaded.connect().tell(xml.report(xml.position()))) == "OK"
    sfera("backup", tmp_path / "backup.db", "--data", loaded.data)
    return tmp_path / "backup.db"


def test_a_backup_moves_all_to_a_new_place(loaded, backup, database, start_gateway, tmp_path):
    database = database.replace("/data/", "/moved/")
    sfera("restore", backup, "--database", database)
    moved = start_gateway("moved", database=database)
    assert (moved.train(), moved.feed()) == (loaded.train(), loaded.feed())

    device = moved.device()
    assert device.fetch_jp().get("JP_Version") == "1"
    assert result(device.tell(xml.report())) == "OK"
    cursors = [entry["cursor"] for entry in moved.feed()]
    assert cursors == list(range(1, len(loaded.feed()) + 2))

    sfera("backup", tmp_path / "again.db", "--database", database)
    sfera("restore", tmp_path / "again.db", "--data", tmp_path / "back")
    assert start_gateway("back").feed() == moved.feed()


def test_a_backup_under_load_holds_all_that_was_acknowledged_before(loaded, start_gateway, tmp_path):
    device, acknowledged, stop = loaded.connect(), [], threading.Event()

    def report():
        acknowledged.append(device.tell(xml.report(xml.position()))[0].get("correlation_ID"))

    def keep_reporting():
        while not stop.wait(0.005):
            report()

    report()
    load = threading.Thread(target=keep_reporting)
    load.start()
    before = len(acknowledged)
    try:
        sfera("backup", tmp_path / "backup.db", "--data", loaded.data)
    finally:
        stop.set()
        load.join()
    sfera("restore", tmp_path / "backup.db", "--data", tmp_path / "copy")
    copied = reports(start_gateway("copy"))
    assert len(copied) >= before
    assert copied == acknowledged[: len(copied)]


def test_a_running_gateway_goes_back_to_a_backup_only_when_told_to(loaded, backup):
    device = loaded.device()
    loaded.push(xml.jp(2))
    assert "--replace" in sfera("restore", backup, "--data", loaded.data, status=1).stderr
    assert device.fetch_jp().get("JP_Version") == "2"
    sfera("restore", backup, "--data", loaded.data, "--replace")
    assert device.fetch_jp().get("JP_Version") == "1"
    assert len(reports(loaded)) == 1


def test_a_backup_replaces_no_file_and_is_private(loaded, backup):
    before = backup.read_bytes()
    assert f"{backup} exists" in sfera("backup", backup, "--data", loaded.data, status=1).stderr
    assert backup.read_bytes() == before
    assert backup.stat().st_mode & 0o077 == 0


def test_a_file_that_is_no_whole_backup_changes_nothing(loaded, backup):
    whole = backup.read_bytes()
    for content in (b"", b"not a database" * 100, whole[: len(whole) // 2]):
        backup.write_bytes(content)
        refused = sfera("restore", backup, "--data", loaded.data, "--replace", status=1)
        assert f"{backup} is not a usable backup" in refused.stderr
    assert len(reports(loaded)) == 1


def test_a_wrong_data_directory_is_named_and_not_created(tmp_path):
    refused = sfera("backup", tmp_path / "backup.db", "--data", tmp_path / "nowhere", status=1)
    assert "nowhere" in refused.stderr
    assert list(tmp_path.iterdir()) == []

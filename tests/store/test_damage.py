"""A damaged database: no backup is made of it, a gateway says so, and a restore keeps it aside."""

import gzip
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from lxml import etree

from sfera.gateway.state.packing import pack, unpack
from sfera.service.wiring import CannotStart, Service
from sfera.store.backup import back_up
from sfera.store.database import CannotOpen, database_url
from sfera.store.handover import kept_aside
from sfera.store.restore import restore
from tests.support import xml
from tests.support.device import result
from tests.support.gateway import Gateway, GatewayProcess
from tests.support.processes import run_sfera, wait_for

OTHER = "4712_2027-03-02"
JUNK = b"\xa5" * 4096


def fill(gateway):
    gateway.push(xml.journey())
    gateway.push(xml.jp(train=OTHER))
    gateway.connect("unlucky", train=OTHER)
    assert result(gateway.connect().tell(xml.report(xml.position()))) == "OK"


@pytest.fixture(scope="module")
def backup(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    with Gateway(folder / "data") as gateway:
        fill(gateway)
        back_up(database_url(gateway.data), folder / "backup.db")
    return folder / "backup.db"


@pytest.fixture
def file(backup, tmp_path):
    """A stopped gateway's."""
    restore(backup, database_url(tmp_path / "data"), replace=False)
    return tmp_path / "data/sfera.db"


def overwrite(file, start, data=JUNK):
    with file.open("r+b") as opened:
        opened.seek(start)
        opened.write(data)


def root_page_of(name):
    def spoil(file):
        with closing(sqlite3.connect(file)) as connection:
            (page,) = connection.execute(
                "SELECT rootpage FROM sqlite_master WHERE name = ?", [name]
            ).fetchone()
        overwrite(file, (page - 1) * 4096)

    return spoil


def replacing(old, new):
    return lambda file: overwrite(file, file.read_bytes().index(old), new)


HARMS = {
    "header": lambda file: overwrite(file, 0, JUNK[:100]),
    "schema page": lambda file: overwrite(file, 100, JUNK[100:]),
    "schema text": replacing(b"CREATE TABLE trains", b"CREATE \xa5\xa5BLE trains"),
    "table": root_page_of("trains"),
    "index": root_page_of("ix_journal_lookup"),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:20_000]),
}
EACH_HARM = pytest.mark.parametrize("harm", HARMS.values(), ids=HARMS)


def readiness(gateway):
    answer = gateway.http.get("/readyz")
    return answer.json().get("detail", "ready")


@EACH_HARM
def test_no_backup_is_made_of_a_damaged_file(file, harm, tmp_path):
    harm(file)
    with pytest.raises(CannotOpen, match=f"no backup was made, as {file} is damaged: .* `sfera restore"):
        back_up(database_url(file.parent), tmp_path / "new.db")
    assert [each.name for each in tmp_path.iterdir()] == ["data"]


@EACH_HARM
def test_a_damaged_backup_is_not_restored(file, harm, tmp_path):
    harm(file)
    with pytest.raises(CannotOpen, match="is not a usable backup: it is damaged"):
        restore(file, database_url(tmp_path / "new"), replace=True)


@EACH_HARM
def test_a_restore_keeps_the_damaged_file_and_its_log_aside(file, harm, backup, start_gateway):
    harm(file)
    Path(f"{file}-wal").write_bytes(JUNK)
    damaged = file.read_bytes()
    with pytest.raises(CannotOpen, match="--replace"):
        restore(backup, database_url(file.parent), replace=False)
    aside = restore(backup, database_url(file.parent), replace=True).aside
    assert (Path(aside).read_bytes(), Path(f"{aside}-wal").read_bytes()) == (damaged, JUNK)
    assert start_gateway().device().fetch_jp().get("JP_Version") == "1"


@pytest.mark.parametrize("harm", ["header", "schema page", "schema text", "cut short"])
def test_a_gateway_that_cannot_open_its_data_says_that_it_is_damaged(file, harm, start_gateway):
    HARMS[harm](file)
    with pytest.raises(CannotStart, match=f"{file} is damaged: .* `sfera restore"):
        start_gateway()


def test_a_gateway_on_damaged_pages_is_not_ready_until_the_command_has_restored_it(file, backup, monkeypatch):
    HARMS["table"](file)
    monkeypatch.setattr(
        Service, "wait_until_ready", lambda service: wait_for(lambda: len(service.problems()) == 1)
    )
    with Gateway(file.parent) as gateway:
        assert "the database is damaged" in readiness(gateway)
        device = gateway.device()
        assert result(device.ask(device.jp_request())) == "50"
        done = run_sfera("restore", backup, "--data", file.parent, "--replace")
        assert done.returncode == 0, done.stderr
        (aside,) = file.parent.glob("sfera.db.replaced-*Z")
        assert f"kept in {aside}" in done.stdout and JUNK in aside.read_bytes()
        wait_for(gateway.is_ready)
        assert device.fetch_jp().get("JP_Version") == "1"


def test_a_restore_works_over_any_damage_under_a_running_gateway(file, backup):
    of_log = [
        lambda file, suffix=suffix: overwrite(Path(f"{file}{suffix}"), 0, JUNK * 4)
        for suffix in ("-wal", "-shm")
    ]
    harms = [HARMS["header"], HARMS["schema page"], HARMS["cut short"], *of_log, Path.unlink]
    with GatewayProcess(file.parent) as gateway:
        device = gateway.device()
        for harm in harms:
            gateway.push(xml.jp(2))
            harm(file)
            device.ask(device.jp_request())
            restore(backup, database_url(file.parent), replace=True)
            wait_for(gateway.is_ready)
            assert device.fetch_jp().get("JP_Version") == "1"
    assert len(kept_aside(file)) >= len(harms) - 1


def change(gateway, statement, **values):
    with gateway.service.engine.store.database.engine.connect() as connection:
        done = connection.execute(sa.text(statement), values)
        return done.all() if done.returns_rows else done.rowcount


@pytest.mark.parametrize(
    "statement",
    [
        f"UPDATE trains SET state = :junk WHERE name = '{OTHER}'",
        f"UPDATE documents SET packed = :junk WHERE owner LIKE '%{OTHER}'",
    ],
    ids=["train", "document"],
)
def test_sound_trains_are_served_beside_a_damaged_one(backup, database, statement, start_gateway):
    url = database_url(None, database)
    restore(backup, url, replace=False)
    gateway = start_gateway(database=database)
    assert change(gateway, statement, junk=JUNK)
    unlucky, device = gateway.device("unlucky", train=OTHER), gateway.device()
    assert "is damaged" in etree.tostring(unlucky.ask(unlucky.jp_request()), encoding=str)
    for _ in range(5):
        assert result(device.tell(xml.report(xml.position()))) == "OK"
        assert "the database is damaged" in readiness(gateway)
    assert "sfera_ready 0" in gateway.http.get("/metrics").text

    aside = restore(backup, url, replace=True).aside
    wait_for(gateway.is_ready)
    assert unlucky.fetch_jp().get("JP_Version") == "1"
    if aside.startswith("the schema"):
        assert change(gateway, f"SELECT count(*) FROM {aside.split()[-1]}.trains") == [(2,)]


def test_a_backup_checks_what_each_table_holds(backup, database, start_gateway, tmp_path):
    url = database_url(None, database)
    gateway = start_gateway(database=database)
    columns = {"trains": "state", "profiles": "state", "feed": "entry", "journal": "exchange"}
    for table, column in (columns | {"records": "value", "documents": "packed"}).items():
        restore(backup, url, replace=True)
        assert change(gateway, f"UPDATE {table} SET {column} = :junk", junk=JUNK)
        with pytest.raises(CannotOpen, match=f"of the table {table} cannot be decoded"):
            back_up(url, tmp_path / "new.db")


def test_a_backup_finds_one_changed_digit_in_a_profile(loaded, tmp_path):
    for name, packed in change(loaded, "SELECT id, packed FROM documents"):
        longer = pack(unpack(packed).replace(b'SP_Length="10000"', b'SP_Length="90000"'))
        change(loaded, "UPDATE documents SET packed = :packed WHERE id = :name", packed=longer, name=name)
    refused = run_sfera("backup", tmp_path / "new.db", "--data", loaded.data)
    assert (refused.returncode, "table documents" in refused.stderr) == (1, True)


def test_damaged_pages_in_postgresql_are_found_and_restored_over(backup, tmp_path, postgres_server):
    url = database_url(None, text := postgres_server.new_database())
    restore(backup, url, replace=False)
    postgres_server.spoil(text, "trains", JUNK)
    with pytest.raises(CannotOpen, match="is damaged: invalid page"):
        back_up(url, tmp_path / "new.db")
    assert "sfera_replaced_" in restore(backup, url, replace=True).aside
    back_up(url, tmp_path / "new.db")


def test_a_restore_that_was_cut_short_is_finished_by_the_next_start(file, start_gateway):
    file.rename(f"{file}.restore")
    assert start_gateway().device().fetch_jp().get("JP_Version") == "1"


@pytest.mark.parametrize("owner", [f"{xml.RU}/{OTHER}", "%SP%"])
def test_no_backup_is_made_if_a_profile_has_lost_its_xml(file, owner, tmp_path):
    with closing(sqlite3.connect(file)) as connection, connection:
        assert connection.execute("DELETE FROM documents WHERE owner LIKE ?", [owner]).rowcount
    with pytest.raises(CannotOpen, match=r"is damaged: the XML of .* is missing"):
        back_up(database_url(file.parent), tmp_path / "new.db")


@pytest.mark.parametrize("is_restored", [False, True])
def test_nothing_is_acknowledged_once_the_file_is_gone(file, backup, start_gateway, is_restored):
    gateway = start_gateway()
    device = gateway.device()
    for each in file.parent.glob("sfera.db*"):
        each.unlink()
    if is_restored:
        restore(backup, database_url(file.parent), replace=True)
    assert "removed or replaced while the gateway ran" in gateway.push(xml.jp(2), 503)["detail"]
    assert result(device.tell(xml.report())) == "50" and "start it again" in readiness(gateway)
    if is_restored:
        gateway.restart()
        assert gateway.device().fetch_jp().get("JP_Version") == "1"


def test_a_packed_backup_is_not_called_damaged(backup, tmp_path):
    (packed := tmp_path / "backup.db.gz").write_bytes(gzip.compress(backup.read_bytes()))
    with pytest.raises(CannotOpen, match=r"gzip.*; unpack it first"):
        restore(packed, database_url(tmp_path / "data"), replace=True)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_what_root_restores_belongs_to_the_owner_of_the_folder(backup, tmp_path):
    (data := tmp_path / "data").mkdir()
    os.chown(data, 1883, 1883)
    restore(backup, database_url(data), replace=True)
    assert {each.stat().st_uid for each in data.iterdir()} == {1883}

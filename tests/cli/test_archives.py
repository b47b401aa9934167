"""The commands read an archive as they read a folder."""

import gzip
from pathlib import Path

import pytest

from tests.plans.builders import encoded, fork, movement
from tests.support import xml
from tests.support.wrappings import tar_gz, zipped

PLANS = {"plan.json": encoded(movement()), "track.json": encoded(fork())}


@pytest.fixture
def push(gateway, sfera):
    return lambda *arguments: sfera(
        "push", "--data", gateway.data, "--url", gateway.http.base_url, *arguments
    )


@pytest.mark.parametrize("wrap", [zipped, tar_gz])
def test_an_archive_is_pushed_in_order_with_its_own_defaults(gateway, push, wrap):
    files = PLANS | {"push.toml": 'company = "9920"', "a.xml": xml.jp(route="A", tc_owner=None)}
    files |= {"z.xml": xml.sp("A"), "notes.txt": "", "bad.xml": "<unfinished"}
    Path("export.dat").write_bytes(wrap({f"day/{name}": content for name, content in files.items()}))
    result = push("export.dat", "--strict")
    assert result.exit_code == 1 and "export.dat/day/bad.xml:1: not well-formed" in result.stderr
    assert "export.dat: left out, as no .xml or .json file: day/notes.txt" in result.stderr
    trains = [(each["company"], each["train"]) for each in gateway.get("/v1/trains")["trains"]]
    assert trains == [(xml.RU, xml.TRAIN), ("9920", "1_2027-03-02")]
    assert not Path("day").exists()


def test_pedantic_refuses_an_archive_of_which_a_file_would_be_left_out(push):
    files = {"A.xml": xml.sp("A"), "~$A.xml": "an editor's lock"}
    Path("whole.zip").write_bytes(zipped(files))
    Path("part.zip").write_bytes(zipped(files | {"JP.xml.txt": xml.jp()}))
    result = push("part.zip", "--pedantic")
    assert result.exit_code == 1 and "JP.xml.txt" in result.stderr and "stored" not in result.stderr
    assert push("whole.zip", "--pedantic").stderr.endswith("1 stored\n")


def test_in_a_folder_a_compressed_file_is_read_and_an_archive_is_only_named(push):
    Path("run").mkdir()
    Path("run/A.xml.gz").write_bytes(gzip.compress(xml.sp("A").encode()))
    Path("run/old.zip").write_bytes(zipped({"B.xml": xml.sp("B")}))
    result = push("run")
    assert result.stderr.endswith("\n1 stored\n") and "run/old.zip" in result.stderr


def test_nothing_is_pushed_beside_an_archive_that_cannot_be_read(push, monkeypatch):
    Path("A.xml").write_text(xml.sp("A"))
    Path("cut.zip").write_bytes(zipped({"B.xml": xml.sp("B")})[:-30])
    Path("large.zip").write_bytes(zipped({"B.xml": " " * 5001}))
    monkeypatch.setenv("SFERA_LIMITS__PUSH_BYTES", "5000")
    for name, cause in (
        ("cut.zip", ": the zip archive is damaged"),
        ("large.zip", "/B.xml: the zip archive un"),
    ):
        result = push("A.xml", name)
        assert result.exit_code == 1 and "stored" not in result.stdout and name + cause in result.stderr


def test_the_commands_on_files_read_them_too(sfera):
    Path("two.zip").write_bytes(zipped({"A.xml": xml.sp("A"), "B.xml": xml.sp("B", length="long")}))
    said = sfera("validate", "two.zip").stdout
    assert "two.zip/A.xml: valid" in said and "two.zip/B.xml:1: " in said
    assert "holds A.xml, B.xml" in sfera("convert", "two.zip", "--to", "3.00").stderr

    Path("A.gz").write_bytes(gzip.compress(xml.sp("A").encode()))
    assert 'SP_ID="A"' in sfera("convert", "A.gz", "--to", "3.00").stdout

    for name, content in PLANS.items():
        Path(f"{name}.zip").write_bytes(zipped({name: content}))
    options = "--infra", "track.json.zip", "--im", xml.IM, "--company", xml.RU, "--out", "out"
    assert "out/JP_" in sfera("plan", "compile", "plan.json.zip", *options).stdout

import json

import pytest
from typer.testing import CliRunner

from sfera.cli import app
from tests.protocol.schemas.documents import in_2_01, jp, leg, message, sp, stand_in_schema, tc
from tests.support.processes import run_sfera


@pytest.fixture
def write(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")

    def write(name, text, encoding="utf-8"):
        path = tmp_path / "work" / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return name

    return write


def sfera(*arguments, **options):
    return CliRunner().invoke(app, arguments, catch_exceptions=False, **options)


def test_a_folder_of_mixed_editions_and_faults(write):
    write("a.xml", in_2_01(jp(leg())))
    write("b.xml", sp(body='<SP_Points><TimingPoint TP_ID="P" location="1,5"/></SP_Points>'))
    write("c.xml", "<a>\n</b>")
    write("notes.txt", "not XML")
    result = run_sfera("validate", ".")
    assert (result.returncode, result.stderr) == (1, "")
    assert result.stdout.splitlines() == [
        "a.xml: valid (SFERA 2.01)",
        "b.xml:3: /SegmentProfile/SP_Points/TimingPoint/@location:"
        " location is '1,5'; expected a number such as 12.5",
        "b.xml: 1 fault (SFERA 4.00)",
        "c.xml:2: not well-formed XML: Opening and ending tag mismatch: a line 1 and b",
        "c.xml: 1 fault",
        "SFERA 2.01 was checked against the built-in schema",
        "SFERA 4.00 was checked against the built-in schema",
        "3 files: 1 valid, 2 with faults",
    ]


def test_package_checks_run_on_request_and_show_in_json(write):
    files = write("jp.xml", jp(leg())), write("tc.xml", tc())
    assert sfera("validate", *files).exit_code == 0
    result = sfera("validate", "--package", "--json", *files)
    fault = {
        "check": "profiles",
        "file": "jp.xml",
        "line": 2,
        "path": "/JourneyProfile/SegmentProfileReference",
        "reason": "SP 9900/A version 1.0 is not in the package",
    }
    assert result.exit_code == 1
    assert json.loads(result.stdout) == {
        "valid": False,
        "schemas": {"4.00": "the built-in schema"},
        "files": [
            {"file": "jp.xml", "edition": "4.00", "valid": False, "faults": [fault]},
            {"file": "tc.xml", "edition": "4.00", "valid": True, "faults": []},
        ],
    }
    assert sfera("validate", "--package", *files, write("sp.xml", sp())).exit_code == 0


def test_a_warning_of_a_package_fails_only_with_pedantic(write):
    files = write("jp.xml", jp(leg())), write("sp.xml", sp())
    result = sfera("validate", "--package", *files)
    assert result.exit_code == 0
    assert "warning: jp.xml:1: /JourneyProfile: the JP has no timing point" in result.stdout
    assert "jp.xml: valid, 1 warning (SFERA 4.00)" in result.stdout
    lenient = json.loads(sfera("validate", "--package", "--json", *files).stdout)
    result = sfera("validate", "--package", "--pedantic", "--json", *files)
    assert (lenient["valid"], result.exit_code) == (True, 1)
    assert json.loads(result.stdout)["files"][0]["faults"] == lenient["files"][0]["warnings"]


def test_a_package_says_that_it_left_invalid_files_out(write):
    result = sfera("validate", "--package", write("jp.xml", jp(leg())), write("sp.xml", sp(body="x")))
    assert "leave out 1 invalid file" in result.stderr


def test_an_edition_can_be_demanded(write):
    heavy = write("tc.xml", tc('trainWeight="391000"'))
    assert "valid (SFERA 3.00)" in sfera("validate", heavy).stdout
    assert "from 0 to 65535" in sfera("validate", heavy, "--edition", "4").stdout


def test_a_header_with_another_version_gets_a_warning(write):
    result = sfera("validate", write("m.xml", message(version="1.91")))
    assert (result.exit_code, result.stderr) == (
        0,
        "m.xml: warning: SFERA_version is '1.91'; checked as 4.00\n",
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_an_ordinary_file_gives_the_result_of_a_clean_one(write, encoding):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!-- é -->\n' + sp(more='SP_Status="Gültig"')
    result = sfera("validate", write("sp.xml", text.replace("\n", "\r\n"), encoding))
    assert result.stdout.startswith("sp.xml:3: /SegmentProfile/@SP_Status: SP_Status is 'Gültig'")


def test_lines_are_right_past_65535(write):
    body = "<SP_Points>" + "\n" * 70_000 + '<TimingPoint location="1"/>\n\n</SP_Points>'
    assert sfera("validate", write("sp.xml", sp(body=body))).stdout.startswith("sp.xml:70003: ")


def test_names_cannot_steer_the_terminal(write):
    result = sfera("validate", "--package", write("\x1b[2J.xml", jp(leg("[red]&#x9b;&#10;"))))
    assert result.stdout.startswith("\\x1b[2J.xml:2: ")
    assert "9900/[red]\\x9b\\n version" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["validate", "absent.xml"], "absent.xml: no such file"),
        (["validate", "tc.xml", "--edition", "5"], "no SFERA edition '5'"),
        (["validate", "tc.xml", "--xsd-dir", "."], "no SFERA schema in this folder"),
        (["schema", "list", "--xsd-dir", "absent"], "absent: cannot read"),
        (["schema", "install", "absent.xsd"], "absent.xsd: no such file"),
    ],
)
def test_a_wrong_call(write, arguments, words):
    write("tc.xml", tc())
    result = sfera(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def test_installing_and_removing_a_schema(write, data_home):
    document = write("a.xml", "<StandIn>1</StandIn>")
    installed = f"UIC's schema 3.00 ({data_home}/sfera-gateway/xsd/SFERA_3.00.xsd)"
    assert sfera("schema", "install", write("download.xsd", stand_in_schema("3.00"))).exit_code == 0
    assert sfera("schema", "list").stdout.splitlines() == [
        "2.01: the built-in schema",
        f"3.00: {installed}",
        "4.00: the built-in schema",
    ]
    assert (
        sfera("validate", document).stdout
        == f"a.xml: valid (SFERA 3.00)\nSFERA 3.00 was checked against {installed}\n"
    )

    write("other/4.xsd", stand_in_schema("4.00"))
    named = sfera("schema", "list", env={"SFERA_XSD_DIR": "other"}).stdout
    assert "3.00: the built-in schema\n4.00: UIC's schema 4.00 (other/4.xsd)" in named

    assert [sfera("schema", "remove", "3.00").exit_code for _ in range(2)] == [0, 1]
    assert sfera("validate", document).exit_code == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("PK\x03\x04", "not well-formed"),
        (tc(), "not a SFERA schema"),
        (stand_in_schema("4.00", '<xs:element name="a" type="b"/>'), "not a usable schema"),
        (stand_in_schema("4.00", '<xs:include schemaLocation="b.xsd"/>'), "needs other files"),
    ],
)
def test_a_bad_schema_installs_nothing(write, data_home, text, words):
    result = sfera("schema", "install", write("good.xsd", stand_in_schema("3.00")), write("bad.xsd", text))
    assert result.exit_code == 1
    assert "bad.xsd" in result.stderr and words in result.stderr
    assert not data_home.exists()

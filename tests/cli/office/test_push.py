"""`sfera push` of profiles."""

import itertools

import pytest

from tests.cli.running import Terminal
from tests.support import xml
from tests.support.processes import held_port

_NUMBERS = itertools.count(1)


@pytest.fixture
def train():
    return f"{next(_NUMBERS)}_2027-03-02"


@pytest.fixture
def push(served, sfera, tmp_path):
    def push(files, *arguments):
        """Writes `files`, and pushes `arguments` or else those files."""
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sfera("push", "--data", served.data, *(arguments or files))

    return push


def test_a_folder_goes_in_with_what_the_jp_needs_first_and_reaches_the_train(served, push, train):
    device = served.connect(train=train, password=served.token("train", xml.RU, train))
    files = {
        "run/a journey.xml": xml.jp(train=train, route="F", tc_owner=None),
        "run/line/F.XML": xml.sp("F"),
        "run/SFERA_Event_1_5000.xml": xml.event(xml.jp(2, train=train)),
        "run/._F.xml": b"\0\5\x16\7",
        "run/notes.txt": "not a profile",
    }
    result = push(files, "run", "--strict")
    assert result.exit_code == 0 and "left out: 1" in result.stderr
    assert result.stdout.splitlines() == [
        f"SP {xml.IM}/F version 1.0: stored",
        f"JP {xml.RU}/{train} version 1: stored, sent to tablet",
    ]
    assert device.take("JourneyProfile").find(".//JourneyProfile").get("JP_Version") == "1"
    assert push({}, "run").stderr.endswith("2 unchanged\n")


def test_a_lower_version_is_refused_unless_it_is_renumbered(served, push, train):
    push({"new.xml": xml.journey(version=5, train=train)})
    refused = push({"old.xml": xml.jp(2, train=train, minute=1)})
    assert (refused.exit_code, refused.stdout) == (1, "")
    assert "old.xml:1" in refused.stderr and "version 2" in refused.stderr and "version 5" in refused.stderr
    assert push({}, "old.xml", "--renumber").exit_code == 0
    assert served.train(train)["jp"]["version"] == "6"


def test_what_is_missing_is_a_warning_or_with_strict_a_refusal(push, train):
    strict = push({"jp.xml": xml.jp(train=train, route="Z", tc_owner=None)}, "jp.xml", "--strict")
    lenient = push({}, "jp.xml")
    assert (strict.exit_code, lenient.exit_code) == (1, 0)
    assert "not stored" in strict.stderr and lenient.stderr.startswith("warning: jp.xml:1")
    assert lenient.stdout.endswith("version 1: stored\n")


def test_a_faulty_file_is_named_with_its_place_and_the_others_go_in(push):
    result = push(
        {"bad.xml": "\n\n" + xml.sp("G", length="long"), "cut.xml": "<Segm", "good.xml": xml.sp("H")}
    )
    assert (result.exit_code, result.stdout) == (1, f"SP {xml.IM}/H version 1.0: stored\n")
    assert "bad.xml:3: /SegmentProfile" in result.stderr and "long" in result.stderr
    assert "cut.xml:1" in result.stderr and result.stderr.endswith("2 rejected, 1 stored\n")


@pytest.mark.parametrize("broken", [xml.sp("Q", length="long"), xml.sp("Q")[:-9]], ids=["invalid", "cut off"])
def test_a_jp_does_not_go_in_without_its_refused_sp(served, push, train, broken):
    other = train.replace("03-02", "03-03")
    files = {"jp.xml": xml.jp(train=train, route="Q", tc_owner=None), "sp.xml": broken}
    result = push(files | {"other.xml": xml.journey(train=other)})
    assert result.exit_code == 1 and f"SP {xml.IM}/Q" in result.stderr
    assert train not in result.stdout and f"{other} version 1: stored" in result.stdout
    assert served.http.get(f"/v1/trains/{xml.RU}/{train}").status_code == 404


def test_an_older_edition_is_named_and_losses_are_told_once_by_name(push):
    result = push({f"{name}.xml": xml.tc(name, trainLength=200, trainWeight=391000) for name in ("W1", "W2")})
    assert result.stdout.splitlines() == [
        f"TC {xml.RU}/{name} version 1.0 in edition 3.00: stored" for name in ("W1", "W2")
    ]
    assert result.stderr.count("note: devices on 4.00 will not get trainWeight (2)\n") == 1


NAMED = xml.sp("N", name="Zürich").replace("><", ">\n  <")
DECLARATION = '<?xml version="1.0" encoding="{}"?>\n'


@pytest.mark.parametrize(
    "saved",
    [
        NAMED.encode("utf-8-sig"),
        NAMED.encode("utf-16"),
        (DECLARATION.format("UTF-16") + NAMED).encode("utf-16"),
        (DECLARATION.format("ISO-8859-1") + NAMED).encode("latin-1"),
        NAMED.replace("\n", "\r\n").encode(),
        NAMED.replace("\n", "<!-- checked -->\n").encode(),
    ],
    ids=["bom", "utf-16", "declared utf-16", "latin-1", "crlf", "comments"],
)
def test_a_file_as_people_save_it_is_the_same_profile(push, saved):
    result = push({"a-clean.xml": NAMED, "b-saved.xml": saved})
    assert result.exit_code == 0 and result.stdout.endswith(": unchanged\n")


def test_a_long_push_shows_a_bar_on_a_terminal_and_keeps_its_results_on_standard_output(
    served, push, tmp_path
):
    piped = push({f"many/{number}.xml": xml.sp(f"M{number}") for number in range(25)}, "many")
    assert piped.stderr == "25 stored\n"
    with Terminal("push", tmp_path / "many", "--data", served.data) as terminal:
        assert "Pushing" in terminal.read() and "100%" in terminal.read()
        assert terminal.process.stdout.read() == piped.stdout.replace("stored", "unchanged")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.xml"], "absent.xml: no such file"),
        (["empty"], "files in this folder"),
        (["sp.xml", "--edition", "5"], "no SFERA edition"),
        (["sp.xml", "--company", "85"], "--company: it must be a company code"),
        (["sp.xml", "--url", "localhost"], "must start with http"),
        (["sp.xml", "--token", "tøken"], "not a token"),
        (["sp.xml", "--ca-file", "absent.pem"], "absent.pem"),
    ],
)
def test_a_wrong_call_exits_with_2(push, arguments, cause):
    result = push({"sp.xml": xml.sp(), "empty/readme": ""}, *arguments)
    assert (result.exit_code, result.stdout) == (2, "") and cause in result.stderr


def test_from_afar_it_needs_the_right_token(served, sfera, tmp_path, monkeypatch):
    (tmp_path / "sp.xml").write_text(xml.sp())
    monkeypatch.setenv("SFERA_URL", str(served.http.base_url))
    for flags, cause in ([], "Give --token"), (["--token", served.token("viewer")], "may not push"):
        result = sfera("push", "sp.xml", *flags)
        assert result.exit_code == 1 and cause in result.stderr
    monkeypatch.setenv("SFERA_TOKEN", served.token("backoffice"))
    assert sfera("push", "sp.xml").exit_code == 0


def test_a_gateway_that_is_not_there_is_one_line_without_a_password(push):
    with held_port() as port:
        result = push({"sp.xml": xml.sp()}, "sp.xml", "--url", f"http://user:hunter2@127.0.0.1:{port}")
    assert result.exit_code == 1 and result.stderr.count("\n") == 1
    assert f"127.0.0.1:{port}" in result.stderr and "hunter2" not in result.stderr


def lengths(served, train):
    """Of the SPs that the train's cab fetches."""
    device = served.connect(train=train, password=served.token("train", xml.RU, train))
    names = ("SP_ID", "SP_VersionMajor", "SP_VersionMinor")
    requests = (xml.sp_request(*map(leg.get, names)) for leg in device.fetch_jp().xpath("*[@SP_ID]"))
    return [device.ask(request)[1][0].get("SP_Length") for request in requests]


@pytest.mark.parametrize("edition", ["2.01", "4.00"])
def test_renumbered_jps_refer_to_the_sps_of_their_own_folder(served, push, train, edition):
    name, trains = f"R{edition}", [f"{first}{train}" for first in (71, 72, 73)]
    files = {}
    for index, each in enumerate(trains):
        journey = xml.jp(train=each, route=[name], tc_owner=None, edition=edition)
        files[f"all/{index}/journey/jp.xml"] = journey.replace("><", ">\n<").replace("08:05", "07:55")
        files[f"all/{index}/line/sp.xml"] = xml.sp(name, length=9100 + index)
    for outcome in ("stored", "unchanged"):
        result = push(files, "all", "--renumber", "--strict")
        assert f"SP {xml.IM}/{name} version 3.0 (pushed as 1.0): {outcome}" in result.stdout
        assert [lengths(served, each) for each in trains] == [["9100"], ["9101"], ["9102"]]
    assert result.stderr.count("jp.xml:18: ") == 3


def test_of_two_files_side_by_side_a_jp_takes_the_one_with_its_route_or_is_refused(served, push, train):
    files = {
        "flat/1.xml": xml.payload(xml.sp("S", length=9100), xml.sp("U")),
        "flat/2.xml": xml.payload(xml.sp("S", length=9200), xml.sp("V")),
        "flat/clear.xml": xml.jp(train=train, route="SV", tc_owner=None),
        "flat/doubtful.xml": xml.jp(train=f"74{train}", route="S", tc_owner=None),
    }
    result = push(files, "flat", "--renumber")
    assert lengths(served, train) == ["9200", "10000"]
    assert result.exit_code == 1 and f"74{train}" not in result.stdout
    assert "doubtful.xml: it refers to SP 9901/S version 1.0, which has 2 contents, in flat" in result.stderr


def test_pedantic_refuses_a_warning_and_holds_back_the_jp_that_needs_the_file(push, train):
    files = {"sp.xml": xml.sp("W", length=5000), "jp.xml": xml.jp(train=train, route="W", tc_owner=None)}
    result = push(files, *files, "--pedantic")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "timing point 'W2': location 9000 is outside" in result.stderr and "held back" in result.stderr
    assert push(files, *files, "--strict").exit_code == 0

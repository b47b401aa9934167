"""`sfera plan compile`, and the samples that it made."""

import pytest
from typer.testing import CliRunner

from sfera.cli import app
from tests.plans.builders import PLANS, assert_erju_valid, encoded, event, fork, movement, network, sample
from tests.support.reference import SAMPLES, assert_uic_valid, needs_reference, needs_uic

LINE = ("--infra", PLANS / "infrastructure.json", "--map", PLANS / "map.json")


def sfera(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def compile_plans(out, *arguments):
    return sfera("plan", "compile", "--company", "9910", "--im", "9901", "--out", out, *arguments)


def files(folder, pattern="*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern)}


def written(folder, **documents):
    for name, document in documents.items():
        (folder / name).write_bytes(encoded(document))
    return folder / "plan", "--infra", folder / "infra"


def test_the_sample_profiles_are_the_compilers_output(tmp_path):
    compile_plans(tmp_path / "first", *LINE, PLANS / "train-4711.json", PLANS / "train-48120.json")
    assert files(tmp_path / "first") == files(SAMPLES / "profiles")
    compile_plans(tmp_path / "later", *LINE, PLANS / "update-4711-delayed.json", "--jp-version", 2)
    assert files(tmp_path / "later", "JP_*") == files(SAMPLES / "updates")


def test_all_sample_plans_together_are_a_package(tmp_path):
    result = compile_plans(tmp_path, *LINE, *sorted(PLANS.glob("[tu]*.json")))
    assert result.exit_code == 0, result.stderr
    assert [line for line in result.stderr.splitlines() if "undertaking 9920" not in line] == []
    slowed = {name.split("_")[2]: b'ASR_Speed="60"' in xml for name, xml in files(tmp_path, "JP_*").items()}
    assert slowed == dict.fromkeys(("4711", "4712", "4713", "4714", "48120"), True)
    for folder in (tmp_path, SAMPLES / "profiles"):
        assert sfera("validate", "--package", folder).exit_code == 0


@needs_uic
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*.xml")), ids=lambda path: path.name)
def test_sample_profiles_are_valid_under_uics_schema(path):
    assert_uic_valid(path.read_bytes(), "4.00")


@needs_reference
@pytest.mark.parametrize("name", sorted(path.name for path in PLANS.glob("*.json")))
def test_sample_plans_are_valid_under_eu_rails_schemas(name):
    schemas = {"infrastructure.json": "infra_Infrastructure", "map.json": "map_Map"}
    assert_erju_valid(sample(name), schemas.get(name, "opp_OperationalTrafficPlan"))


def test_a_rejected_plan_is_named_and_the_others_are_written(tmp_path):
    plans = {"operationalPlanMovements": [movement([event("a", "[red]Q", 1, 0)], "2"), movement()]}
    result = compile_plans(tmp_path / "out", *written(tmp_path, plan=plans, infra=fork()))
    assert result.exit_code == 1
    assert f"{tmp_path / 'plan'}: operationalPlanMovements[0].movementEvents[0]" in result.stderr
    assert "'[red]Q'" in result.stderr
    assert list(files(tmp_path / "out", "JP_*")) == ["JP_9910_1_2027-03-02.xml"]


def test_identifiers_neither_leave_the_folder_nor_share_a_file(tmp_path):
    names = ("../a", "..?a", "../A")
    line = network(
        dict.fromkeys(names, 10), [(names[0], False, names[1], True), (names[1], False, names[2], True)]
    )
    plan = movement([event("a", names[0], 1, 0, via=names[1:2]), event("b", names[2], 1, 1)], "../1")
    assert compile_plans(tmp_path / "out", *written(tmp_path, plan=plan, infra=line)).exit_code == 0
    assert len({name.lower() for name in files(tmp_path / "out")}) == 5


def test_time_zone_and_infrastructure_version(tmp_path):
    inputs = written(tmp_path, plan=movement(), infra=fork())
    result = compile_plans(
        tmp_path / "out", *inputs, "--time-zone", "Pacific/Honolulu", "--infra-version", "1.0"
    )
    assert "JP_9910_1_2027-03-01.xml" in result.stdout
    result = compile_plans(tmp_path / "out", *inputs, "--infra-version", "2.0")
    assert (result.exit_code, "unknown infrastructure version '1.0'" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("more", "status", "reason"),
    [
        (("--im", "99"), 2, "not a company code"),
        (("--time-zone", "Europe"), 2, "no time zone"),
        (("--edition", "5"), 2, "no SFERA edition"),
        (("--map-unit", "m"), 2, "need --map"),
        (("--infra", "absent.xml"), 2, "No such file"),
        (("--out", PLANS / "map.json"), 2, "File exists"),
        (("--infra", PLANS / "map.json"), 1, "this is a map"),
    ],
)
def test_mistakes_get_a_plain_answer(tmp_path, more, status, reason):
    result = compile_plans(tmp_path / "out", *written(tmp_path, plan=movement(), infra=fork()), *more)
    assert (result.exit_code, reason in result.stderr) == (status, True), result.stderr

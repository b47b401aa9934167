"""`sfera push` with plans, track data and maps."""

import pytest

from tests.live_plans.tms import Tms, limits, with_speed
from tests.plans.builders import PLANS, at, encoded, event, fork, movement
from tests.support.processes import run_sfera
from tests.support.reference import SAMPLES


@pytest.fixture
def push(gateway):
    def run(*arguments, status=0):
        done = run_sfera("push", *arguments, "--url", gateway.service.http_url, "--data", gateway.data)
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


def test_the_samples_go_in_with_no_options(gateway, push):
    done = push(SAMPLES)
    assert "activation of infrastructure version 1.0: activated" in done.stdout
    assert "warning" not in done.stderr
    tms = Tms(gateway)
    assert gateway.get("/v1/plans/run-4711")["version"] == at(4)
    assert limits(tms.cab("4711").fetch_jp()) == ["60"]
    assert tms.cab("48120", company="9920").fetch_jp().get("JP_Status") == "Valid"
    assert "1 unchanged" in push(PLANS / "update-4711-delayed.json").stderr


def test_files_go_in_order_whatever_their_names_and_encodings(gateway, push, tmp_path):
    folder = tmp_path / "files"
    folder.mkdir()
    (folder / "a.json").write_bytes(encoded(movement(issued=-10)).decode().encode("utf-16"))
    (folder / "b.json").write_bytes(b"\xef\xbb\xbf" + encoded(movement(issued=-20)))
    (folder / "c.json").write_bytes(encoded(movement([event("e", "Q", 1, 0, 1)], number="2")))
    (folder / "notes.json").write_text("{}")
    (folder / "z.json").write_bytes(encoded(fork()))
    done = push(folder, "--company", "9910", status=1)
    assert f"{folder / 'c.json'}: movementEvents[0]" in done.stderr
    assert "left out: 1 files" in done.stderr and "2 accepted" in done.stderr
    assert gateway.get("/v1/plans/run-1")["version"] == at(-10)

    (folder / "z.json").write_bytes(encoded(with_speed("B", 80)))
    refused = push(folder, "--company", "9910", status=1).stderr
    assert "--infra-version" in refused and "left out: 3 files of plans" in refused
    push(folder / "z.json", "--infra-version", "2.0", "--no-activate")
    assert Tms(gateway).states() == {"1.0": "active", "2.0": "preloaded"}
    assert (
        "JP 9910/1_2027-03-02 version 2: stored" in push(folder / "z.json", "--infra-version", "2.0").stdout
    )

    (folder / "push.toml").write_text('compny = "9910"')
    assert "push.toml: compny" in push(folder, status=2).stderr

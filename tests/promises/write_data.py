"""Has the released program write a data directory, and notes what it says about that data.

It was run once, and its files are never made again. It needs PostgreSQL. In a checkout of the release:

    make .venv/.dev
    PYTHONPATH=<this checkout>/tests .venv/bin/python -m promises.write_data

The signing key is left out, and of each token only the claims are kept.
"""

import gzip
import json
import subprocess
import tempfile
from pathlib import Path

import jwt
from lxml import etree

from tests.backoffice.calls import call, issue
from tests.store.stored_sample import SETTINGS, answers
from tests.support import xml
from tests.support.device import result
from tests.support.gateway import GatewayProcess
from tests.support.postgres import INITDB, Postgres
from tests.support.processes import run_sfera, wait_for
from tests.support.reference import SAMPLES

from .fetching import fetch_journey
from .release import demand_the_released_code

_CENTURY = 36_500 * 86_400
_SETTINGS = SETTINGS | {"no_auth": False, "access": {"max_ttl_seconds": _CENTURY}}
_FREIGHT = "48120_2027-03-02"
_FREIGHT_BY_TAF = "TR.-------48120.00.2027.2027-03-02"
_TAF_ONLY = "TR.-------48122.00.2027.2027-03-02"
_DEVICES = {
    "planned": {"company": "9910", "train": xml.TRAIN, "edition": "4.00"},
    "by-number": {"company": "9920", "train": _FREIGHT, "edition": "2.01"},
    "by-taf": {"company": "9920", "train": _FREIGHT_BY_TAF, "edition": "4.00"},
    "taf-only": {"company": "9920", "train": _TAF_ONLY, "edition": "3.00"},
}
_TRAINS = [f"/v1/trains/{each['company']}/{each['train']}" for each in _DEVICES.values()]
_PATHS = [
    "/v1/trains",
    "/v1/sessions",
    "/v1/feed",
    "/v1/audit",
    "/v1/infrastructure",
    "/v1/infrastructure/1.0",
    "/v1/infrastructure/1.1",
    *(train + part for train in _TRAINS for part in ("", "/jp", "/jp?version=1", "/reports", "/journal")),
]


def _plan_file(name):
    return (SAMPLES / "plans" / name).read_bytes()


def _push_plans(gateway):
    """Gives the routes of the plans."""
    for version, name in (("1.0", "infrastructure"), ("1.0", "map"), ("1.1", "infrastructure")):
        gateway.http.put(
            f"/v1/infrastructure/{version}", content=_plan_file(f"{name}.json")
        ).raise_for_status()
    gateway.post("/v1/infrastructure/1.0/activate", b"")
    pushes = [
        gateway.post("/v1/plans", _plan_file(name), company=xml.RU).json()
        for name in ("train-4711.json", "update-speed-restriction.json")
    ]
    return [f"/v1/plans/{plan['id']}" for each in pushes for plan in each["plans"]]


def _push_profiles(gateway):
    """The freight train has both kinds of name. A copy of it has a TAF/TAP identifier alone."""
    folder = SAMPLES / "profiles"
    for file in (*sorted(folder.glob("SP_*")), *folder.glob("TC_9920_*"), *folder.glob("JP_9920_*")):
        gateway.push(file.read_bytes(), strict=True)
    copy = etree.parse(folder / f"JP_9920_{_FREIGHT}.xml")
    etree.strip_elements(copy, "OTN_ID")
    copy.find(".//teltsi_Core").text = _TAF_ONLY.split(".")[1]
    gateway.push(etree.tostring(copy), strict=True)


def _issue_tokens(gateway):
    planned = {"company": xml.RU, "train": xml.TRAIN}
    scopes = {name: {"company": each["company"], "train": each["train"]} for name, each in _DEVICES.items()}
    scopes |= {"office": {"role": "backoffice"}, "revoked": planned, "revoked-by-id": {"role": "backoffice"}}
    issued = {name: issue(gateway, ttl=_CENTURY, **scope) for name, scope in scopes.items()}
    for name, field in (("revoked", "token"), ("revoked-by-id", "token_id")):
        gateway.http.post("/v1/tokens/revoke", json={field: issued[name][field]}).raise_for_status()
        assert call(gateway, issued[name]["token"], "GET", "/v1/trains").status_code == 401
    return {name: each["token"] for name, each in issued.items()}


def _run_trains(gateway, tokens):
    """Leaves each device's session open, and gives the journeys that they fetched."""
    journeys = {}
    for name, options in _DEVICES.items():
        device = gateway.connect(name, password=tokens[name], **options)
        journeys[name] = fetch_journey(device)
        assert result(device.tell(xml.report(xml.position("ARV-BRE")))) == "OK"
    wait_for(lambda: gateway.feed("TrainUnitReportAtoStatus"), "the report for the plan")
    return journeys


def _as_postgresql(file):
    """The SQL that makes the database again into which the released program has put `file`."""
    with Postgres() as server:
        url = server.new_database()
        run_sfera("restore", file, "--database", url).check_returncode()
        command = [Path(INITDB).with_name("pg_dump"), "--inserts", "--no-owner", url]
        dump = subprocess.run(command, capture_output=True, check=True).stdout
    # The settings and psql's own commands differ between PostgreSQL's versions.
    return b"".join(line for line in dump.splitlines(True) if not line.startswith((b"SET ", b"\\", b"--")))


def _keep(file, content):
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("xb") as opened:
        opened.write(gzip.compress(content, mtime=0))


def main():
    records = demand_the_released_code()
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data")
        with GatewayProcess(data, **_SETTINGS) as gateway:
            plans = _push_plans(gateway)
            _push_profiles(gateway)
            tokens = _issue_tokens(gateway)
            journeys = _run_trains(gateway, tokens)
            said = answers(gateway, _PATHS + plans)
        (data / "signing-key.pem").unlink()
        files = {f"data/{file.name}": file.read_bytes() for file in data.iterdir()}
        files["postgresql.sql"] = _as_postgresql(data / "sfera.db")
    claims = {name: jwt.decode(token, options={"verify_signature": False}) for name, token in tokens.items()}
    notes = {"settings": _SETTINGS, "claims": claims, "devices": _DEVICES, "journeys": journeys, "http": said}
    for name, content in (files | {"notes.json": json.dumps(notes, indent=1).encode()}).items():
        _keep(records / f"{name}.gz", content)


if __name__ == "__main__":
    main()

"""Writes a sample of stored data, with what the gateway says about it.

Run `python -m tests.store.stored_sample N` once for each new format N. An older sample is never made again.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from tests.support import xml
from tests.support.device import result
from tests.support.gateway import Gateway
from tests.support.processes import run_sfera, wait_for
from tests.support.reference import SAMPLES

FIXTURES = Path(__file__).with_name("fixtures")
_CENTURY = 36_500
# So that a sample is still whole whenever it is opened.
SETTINGS = {
    "retention": {f"{kind}_days": _CENTURY for kind in ("journey", "profile", "feed", "journal", "audit")},
    "sessions": {"idle_timeout": _CENTURY * 86_400},
}
PLANNED, PUSHED = xml.TRAIN, "77_2027-03-02"
_TRAINS = [f"/v1/trains/{xml.RU}/{name}" for name in (PLANNED, PUSHED)]
_PATHS = [
    "/v1/sessions",
    "/v1/feed",
    "/v1/infrastructure",
    "/v1/plans/run-4711",
    *(train + part for train in _TRAINS for part in ("", "/jp", "/jp?version=1", "/reports", "/journal")),
]


def answers(gateway, paths):
    responses = {path: gateway.http.get(path).raise_for_status() for path in paths}
    return {
        path: response.json() if response.headers["content-type"] == "application/json" else response.text
        for path, response in responses.items()
    }


def _fill(gateway):
    def plans(name):
        return (SAMPLES / "plans" / name).read_bytes()

    for name in ("infrastructure.json", "map.json"):
        gateway.http.put("/v1/infrastructure/1.0", content=plans(name)).raise_for_status()
    gateway.post("/v1/infrastructure/1.0/activate", b"")
    for name in ("train-4711.json", "update-speed-restriction.json"):
        gateway.post("/v1/plans", plans(name), company=xml.RU)
    assert result(gateway.connect().tell(xml.report(xml.position("ARV-BRE")))) == "OK"

    gateway.push(xml.journey(train=PUSHED, taf="TR.000000000077.00.2027.2027-03-02"))
    old = gateway.connect("old", train=PUSHED, edition="2.01")
    assert result(old.tell(xml.report(xml.position() + xml.text("Tür &lt; 3", "2.01")))) == "OK"
    old.tell(xml.report(xml.tc_change(trainLength=180)))
    old.answer(old.take("JourneyProfile"))
    assert result(old.exchange(old.message("Request", "<Nonsense/>"))) == "13"
    wait_for(lambda: {each["state"] for each in gateway.train(PUSHED)["deliveries"]} == {"acknowledged"})


def main():
    name = f"format-{sys.argv[1]}"
    with tempfile.TemporaryDirectory() as folder, Gateway(Path(folder, "data"), **SETTINGS) as gateway:
        _fill(gateway)
        said = answers(gateway, _PATHS)
        run_sfera("backup", Path(folder, "backup.db"), "--data", gateway.data).check_returncode()
        for suffix, content in (
            ("db", Path(folder, "backup.db").read_bytes()),
            ("json", json.dumps(said, indent=1).encode()),
        ):
            with (FIXTURES / f"{name}.{suffix}.gz").open("xb") as file:
                file.write(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    main()

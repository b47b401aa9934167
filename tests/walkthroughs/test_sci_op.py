"""docs/sci-op.md has each message, class and attribute of the two specifications."""

import json
import re

from tests.plans.builders import ERJU
from tests.plans.read.test_rca import CONCEPT, needs_concept
from tests.support.reference import PROJECT, needs_reference

CCS, RCA = (PROJECT / "docs/sci-op.md").read_text(encoding="utf-8").split("## RCA's")


@needs_reference
def test_the_ccs_tms_model():
    missing = []
    for struct in json.loads((ERJU / "model/opp.json").read_bytes())["structs"]:
        rows = " ".join(
            row for row in CCS.splitlines() if f"`{struct['name']}`" in "".join(row.split("|")[1:2])
        )
        missing += [
            (struct["name"], each["name"]) for each in struct["attrs"] if f"`{each['name']}`" not in rows
        ]
    assert missing == []


@needs_concept
def test_rcas_concept():
    text = CONCEPT.read_text(encoding="utf-8")
    names = set(re.findall(r"^\d[\d.]+ (?:Abstract )?(?:Class|Message): (\w+)", text, re.MULTILINE))
    assert len(names) > 55
    assert {name for name in names if f"`{name}`" not in RCA} == set()

"""Forms, encodings and garbage."""

import copy
import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from sfera.plans import (
    Infrastructure,
    MemoryRecords,
    Plan,
    Planner,
    add_map,
    document_kind,
    execution_response,
    read_infrastructure,
    read_plans,
)
from sfera.protocol.faults import InvalidInput
from sfera.protocol.schemas.validation import Schemas
from sfera.protocol.xmlio import parse
from tests.plans.builders import (
    PLANS,
    Office,
    encoded,
    fork,
    movement,
    opp_schema,
    restriction,
    sample,
    told,
)
from tests.plans.compile import test_movements, test_restrictions
from tests.plans.read import test_rca
from tests.plans.track import test_track_data
from tests.support.reference import SAMPLES, needs_reference

_ITEMS = {"pathToNextEvent": "pathToNextEventItem", "staticSpeedProfile": "staticSpeedProfileItem"}


def as_xml(root, document, namespace="https://erju.org/opp"):
    """The model's XML form: plain values are attributes, and a list has an element of its own."""

    def fill(element, fields, space):
        for key, value in fields.items():
            inner = "https://erju.org/infra" if key in ("position", "linearElementSections") else space
            if key == "movementEvent":
                etree.SubElement(element, f"{{{space}}}{key}", ref=value)
            elif isinstance(value, dict):
                fill(etree.SubElement(element, f"{{{space}}}{key}"), value, inner)
            elif value == []:
                continue
            elif isinstance(value, list):
                holder = etree.SubElement(element, f"{{{space}}}{key}")
                for item in value:
                    child = etree.SubElement(holder, f"{{{space}}}{_ITEMS.get(key, key[:-1])}")
                    plain = {"value" if key == "etcsSystemVersions" else "ref": item}
                    fill(child, item if isinstance(item, dict) else plain, inner)
            else:
                element.set(key, value if isinstance(value, str) else json.dumps(value))
        return element

    return etree.tostring(
        fill(etree.Element(f"{{{namespace}}}{root}"), document, namespace), pretty_print=True
    )


def everything():
    names = ("train-48120.json", "update-4711-delayed.json")
    movements = [plan for name in names for plan in sample(name)["operationalPlanMovements"]]
    return {"operationalPlanMovements": movements} | sample("update-speed-restriction.json")


def digests(data):
    plans = read_plans(data)
    assert [(plan.faults, plan.warnings) for plan in plans] == [((), ())] * len(plans)
    return [plan.digest() for plan in plans]


def test_xml_and_json_in_a_container_or_alone_are_the_same_plans():
    expected = digests(encoded(everything()))
    assert digests(as_xml("operationalTrafficPlan", everything())) == expected
    freight = everything()["operationalPlanMovements"][0]
    alone = [freight, [freight], {"operationalPlanMovement": freight}]
    for data in (as_xml("operationalPlanMovement", freight), *map(encoded, alone)):
        assert digests(data) == expected[1:2]


@needs_reference
def test_that_xml_is_the_models():
    schema = opp_schema()
    schema(etree.fromstring(as_xml("operationalTrafficPlan", everything())))
    # The XSD requires the attributes that the JSON Schema lets a sender omit.
    assert [error.message for error in schema.error_log if "required but missing" not in error.message] == []


def test_track_data_as_xml_and_as_json_is_the_same():
    line = read_infrastructure(
        as_xml("infrastructure", sample("infrastructure.json"), "https://erju.org/infra")
    )
    line = add_map(line, as_xml("mapMgmt", {"maps": [sample("map.json")]}, "https://erju.org/map"))
    assert line == add_map(
        read_infrastructure(encoded(sample("infrastructure.json"))), encoded(sample("map.json"))
    )
    assert Infrastructure.model_validate_json(line.model_dump_json()) == line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("form", ["json", "xml"])
def test_encodings_and_line_ends_change_nothing(form, encoding):
    plan = movement(id="Zürich")
    as_json = json.dumps(plan, indent=1, ensure_ascii=False)
    text = as_json if form == "json" else "<!-- a -->" + as_xml("operationalPlanMovement", plan).decode()
    data = text.replace("\n", "\r\n").encode(encoding)
    assert (document_kind(data), digests(data)) == ("plan", digests(encoded(plan)))


def test_json_in_a_code_page_is_read_with_a_warning():
    (plan,) = read_plans(json.dumps(movement(id="Zürich"), ensure_ascii=False).encode("latin-1"))
    assert (plan.id, "Windows-1252" in told(plan.warnings)) == ("Zürich", True)


def test_a_stored_plan_reads_back():
    rca = encoded([test_rca.movement(), test_rca.restriction("TotalClosure")])
    for plan in read_plans(encoded(everything())) + read_plans(rca):
        stored = Plan.model_validate_json(plan.model_dump_json())
        assert (stored, stored.digest()) == (plan, plan.digest())


def test_one_bad_plan_does_not_sink_the_others():
    document = {
        "operationalPlanMovements": [movement(number="1"), 7, None, movement(number="2", issuedAt="noon")]
    }
    data = encoded(document).replace(b'"id": "run-2"', b'"id": "run-2", "id": "run-3"')
    good, number, null, bad = read_plans(data)
    assert (good.faults, number.faults[0].path) == ((), "operationalPlanMovements[1]")
    assert null.faults
    assert [fault.path.partition(".")[2] for fault in bad.faults] == ["issuedAt", "id"]


def test_a_fault_in_xml_has_its_line():
    data = as_xml("operationalPlanMovement", movement()).replace(b'"C"', b'"Q"')
    (fault,) = Office().submit(data).faults
    assert b'id="to"' in data.splitlines()[fault.line - 1]


def test_a_misspelt_field_is_named():
    (plan,) = read_plans(
        encoded({"operationalPlanMovements": [movement(includesEnd=True)], "restrictions": []})
    )
    assert "'restrictions' is not a list of plans" in told(plan.warnings)
    assert "'includesEnd' is not known" in told(plan.warnings)


def test_document_kind():
    kinds = {path.name: document_kind(path.read_bytes()) for path in PLANS.iterdir()}
    assert (kinds.pop("infrastructure.json"), kinds.pop("map.json")) == ("infrastructure", "map")
    assert kinds.pop("push.toml") is None
    assert set(kinds.values()) == {"plan"}
    assert document_kind(encoded(test_rca.movement())[:-20]) == "plan"
    others = [b"", b"{}", b"\xff\x00\x01", *(path.read_bytes() for path in (SAMPLES / "profiles").iterdir())]
    assert {document_kind(data) for data in others} == {None}


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b" ", "no content"),
        (b'{\n"movementEvents": [,]}', "line 2: not well-formed JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b"9" * 5000, "thousands of digits"),
        (b'<!DOCTYPE a [<!ENTITY e "x">]><operationalTrafficPlan/>', "DOCTYPE"),
        (b'{"operationalPlanMovements": 3}', "a list was expected"),
        (encoded(fork()), "this is infrastructure"),
    ],
    ids=range(7),
)
def test_a_document_that_cannot_be_read_says_why(data, reason):
    with pytest.raises(InvalidInput, match=reason):
        read_plans(data)


ODD = [
    *(
        None,
        True,
        0,
        -1,
        1.5,
        1e300,
        float("nan"),
        10**30,
        2**32 - 1,
        999,
        [],
        {},
        [None],
        [[]],
        {"\ud800": 1},
    ),
    *(
        "",
        " ",
        "A",
        "B",
        "C",
        "\0",
        "\ud800",
        "<&>",
        "x" * 300,
        "0001-01-01T00:00:00+14:00",
        "9999-12-31T24:00:00",
    ),
    *("stop", "pass", "OTHER", "PASSAGE", "DOWN", "LOGICAL_POSITION", "turnAroundActivity"),
]


def mutated(document, chance):
    document = copy.deepcopy(document)
    places = []

    def collect(holder):
        for key in list(holder) if isinstance(holder, dict) else range(len(holder)):
            places.append((holder, key))
            if isinstance(holder[key], dict | list):
                collect(holder[key])

    collect(document)
    for holder, key in chance.sample(places, chance.choice([1, 1, 2, 4])):
        if isinstance(holder, dict) and chance.random() < 0.25:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(chance.choice(ODD))
    return encoded(document)


def check_outcome(outcome, schemas):
    json.dumps(execution_response(outcome, 0).body, ensure_ascii=False, allow_nan=False).encode()
    told(outcome.faults + outcome.warnings).encode()
    assert outcome.accepted or not outcome.profiles
    for profile in outcome.profiles:
        assert schemas.check(parse(profile.xml)).name == "4.00"
    if outcome.accepted:
        assert Plan.model_validate_json(outcome.plan.model_dump_json()) == outcome.plan


def test_a_mutated_plan_is_rejected_or_gives_valid_profiles(rounds=1500):
    chance, schemas, verdicts = random.Random(4), Schemas(), set()
    planner = Planner(read_infrastructure(encoded(fork())), "9901")
    own = test_restrictions.own(("A", 500), ("C", 5), "B")
    seeds = [
        test_movements.detailed() | {"movementRestrictions": own},
        test_rca.movement(),
        restriction(test_restrictions.SLOW, appliedToTrains={"axleLoadCategories": ["AL_A"]}),
        test_rca.restriction("MAX_SPEED_RESTRICTION", maximumSpeedRestriction=30),
    ]
    for _ in range(rounds):
        records = MemoryRecords()
        for data in (encoded(chance.choice(seeds)), mutated(chance.choice(seeds), chance)):
            try:
                plans = read_plans(data)
            except InvalidInput:
                continue
            for plan in plans:
                outcome = planner.submit(plan, records, company="9910")
                check_outcome(outcome, schemas)
                records.save(outcome)
                verdicts.add(outcome.accepted)
    assert verdicts == {True, False}


def test_mutated_track_data_is_rejected_or_gives_valid_profiles(rounds=600):
    chance, schemas, compiled = random.Random(4), Schemas(), 0
    (plan,) = read_plans(encoded(movement()))
    seeds = (test_track_data.EQUIPPED, test_track_data.MAP)
    for round_ in range(rounds):
        track, map_ = (
            mutated(seed, chance) if round_ % 2 == n else encoded(seed) for n, seed in enumerate(seeds)
        )
        try:
            infrastructure = add_map(read_infrastructure(track), map_)
        except InvalidInput as error:
            str(error).encode()
            continue
        outcome = Planner(infrastructure, "9901").submit(plan, MemoryRecords(), company="9910")
        check_outcome(outcome, schemas)
        compiled += outcome.accepted
    assert compiled > rounds / 10


@given(st.binary(max_size=40), st.integers(0, 400), st.sampled_from(["json", "xml"]))
def test_garbage_gives_invalid_input_and_nothing_else(noise, cut, form):
    whole = encoded(movement()) if form == "json" else as_xml("operationalPlanMovement", movement())
    data, line = whole[:cut] + noise, read_infrastructure(encoded(fork()))
    assert document_kind(data) in ("plan", None)
    for reader in (read_plans, read_infrastructure, lambda data: add_map(line, data)):
        with pytest.raises(InvalidInput):
            reader(data)

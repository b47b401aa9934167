"""Infrastructure and maps to Segment Profiles."""

import sys

import pytest

from sfera.plans import add_map, read_infrastructure
from sfera.protocol.editions import EDITIONS, LATEST
from sfera.protocol.faults import InvalidInput
from sfera.protocol.translate import translate
from tests.plans.builders import (
    AREA,
    Office,
    assert_erju_valid,
    coordinate,
    encoded,
    event,
    fork,
    jp_of,
    movement,
    network,
    profiles,
    told,
)
from tests.support.reference import assert_uic_valid, needs_reference, needs_uic


def stretch(start, end):
    return {"startsAt": coordinate(*start), "endsAt": coordinate(*end)}


def on_b(start, end, **fields):
    section = {"onElement": "B", "startOffsetFromOrigin": start * 1000, "endOffsetFromOrigin": end * 1000}
    return [{"linearElementSections": [section], **fields}]


def speeds(*limits):
    return {"staticSpeedProfile": [{"pos": metres * 1000, "speed": speed} for metres, speed in limits]}


FREIGHT = {
    "speed": 70,
    "specificLimitCategory": {"otherCategoryReplacesCantDeficiencySSP": "SSSP_freightTrainG"},
}
TILTING = {"speed": 140, "specificLimitCategory": {"cantDeficiencyCategory": "CD_275mm"}}
BY_CATEGORY = {
    "staticSpeedProfile": [{"speed": 100, "specificStaticSpeedLimits": [FREIGHT, TILTING]}],
    "axleLoadSpeedProfiles": [{"endPos": 90_000, "speed": 50, "axleLoadCategory": "AL_D4"}],
}
PLATFORM = {"platformId": "2", "linearReference": stretch(("A", 50), ("A", 250)), "stopLocations": ["s"]}
EQUIPPED = fork(
    propertiesAreas={
        "defaultVoltage": "vtAC25kv50Hz",
        "defaultMaxCurrent": 600,
        "tractionSystems": on_b(400, 1000, voltageType="vtDC1_5kv"),
        "currentLimitations": on_b(100, 200, maxCurrent=300),
        "trackConditions": on_b(5, 9, conditionType="nonStoppingArea")
        + on_b(5, 9, conditionType="soundHorn"),
        "permittedBrakingDistances": on_b(0, 700, distance=400, gradientValue=-25),
        "linearElementSpeedProfiles": [
            {"id": "A", "sameDirProfile": BY_CATEGORY},
            {
                "id": "B",
                "sameDirProfile": speeds((0, 80), (500, 120)),
                "oppositeDirProfile": speeds((0, 100)),
            },
            {"id": "C", "sameDirProfile": speeds((200, 60), (700, 0))},
        ],
    },
    geometryAreas={
        "linearElementGeometries": [
            {
                "id": "B",
                "horizontalAlignments": [
                    {"horizontalSegmentLine": {}},
                    {"horizontalSegmentArc": {"elementGeometryPos": 120.5, "radius": 450.4}},
                ],
                "verticalAlignments": [{"verticalSegmentLine": {"slope": -12.5}}],
                "cantPoints": [{"appliedCant": 0.085}],
            },
            {
                "id": "C",
                "verticalAlignments": [{"verticalSegmentLine": {"elementGeometryPos": 600, "slope": 3}}],
            },
        ]
    },
    functionalAreas={
        "opPoints": [
            {"uopid": "XX1", "opName": "Aue & Tal", "platforms": [{"id": "p", "platformEdges": [PLATFORM]}]}
        ],
        "timingPoints": [
            {
                "id": "end",
                "topologicalCoordinate": coordinate("C", 900),
                "activeObject": {"stopLocation": "s"},
            }
        ],
        "tunnels": [
            {
                "tunnelIdentification": "T",
                "tunnelTubes": [{"areaReference": {"includes": [stretch(("C", 30), ("B", 800))]}}],
            }
        ],
        "levelCrossings": [{"id": "LC", "areaReference": {"includes": [stretch(("B", 10), ("B", 20))]}}],
        "baliseGroups": [
            {
                "id": "g",
                "nid_c": 7,
                "nid_bg": 12,
                "balises": [
                    {"id": f"b{m}", "topologicalCoordinate": coordinate("B", m)} for m in (3, 6, 1001)
                ],
            }
        ],
    },
)
POINTS = [{"x": 9.5, "y": 50.0}, {"pos": 1_000_000, "x": 9.514, "y": 50.0, "z": 210.5}]
MAP = AREA | {
    "areaId": "area",
    "epsg": 4326,
    "linearElementProjections": [{"linearElement": "A", "coordinates": POINTS}],
}


@pytest.fixture(scope="module")
def sp():
    return {each.get("SP_ID"): each for each in profiles(Office(EQUIPPED).accept(movement()), "SP")}


def values(element, name):
    return [each.values() for each in element.find(f".//{name}")]


def test_speeds_are_those_of_the_direction_and_unknown_where_not_given(sp):
    assert values(sp["B"], "StaticSpeedProfile") == [["80"], ["500", "120"]]
    assert values(sp["C"], "StaticSpeedProfile") == [[], ["200", "60"], ["700"]]
    assert sp["A"].xpath(".//SpecificSSP//@*") == [
        *("Other_SSP_Replaces_CDSSP", "70", "Freight_Train_G_Position", "Cant_Deficiency_SSP", "140", "275mm")
    ]


def test_geometry_and_power(sp):
    assert values(sp["B"], "Gradient") == [["12.5", "Downhill"]]
    assert values(sp["B"], "Curves") == [["0"], ["120.5", "450", "Right"]]
    assert values(sp["B"], "SuperElevation") == [["0.085"]]
    assert values(sp["B"], "RatedVoltage") == [["25000", "50"], ["400", "1500", "0"]]
    assert values(sp["B"], "CurrentLimitation") == [["600"], ["100", "300"], ["200", "600"]]
    assert sp["C"].find(".//Gradient") is None


def test_areas_and_points(sp):
    def areas(name):
        return [
            (each.tag, each.get("startLocation"), each.get("endLocation"))
            for each in sp[name].find("SP_Areas")
        ]

    assert areas("A") == [
        ("Platform", "50", "250"),
        ("AxleLoadSpeedProfile", "0", "90"),
        ("TAF_TAP_Location", "50", "250"),
    ]
    assert areas("B") == [
        ("Tunnel", "800", "1000"),
        ("NoStoppingArea", "5", "9"),
        ("PermittedBrakingDistanceArea", "0", "700"),
        ("NetworkSpecificArea", "10", "20"),
    ]
    assert areas("C") == [("Tunnel", "0", "30"), ("TAF_TAP_Location", "900", "900")]
    assert sp["B"].xpath(".//Balise/@location") == ["3", "6"]
    assert sp["A"].xpath(".//TimingPoint//@*") == ["A_100000", "100", "Aue & Tal"]
    assert sp["C"].xpath(".//TimingPoint//@*") == ["end", "900", "Aue & Tal"]


def test_all_that_is_left_out_is_a_warning():
    warnings = told(read_infrastructure(encoded(EQUIPPED)).warnings)
    for part in ("'soundHorn'", "1001 m is past", "unknown in part", "first 600 m"):
        assert part in warnings


@needs_uic
@pytest.mark.parametrize("edition", EDITIONS, ids=str)
def test_sps_are_valid_under_uics_schema(sp, edition):
    for each in sp.values():
        assert_uic_valid(translate(each, LATEST, edition).element, edition)


@needs_reference
def test_this_track_data_is_the_models():
    assert_erju_valid(EQUIPPED, "infra_Infrastructure")
    assert_erju_valid(MAP, "map_Map")


def test_sp_identifiers():
    def sp_id(name):
        plan = movement([event("a", name, 1, 0), event("b", name, 2, 1)])
        return jp_of(Office(network({name: 10}, [])).accept(plan))[1].get("SP_ID")

    assert sp_id("x" * 32) == "x" * 32
    assert sp_id("0a1b2c3d-0000-4000-8000-00000000000F") == "0a1b2c3d00004000800000000000000F"
    assert len(sp_id("x" * 33)) == 32
    assert sp_id("x" * 33) != sp_id("x" * 34)


@pytest.mark.parametrize("length", [0, "", None, 1.5])
def test_a_broken_topology_is_rejected_with_every_fault(length):
    broken = network({"A": 10, "B": 0}, [("A", False, "Q", True)])
    broken["topoAreas"][0]["linearElements"][1]["lengthOfNetLinearElement"] = length
    broken["topoAreas"][0]["linearElements"].append({"id": "A", "lengthOfNetLinearElement": 5})
    with pytest.raises(InvalidInput) as raised:
        read_infrastructure(encoded(broken))
    assert [fault.path.removeprefix("topoAreas[0].") for fault in raised.value.faults] == [
        *("linearElements[1].lengthOfNetLinearElement", "linearElements[2].id", "netRelations[0].elementB")
    ]


def mapped(map_=MAP, **overrides):
    return add_map(read_infrastructure(encoded(fork())), encoded(map_), **overrides)


def test_only_a_map_in_wgs84_does_without_pyproj(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert mapped().tracks["A"].coordinates == [(0, 50.0, 9.5, None), (1_000_000, 50.0, 9.514, 210.5)]
    with pytest.raises(InvalidInput, match=r"pip install 'sfera-gateway\[geo\]'"):
        mapped(MAP | {"epsg": 25832})


def test_a_projected_map():
    points = [{"x": 500_000, "y": 5_538_631}, {"pos": 1000, "x": 501_000, "y": 5_538_631}]
    projected = MAP | {"linearElementProjections": [{"linearElement": "A", "coordinates": points}]}
    first, last = mapped(projected, epsg=25832, unit="m").tracks["A"].coordinates
    assert (first.latitude, first.longitude, last.pos) == (pytest.approx(50), pytest.approx(9), 1_000_000)
    with pytest.raises(InvalidInput, match="off the earth"):
        mapped(projected, unit="m")


@pytest.mark.parametrize(
    ("changes", "overrides", "reason"),
    [
        ({"epsg": 99}, {}, "not a known system"),
        ({"epsg": 1}, {}, "places none"),
        ({"epsg": 25832}, {}, "not in EPSG:25832"),
        ({}, {"unit": "m"}, "pos is in millimetres"),
    ],
)
def test_a_map_that_cannot_be_right_is_refused(changes, overrides, reason):
    with pytest.raises(InvalidInput, match=reason):
        mapped(MAP | changes, **overrides)

"""Whether offsets mean the same in another version of the track data, and incremental updates of it."""

import pytest

from sfera.plans import read_infrastructure
from sfera.plans.track.increments import applied
from sfera.plans.track.versions import move_of
from sfera.protocol.faults import InvalidInput
from tests.plans.builders import ERJU, coordinate, encoded, line, network
from tests.plans.read.test_reading import as_xml
from tests.support.reference import needs_reference


def moves(old, new):
    old, new = (read_infrastructure(encoded(each)).tracks for each in (old, new))
    found = {name: move_of(name, old, new) for name in old}
    return {name: (move.shift and move.shift // 1000, move.certain) for name, move in found.items() if move}


@pytest.mark.parametrize(
    ("lengths", "expected"),
    [
        ({"A": 1500, "B": 2500}, {"B": (500, True)}),
        ({"B": 2500, "C": 1500}, {"C": (-500, True)}),
        ({"A": 1500, "D": 2500}, dict.fromkeys("BCD", (500, True))),
        ({"B": 2100}, {"B": (100, False)}),
        ({"A": 2100}, {"A": (100, False)}),
        ({"D": 2500}, {}),
        ({"B": 2000.9}, {}),
        ({"E": 2000}, {}),
    ],
)
def test_by_the_lengths_around_it(lengths, expected):
    assert moves(line(), line(lengths)) == expected


def test_an_element_that_is_turned_round_or_split():
    turned = network(
        dict.fromkeys("ABCD", 2000),
        [("A", False, "B", False), ("B", True, "C", True), ("C", False, "D", True)],
    )
    assert moves(line(), turned) == {"B": (None, True)}
    lengths = {"A": 2000, "N": 500, "B": 1500, "C": 2000, "D": 2000}
    split = network(lengths, [(a, False, b, True) for a, b in ("AN", "NB", "BC", "CD")])
    assert moves(line(), split) == {"B": (-500, True)}


def test_by_what_lies_on_it():
    def with_points(*offsets):
        points = [
            {"id": f"p{n}", "topologicalCoordinate": coordinate("B", each)} for n, each in enumerate(offsets)
        ]
        return line(functionalAreas={"timingPoints": points})

    assert moves(with_points(100, 900), with_points(300, 1100)) == {"B": (200, True)}
    assert moves(with_points(100, 900), with_points(100, 1100)) == {}


def speeds(**limits):
    profiles = [
        {"id": name, "sameDirProfile": {"staticSpeedProfile": [{"speed": v}]}} for name, v in limits.items()
    ]
    return {"linearElementSpeedProfiles": profiles}


INCREMENT = {
    "topoAreas": [
        {
            "id": "area",
            "linearElements": [
                {"id": "D", "removed": True},
                {"id": "E", "lengthOfNetLinearElement": 700_000},
            ],
            "netRelations": [{"id": "r2", "elementA": "C", "elementB": "E", "isOnOriginOfElementB": True}],
        }
    ],
    "propertiesAreas": [{"id": "area", **speeds(B=60)}],
}


@pytest.mark.parametrize("base_as_xml", [False, True])
@pytest.mark.parametrize("increment_as_xml", [False, True])
def test_an_increment_gives_what_the_whole_version_would(base_as_xml, increment_as_xml):
    def written(document, xml):
        return as_xml("infrastructure", document, "https://erju.org/infra") if xml else encoded(document)

    merged = applied(
        written(line(propertiesAreas=speeds(A=80, B=100)), base_as_xml), written(INCREMENT, increment_as_xml)
    )
    relations = [(a, False, b, True) for a, b in ("AB", "BC", "CE")]
    whole = network(dict.fromkeys("ABC", 2000) | {"E": 700}, relations, propertiesAreas=speeds(A=80, B=60))
    assert read_infrastructure(merged).tracks == read_infrastructure(encoded(whole)).tracks


@needs_reference
def test_real_xml_survives_an_empty_increment():
    data = (ERJU / "scheibenberg/infra.xml").read_bytes()
    assert read_infrastructure(applied(data, b"{}")).tracks == read_infrastructure(data).tracks


@pytest.mark.parametrize(
    ("increment", "reason"),
    [
        (
            encoded({"topoAreas": [{"id": "area", "linearElements": [{"id": "Q", "removed": True}]}]}),
            r"linearElements\[0\]: 'Q' is to be removed",
        ),
        (encoded({"topoAreas": [{"id": "area", "linearElemnts": []}]}), "is it linearElements"),
        (b"[]", "must be one object"),
        (b'{"a": 1, "a": 2}', "twice"),
    ],
)
def test_one_that_does_not_fit_is_refused(increment, reason):
    with pytest.raises(InvalidInput, match=reason):
        applied(encoded(line()), increment)

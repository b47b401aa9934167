"""Speeds by direction, powerless sections and TAF/TAP locations."""

import pytest

from sfera.plans import read_infrastructure
from tests.plans.builders import (
    A_TO_D,
    TURN,
    Office,
    coordinate,
    encoded,
    event,
    jp_of,
    line,
    movement,
    path_of,
    position,
    profiles,
    told,
)
from tests.plans.dialects import in_each_dialect
from tests.support.reference import assert_uic_valid, needs_uic


def sps(outcome):
    return {sp.get("SP_ID"): sp for sp in profiles(outcome, "SP")}


def directed():
    up = {"staticSpeedProfile": [{"speed": 120}, {"pos": 500_000, "speed": 100}]}
    down = {"staticSpeedProfile": [{"speed": 110}], "axleLoadSpeedProfiles": [{"endPos": 9000, "speed": 50}]}
    profile = {"id": "B", "sameDirProfile": up, "oppositeDirProfile": down}
    point = {"id": "post", "topologicalCoordinate": coordinate("B", 1000)}
    return line(
        propertiesAreas={"linearElementSpeedProfiles": [profile]}, functionalAreas={"timingPoints": [point]}
    )


def there_and_back(element):
    via = "B" * (element == "C")
    return movement(
        [
            event("from", "A", 500, -2, 0, via=via),
            event("turn", element, 1000, 5, 8, via=via, stop=TURN),
            event("to", "A", 500, 12, 13),
        ]
    )


@in_each_dialect
def test_each_direction_has_an_sp_with_its_own_speeds(dialect):
    outcome = Office(directed()).accept(dialect(there_and_back("C")))
    assert [name for name, _ in path_of(jp_of(outcome))] == ["A", "B", "C", "C", "B~R", "A"]
    found = {
        name: (sp.xpath(".//@SSP_Speed | .//@newSpeedLevel"), sp.xpath(".//@TP_ID"))
        for name, sp in sps(outcome).items()
    }
    assert (found["B"], found["B~R"]) == ((["120", "100"], ["post"]), (["50", "110"], ["post~R"]))


def test_a_position_on_either_is_one_on_the_element():
    office = Office(directed())
    office.accept(there_and_back("C"))
    (status,) = office.report(10, position("B~R", 700))
    assert status.body["frontPosition"] == {
        "hasTopoCoordinate": coordinate("B", 700),
        "appliesToDirection": "opposite",
    }


def test_a_train_that_turns_round_on_it_gets_the_lower_and_a_warning():
    outcome = Office(directed()).accept(there_and_back("B"))
    assert sps(outcome)["B~T"].xpath(".//@SSP_Speed") == ["110", "100"]
    assert "the lower speed of the two directions" in told(outcome.warnings)


def on_b(start, end, **content):
    section = {"onElement": "B", "startOffsetFromOrigin": start * 1000, "endOffsetFromOrigin": end * 1000}
    return content | {"linearElementSections": [section]}


def power(**properties):
    office = Office(line(propertiesAreas={"defaultVoltage": "vtAC15kv16_7Hz", **properties}))
    sp = sps(office.accept(movement(A_TO_D)))["B"]
    currents = [
        (each.get("location", "0"), each.get("maxCurValue")) for each in sp.iterfind(".//CurrentLimitation/*")
    ]
    return currents, sp.xpath(".//@voltageValue"), told(office.infrastructure.warnings)


@pytest.mark.parametrize(
    "properties",
    [
        {"trackConditions": [on_b(600, 900)]},
        {
            "trackConditions": [on_b(900, 600, conditionType="powerlessMainSwitch")],
            "tractionSystems": [on_b(600, 900)],
        },
        {"currentLimitations": [on_b(600, 900, maxCurrent=0)]},
        {"trackConditions": [on_b(600, 900)], "currentLimitations": [on_b(650, 700, maxCurrent=300)]},
    ],
)
def test_a_powerless_section_is_no_current_at_the_voltage_around_it(properties):
    assert power(defaultMaxCurrent=800, **properties)[:2] == (
        [("0", "800"), ("600", "0"), ("900", "800")],
        ["15000"],
    )


def test_it_is_sent_also_where_the_limit_around_it_is_not_known():
    currents, _, warnings = power(trackConditions=[on_b(0, 900)])
    assert (currents, "is sent as 10000 A" in warnings) == ([("0", "0"), ("900", "10000")], True)
    assert power()[0] == []


def stations(*uopids):
    def station(uopid, name, element):
        extent = {"startsAt": coordinate(element, 400), "endsAt": coordinate(element, 1100)}
        platforms = [{"id": name, "platformEdges": [{"platformId": "1", "linearReference": extent}]}]
        return {"uopid": uopid, "opName": name, "opType": "passengerStop", "platforms": platforms}

    return line(functionalAreas={"opPoints": list(map(station, uopids, ("Aldwil", "Dornau"), "AD"))})


def locations(outcome):
    """As SBB's app finds them: for each timing point of the JP, the first location with its code."""
    found, by_id = [], sps(outcome)
    idents = [ident for sp in by_id.values() for ident in sp.iter("TAF_TAP_LocationIdent")]
    for reference in jp_of(outcome).iter("TP_ID_Reference"):
        sp = by_id[reference.xpath("ancestor::*/@SP_ID")[0]]
        code = sp.xpath("*/*[@TP_ID=$id]/TAF_TAP_LocationReference/*/text()", id=reference.get("TP_ID"))
        found.append(
            next(
                tuple(each.text for each in ident) for ident in idents if ident.xpath("*/text()")[:2] == code
            )
        )
    return found


EVENTS = [A_TO_D[0] | {"pathToNextEvent": []}, event("signal", "B", 1000, 5, 6, via="C"), A_TO_D[1]]


def test_each_timing_point_has_its_location_and_the_open_line_a_stand_in():
    office = Office(stations("CH04101", "CH04102"))
    first, signal, last = locations(office.accept(movement(EVENTS)))
    assert (first, last) == (("CH", "4101", "Aldwil"), ("CH", "4102", "Dornau"))
    assert (signal[0][0], signal[2]) == ("X", "B")
    assert "stand-in" not in told(office.infrastructure.warnings)


def test_an_operational_point_without_a_code_gets_a_lasting_stand_in():
    data = stations("DE000BL", "Dornau_ID")
    found = locations(Office(data).accept(movement(EVENTS)))
    assert [(country[0], name) for country, _, name in found[::2]] == [("X", "Aldwil"), ("X", "Dornau")]
    assert found[0] == locations(Office(stations("DE000BL", "other")).accept(movement(EVENTS)))[0]
    assert "2 of these, such as 'DE000BL'" in told(read_infrastructure(encoded(data)).warnings)


@needs_uic
def test_they_are_valid_under_uics_schema():
    for data, plan in ((stations("CH04101", "?"), movement(EVENTS)), (directed(), there_and_back("C"))):
        for sp in sps(Office(data).accept(plan)).values():
            assert_uic_valid(sp, "4.00")

"""Updates that list only the remaining path, and a running number that changes on the way."""

import pytest

from tests.plans.builders import (
    CLOSED,
    EIGHT,
    TURN,
    Office,
    activity,
    coordinate,
    elements,
    event,
    jp_of,
    line,
    movement,
    network,
    path_of,
    pieces,
    position,
    previous,
    profiles,
    restriction,
    speed,
    told,
    unit,
)
from tests.plans.dialects import in_each_dialect, rca
from tests.support.reference import assert_uic_valid, needs_uic

FROM, END = event("from", "A", 500, -2, 0), event("to", "D", 1500, 20, 22)
PASS = event("pass", "C", 1000, 15)
UNITS = [unit(scheduledTrainLength=100), unit(scheduledTrainLength=200)]
UNDER_WAY = {"now": EIGHT + 600}


def joining(kind="join", before=0, after=1):
    return [FROM, event("join", "B", 1000, 5, 10, stop=activity(kind, before, after)), PASS, END]


def sizes(outcome):
    """Of each TC, in the order of the JP. RCA's have it as their brake weight."""
    features = {tc.get("TC_ID"): tc[1] for tc in profiles(outcome, "TC")}
    found = (features[name] for name in jp_of(outcome).xpath(".//@TC_ID"))
    return [each.get("trainLength") or each.get("brakedWeightPercentage") for each in found]


@in_each_dialect
@pytest.mark.parametrize(("change", "size"), [(("join", 0, 1), "200"), (("split", 1, 0), "100")])
@pytest.mark.parametrize("reports", [True, False])
def test_the_unit_stays_through_one_update_after_another(dialect, change, size, reports):
    office = Office(line())
    office.accept(dialect(movement(joining(*change), operationalTrainUnits=UNITS)))
    if reports:
        office.report(10, previous("B_1000000", "Departed"))
    for issued, events in enumerate(([PASS, END], [END]), 1):
        assert (
            sizes(office.accept(dialect(movement(events, issued=issued, operationalTrainUnits=UNITS))))[-1]
            == size
        )
    assert sizes(office.accept(dialect(restriction(speed(40), "D"))))[-1] == size


@pytest.mark.parametrize(
    "units", [UNITS[::-1], UNITS[1:], [UNITS[0], UNITS[1] | {"brakePosition": "freightTrainInG"}]]
)
def test_the_unit_is_found_in_a_list_that_has_changed(units):
    office = Office(line())
    office.accept(movement(joining(), operationalTrainUnits=UNITS))
    assert sizes(office.accept(movement([PASS, END], issued=1, operationalTrainUnits=units)))[-1] == "200"


@in_each_dialect
@pytest.mark.parametrize("path", ["ABCD", "DCBA"])
@pytest.mark.parametrize("order", ["restriction first", "update first"])
def test_the_way_to_the_only_event_left_keeps_its_direction_and_restrictions(dialect, path, order):
    office, end = Office(line()), event("to", path[3], 1000, 25, 27)
    office.accept(
        dialect(
            movement(
                [event("from", path[0], 1000, -2, 0, via=path[1]), event("halt", path[2], 1000, 10, 11), end]
            )
        )
    )
    documents = [restriction(speed(40), path[1]), movement([end], issued=-50)]
    *_, last = (
        office.accept(dialect(each)) for each in documents[:: 1 if order == "restriction first" else -1]
    )
    jp, way = jp_of(last), "Nominal" if path == "ABCD" else "Reverse"
    assert (path_of(jp), pieces(jp)) == ([(name, way) for name in path[1:]], [(path[1], "200", "400")])
    assert jp.xpath(".//@TP_ID") == [f"{path[3]}_1000000"]


def test_a_train_under_way_keeps_the_track_from_its_last_event_on():
    office = Office(line())
    office.accept(movement(joining(), operationalTrainUnits=UNITS))
    assert elements(jp_of(office.accept(movement([END], issued=-50, operationalTrainUnits=UNITS)))) == "D"
    office.report(1, position("A", 900))
    assert elements(jp_of(office.catch_up())) == "ABCD"
    office = Office(line())
    office.accept(movement(joining(), operationalTrainUnits=UNITS))
    office.report(10, previous("B_1000000", "Departed"))
    assert elements(jp_of(office.accept(movement([END], issued=11, operationalTrainUnits=UNITS)))) == "BCD"


def test_a_new_origin_before_the_train_has_set_out_is_a_whole_journey():
    office = Office(line())
    office.accept(movement([FROM | {"pathToNextEvent": ["B", "C"]}, END]))
    office.accept(restriction(speed(40), "A", 1000, 1200))
    jp = jp_of(office.accept(movement([event("start", "C", 1000, 8, 10), END], issued=-50)))
    assert (elements(jp), pieces(jp), jp.xpath("*[1]//@TP_latestArrivalTime")) == ("CD", [], [])


def test_the_trains_own_restriction_is_kept_short_of_the_first_event_only():
    def own(limit, start, end):
        path = {"startsAt": coordinate(*start), "endsAt": coordinate(*end)}
        return {"restrictedPath": path, "specificRestriction": speed(limit)}

    office = Office(line())
    office.accept(
        movement(
            joining(), operationalTrainUnits=UNITS, movementRestrictions=[own(30, ("B", 1500), ("C", 1500))]
        )
    )
    office.report(10, previous("B_1000000", "Departed"))
    for issued in (11, 12):
        office.accept(movement([PASS, END], issued=issued, operationalTrainUnits=UNITS))
    jp = jp_of(office.accept(restriction(speed(40), "D")))
    assert pieces(jp) == [("B", "1500", "2000"), ("C", "0", "1000"), ("D", "200", "400")]
    eased = movement(
        [PASS, END],
        issued=13,
        operationalTrainUnits=UNITS,
        movementRestrictions=[own(60, ("B", 1500), ("C", 1500))],
    )
    assert jp_of(office.accept(eased)).xpath(".//@ASR_Speed") == ["60", "60", "40"]


@in_each_dialect
@pytest.mark.parametrize(
    ("first", "points"), [(1, ["D_1500000", "A_500000"]), (2, ["D_1500000", "A_500000"])]
)
def test_a_turnaround_that_is_still_ahead_stays(dialect, first, points):
    office = Office(line())
    events = [
        FROM | {"pathToNextEvent": ["B", "C"]},
        event("turn", "D", 1500, 12, 30, via="CB", stop=TURN),
        event("to", "A", 500, 42, 44),
    ]
    office.accept(dialect(restriction(speed(40), "C")))
    office.accept(dialect(movement(events)))
    jp = jp_of(office.accept(dialect(movement(events[first:], issued=1)), **UNDER_WAY))
    assert (elements(jp), jp.xpath(".//@TP_ID"), len(pieces(jp))) == ("ABCDDCBA", points, 2)


def station():
    """From A over B, then through the station on M or on L and K, to D."""
    joints = ["AB", "BM", "BL", "LK", "MD", "KD"]
    return network(dict.fromkeys("ABMLKDZ", 2000), [(a, False, b, True) for a, b in joints])


@in_each_dialect
@pytest.mark.parametrize(
    ("element", "via", "remark"), [("L", "K", ""), ("K", "", "is taken to lead over 'L'")]
)
def test_a_diversion_that_begins_off_the_old_path_is_joined_to_it(dialect, element, via, remark):
    office = Office(station())
    office.accept(dialect(restriction(speed(40), "B")))
    office.accept(
        dialect(movement([FROM | {"pathToNextEvent": ["B"]}, event("halt", "M", 1000, 10, 11), END]))
    )
    outcome = office.accept(
        dialect(movement([event("halt", element, 1000, 10, 11, via=via), END], issued=1)), **UNDER_WAY
    )
    assert (elements(jp_of(outcome)), pieces(jp_of(outcome))) == ("ABLKD", [("B", "200", "400")])
    assert remark in told(outcome.warnings) and bool(remark) == bool(outcome.warnings)


def test_an_update_that_no_way_leads_to_says_so():
    office = Office(station())
    office.accept(movement([FROM | {"pathToNextEvent": ["B", "M"]}, END]))
    outcome = office.accept(movement([event("x", "Z", 1, 10), event("y", "Z", 9, 11)], issued=1))
    assert "not told of restrictions before this event" in told(outcome.warnings)


def test_a_closure_on_the_way_there_warns_but_rejects_nothing_and_a_hold_is_over():
    office = Office(line())
    office.accept(movement([FROM, event("wait", "B", 1000, 5, 6, via="C", stop={"holdTrain": True}), END]))
    office.accept(restriction(CLOSED, "C"))
    office.report(5, previous("B_1000000", "Stopped"))
    outcome = office.accept(movement([END], issued=6))
    assert ([alert.event for alert in outcome.alerts], jp_of(outcome).xpath(".//@trainHold")) == (["to"], [])


RENUMBERED = [unit("1"), unit("3")]


def numbers(jp):
    found = jp.iter("Applicable_OTN")
    return [
        (each.xpath("../../@SP_ID")[0], *map(each.get, ("OTN", "startLocation", "endLocation")))
        for each in found
    ]


@in_each_dialect
@pytest.mark.parametrize("departure", [10, None], ids=["at a stop", "in passing"])
def test_another_running_number_is_the_applicable_otn_from_there_on(dialect, departure):
    change = event("change", "C", 500, 5, departure, stop=activity("other", 0, 1))
    change.setdefault("stopDescription", activity("other", 0, 1))
    office = Office(line())
    outcome = office.accept(
        dialect(movement([FROM | {"pathToNextEvent": ["B"]}, change, END], operationalTrainUnits=RENUMBERED))
    )
    assert (numbers(jp_of(outcome)), outcome.warnings) == (
        [("C", "3", "500", "2000"), ("D", "3", "0", "2000")],
        [],
    )
    office.report(12, previous("C_500000", "Departed"))
    jp = jp_of(office.accept(dialect(movement([END], issued=12, operationalTrainUnits=RENUMBERED[1:]))))
    assert (jp.findtext(".//teltsi_OperationalTrainNumber"), [each[1] for each in numbers(jp)]) == (
        "1",
        ["3", "3"],
    )


def test_a_number_that_changes_at_a_turnaround_is_reported_upstream():
    stop = {
        "trainUnitActivities": TURN["trainUnitActivities"] + activity("other", 0, 1)["trainUnitActivities"]
    }
    office = Office(line())
    events = [FROM, event("turn", "B", 1500, 5, 8, stop=stop), event("to", "A", 500, 12, 13)]
    jp = jp_of(office.accept(movement(events, operationalTrainUnits=RENUMBERED)))
    assert numbers(jp) == [("B", "3", "0", "1500"), ("A", "3", "0", "2000")]
    assert jp.xpath("*[Applicable_OTN or */Applicable_OTN]/@SP_Direction") == ["Reverse"] * 2
    *_, status = office.report(8, previous("B_1500000", "Departed"))
    assert status.body["trainUnitIdentifier"] == {"trainRunningNumber": "3"}


@needs_uic
def test_all_of_it_is_valid_under_uics_schema():
    office = Office(line())
    office.accept(rca(movement(joining("other"), operationalTrainUnits=RENUMBERED)))
    assert_uic_valid(jp_of(office.accept(rca(restriction(speed(40), "C")))), "4.00")


@in_each_dialect
def test_a_number_that_no_event_changes_to_is_a_warning(dialect):
    plan = movement([FROM | {"pathToNextEvent": ["B", "C"]}, END], operationalTrainUnits=RENUMBERED)
    assert "never runs as '3'" in told(Office(line()).accept(dialect(plan)).warnings)


@in_each_dialect
@pytest.mark.parametrize(("action", "size"), [("Departed", "200"), (None, "100")])
def test_a_join_that_an_update_drops_has_happened_only_if_the_train_has_left(dialect, action, size):
    office = Office(line())
    office.accept(dialect(movement(joining(), operationalTrainUnits=UNITS)))
    if action:
        office.report(10, previous("B_1000000", action))
    update = movement([event("join", "B", 1000, 5, 10), PASS, END], issued=1, operationalTrainUnits=UNITS)
    assert sizes(office.accept(dialect(update))) == [size]


def test_a_journey_that_is_planned_piece_by_piece_goes_on_by_the_path_of_its_last_event():
    office = Office(station())
    office.accept(restriction(speed(40), "K"))
    office.accept(movement([FROM, event("last", "B", 1000, 5, via="LK")], includesEndOfJourney=False))
    outcome = office.accept(movement([END], issued=-50))
    assert (elements(jp_of(outcome)), pieces(jp_of(outcome)), outcome.warnings) == (
        "KD",
        [("K", "200", "400")],
        [],
    )


@pytest.mark.parametrize("listed", [slice(None), slice(1, None)], ids=["both units", "only the later"])
def test_a_split_that_the_train_has_not_come_to_takes_effect_where_it_was_planned(listed):
    office, units = Office(line()), [unit(scheduledTrainLength=400), unit(scheduledTrainLength=40)]
    office.accept(restriction(speed(20), "A", 1700, 1950))
    split = event("split", "C", 1000, 5, 10, stop=activity("split", 0, 1))
    office.accept(movement([event("from", "B", 50, -2, 0), split, END], operationalTrainUnits=units))
    office.report(-1, previous("B_50000", "Stopped"))
    outcome = office.accept(movement([END], issued=1, operationalTrainUnits=units[listed]))
    assert (sizes(outcome), pieces(jp_of(outcome))) == (["400", "40"], [("A", "1700", "1950")])
    assert "has not reported 'split', and is no longer told to stop there" in told(outcome.warnings)
    assert sizes(office.accept(restriction(speed(40), "D", id="more"))) == ["400", "40"]


@pytest.mark.parametrize(("where", "warned"), [(("B", 1900), False), (("M", 300), True)])
def test_a_diversion_that_comes_too_late_is_warned_of(where, warned):
    office = Office(station())
    office.accept(movement([FROM | {"pathToNextEvent": ["B"]}, event("halt", "M", 1000, 10, 11), END]))
    office.report(5, previous("A_500000", "Departed"), position(*where))
    outcome = office.accept(movement([event("halt", "L", 1000, 10, 11, via="K"), END], issued=5))
    assert ["last reported on 'M' at 300 m" in alert.text for alert in outcome.alerts] == [True] * warned
    assert office.report(6, position("M", 600)) == []

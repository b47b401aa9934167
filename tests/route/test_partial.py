"""A partial JP has all that is in force where it starts."""

import pytest

from sfera.protocol.editions import LATEST
from sfera.protocol.xmlio import parse
from sfera.route.partial import start_at
from tests.route.journeys import jp, leg, point, restriction, route, sp, tc_reference
from tests.support.device import SCHEMAS


def first_leg(*legs, start):
    whole = jp(*legs)
    partial = parse(whole.encode())
    start_at(partial, route(whole, *map(sp, "ABCD")), start)
    assert SCHEMAS.first_fault(partial, LATEST) is None
    return partial[1]


def tcs(reference):
    return [(each.get("TC_ID"), each.get("location")) for each in reference.iter("TrainCharacteristicsRef")]


def areas(reference, tag="TemporaryConstraints", value="*/@ASR_Speed"):
    where = ("startEndQualifier", "startLocation", "endLocation")
    return [(*each.xpath(value), *map(each.get, where)) for each in reference.iter(tag)]


def number(otn, qualifier="Starts", start=0):
    values = f'OTN="{otn}" startEndQualifier="{qualifier}" startLocation="{start}"'
    return f"<JP_ContextInformation><Applicable_OTN {values}/></JP_ContextInformation>"


@pytest.mark.parametrize(("reverse", "last", "entry"), [(False, "far", "0"), (True, "near", "10000")])
def test_the_tc_that_the_train_met_last_holds_from_where_it_enters(reverse, last, entry):
    before = leg("A", tc_reference("far", 9000), tc_reference("near", 100), reverse=reverse)
    found = first_leg(before, leg("B"), leg("C", tc_reference("own", 5000), reverse=reverse), start=2)
    assert tcs(found) == [(last, entry), ("own", "5000")]


def test_a_tc_at_the_entry_needs_none_before_it():
    found = first_leg(leg("A", tc_reference("T", 0)), leg("B", tc_reference("U", 0)), start=1)
    assert tcs(found) == [("U", "0")]


def test_after_a_turnaround_the_entry_is_the_stop():
    out = leg("B", point("B1", 0, 5), tc_reference("T", 0))
    assert tcs(first_leg(out, leg("B", reverse=True), start=1)) == [("T", "1000")]


@pytest.mark.parametrize(
    ("middle", "start", "expected"),
    [
        ((), 1, [("40", "Starts", "0", None)]),
        ((restriction(40, "WholeSP"),), 1, [("40", "Starts", "0", None)]),
        ((restriction(60, "WholeSP"),), 1, [("40", "Starts", "0", None), ("60", "WholeSP", None, None)]),
        ((), 2, [("40", "StartsEnds", "0", "500")]),
        ((), 3, []),
    ],
    ids=["unsaid", "said", "beside another", "at its end", "after its end"],
)
def test_a_restriction_that_began_before_begins_at_the_entry(middle, start, expected):
    before = leg("A", restriction(20, start=0, end=10), restriction(40, "Starts", 8000))
    legs = before, leg("B", *middle), leg("C", restriction(40, "Ends", end=500)), leg("D")
    assert areas(first_leg(*legs, start=start)) == expected


def test_in_reverse_it_begins_at_the_nominal_end():
    legs = (
        leg("A", restriction(40, "Ends", end=800), reverse=True),
        leg("B", restriction(40, "Starts", 9000), reverse=True),
    )
    assert areas(first_leg(*legs, start=1)) == [("40", "StartsEnds", "9000", "10000")]


def test_the_number_in_force_is_the_last_one():
    legs = leg("A", number(1)), leg("B", number(2)), leg("C"), leg("D", number(3))
    found = [areas(first_leg(*legs, start=start), "Applicable_OTN", "@OTN") for start in (2, 3)]
    assert found == [[("2", "Starts", "0", None)], [("3", "Starts", "0", None)]]

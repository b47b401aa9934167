"""`UTC_Offset` on the SPs, and `daylightSaving` on the JP."""

from zoneinfo import ZoneInfo

import pytest

from sfera.protocol.xmlio import serialize
from tests.plans.builders import Office, event, fork, jp_of, movement, profiles
from tests.support.reference import assert_uic_valid, needs_uic

BERLIN = ZoneInfo("Europe/Berlin")
DAY = 24 * 60
JULY = 130 * DAY


def run(minute=0, number="1", **fields):
    """From 08:00 UTC on 2 March 2027, plus `minute`."""
    events = event("from", "A", 100, minute - 2, minute, via=["B"]), event("to", "C", 900, minute + 10)
    return movement(events, number, **fields)


def offsets(outcome):
    return {sp.get("UTC_Offset") for sp in profiles(outcome, "SP")}


def flags(outcome):
    return [point.get("daylightSaving") for point in jp_of(outcome).iter("TimingPointConstraints")]


@pytest.mark.parametrize(
    ("zone", "offset", "march", "july"),
    [
        ("Europe/Berlin", "60", "false", "true"),
        ("Europe/London", "56", "false", "true"),
        ("Europe/Dublin", "56", "false", "true"),
        ("Australia/Sydney", "96", "true", "false"),
        ("Asia/Kathmandu", "79", "false", "false"),
        ("America/New_York", "36", "false", "true"),
        ("Australia/Lord_Howe", "98", None, "false"),
    ],
)
def test_the_sps_have_the_standard_offset_and_the_jp_the_season(zone, offset, march, july):
    office = Office(zone=ZoneInfo(zone))
    first, second = office.accept(run()), office.accept(run(JULY, "2"))
    assert (offsets(first), flags(first)) == ({offset}, [march, march])
    assert (profiles(second, "SP"), flags(second)) == ([], [july, july])


def test_the_clocks_change_during_a_journey():
    five_to_one_on_28_march = 26 * DAY - 7 * 60 - 5
    assert flags(Office(zone=BERLIN).accept(run(five_to_one_on_28_march))) == ["false", "true"]


def test_without_a_time_zone_the_profiles_say_nothing_of_local_time():
    outcome = Office().accept(run(JULY))
    assert (offsets(outcome), flags(outcome)) == ({None}, [None, None])


def test_only_another_offset_makes_new_sp_versions():
    office = Office()
    plan = office.accept(run()).plan

    def refitted(zone):
        office.use(fork(), zone=zone)
        office.records.save(outcome := office.planner.refit(plan, office.records))
        return [(sp.get("SP_VersionMajor"), sp.get("UTC_Offset")) for sp in profiles(outcome, "SP")]

    assert refitted(BERLIN) == [("2", "60")] * 3
    assert refitted(ZoneInfo("Europe/Paris")) == []


def test_a_change_of_track_data_beside_the_sps_content_changes_no_sp():
    office = Office(zone=BERLIN)
    old, joined = office.infrastructure, fork()
    joined["topoAreas"][0]["netRelations"].pop()
    office.use(joined, zone=BERLIN)
    assert office.planner.changes_from(old) == (set(), {"B", "C"})


@needs_uic
def test_the_profiles_are_valid_under_uics_schema():
    outcome = Office(zone=BERLIN).accept(run(JULY))
    for profile in (jp_of(outcome), *profiles(outcome, "SP")):
        assert_uic_valid(serialize(profile), "4.00")

"""The package checks on a push. Each check by itself is in tests/route/test_package.py."""

import pytest

from sfera.gateway.planning import workshop
from sfera.gateway.state.library import Library
from tests.route import journeys
from tests.support import xml

EVENTS = f"/v1/trains/{xml.RU}/{xml.TRAIN}/events"
TUNNEL = '<SP_Areas><Tunnel identifier="north" startEndQualifier="Starts" startLocation="9500"/></SP_Areas>'


def reasons(answer):
    return [each["reason"] for each in answer["warnings"]]


def with_tunnel(name):
    return xml.sp(name).replace("</SP_Points>", f"</SP_Points>{TUNNEL}")


def backwards(*args, **options):
    return xml.jp(*args, **options).replace("08:15", "08:09")


@pytest.mark.parametrize("edition", xml.EDITIONS)
def test_a_warning_is_a_refusal_only_with_pedantic(loaded, edition):
    problem = loaded.push(xml.payload(backwards(2, edition=edition), xml.sp("NEW")), 422, pedantic=True)
    assert loaded.train()["jp"]["version"] == "1"
    answer = loaded.push(xml.payload(backwards(2, edition=edition), xml.sp("NEW")), strict=True)
    assert [each["result"] for each in answer["profiles"]] == ["stored", "stored"]
    assert answer["warnings"] == problem["faults"]
    (reason,) = reasons(answer)
    assert reason.startswith("timing point 'B2' on SP 9901/B: TP_latestArrivalTime")


def test_pedantic_takes_what_is_sound_and_refuses_what_storing_warns_of(gateway):
    gateway.push(xml.journey(), pedantic=True)
    assert "not stored" in gateway.push(xml.jp(2, route="AZ"), 422, pedantic=True)["detail"]
    update = xml.payload(xml.jp(2, status="Update", route="DC"), xml.sp("D"))
    assert "not on the stored route" in gateway.push(update, 422, pedantic=True)["detail"]
    assert gateway.train()["jp"]["version"] == "1"


def test_a_jp_sent_as_an_event_is_checked_too(loaded):
    body = xml.event(backwards(2))
    assert loaded.http.post(EVENTS, content=body, params={"pedantic": True}).status_code == 422
    assert "'B2'" in reasons(loaded.http.post(EVENTS, content=body).json())[0]


def test_an_sp_is_checked_alone_and_again_where_a_jp_uses_it(gateway):
    beyond = "timing point 'A2': location 9000 is outside SP 9901/A version 1.0, which is 5000 m long"
    assert reasons(gateway.push(xml.sp(length=5000))) == [beyond]
    assert reasons(gateway.push(xml.jp(route="A", tc_owner=None))) == [beyond]


def test_a_jp_is_held_against_sps_that_come_with_it_and_those_that_are_stored(gateway):
    assert reasons(gateway.push(with_tunnel("A"))) == []
    twin = xml.sp("B").replace("</SP_Points>", '<TimingPoint TP_ID="A1" location="9900"/></SP_Points>')
    tunnel, repeat = gateway.push(xml.payload(xml.jp(route="AB", tc_owner=None), twin))["warnings"]
    assert tunnel["reason"].startswith("Tunnel 'north' runs on into SP 9901/B")
    assert tunnel["path"].endswith("JourneyProfile/SegmentProfileReference[1]")
    assert "'A1' is not unique" in repeat["reason"]


def test_a_missing_timing_point_is_told_once(gateway):
    package = xml.payload(xml.jp(route="A", tc_owner=None), xml.sp().replace('"A2"', '"other"'))
    assert reasons(gateway.push(package)) == ["timing point A2 is not in SP 9901/A version 1.0"]


def test_an_update_goes_on_from_the_times_before_it_and_from_an_area_that_began_there(gateway):
    ends = TUNNEL.replace("Starts", "Ends").replace("startLocation", "endLocation")
    second = xml.sp("B").replace("</SP_Points>", f"</SP_Points>{ends}")
    assert reasons(gateway.push(xml.payload(xml.jp(route="AB"), with_tunnel("A"), second, xml.tc()))) == []
    assert reasons(gateway.push(xml.jp(2, status="Update", route="B", minute=6))) == []
    (reason,) = reasons(gateway.push(xml.jp(3, status="Update", route="B", minute=4)))
    assert "'B1'" in reason and "before that at timing point 'A2'" in reason


def test_a_message_cannot_answer_itself(gateway):
    own = "abcdef00-0000-4000-8000-000000000001"
    for answers, count in ((own, 1), (own.replace("1", "2"), 0)):
        body = xml.payload(xml.sp())
        message = xml.message("SFERA_G2B_ReplyMessage", body, message_id=own, correlation_ID=answers)
        assert len(reasons(gateway.push(message))) == count


def test_many_jps_read_each_stored_sp_once_and_draw_a_short_answer(gateway, monkeypatch):
    gateway.push(xml.payload(with_tunnel("A"), xml.sp("B"), xml.sp("C")))
    parsed, element = [], Library.element

    def counted(library, document):
        found = element(library, document)
        parsed.extend(found[0].xpath("self::SegmentProfile/@SP_ID"))
        return found

    monkeypatch.setattr(Library, "element", counted)
    monkeypatch.setattr(workshop, "_SMALL_BYTES", 10**7)
    for first in (1000, 2000):
        journeys = (backwards(train=f"{first + number}_2027-03-02") for number in range(250))
        found = reasons(gateway.push(xml.payload(*journeys)))
    assert sorted(parsed) == ["A", "B", "C"]
    assert sum("Tunnel" in reason for reason in found) == 1
    assert {"and 50 more that are missing", "and 200 more of the check times"} < set(found)
    assert len(found) == 253


def test_an_update_that_breaks_the_stored_journey_says_how(loaded):
    first = journeys.leg(
        "A", journeys.point("A1", 0), journeys.restriction(40, "Starts", 8000), journeys.tc_reference("T", 0)
    )
    loaded.push(journeys.jp(first, journeys.leg("B", journeys.restriction(40, "Ends", end=500)), version=2))
    for version, name, words in ((3, "B", "with the stored journey, "), (4, "A", "names no TC on SP 9901/A")):
        update = journeys.jp(
            journeys.leg(name, journeys.point(f"{name}1", 5)), version=version, status="Update"
        )
        (warning,) = loaded.push(update)["warnings"]
        assert words in warning["reason"]


def test_an_sp_that_is_too_short_for_all_that_it_holds_draws_a_few_warnings_and_a_count(gateway):
    points = "".join(f'<TimingPoint TP_ID="far{n}" location="{20_000 + n}"/>' for n in range(30))
    found = reasons(gateway.push(xml.sp().replace("</SP_Points>", f"{points}</SP_Points>")))
    assert (len(found), "'far0'" in found[0]) == (4, True)
    assert found[-1] == "and 27 more places outside SP 9901/A version 1.0, which is 10000 m long"

from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from sfera.protocol.profiles import version_order
from tests.support import xml
from tests.support.device import content, result

DAY = 86400


def outcomes(pushed):
    return [(each["version"], each["result"]) for each in pushed["profiles"]]


def times(jp):
    return [time[14:16] for time in jp.xpath(".//@TP_latestArrivalTime")]


@given(st.lists(st.lists(st.integers(0, 10**30), min_size=1, max_size=3), min_size=2))
def test_dotted_versions_sort_as_their_numbers(versions):
    texts = [".".join(map(str, version)) for version in versions]
    assert sorted(texts, key=version_order) == [".".join(map(str, version)) for version in sorted(versions)]


@given(st.text(), st.text())
def test_any_two_versions_can_be_compared(first, second):
    assert (version_order(first) < version_order(second)) != (version_order(first) >= version_order(second))


def test_the_same_sp_in_another_layout_is_a_no_op(gateway):
    gateway.push(xml.sp())
    shuffled = (
        xml.sp()
        .replace('SP_ID="A" SP_VersionMajor="1"', "SP_VersionMajor='1'\r\n SP_ID='A'")
        .replace("><", ">\n  <")
    )
    assert outcomes(gateway.push(f"<!-- again -->{shuffled}".encode("utf-16"))) == [("1.0", "unchanged")]


def test_other_content_under_one_version_is_a_conflict_that_stores_nothing(loaded):
    problem = loaded.push(
        xml.payload(xml.jp(2), xml.sp("NEW"), xml.sp("A", length=9500), xml.tc(trainLength=1)), 409
    )
    assert [fault["reason"].split(" is ")[0] for fault in problem["faults"]] == [
        "SP 9901/A version 1.0",
        "TC 9910/T version 1.0",
    ]
    device = loaded.connect()
    assert device.fetch_jp().get("JP_Version") == "1"
    assert device.ask(xml.sp_request("NEW"))[1][0].get("SP_Status") == "Invalid"


def test_a_conflict_in_a_later_jp_takes_back_the_earlier_ones(loaded):
    device = loaded.connect()
    loaded.push(xml.payload(xml.jp(5), xml.jp(4)), 409)
    assert device.fetch_jp().get("JP_Version") == "1"
    assert device.from_ground() == []


def test_only_a_higher_jp_replaces_the_stored_one(gateway):
    gateway.push(xml.jp(9))
    assert outcomes(gateway.push(xml.jp(9))) == [("9", "unchanged")]
    assert outcomes(gateway.push(xml.jp(10))) == [("10", "stored")]
    assert (
        "version 9 of 9910/4711_2027-03-02 is refused: version 10 is stored"
        in gateway.push(xml.jp(9), 409)["detail"]
    )
    assert "with other content" in gateway.push(xml.jp(10, minute=1), 409)["detail"]


def test_without_a_version_or_with_renumber_a_jp_gets_the_next(gateway):
    assert outcomes(gateway.push(xml.jp(None))) == [("1", "stored")]
    assert outcomes(gateway.push(xml.jp(7))) == [("7", "stored")]
    assert outcomes(gateway.push(xml.jp(2), renumber=True)) == [("8", "stored")]
    assert outcomes(gateway.push(xml.jp(None))) == [("9", "stored")]
    assert gateway.connect().fetch_jp().get("JP_Version") == "9"


def test_an_update_from_a_later_sp_is_merged(loaded):
    loaded.push(xml.sp("D"))
    device = loaded.connect()
    loaded.push(xml.jp(2, status="Update", route="BD", minute=13, tc_owner=None))
    sent = device.take("JourneyProfile").find(".//JourneyProfile")
    whole = device.fetch_jp()
    assert (sent.get("JP_Status"), whole.get("JP_Status")) == ("Update", "Valid")
    assert whole.xpath("*/@SP_ID") == sent.xpath("*/@SP_ID") == ["A", "B", "D"]
    assert times(whole) == ["00", "05", "13", "18", "23", "28"]
    again = xml.jp(2, status="Update", route="BD", minute=13, tc_owner=None)
    assert outcomes(loaded.push(again)) == [("2", "unchanged")]


def test_an_update_in_another_edition_is_merged_too(loaded):
    loaded.push(xml.jp(2, edition="2.01", status="Update", route="C", minute=30, tc_owner=None))
    assert times(loaded.connect().fetch_jp()) == ["00", "05", "10", "15", "30", "35"]


def test_an_update_from_off_the_route_is_a_warning_or_with_strict_a_refusal(loaded):
    update = xml.payload(xml.jp(2, status="Update", route="DC"), xml.sp("D"))
    problem = loaded.push(update, 422, strict=True)
    assert "starts at SP 9901/D, which is not on the stored route" in problem["detail"]
    assert loaded.push(update)["warnings"] == problem["faults"]
    assert loaded.connect().fetch_jp().xpath("*/@SP_ID") == ["D", "C"]


def test_a_mistyped_parameter_is_refused(loaded):
    assert "did you mean strict?" in loaded.push(xml.jp(2), 422, stirct=True)["detail"]
    assert loaded.train()["jp"]["version"] == "1"


def test_an_overwrite_is_not_merged(loaded):
    loaded.push(xml.jp(2, status="Overwrite", route="BC"))
    assert loaded.connect().fetch_jp().xpath("*/@SP_ID") == ["B", "C"]


def test_what_a_jp_lacks_is_a_warning_or_with_strict_a_refusal(gateway):
    gateway.push(xml.sp("A").replace('"A2"', '"other"'))
    problem = gateway.push(xml.jp(route="AB"), 422, strict=True)
    assert gateway.get("/v1/trains")["total"] == 0
    warnings = gateway.push(xml.jp(route="AB"))["warnings"]
    assert warnings == problem["faults"]
    assert [warning["reason"].removeprefix("the JP of 9910/4711_2027-03-02 ") for warning in warnings] == [
        "refers to TC 9910/T version 1.0, which is not stored",
        "refers to SP 9901/B version 1.0, which is not stored",
        "timing point A2 is not in SP 9901/A version 1.0",
    ]


def test_retention_counts_from_last_use_and_spares_what_a_jp_refers_to(start_gateway, database):
    gateway = start_gateway(database=database, retention={"profile_days": 4, "journey_days": 7})
    gateway.push(xml.payload(xml.jp(day="2022-01-04", route="A"), xml.sp("A"), xml.sp("UNUSED")))

    def stored():
        with gateway.service.engine.view() as (view, _):
            return [
                name for name, versions in view.profiles(["SP 9901/A", "SP 9901/UNUSED"]).items() if versions
            ]

    for _ in range(3):
        gateway.skip(2.1 * DAY)
    gateway.sweep()
    assert stored() == ["SP 9901/A"]
    assert gateway.connect().fetch_jp().get("JP_Status") == "Valid"
    gateway.skip(DAY)
    gateway.skip(6 * DAY)
    assert gateway.get("/v1/trains")["total"] == 1
    gateway.skip(5 * DAY)
    gateway.sweep()
    assert (gateway.get("/v1/trains")["total"], stored()) == (0, [])
    assert gateway.count_rows("documents") == 0


def test_years_0001_and_9999_are_times_like_any_other(gateway):
    jp = xml.jp(day="9999-12-31").replace("9999-12-31T08:00", "0001-01-01T00:00")
    gateway.push(jp)
    device = gateway.connect()
    assert content(device.fetch_jp()) == content(etree.fromstring(jp))
    assert result(device.tell(xml.report(xml.position()))) == "OK"
    assert gateway.train()["jp"]["starts_at"] == "0001-01-01T00:00:00Z"

"""`renumber` for SPs and TCs whose version is taken by other content."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import xml


def train(number):
    return f"{number}_2027-03-02"


def package(number, length, version=("1", "0"), refers_to=None, edition="4.00"):
    """For a train of its own. The length of its SP and of its TC tell it from the others."""
    journey = xml.jp(train=train(number), route="A", sp_version=refers_to or version, edition=edition)
    return xml.payload(journey, xml.sp("A", *version, length=10000 + length), xml.tc(trainLength=length))


def outcomes(answer):
    return [(each["version"], each.get("pushed_version"), each["result"]) for each in answer["profiles"][:-1]]


def fetched(cab):
    """The lengths in the SP and the TC that its JP refers to."""
    (leg,) = cab.fetch_jp().xpath("*[@SP_ID]")
    tc = leg.find("TrainCharacteristicsRef")
    sp = cab.ask(xml.sp_request("A", leg.get("SP_VersionMajor"), leg.get("SP_VersionMinor")))[1][0]
    tc = cab.ask(xml.tc_request(major=tc.get("TC_VersionMajor"), minor=tc.get("TC_VersionMinor")))[1][0]
    return int(sp.get("SP_Length")) - 10000, int(tc[-1].get("trainLength"))


def assert_each_has_its_own(gateway, *lengths):
    for number, length in enumerate(lengths, 1):
        for edition in xml.EDITIONS:
            cab = gateway.connect(f"cab{edition[0]}", train=train(number), edition=edition)
            assert fetched(cab) == (length, length), (number, edition)


@pytest.mark.parametrize("edition", xml.EDITIONS)
def test_other_content_gets_a_new_version_and_keeps_it(gateway, edition):
    gateway.push(package(1, 100))
    gateway.push(package(2, 200, edition=edition), 409)
    answer = gateway.push(package(2, 200, edition=edition), renumber=True, pedantic=True)
    assert outcomes(answer) == [("2.0", "1.0", "stored")] * 2
    assert outcomes(gateway.push(package(3, 200), renumber=True)) == [("2.0", "1.0", "unchanged")] * 2
    assert outcomes(gateway.push(package(4, 100), renumber=True)) == [("1.0", None, "unchanged")] * 2
    assert_each_has_its_own(gateway, 100, 200, 200, 100)


def test_a_real_version_that_renumbering_has_taken_moves_on(gateway):
    gateway.push(package(1, 100))
    gateway.push(package(2, 200), renumber=True)
    assert outcomes(gateway.push(package(3, 300, ("2", "0")), renumber=True))[0] == ("3.0", "2.0", "stored")
    assert_each_has_its_own(gateway, 100, 200, 300)


def test_a_reference_without_a_minor_version_keeps_its_meaning(gateway):
    gateway.push(package(1, 100, ("1", "3"), ("1", None)), renumber=True)
    gateway.push(package(2, 200, ("1", "3"), ("1", None)), renumber=True)
    gateway.push(package(3, 300, ("1", "4"), ("1", None)), renumber=True)
    gateway.push(package(4, 400, ("1", "0"), ("1", None)), renumber=True)
    gateway.push(package(5, 500, ("1", None)), renumber=True)
    assert_each_has_its_own(gateway, 100, 200, 300, 400, 500)


def test_versions_that_are_no_numbers_count_on(gateway):
    gateway.push(package(1, 100, ("v9", "b")))
    assert outcomes(gateway.push(package(2, 200, ("v9", "b")), renumber=True))[0] == (
        "v10.b",
        "v9.b",
        "stored",
    )
    assert_each_has_its_own(gateway, 100, 200)


def test_a_new_version_is_none_that_the_push_itself_uses(gateway):
    gateway.push(xml.sp())
    both = xml.payload(xml.jp(route="A", sp_version=("3", "0")), xml.sp(length=9100), xml.sp(major="2"))
    assert outcomes(gateway.push(both, renumber=True)) == [("4.0", "1.0", "stored"), ("2.0", None, "stored")]


def test_two_contents_in_one_push_are_refused_if_a_jp_may_mean_either(gateway):
    sps = xml.sp(), xml.sp(length=9100), xml.sp()
    problem = gateway.push(xml.payload(xml.jp(route="A"), *sps), 409, renumber=True)
    assert "SP 9901/A version 1.0 is in this push with 2 contents" in problem["detail"]
    answer = gateway.push(xml.payload(*sps), renumber=True)
    assert [each["version"] for each in answer["profiles"]] == ["1.0", "2.0", "1.0"]


def test_a_warning_keeps_its_place_in_what_was_pushed(gateway):
    gateway.push(package(1, 100))
    (warning,) = gateway.push(package(2, 200).replace('"A2" loc', '"X" loc'), renumber=True)["warnings"]
    assert warning["reason"] == "timing point A2 is not in SP 9901/A version 2.0"
    assert warning["path"].startswith("/G2B_ReplyPayload/JourneyProfile/")


def test_two_gateways_that_have_chosen_one_version_do_not_both_use_it(pair):
    def push(number):
        return pair[number % 2].push(package(number, 100 * number), renumber=True)

    pair[0].push(package(1, 100))
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(push, range(2, 8)))
    assert sorted(outcomes(each)[0][0] for each in answers) == [f"{major}.0" for major in range(2, 8)]
    for number in range(1, 8):
        cab = pair[0].connect(train=train(number), names={"train": train(number)})
        assert fetched(cab) == (100 * number,) * 2

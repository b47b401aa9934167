"""C-DAS-C advice, by handbook 8.2."""

import pytest

from sfera.gateway.delivery.retention import KEPT_ADVICE
from sfera.protocol.faults import InvalidInput
from tests.support import xml
from tests.support.device import result

LATER, SOONER = "2099-01-01T08:00:01Z", "2099-01-01T08:00:00Z"


@pytest.fixture
def cab(rig, edition):
    return rig.connect("tablet", xml.C_DAS_C, edition=edition, holder="", line="only")


def ask(cab, identifier=None, message_id=None):
    shown = ""
    if identifier or message_id:
        name = "adviceIdentifier" if cab.edition == "4.00" else "identifier"
        shown = f"<C_DAS_C_Shown{xml.attrs(message_ID=message_id, **{name: identifier})}/>"
    return cab.ask(f"<C_DAS_C_AdviceRequest>{cab.identification()}{shown}</C_DAS_C_AdviceRequest>")


def speeds(root):
    return [int(each) for each in root.xpath("//@optimalSpeed")]


def displayed(cab):
    """As a cab keeps advice: by message, until a deletion names that message."""
    kept = {}
    for root in cab.news("C_DAS_C_Advice"):
        if root.xpath("//*[@adviceType='DeleteAdvice']"):
            kept.pop(root[0].get("correlation_ID"), None)
        kept[root[0].get("message_ID")] = speeds(root)
    return [speed for each in kept.values() for speed in each]


def series(rig, count):
    return "".join(
        xml.advice(
            identifier=n, optimalSpeed=n % 300, startValidity=rig.time(n), endValidity=rig.time(n + 600)
        )
        for n in range(count)
    )


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (xml.advice(), "needs optimalSpeed or deltaSpeed"),
        (xml.advice(optimalSpeed=900), "must be at most 600, or 999"),
        (xml.advice("StopAdvice", optimalSpeed=40), "cannot have an optimalSpeed"),
        (xml.advice(deltaSpeed=0, startValidity=LATER, endValidity=LATER), "is not after startValidity"),
        (xml.advice("CoastingAdvice", percentage=0.5), "percentage is only for"),
        (xml.advice(deltaSpeed=5, latestDepartureAdviceTime=LATER), "only for DepartureAdvice"),
        (
            xml.advice(
                "DepartureAdvice", earliestDepartureAdviceTime=LATER, latestDepartureAdviceTime=SOONER
            ),
            "lies before earliestDepartureAdviceTime",
        ),
    ],
)
def test_advice_that_lacks_a_value_or_cannot_be_is_refused_with_its_series(rig, item, cause):
    cab = rig.connect("tablet", xml.C_DAS_C)
    with pytest.raises(InvalidInput, match=cause) as refusal:
        rig.send(xml.advice(optimalSpeed=80) + item)
    assert refusal.value.faults[0].path.endswith("C_DAS_C_Advice[2]")
    assert (cab.news(), result(ask(cab))) == ([], "OK")


def test_a_long_series_is_kept_whole_whether_it_comes_in_one_message_or_many(rig, cab):
    rig.send(series(rig, 150))
    for number in range(40):
        rig.send(xml.advice(optimalSpeed=200 + number, endValidity=rig.time(600)))
    assert speeds(ask(cab)) == displayed(cab) == [*range(150), *range(200, 240)]


def test_a_series_past_the_limit_is_refused_and_not_cut(loaded):
    items = [xml.advice(optimalSpeed=80, endValidity=xml.now(600))] * KEPT_ADVICE
    loaded.send(xml.event("".join(items)))
    assert f"more than {KEPT_ADVICE} pieces" in loaded.send(items[0], 422)["detail"]


def test_deleting_one_piece_of_a_series_leaves_the_rest_in_the_cab(rig, cab):
    rig.send(series(rig, 4))
    assert rig.send(xml.advice("DeleteAdvice", identifier=1))["deleted"] == ["1"]
    assert speeds(ask(cab)) == displayed(cab) == [0, 2, 3]


def test_each_deletion_in_a_payload_revokes_its_own_message(rig, cab):
    for name, speed in (("a", 10), ("b", 20), ("c", 30), ("a", 40)):
        rig.send(xml.advice(identifier=name, optimalSpeed=speed))
    deletions = xml.advice("DeleteAdvice", identifier="a") + xml.advice("DeleteAdvice", identifier="c")
    rig.send(deletions + xml.advice(optimalSpeed=50))
    assert speeds(ask(cab)) == displayed(cab) == [20, 50]


def test_a_deletion_of_what_is_not_there_deletes_nothing_else(rig, cab):
    rig.send(xml.advice(identifier="a", optimalSpeed=10))
    rig.send(xml.advice(identifier="b", optimalSpeed=20))
    assert [rig.send(xml.advice("DeleteAdvice", identifier="b"))["deleted"] for _ in range(2)] == [["b"], []]
    assert speeds(ask(cab)) == displayed(cab) == [10]


def test_a_deletion_for_one_device_leaves_the_advice_to_the_others(rig, cab):
    other = rig.connect("other", xml.C_DAS_C)
    rig.send(xml.advice(identifier="a", optimalSpeed=10))
    rig.send(xml.advice("DeleteAdvice", identifier="a"), "tablet")
    assert (speeds(ask(cab)), speeds(ask(other))) == ([], [10])


def test_a_cab_that_shows_deleted_advice_is_told_when_it_asks_or_reports(rig, cab):
    message_id = rig.send(xml.advice(identifier="a", optimalSpeed=10))["message_id"]
    rig.send(xml.advice("DeleteAdvice"), correlation=message_id)
    rig.skip(2)
    assert ask(cab, "a", message_id).xpath("//@adviceType") == ["DeleteAdvice"]
    rig.skip(60)
    cab.news()
    for _ in range(3):
        cab.tell(xml.report(f'<C_DAS_C_Shown message_ID="{message_id}"/>'))
    assert [root[0].get("correlation_ID") for root in cab.news()] == [message_id]


def test_a_cab_gets_what_came_after_the_message_that_it_shows(rig, cab):
    message_id = rig.send(series(rig, 3))["message_id"]
    assert result(ask(cab, "1", message_id)) == "OK"
    rig.send(xml.advice(optimalSpeed=90))
    assert speeds(ask(cab, "1", message_id)) == [90]


def test_what_an_end_of_advice_has_cleared_is_not_for_a_device_that_comes_later(rig):
    rig.send(xml.advice(optimalSpeed=10) + xml.advice(optimalSpeed=20, startValidity=rig.time(600)))
    rig.send(xml.advice("EndOfAdvice", endValidity=rig.time(5)))
    rig.skip(10)
    assert displayed(rig.connect("late", xml.C_DAS_C)) == [20]

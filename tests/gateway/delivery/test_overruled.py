"""What has been replaced, deleted or overtaken does not come back."""

import pytest

from tests.support import xml
from tests.support.device import result

DRIVING = "DAS not connected to ATP"


@pytest.fixture
def device(loaded, edition):
    """One that has acknowledged an event, and so gets repeats."""
    device = loaded.connect("tablet", xml.C_DAS_C, edition=edition)
    loaded.push(xml.jp(2))
    device.answer(device.take("JourneyProfile"))
    device.catch_up()
    return device


def repeats(gateway, device):
    for _ in range(2):
        gateway.skip(11)
    device.catch_up()
    return device.from_ground()


def drivers(gateway):
    return [each["device"] for each in gateway.train()["devices"] if each["driving"]]


def test_an_overruled_forced_mode_is_not_repeated_and_its_late_answer_changes_nothing(loaded, device):
    for mode in (DRIVING, "Read-Only"):
        loaded.send(f'<ForceDrivingModeChange DAS_drivingMode="{mode}"/>', device="tablet")
    first, second = (device.take("ForceDrivingModeChange") for _ in range(2))
    device.answer(second)
    device.catch_up()
    loaded.connect("cab").report_mode(DRIVING)
    assert repeats(loaded, device) == []
    device.answer(first)
    device.catch_up()
    assert drivers(loaded) == ["cab"]


def test_a_device_that_takes_over_again_is_not_told_to_be_read_only(loaded, device):
    device.report_mode(DRIVING)
    loaded.connect("cab").report_mode(DRIVING)
    device.take("ForceDrivingModeChange")
    device.report_mode(DRIVING)
    request = f"<ForceDrivingModeChangeRequest>{device.identification()}</ForceDrivingModeChangeRequest>"
    assert (result(device.ask(request)), repeats(loaded, device), drivers(loaded)) == ("OK", [], ["tablet"])


def test_only_advice_that_still_holds_is_repeated(loaded, device):
    deleted = loaded.send(xml.advice(optimalSpeed=60))
    loaded.send(xml.advice(optimalSpeed=70, endValidity=xml.now(8)))
    holding = loaded.send(xml.advice(optimalSpeed=80))
    loaded.send(xml.advice("DeleteAdvice"), correlation=deleted["message_id"])
    *_, deletion = [device.take("C_DAS_C_Advice") for _ in range(4)]
    device.answer(deletion)
    device.catch_up()
    assert {each[0].get("message_ID") for each in repeats(loaded, device)} == {holding["message_id"]}


def test_what_a_change_loses_between_editions_is_on_the_feed(loaded):
    loaded.connect(edition="2.01").tell(
        xml.report(xml.tc_change(trainWeight=400_000), DAS_drivingMode=DRIVING)
    )
    (entry,) = loaded.feed("TrainCharacteristicsChanged")
    assert [loss["path"].rpartition("@")[2] for loss in entry["data"]["losses"]] == ["trainWeight"]


def test_old_texts_without_identifiers_get_one_each(loaded):
    device = loaded.connect(edition="3.00")
    for words in ("Stop", "Go", "Stop"):
        loaded.send(f'<PlaintextMessage messageString="{words}"/>')
    given = [device.take("PlaintextMessage").xpath("//PlaintextMessage/@identifier")[0] for _ in range(3)]
    assert len(set(given)) == 3

    def after(identifier):
        last = f'<LastPlaintextMessage identifier="{identifier}"/>'
        return device.ask(
            f"<PlaintextMessageRequest>{device.identification()}{last}</PlaintextMessageRequest>"
        )

    assert after(given[0]).xpath("//PlaintextMessage/@identifier") == given[1:]
    assert result(after(given[2])) == "OK"

"""One test for each line of docs/conformance.md, which names it, in each edition that has the message."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from lxml import etree

from tests.support import xml
from tests.support.device import result
from tests.support.reference import PROJECT

ERROR = '<B2G_MessageResponse result="ERROR"><B2G_Error errorCode="50"/></B2G_MessageResponse>'
ROWS = {}


def row(*editions):
    """Runs the test in these editions; in all, if none is named."""

    def register(test):
        ROWS[test.__name__] = list(editions or xml.EDITIONS)
        return pytest.mark.parametrize("edition", ROWS[test.__name__])(test)

    return register


@pytest.fixture
def device(loaded, edition):
    handshake = {"relatedTrainRequest": "OwnTrainAndRelatedTrains"}
    device = loaded.connect("tablet", xml.C_DAS_C, edition=edition, handshake=handshake)
    if edition == "4.00":
        device.ftc_handshake()
    return device


def text_service(device):
    return "FTC" if device.edition == "4.00" else ""


def words(root):
    return root.xpath("//MessageText/@text | //@messageString")


def answered_both_ways(gateway, device, payload, tag):
    """Sends an event twice. The device takes one and rejects the other."""
    for answer, state in (('<B2G_MessageResponse result="OK"/>', "acknowledged"), (ERROR, "rejected")):
        gateway.send(payload, renumber=True)
        message = device.take(tag)
        device.answer(message, answer)
        device.catch_up()
        assert gateway.deliveries(message[0].get("message_ID")) == {"tablet": state}
    return message


def asked(gateway, device, request, answer):
    """The reply that the back office gets. An error from the device reaches it too."""
    tag = etree.fromstring(request).tag
    with ThreadPoolExecutor() as pool:
        for content in (ERROR, answer):
            call = pool.submit(gateway.post, f"/v1/trains/{xml.RU}/{xml.TRAIN}/requests", request)
            device.answer(device.take(tag), content)
            reply = etree.fromstring(call.result().content)
            assert reply[1][0].tag == etree.fromstring(content).tag
    return reply


def test_the_doc_has_a_line_for_each_test_and_edition():
    lines = re.findall(
        r"^\|.*\| (\d\.\d\d) \| `(test_\w+)` \|$", (PROJECT / "docs/conformance.md").read_text(), re.M
    )
    assert sorted(lines) == sorted((edition, name) for name, editions in ROWS.items() for edition in editions)


@row()
def test_handshake(loaded, edition):
    device, prefix = loaded.device(edition=edition), "DAS_" if edition == "4.00" else ""
    assert device.handshake(("GoA4", *xml.APP[1:]))[1].tag == f"{prefix}HandshakeReject"
    assert result(device.handshake(("no mode", *xml.APP[1:]))) == "13"
    acknowledgement = device.handshake(statusReportsEnabled="true")[1]
    assert (acknowledgement.tag, acknowledgement.get("reportingTime")) == (
        f"{prefix}HandshakeAcknowledgement",
        "PT10S",
    )


@row("4.00")
def test_ftc_handshake(loaded, edition):
    device = loaded.connect()
    assert result(device.tell(xml.text("early", direction="B2G"), service="FTC")) == "50"
    reply = device.ftc_handshake("<SupportedLanguage>de</SupportedLanguage>")
    assert reply.findtext("G2B_FTC_ReplyPayload/FTC_HandshakeAcknowledgement/SupportedLanguage") == "de"
    reply = device.ask(xml.sp_request("A") + device.jp_request(), service="FTC")
    assert [each.tag for each in reply[1]] == ["SegmentProfile", "JourneyProfile"]


@row()
def test_status_report(loaded, device):
    assert result(device.tell(xml.report(xml.position("B", 2500.5)))) == "OK"
    assert result(device.tell(xml.report(trainMoving="perhaps"))) == "13"
    assert loaded.train()["last_report"]["position"] == {
        "im": xml.IM,
        "sp": "B",
        "location": 2500.5,
        "speed": 80,
    }


@row()
def test_session_termination(loaded, device):
    assert result(device.tell('<SessionTermination sessionTerminationReason="Last SP left"/>')) == "OK"
    assert result(device.tell("<SessionTermination/>")) == "50"
    assert loaded.feed("SessionTermination")[0]["data"] == {"sessionTerminationReason": "Last SP left"}


@row()
def test_reported_driving_mode(loaded, device):
    assert result(device.report_mode("GoA1")) == "OK"
    assert loaded.train()["devices"][0]["driving_mode"] == "GoA1"


@row()
def test_text_from_the_train(loaded, device, edition):
    text = xml.text("Door &lt;3&gt; jams", edition, direction="B2G")
    assert (
        result(device.tell(xml.report(text) if edition == "2.01" else text, service=text_service(device)))
        == "OK"
    )
    assert words(etree.fromstring(loaded.feed("PlaintextMessage")[0]["xml"])) == ["Door <3> jams"]


@row("3.00", "4.00")
def test_network_event_from_the_train(loaded, device):
    assert result(device.tell(xml.network_event("open"))) == "OK"
    assert loaded.feed("NetworkSpecificEvent")[0]["data"]["NetworkSpecificParameter"] == [
        {"name": "door", "value": "open"}
    ]


@row()
def test_sp_request(device):
    assert device.ask(xml.sp_request("A", "1", "0"))[1][0].get("SP_Length") == "10000"


@row()
def test_tc_request(device):
    assert device.ask(xml.tc_request()).find(".//TC_Features").get("trainLength") == "200"
    assert result(device.ask(xml.tc_request("other"))) == "51"


@row()
def test_jp_request(device):
    assert device.fetch_jp().xpath("*/@SP_ID") == ["A", "B", "C"]
    assert result(device.ask(device.jp_request('<JP_InUse JP_Version="1"/>'))) == "OK"


@row()
def test_mixed_request(device):
    reply = device.ask(xml.sp_request("A") + xml.tc_request() + xml.tc_request("other") + device.jp_request())
    assert [each.tag for each in reply[1]] == [
        "JourneyProfile",
        "SegmentProfile",
        "TrainCharacteristics",
        "G2B_MessageResponse",
    ]


@row()
def test_advice_request(loaded, device):
    def request(shown=""):
        return device.ask(f"<C_DAS_C_AdviceRequest>{device.identification()}{shown}</C_DAS_C_AdviceRequest>")

    assert result(request()) == "OK"
    message_id = loaded.send(xml.advice(optimalSpeed=90))["message_id"]
    assert request().find(".//C_DAS_C_Advice").get("optimalSpeed") == "90"
    assert result(request(f'<C_DAS_C_Shown message_ID="{message_id}"/>')) == "OK"


@row()
def test_text_request(loaded, device):
    def request(last=""):
        content = f"<PlaintextMessageRequest>{device.identification()}{last}</PlaintextMessageRequest>"
        return device.ask(content, service=text_service(device))

    for name in ("one", "two"):
        loaded.send(xml.text(name, identifier=name))
    assert words(request()) == ["one", "two"]
    assert words(request('<LastPlaintextMessage identifier="one"/>')) == ["two"]
    assert result(request('<LastPlaintextMessage identifier="two"/>')) == "OK"


@row()
def test_forced_mode_request(loaded, device):
    def request(last=""):
        return device.ask(
            f"<ForceDrivingModeChangeRequest>{device.identification()}{last}</ForceDrivingModeChangeRequest>"
        )

    assert result(request()) == "OK"
    loaded.send('<ForceDrivingModeChange identifier="f1" DAS_drivingMode="Inactive"/>')
    assert request().find(".//ForceDrivingModeChange").get("DAS_drivingMode") == "Inactive"
    assert result(request('<LastForceStatusChangeMessage identifier="f1"/>')) == "OK"


@row()
def test_position_request(loaded, device):
    assert result(device.ask("<PositionSpeedRequest/>")) == "49"
    loaded.connect("cab").tell(xml.report(xml.position("C", 12.25, 33)))
    assert dict(device.ask("<PositionSpeedRequest/>")[1][0].attrib) == {
        "SP_ID": "C",
        "location": "12.25",
        "speed": "33",
    }


@row()
def test_related_trains_request(device):
    assert result(device.ask("<RelatedTrainInformationRequest/>")) == "49"
    device.tell(xml.report(xml.position("A", 1000)), timestamp="2027-03-02T08:02:00Z")
    assert device.ask("<RelatedTrainInformationRequest/>").xpath("//OwnTrain//Delay/@Delay") == ["PT120S"]


@row("3.00", "4.00")
def test_network_event_request(loaded, device):
    def request(last=None):
        last = f'<LastNetworkSpecificEvent identifier="{last}"/>' if last else ""
        return device.ask(f"<NetworkSpecificEventRequest>{last}</NetworkSpecificEventRequest>")

    first, _ = (loaded.send(xml.network_event(value))["message_id"] for value in ("open", "shut"))
    assert request().xpath("//@value") == ["open", "shut"]
    reply = request(first)
    assert reply.xpath("//@value") == ["shut"]
    assert result(request(reply[0].get("message_ID"))) == "OK"


@row("4.00")
def test_other_active_device_request(loaded, device):
    def exists():
        return device.ask("<RequestIfOtherActiveDevice/>")[1][0].get("existingActiveDevice")

    device.report_mode("GoA1")
    assert exists() == "false"
    loaded.connect("other", edition="2.01").report_mode("GoA1")
    assert exists() == "true"


@row()
def test_jp_event(loaded, device):
    message = answered_both_ways(loaded, device, xml.event(xml.jp(minute=3)), "JourneyProfile")
    assert message.find(".//JourneyProfile").get("JP_Version") == "3"


@row()
def test_text_event(loaded, device, edition):
    assert words(answered_both_ways(loaded, device, xml.text("Stop &amp; wait"), "PlaintextMessage")) == [
        "Stop & wait"
    ]
    message_id = loaded.send(xml.text("Ready?"))["message_id"]
    device.answer(device.take("PlaintextMessage"), xml.text("Yes", edition, direction="B2G"))
    loaded.wait_for_deliveries(message_id, {"tablet": "acknowledged"})
    assert words(etree.fromstring(loaded.feed("PlaintextMessage")[0]["xml"])) == ["Yes"]


@row()
def test_advice_event(loaded, device):
    message = answered_both_ways(loaded, device, xml.event(xml.advice(optimalSpeed=70)), "C_DAS_C_Advice")
    assert message.find(".//C_DAS_C_Advice").get("optimalSpeed") == "70"


@row()
def test_forced_mode(loaded, device, edition):
    forced = '<ForceDrivingModeChange DAS_drivingMode="Read-Only"/>'
    message = answered_both_ways(loaded, device, forced, "ForceDrivingModeChange")
    assert message.tag == f"SFERA_G2B_{'Event' if edition == '2.01' else 'Request'}Message"
    assert message[0].get("destinationDevice") == "tablet"
    assert loaded.train()["devices"][0]["driving_mode"] == "Read-Only"


@row()
def test_related_trains_event(loaded, device):
    location = '<TrainLocationInformation><Delay Delay="PT45S"/></TrainLocationInformation>'
    own = f"<OwnTrain>{xml.identification()}{location}</OwnTrain>"
    information = f"<RelatedTrainInformation>{own}</RelatedTrainInformation>"
    assert answered_both_ways(loaded, device, xml.event(information), "OwnTrain").xpath("//@Delay") == [
        "PT45S"
    ]


@row("3.00", "4.00")
def test_network_event(loaded, device):
    message = answered_both_ways(loaded, device, xml.event(xml.network_event("shut")), "NetworkSpecificEvent")
    assert message.xpath("//@value") == ["shut"]


@row()
def test_asking_for_the_driving_mode(loaded, device):
    asked(
        loaded, device, "<DAS_DrivingModeRequest/>", '<Reported_DAS_DrivingMode DAS_drivingMode="Timetable"/>'
    )
    assert loaded.train()["devices"][0]["driving_mode"] == "Timetable"


@row("4.00")
def test_ftc_driving_modes(loaded, device):
    driver = '<Reported_FTC_DrivingMode FTC_drivingMode="FTC Active Driver"/>'
    asked(loaded, device, "<FTC_DrivingModeRequest/>", driver)
    other = loaded.device("other")
    other.ftc_handshake()
    assert result(other.tell(driver, service="FTC")) == "OK"
    assert device.take("FTC_ForceDrivingModeChange")[1][0].get("FTC_drivingMode") == "Read-Only"


@row()
def test_asking_for_termination(loaded, device):
    asked(loaded, device, "<SessionTerminationRequest/>", "<SessionTermination/>")
    assert result(device.ask(device.jp_request())) == "50"


@row()
def test_asking_for_texts(loaded, device, edition):
    request = f"<PlaintextMessageRequest>{xml.identification()}</PlaintextMessageRequest>"
    assert words(asked(loaded, device, request, xml.text("Here", edition, direction="B2G"))) == ["Here"]


@row()
def test_asking_for_a_status_report(loaded, device):
    asked(
        loaded,
        device,
        f"<StatusReportRequest>{xml.identification()}</StatusReportRequest>",
        xml.report(xml.position("C")),
    )
    assert loaded.train()["last_report"]["position"]["sp"] == "C"


@row("3.00", "4.00")
def test_asking_for_network_events(loaded, device):
    assert asked(loaded, device, "<NetworkSpecificEventRequest/>", xml.network_event("open")).xpath(
        "//@value"
    ) == ["open"]

"""What a device with a session is given for its journey."""

from lxml import etree

from tests.support import xml


def identification(device):
    """Under the name in its topics, which is a running number or a TAF/TAP identifier."""
    train, taf = (None, device.train) if device.train.startswith("TR.") else (device.train, None)
    return xml.identification(train, device.company, device.edition, taf)


def ask_for_jp(device):
    return device.ask(f"<JP_Request>{identification(device)}</JP_Request>")


def fetch_journey(device):
    """The JP, and each SP and TC that it refers to, in canonical XML."""
    jp = ask_for_jp(device).find(".//JourneyProfile")
    assert jp is not None, device.messages[-1].payload
    profiles = [jp]
    for each in jp.iterfind("*[@SP_ID]"):
        request = xml.sp_request(*map(each.get, ("SP_ID", "SP_VersionMajor", "SP_VersionMinor")))
        profiles += device.ask(request).iter("SegmentProfile")
    for each in jp.iter("TrainCharacteristicsRef"):
        version = map(each.get, ("TC_VersionMajor", "TC_VersionMinor"))
        request = xml.tc_request(each.get("TC_ID"), each.findtext("TC_RU_ID"), *version)
        profiles += device.ask(request).iter("TrainCharacteristics")
    return [etree.canonicalize(each, strip_text=True) for each in profiles]

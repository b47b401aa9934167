"""SFERA XML for tests, in any edition, written without the product's help."""

import time
import uuid

IM, RU = "9901", "9910"
TRAIN = "4711_2027-03-02"
EDITIONS = ["2.01", "3.00", "4.00"]
ZONE = f"<SP_Zone><IM_ID>{IM}</IM_ID></SP_Zone>"
APP = ("DAS not connected to ATP", "BoardAdviceCalculation", "Connected")
PRELOADER = ("Inactive", "BoardAdviceCalculation", "Standalone")
C_DAS_C = ("DAS not connected to ATP", "GroundAdviceCalculation", "Connected")


def now(offset=0):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + offset))


def attrs(**values):
    return "".join(f' {name}="{value}"' for name, value in values.items() if value is not None)


def identification(train=TRAIN, company=RU, edition="4.00", taf=None):
    p = "" if edition == "2.01" else "teltsi_"

    def tag(name, value):
        return f"<{p}{name}>{value}</{p}{name}>"

    xml = ""
    if taf:
        kind, core, variant, year, date = taf.split(".")
        parts = zip(
            ("ObjectType", "Company", "Core", "Variant", "TimetableYear", "StartDate"),
            (kind, company, core, variant, year, date),
            strict=True,
        )
        xml += f"<TAF_TAP_ID>{''.join(tag(*part) for part in parts)}</TAF_TAP_ID>"
    if train:
        number, date, *more = train.split("_", 2)
        extra = f"<AdditionalTrainNumber>{more[0]}</AdditionalTrainNumber>" if more else ""
        number = tag("OperationalTrainNumber", number)
        xml += f"<OTN_ID>{tag('Company', company)}{number}{extra}{tag('StartDate', date)}</OTN_ID>"
    return f"<TrainIdentification>{xml}</TrainIdentification>"


def sp(sp_id="A", major="1", minor="0", length=10000, name=None, im=IM):
    """With the timing points `<sp_id>1` at 1000 m and `<sp_id>2` at 9000 m."""
    points = "".join(f'<TimingPoint TP_ID="{sp_id}{n}" location="{at}"/>' for n, at in ((1, 1000), (2, 9000)))
    values = attrs(SP_ID=sp_id, SP_VersionMajor=major, SP_VersionMinor=minor, SP_Length=length, SP_Name=name)
    zone = ZONE.replace(IM, im)
    return f"<SegmentProfile{values}>{zone}<SP_Points>{points}</SP_Points></SegmentProfile>"


def tc(tc_id="T", major="1", minor="0", owner=RU, content="", **features):
    values = attrs(TC_ID=tc_id, TC_VersionMajor=major, TC_VersionMinor=minor)
    features = attrs(**(features or {"trainLength": 200, "trainMaxSpeed": 160}))
    return (
        f"<TrainCharacteristics{values}><TC_RU_ID>{owner}</TC_RU_ID>"
        f"<TC_Features{features}>{content}</TC_Features></TrainCharacteristics>"
    )


def jp(
    version=1,
    *,
    train=TRAIN,
    company=RU,
    edition="4.00",
    route="ABC",
    status="Valid",
    minute=0,
    day="2027-03-02",
    taf=None,
    tc_owner=RU,
    direction="Nominal",
    sp_version=("1", "0"),
    im=IM,
):
    """Passes a timing point every five minutes from 08:00 plus `minute`, with TC `T` from the start."""
    name = "SegmentProfileList" if edition == "2.01" else "SegmentProfileReference"
    references = ""
    for index, sp_id in enumerate(route):
        content = ZONE.replace(IM, im)
        for step, n in enumerate((1, 2) if direction == "Nominal" else (2, 1)):
            hours, minutes = divmod(480 + minute + 10 * index + 5 * step, 60)
            content += (
                f'<TimingPointConstraints TP_latestArrivalTime="{day}T{hours:02}:{minutes:02}:00Z"'
                ' TP_StopSkipPass="Passing_Point"><TimingPointReference>'
                f'<TP_ID_Reference TP_ID="{sp_id}{n}"/></TimingPointReference></TimingPointConstraints>'
            )
        if index == 0 and tc_owner:
            content += (
                '<TrainCharacteristicsRef TC_ID="T" TC_VersionMajor="1" TC_VersionMinor="0" location="0">'
                f"<TC_RU_ID>{tc_owner}</TC_RU_ID></TrainCharacteristicsRef>"
            )
        major, minor = sp_version
        values = attrs(SP_ID=sp_id, SP_VersionMajor=major, SP_VersionMinor=minor, SP_Direction=direction)
        references += f"<{name}{values}>{content}</{name}>"
    values = attrs(JP_Version=version, JP_Status=status)
    return (
        f"<JourneyProfile{values}>{identification(train, company, edition, taf)}{references}</JourneyProfile>"
    )


def payload(*profiles):
    return f"<G2B_ReplyPayload>{''.join(profiles)}</G2B_ReplyPayload>"


def journey(**options):
    """A JP with all that it refers to."""
    return payload(jp(**options), sp("A"), sp("B"), sp("C"), tc())


def message(
    root, body, *, edition="4.00", sender=RU, recipient=IM, source="tablet", message_id=None, **header
):
    header = {"SFERA_version": edition, "timestamp": now(), "sourceDevice": source} | header
    values = attrs(message_ID=message_id or uuid.uuid4(), **header)
    parties = f"<Sender>{sender}</Sender><Recipient>{recipient}</Recipient>"
    return f"<{root}><MessageHeader{values}>{parties}</MessageHeader>{body}</{root}>".encode()


def handshake(edition="4.00", modes=(APP,), **values):
    name = "DAS_HandshakeRequest" if edition == "4.00" else "HandshakeRequest"
    offers = "".join(
        f"<DAS_OperatingModesSupported{attrs(DAS_drivingMode=a, DAS_architecture=b, DAS_connectivity=c)}/>"
        for a, b, c in modes
    )
    return f"<{name}{attrs(**values)}>{offers}</{name}>"


def sp_request(sp_id, major=None, minor=None):
    return (
        f"<SP_Request{attrs(SP_ID=sp_id, SP_VersionMajor=major, SP_VersionMinor=minor)}>{ZONE}</SP_Request>"
    )


def tc_request(tc_id="T", owner=RU, major=None, minor=None):
    values = attrs(TC_ID=tc_id, TC_VersionMajor=major, TC_VersionMinor=minor)
    return f"<TC_Request{values}><TC_RU_ID>{owner}</TC_RU_ID></TC_Request>"


def position(sp_id="A", location=1000, speed=80):
    return f"<PositionSpeed{attrs(SP_ID=sp_id, location=location, speed=speed)}>{ZONE}</PositionSpeed>"


def report(content="", **values):
    return f"<B2G_StatusReport{attrs(**values)}>{content}</B2G_StatusReport>"


def tc_change(tc_id="T", content="", **features):
    return (
        f'<TrainCharacteristicsChange TC_ID="{tc_id}"><TC_RU_ID>{RU}</TC_RU_ID>'
        f"<TC_ChangeFeatures{attrs(**features)}>{content}</TC_ChangeFeatures></TrainCharacteristicsChange>"
    )


def text(words, edition="4.00", identifier="t1", direction="G2B"):
    if edition == "2.01":
        return f"<PlaintextMessage{attrs(identifier=identifier, messageString=words)}/>"
    values = attrs(
        identifier=identifier,
        timestamp=now(),
        groundContactIdentifier="desk",
        plaintextMessageDirection=direction,
    )
    content = f'{identification()}<MessageText language="en" text="{words}"/>'
    return f"<PlaintextMessage{values}>{content}</PlaintextMessage>"


def advice(kind="ConstantspeedAdvice", **values):
    return f"<C_DAS_C_Advice{attrs(adviceType=kind, **values)}>{identification()}</C_DAS_C_Advice>"


def network_event(value):
    return (
        f"<NetworkSpecificEvent><teltsi_Company>{IM}</teltsi_Company>"
        f'<NetworkSpecificParameter name="door" value="{value}"/></NetworkSpecificEvent>'
    )


def event(content):
    return f"<G2B_EventPayload>{content}</G2B_EventPayload>"

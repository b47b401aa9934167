import pytest

from sfera.protocol.schemas.validation import Schemas
from sfera.protocol.xmlio import parse
from sfera.route.package import Document, check_package
from tests.protocol.schemas.documents import OWNER, ZONE, in_2_01, jp, leg, message, sp, tc, uuid
from tests.support.reference import JOURNEYS, SAMPLES, needs_reference

OTHER_ZONE = ZONE.replace("9900", "9901")
USES_TC = f'<TrainCharacteristicsRef TC_ID="T" TC_VersionMajor="1">{OWNER}</TrainCharacteristicsRef>'
REVERSE = 'SP_Direction="Reverse"'


def findings(*texts, warn=lambda _: None):
    schemas = Schemas()
    roots = [parse(text if isinstance(text, bytes) else text.encode()) for text in texts]
    return check_package(
        (Document(f"{index}.xml", root, schemas.check(root)) for index, root in enumerate(roots)), warn
    )


def assert_warns(texts, *reasons):
    """And finds no fault."""
    warnings = []
    assert findings(*texts, warn=warnings.append) == []
    assert len(warnings) == len(reasons), warnings
    for warning, words in zip(warnings, reasons, strict=True):
        assert words in warning.fault.reason


def assert_finds(texts, check, *reasons):
    found = findings(*texts)
    assert [finding.check for finding in found] == [check] * len(reasons), found
    for finding, words in zip(found, reasons, strict=True):
        assert words in finding.fault.reason


def points(*names, inside="", location=0):
    items = (f'<TimingPoint TP_ID="{name}" location="{location}">{inside}</TimingPoint>' for name in names)
    return f"<SP_Points>{''.join(items)}</SP_Points>"


def calls(reference):
    reference = f"<TimingPointReference>{reference}</TimingPointReference>"
    return f"<TimingPointConstraints>{reference}</TimingPointConstraints>"


def test_a_finding_names_the_file_line_and_path_of_the_reference():
    ((_, fault),) = findings(sp(), jp(leg(), leg("B")))
    assert str(fault) == (
        "1.xml:3: /JourneyProfile/SegmentProfileReference[2]: SP 9900/B version 1.0 is not in the package"
    )


@pytest.mark.parametrize(
    ("texts", "reasons"),
    [
        ([jp(leg(body=USES_TC)), sp(), tc()], []),
        ([f"<G2B_ReplyPayload>{jp(leg(body=USES_TC))}{sp()}{tc()}</G2B_ReplyPayload>"], []),
        ([jp(leg(minor=None)), sp(minor=7)], []),
        ([in_2_01(jp(leg(major="01", zone="<SP_Zone/>"))), sp()], []),
        ([jp(leg(body=USES_TC)), sp()], ["TC 9910/T version 1 is not in the package"]),
        ([jp(leg()), sp(major=10), sp(major=9)], ["which has version 9.0, 10.0"]),
        ([jp(leg()), sp(zone=OTHER_ZONE)], ["SP 9900/A version 1.0 is not"]),
        ([jp(leg()), sp(more='SP_Status="Invalid"')], ["has SP_Status Invalid"]),
        ([jp(leg()), sp(more='SP_Status="Invalid"'), sp()], []),
        ([jp(leg(), f'<AlternativeItinerary name="x">{leg("B")}</AlternativeItinerary>'), sp()], ["9900/B"]),
        (
            [sp(), sp(more='xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b"')],
            [],
        ),
        ([sp(), sp(body=points("P"))], ["is also at 0.xml:1, with other content"]),
    ],
)
def test_every_profile_that_a_jp_names_is_there(texts, reasons):
    assert_finds(texts, "profiles", *reasons)


AT_P = calls('<TP_ID_Reference TP_ID="P"/>')
AT_ZONE = calls('<TimingPointZoneReference identifier="Z"/>')
AT_OLD_ZONE = calls('<StoppingZoneReference identifier="Z"/>')
OLD_ZONE = '<StoppingPointLocation><StoppingZone identifier="Z"/></StoppingPointLocation>'


@pytest.mark.parametrize(
    ("texts", "reasons"),
    [
        ([jp(leg(body=AT_P)), sp(body=points("P"))], []),
        (
            [jp(leg(body=AT_P), leg("B")), sp(), sp("B", points("P"))],
            ["9900/A version 1.0 has no timing point 'P'"],
        ),
        ([jp(leg(body=AT_P, minor=None)), sp(minor=9), sp(body=points("P"), minor=10)], []),
        ([jp(leg(body=AT_ZONE)), sp(body=points("P", inside='<TimingPointZone identifier="Z"/>'))], []),
        ([jp(leg(body=AT_ZONE)), sp(body=points("Z"))], ["no timing point zone 'Z'"]),
        ([in_2_01(jp(leg(body=AT_OLD_ZONE))), sp(body=points("P", inside=OLD_ZONE))], []),
        ([jp(leg(body=AT_ZONE)), sp(body=points("P", inside=OLD_ZONE))], []),
        ([in_2_01(jp(leg(body=AT_OLD_ZONE))), sp()], ["no stopping zone 'Z'"]),
        ([sp(body=points("P", "P"))], ["'P' is not unique"]),
        ([sp(body=points("P")), sp("B", points("P"))], ["also in SP 9900/A at 0.xml:3"]),
        ([sp(body=points("P", location=1000)), sp("B", points("P"))], []),
        ([sp(body=points("P")), sp(body=points("P"), major=2), sp("B", points("P"), zone=OTHER_ZONE)], []),
    ],
)
def test_timing_points_are_defined_and_unique(texts, reasons):
    assert_finds(texts, "timing-points", *reasons)


def area(qualifier):
    tag = "Platform" if qualifier.startswith("Platform") else "Tunnel"
    qualifier = qualifier.removeprefix("Platform")
    return f'<{tag} startEndQualifier="{qualifier}" startLocation="1" endLocation="2"/>'


@pytest.mark.parametrize(
    ("route", "reasons"),
    [
        # One word for each SP: its areas, and a leading < if the train runs through it in reverse.
        ("Starts Ends", []),
        ("Starts WholeSP WholeSP Ends", []),
        ("<Ends <WholeSP <Starts", []),
        ("Starts <Starts", []),
        ("Ends - Starts", []),
        ("- WholeSP -", []),
        ("Starts Ends,Starts Ends", []),
        ("Starts -", ["Tunnel runs on into SP 9900/1"]),
        ("Starts StartsEnds", ["with startEndQualifier Ends or WholeSP"]),
        (
            "- Ends",
            ["runs on into SP 9900/0 version 1.0, which has no such area with startEndQualifier Starts"],
        ),
        ("Starts WholeSP -", ["into SP 9900/2"]),
        ("- WholeSP Ends", ["into SP 9900/0"]),
        ("Starts <Ends", ["into SP 9900/1"]),
        ("Starts,Starts Ends", ["into SP 9900/1"]),
        ("Starts PlatformEnds", ["Tunnel runs on", "Platform runs on"]),
    ],
)
def test_areas_join_up_along_the_route(route, reasons):
    legs, sps = [], []
    for index, word in enumerate(route.split()):
        legs.append(leg(index, more=REVERSE if word.startswith("<") else ""))
        areas = "".join(area(qualifier) for qualifier in word.lstrip("<").split(",") if qualifier != "-")
        sps.append(sp(index, f"<SP_Areas>{areas}</SP_Areas>"))
    assert_finds([jp(*legs), jp(*legs), *sps], "areas", *reasons)


def test_of_two_open_areas_the_one_whose_identifier_does_not_go_on_is_named():
    def tunnel(qualifier, name):
        return area(qualifier).replace("/>", f' identifier="{name}"/>')

    first = sp("A", f"<SP_Areas>{tunnel('Starts', 'north')}{tunnel('Starts', 'south')}</SP_Areas>")
    second = sp("B", f"<SP_Areas>{tunnel('Ends', 'south')}</SP_Areas>")
    assert_finds([jp(leg("A"), leg("B")), first, second], "areas", "Tunnel 'north'")


def test_a_missing_sp_is_not_also_a_gap_in_an_area():
    texts = [jp(leg("A"), leg("B"), leg("C")), sp("A", f"<SP_Areas>{area('Starts')}</SP_Areas>"), sp("C")]
    assert_finds(texts, "profiles", "9900/B")


def test_an_area_that_starts_says_where():
    texts = [sp(body='<SP_Areas><Tunnel startEndQualifier="Starts" endLocation="5"/></SP_Areas>')]
    assert_finds(texts, "areas", "but no startLocation")


@pytest.mark.parametrize(
    ("answers", "second", "reasons"),
    [
        (uuid(1), 5, []),
        (uuid(1).upper(), 6, []),
        (uuid(1), 4, ["names a later message, at 0.xml:2"]),
        (uuid(2), 6, ["no other message"]),
        (uuid(3), 6, ["no other message"]),
    ],
)
def test_a_correlation_names_an_earlier_message(answers, second, reasons):
    reply = message(number=2, second=second, more=f'correlation_ID="{answers}"')
    assert_finds([message(second=5), reply], "correlation", *reasons)


@pytest.mark.parametrize(
    ("kind", "names", "reasons"),
    [
        ("CancelledSignal", 'signal_ID_Physical="S"', []),
        ("ExistingSignalAspectModification", 'signal_ID_Physical="S" signal_ID_Object="1"', []),
        ("TemporarySignal", 'signal_ID_Physical="new"', []),
        ("CancelledSignal", 'signal_ID_Physical="X"', ["has no signal 'X'"]),
        (
            "ExistingSignalAspectModification",
            'signal_ID_Physical="S" signal_ID_Object="2"',
            ["with object '2'"],
        ),
    ],
)
def test_a_changed_signal_exists(kind, names, reasons):
    signal = '<Signal><Signal_ID signal_ID_Physical="S" signal_ID_Object="1" location="5"/></Signal>'
    change = (
        f'<TemporarySignalConstraints temporarySignalConstraintType="{kind}">'
        f'<Signal_ID {names} location="5"/></TemporarySignalConstraints>'
    )
    assert_finds([jp(leg(body=change)), sp(body=f"<SP_Points>{signal}</SP_Points>")], "signals", *reasons)


@pytest.mark.parametrize(
    ("location", "inside"), [(0, 1), ("1e3", 1), (1000.5, 0), (-1, 0), ("NaN", 0), ("INF", 0)]
)
def test_locations_lie_on_their_sp(location, inside):
    extent = f'startEndQualifier="Ends" endLocation="{location}"'
    slow = f'<TemporaryConstraints temporaryConstraintType="ASR" {extent}/>'
    reasons = [] if inside else [f"location {location} is outside SP 9900/A", f"endLocation {location} is"]
    assert_finds([sp(body=points("P", location=location)), jp(leg(body=slow))], "locations", *reasons)


@pytest.mark.parametrize(("other", "reasons"), [("B", []), ("A", ["location 5000"])])
def test_a_signal_may_apply_far_into_another_sp(other, reasons):
    signal = (
        '<Signal><Signal_ID signal_ID_Physical="S" location="5"/><SignalApplication>'
        f'<EndSignalApplication SP_ID="{other}" location="5000"/></SignalApplication></Signal>'
    )
    assert_finds([sp(body=f"<SP_Points>{signal}</SP_Points>")], "locations", *reasons)


def timed(name, arrival=None, departure=None, more="", stop=""):
    def moment(time):
        return time if "T" in time else f"2027-03-02T{time}:00Z"

    arrives = f'TP_latestArrivalTime="{moment(arrival)}"' if arrival else ""
    leaves = (
        f'<StoppingPointDepartureDetails departureTime="{moment(departure)}" {stop}/>' if departure else ""
    )
    reference = f'<TimingPointReference><TP_ID_Reference TP_ID="{name}"/></TimingPointReference>'
    return f"<TimingPointConstraints {arrives} {more}>{reference}{leaves}</TimingPointConstraints>"


def line(name, **more):
    """With the timing points `<name>1` and `<name>2`."""
    both = points(f"{name}1", location=100) + points(f"{name}2", location=900)
    return sp(name, both.replace("</SP_Points><SP_Points>", "") + more.pop("body", ""), **more)


def planned(time):
    return f'TP_PlannedLatestArrivalTime="2027-03-02T{time}:00Z"'


@pytest.mark.parametrize(
    ("first", "second", "reasons"),
    [
        (timed("A1", "08:00", "08:01"), timed("B1", "08:01"), []),
        (timed("A1", "08:05"), timed("B1", "08:00") + timed("B2", "08:02"), ["'B1' on SP 9900/B: TP_latest"]),
        (timed("A1", "08:00", "08:05"), timed("B1", "08:03"), ["at timing point 'A1', departureTime"]),
        (timed("A1", "2027-03-02T08:05:20Z", "08:05"), timed("B1", "08:09"), []),
        (timed("A1", "08:05", "08:04"), timed("B1", "08:09"), ["is before its TP_latestArrivalTime"]),
        (
            timed("A1", "08:05") + timed("A2"),
            timed("B1", None, "08:04"),
            ["'B1' on SP 9900/B: departureTime"],
        ),
        (timed("A1", more=planned("08:05")), timed("B1", more=planned("08:04")), ["TP_PlannedLatest"]),
        (timed("A1", "08:30", more=planned("08:00")), timed("B1", more=planned("08:05")), []),
        (
            timed("A1", None, "08:00", stop='earliestDepartureTime="2027-03-02T08:01:00Z"'),
            "",
            ["its earliest"],
        ),
        (timed("A1", "08:00", more='arrivalWindow="-PT1M"'), "", ["arrivalWindow -PT1M is negative"]),
        (timed("A1", "0001-01-01T00:10:00Z"), timed("B1", "0001-01-01T00:05:00Z"), []),
        (timed("A1", "0001-01-01T00:05:00Z"), timed("B1", "0001-01-01T00:10:00Z"), ["'B1'"]),
        (timed("A1", "9999-01-01T00:05:00Z"), timed("B1", "0001-01-01T00:10:00Z"), ["'B1'"]),
        (timed("A1", "9999-01-01T00:05:00Z"), timed("B1", "08:00"), []),
        ("", "", ["the JP has no timing point"]),
        (timed("A2") + timed("A1"), "", ["'A1' at 100 m is listed after 'A2' at 900 m"]),
        (timed("A1", more='TP_Information="End_of_Journey"'), timed("B1"), ["'B1' follows it"]),
    ],
)
@pytest.mark.parametrize("edition", ["2.01", "4.00"])
def test_timing_points_follow_each_other(first, second, reasons, edition):
    journey = jp(leg("A", first, more='SP_Direction="Nominal"'), leg("B", second))
    if edition == "2.01":
        journey = in_2_01(journey).replace("StoppingPointDepartureDetails", "StoppingPointInformation")
    assert_warns([journey, line("A"), line("B")], *reasons)


OUT, BACK = timed("A1", "08:00") + timed("A2", "08:01"), timed("A2", "08:05") + timed("A1", "08:06")
AGAIN = timed("A1", "08:10")


def neighbour(name, direction="Nominal"):
    return f'<SP_NextSP SP_ID="{name}" directionOfApplicationOnSP="{direction}">{ZONE}</SP_NextSP>'


@pytest.mark.parametrize(
    ("legs", "after_a", "reasons"),
    [
        ([leg(body=OUT), leg(body=BACK, more=REVERSE)], neighbour("B"), []),
        ([leg(body=OUT), leg(body=BACK)], "", []),
        ([leg(body=OUT), leg("B"), leg(body=AGAIN)], neighbour("B"), []),
        ([leg(body=OUT), leg(body=AGAIN)], neighbour("A"), []),
        ([leg(body=OUT), leg(body=AGAIN)], "", ["SP 9900/A follows itself"]),
        ([leg(body=OUT), leg("B")], neighbour("C"), ["gap: SP 9900/B follows SP 9900/A"]),
        ([leg(body=OUT), leg("B")], neighbour("C", "Reverse"), []),
        ([leg(body=OUT, more=REVERSE)], "", ["in the reverse direction"]),
    ],
)
def test_a_route_has_no_gap_and_no_overlap(legs, after_a, reasons):
    assert_warns([jp(*legs), line("A", body=after_a), line("B")], *reasons)


def test_zones_that_share_an_identifier_have_an_sp_each():
    zones = [ZONE.replace("</SP_Zone>", f"<NID_C>{number}</NID_C></SP_Zone>") for number in (11, 12)]
    legs = leg(body=OUT, zone=zones[0]), leg(body=AGAIN, zone=zones[1])
    assert_warns([jp(*legs), *(line("A", zone=zone) for zone in zones)])


def slow(qualifier="StartsEnds", extent='startLocation="1" endLocation="2"', more=""):
    kind = f'temporaryConstraintType="ASR" startEndQualifier="{qualifier}"'
    return f"<TemporaryConstraints {kind} {extent} {more}/>"


BACKWARDS = slow(extent='startLocation="8" endLocation="2"')


@pytest.mark.parametrize(
    ("legs", "reasons"),
    [
        ([leg(body=OUT + BACKWARDS)], ["'ASR' on SP 9900/A version 1.0 ends at 2 m, before it starts at 8"]),
        ([leg(body=BACK + BACKWARDS, more=REVERSE)], []),
        ([leg(body=OUT + slow(extent='startLocation="8"'))], ["but no endLocation on SP 9900/A"]),
        (
            [leg(body=OUT + slow(more='startTime="2027-03-02T09:00:00Z" endTime="2027-03-02T08:00:00Z"'))],
            ["endTime 2027-03-02T08:00:00Z is before its startTime"],
        ),
        ([leg(body=OUT + slow("Starts")), leg("B", slow("Ends"))], []),
        ([leg(body=OUT + slow("Ends")), leg("B", slow("Starts"))], []),
        ([leg(body=OUT + slow("Starts")), leg(body=BACK, more=REVERSE)], []),
        ([leg(body=OUT + slow("Starts")), leg("B")], ["'ASR' runs on into SP 9900/B"]),
    ],
)
def test_a_temporary_constraint_starts_and_then_ends(legs, reasons):
    assert_warns([jp(*legs), line("A"), line("B")], *reasons)


@pytest.mark.parametrize(
    ("profile", "reason"),
    [
        (sp().replace('"1000"', '"0"'), "SP 9900/A version 1.0 cannot have the SP_Length 0"),
        (sp(body=f"<SP_Areas>{area('StartsEnds').replace('1', '3')}</SP_Areas>"), "Tunnel on SP 9900/A"),
        (
            sp(more='dateStartApplication="2027-03-02T00:00:00Z" dateEndApplication="2027-03-01T00:00:00Z"'),
            "dateEndApplication 2027-03-01T00:00:00Z is before",
        ),
    ],
)
def test_an_sp_by_itself(profile, reason):
    assert_warns([profile], reason)


@pytest.mark.parametrize(
    ("period", "reasons"),
    [
        ('dateStartApplication="2027-03-02T00:00:00Z" dateEndApplication="9999-12-31T00:00:00Z"', []),
        ('dateEndApplication="2027-03-01T00:00:00Z"', ["SP 9900/A version 1.0 applies until"]),
        ('dateStartApplication="2027-03-03T00:00:00Z"', ["SP 9900/A version 1.0 applies from"]),
    ],
)
def test_an_sp_applies_when_the_train_runs(period, reasons):
    assert_warns([jp(leg(body=OUT)), line("A", more=period)], *reasons)


@pytest.mark.parametrize(
    ("start", "other", "reasons"),
    [
        ("A", "Ends", []),
        ("A", "StartsEnds", ["Tunnel runs on into SP 9900/C"]),
        ("X", "Ends", ["SP 9900/X, is not"]),
    ],
)
def test_an_alternative_itinerary_has_its_own_times_and_joins_the_route(start, other, reasons):
    deviation = f'<SP_StartDeviation SP_ID="{start}">{ZONE}</SP_StartDeviation>'
    itinerary = (
        f'<AlternativeItinerary name="x">{deviation}{leg("C", timed("C1", "08:02"))}</AlternativeItinerary>'
    )
    parts = zip("ABC", ("Starts", "Ends", other), strict=True)
    sps = [line(name, body=f"<SP_Areas>{area(qualifier)}</SP_Areas>") for name, qualifier in parts]
    assert_warns([jp(leg(body=OUT), leg("B", timed("B1", "08:09")), itinerary), *sps], *reasons)


@pytest.mark.parametrize("status", ["Unavailable", "Invalid", "Update"])
def test_only_a_whole_journey_needs_a_timing_point(status):
    assert_warns([jp().replace("<JourneyProfile", f'<JourneyProfile JP_Status="{status}"')])


def test_the_sample_profiles_fit_together():
    files = sorted((SAMPLES / "profiles").glob("*.xml"))
    assert files
    assert_warns([file.read_bytes() for file in files])


@needs_reference
def test_the_reference_journey_with_missing_profiles_is_found_out():
    texts = [file.read_bytes() for file in JOURNEYS.glob("T34_*/*.xml")]
    assert_finds(texts, "profiles", "TC 1185/T34_1", "SP 0085/T34_2")

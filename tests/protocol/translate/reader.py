"""What a train would take from a document of any edition. It shares no code with the translation."""

from decimal import Decimal

AREA = ("startEndQualifier", "startLocation", "endLocation")
TIMES = (
    "TP_latestArrivalTime",
    "TP_PlannedLatestArrivalTime",
    "arrivalWindow",
    "TP_StopSkipPass",
    "TP_Information",
    "departureTime",
    "earliestDepartureTime",
    "plannedDepartureTime",
    "minimumDwellTime",
    "trainHold",
)
# These have the same attributes in all editions.
AS_THEY_ARE = """
    AdditionalSpeedRestriction LowAdhesion TractionTotalCurrent RegenerationTotalCurrent PowerAdvice Wind
    SpecificSSP CantDeficiencySSP OtherSpecificSSP AxleLoadSpeedProfile PermittedBrakingDistanceArea
    NoStoppingArea SwitchOffRegenerativeBrakeArea SwitchOffEddyCurrentBrakeArea
    SwitchOffEddyCurrentEmergencyBrakeArea SwitchOffMagneticShoeBrakeArea DynamicBrakeForceInhibitionArea
    LimitedDynamicBrakeForceArea UnprotectedLevelCrossingStop CurrentLimitationStart CurrentLimitationChange
    Signal_ID MaxSpeed MaxSpeedAnnouncement AvoidSpeedRange PowerConstraint TemporarySignalConstraints
    GradientSteepestStart GradientSteepestChange Tunnel
"""


def pick(element, *names):
    return tuple(element.get(name) for name in names)


def place(element):
    """The SP that `element` is in, and the stretch of the constraint that it details."""
    segment = element.xpath("ancestor-or-self::*[@SP_ID][1]/@SP_ID")
    stretch = [
        pick(up, *AREA, "startTime", "endTime") for up in element.iterancestors("TemporaryConstraints")
    ]
    return (*segment, *stretch)


def journeys(root, *tags):
    """Elements outside alternative itineraries, which are not the route."""
    return [found for found in root.iter(*tags) if not found.xpath("ancestor::AlternativeItinerary")]


def route(root):
    return [
        pick(found, "SP_ID", "SP_Direction", "SP_Length")
        for found in journeys(root, "SegmentProfileList", "SegmentProfileReference", "SegmentProfile")
    ] + [(place(point), *pick(point, "TP_ID", "location")) for point in root.iter("TimingPoint")]


def times(root):
    found = []
    for point in journeys(root, "TimingPointConstraints"):
        values = {name: value for part in (point, *point) for name, value in part.items() if name in TIMES}
        found.append((place(point), pick(point[0][0], "TP_ID", "identifier"), values))
    return found


def speeds(root):
    return [
        (place(step), *pick(step, "location", "SSP_Speed", "SSP_Front"))
        for step in root.iter("StaticSpeedProfileStart", "StaticSpeedProfileChange")
    ]


def restrictions(root):
    plain = [(found.tag, place(found), dict(found.attrib)) for found in journeys(root, *AS_THEY_ARE.split())]
    slopes = [
        (place(slope), dict(slope.attrib))
        for tags in (
            ("GradientStart", "GradientChange", "GradientAverageStart", "GradientAverageChange"),
            ("DecisiveGradient", "DecisiveGradientArea"),
        )
        for slope in root.iter(*tags)
    ]
    return plain + slopes


def running(root):
    return {read.__name__: read(root) for read in (route, times, speeds, restrictions)}


def particulars(root):
    """What also stays the same as long as values are in every edition's range, as in real files."""
    return {
        "trains": [
            [part.text for part in otn] for otn in root.xpath("//JourneyProfile/TrainIdentification/OTN_ID")
        ],
        "versions": [
            (name, value)
            for found in root.iter()
            for name, value in sorted(found.items())
            if "_Version" in name
        ],
        "advice": [
            (place(advice), speed)
            for advice in root.iter("AdvisedSpeed")
            if (speed := advice.get("speed") or advice.get("optimalSpeed"))
        ],
        "characteristics": [
            pick(found, "TC_ID", "location", "trainMaxSpeed", "trainLength", "brakedWeightPercentage")
            for found in root.iter("TC_Features", "TrainCharacteristicsRef")
        ],
        "curves": [Decimal(radius) for radius in root.xpath("//@curveRadius")],
        "parameters": sorted(pick(found, "name", "value") for found in root.iter("NetworkSpecificParameter")),
    }

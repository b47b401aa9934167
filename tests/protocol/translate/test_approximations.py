"""What the target cannot hold as it is: the exact result, and the places that are reported."""

import pytest

from tests.protocol.translate.cases import (
    SUPPLY,
    constraint,
    curve,
    jp,
    location,
    message,
    signal,
    sp,
    stop,
    tc,
    tc_ref,
    text,
    train,
    translated,
    within,
)

FORCE = '<ForceDrivingModeChange DAS_drivingMode="Read-Only"/>'
NSP = '<NetworkSpecificParameter name="n" value="v"/>'
UNAVAILABLE = [
    f'<Unavailable_DAS_OperatingModes DAS_drivingMode="{mode}"/>'
    for mode in ("DAS not connected to ATP", "GoA1")
]

# (source, document, target, result or None, the end of each path that is reported)
APPROXIMATIONS = {
    "no advice on a stretch": (
        4,
        jp(4, constraint("NoAdvicePresentedToDriver")),
        2,
        jp(2, constraint("Unavailable_DAS_OperatingModes", "".join(UNAVAILABLE))),
        ["@temporaryConstraintType"],
    ),
    "no advice in an area": (
        3,
        sp('<SP_Areas><NoAdvicePresentedToDriver startEndQualifier="WholeSP"/></SP_Areas>'),
        2,
        sp(
            within(
                "SP_Areas",
                "".join(
                    f'<DAS_ModesUnavailabilityArea startEndQualifier="WholeSP">{mode}'
                    "</DAS_ModesUnavailabilityArea>"
                    for mode in UNAVAILABLE
                ),
            )
        ),
        ["NoAdvicePresentedToDriver"],
    ),
    "closed platform": (
        4,
        jp(4, within("JP_ContextInformation/PlatformChange", "<PlatformUnavailability/>")),
        2,
        jp(
            2,
            constraint(
                "NetworkSpecificConstraint",
                '<NetworkSpecificConstraint name="PlatformChange"><NetworkSpecificParameter '
                'name="unavailableFor" value="all"/></NetworkSpecificConstraint><TemporaryConstraintReason '
                'language="en" messageString="Platform unavailable for: all uses."/>',
            )
            + "<JP_ContextInformation/>",
        ),
        ["PlatformChange"],
    ),
    "absolute stop": (
        3,
        signal("<AbsoluteStop>true</AbsoluteStop>"),
        2,
        signal("<StopBeforePassingSignal>true</StopBeforePassingSignal>"),
        ["AbsoluteStop"],
    ),
    "no departure time is made up": (
        4,
        jp(4, stop('<StoppingPointInformation openingDoorSide="Left"/>')),
        2,
        jp(2, stop("")),
        ["StoppingPointInformation"],
    ),
    "a journey's first characteristics start early": (
        4,
        jp(4, tc_ref("", '<TimingPointZoneReference identifier="Z"/>')),
        2,
        jp(2, tc_ref('location="0"')),
        ["TrainCharacteristicsRef", "TimingPointZoneReference"],
    ),
    "a location's parameters become an area": (
        4,
        sp(
            within(
                "SP_Areas",
                location(4, within("TAF_TAP_Location_NSP", within("teltsi_Company", "0085") + NSP)),
            )
        ),
        2,
        sp(
            within(
                "SP_Areas",
                location(2) + f'<NetworkSpecificArea startEndQualifier="Starts" startLocation="3">{NSP}'
                "</NetworkSpecificArea>",
            )
        ),
        ["TAF_TAP_Location_NSP", "teltsi_Company"],
    ),
    "parameters get their owner": (
        2,
        tc("", f'<TC_Features_NSPs name="g">{NSP}</TC_Features_NSPs>'),
        4,
        tc(
            "",
            within("TC_Features_NSPs", within("teltsi_Company", "1085") + within("NSP_GroupName", "g") + NSP),
        ),
        ["TC_Features_NSPs"],
    ),
    "the original language is the one kept": (
        3,
        '<SessionTerminationRequest><AdditionalInfo language="fr" text="fin"/>'
        '<AdditionalInfo language="de" text="Schluss" originalLanguage="true"/></SessionTerminationRequest>',
        2,
        '<SessionTerminationRequest additionalInfo="Schluss"/>',
        ["AdditionalInfo[2]/@language", "AdditionalInfo[2]/@originalLanguage", "AdditionalInfo[1]"],
    ),
    "a radius is rounded to the tighter curve": (2, curve("299.9"), 3, curve("299"), ["@curveRadius"]),
    "a tight curve does not become straight": (2, curve("0.4"), 3, curve("1"), ["@curveRadius"]),
    "a very wide curve is straight": (2, curve("70000"), 4, curve("0"), ["@curveRadius"]),
    "a top speed is lowered, a weight left out": (
        3,
        tc('trainMaxSpeed="99999" trainWeight="391000"'),
        4,
        tc('trainMaxSpeed="65535"'),
        ["@trainMaxSpeed", "@trainWeight"],
    ),
    "a second supply system": (
        4,
        sp(
            within(
                "SP_Characteristics/RatedVoltage",
                f'<RatedVoltageStart {SUPPLY}/><RatedVoltageStart voltageValue="750" frequency="0"/>',
            )
        ),
        3,
        sp(within("SP_Characteristics/RatedVoltage", f"<RatedVoltageStart {SUPPLY}/>")),
        ["RatedVoltageStart[2]"],
    ),
    "forced mode to a request": (
        2,
        message(2, "G2B_Event", within("G2B_EventPayload", FORCE)),
        4,
        message(4, "G2B_Request", within("G2B_Request", FORCE)),
        ["G2B_EventPayload"],
    ),
    "forced mode to an event": (
        3,
        within("G2B_Request", FORCE),
        2,
        within("G2B_EventPayload", FORCE),
        ["G2B_Request"],
    ),
    "a driver's text leaves its status report": (
        2,
        message(2, "B2G_Event", within("B2G_StatusReport", text(2))),
        4,
        message(4, "B2G_FTC_Event", within("B2G_FTC_EventPayload", text(4, "B2G"))),
        [*["PlaintextMessage"] * 3, "@messageString"],
    ),
    "a text event needs a journey in 4.00": (
        3,
        within("G2B_EventPayload", text(3)),
        4,
        within(
            "G2B_FTC_EventPayload", f'<JourneyProfile JP_Status="Update">{train(4)}</JourneyProfile>{text(4)}'
        ),
        ["G2B_EventPayload"],
    ),
    "the end of an FTC session does not end the DAS session": (
        4,
        within("B2G_FTC_EventPayload", "<SessionTermination/>"),
        3,
        None,
        ["SessionTermination", "B2G_FTC_EventPayload"],
    ),
    "network-specific event": (
        4,
        within("NetworkSpecificEvent", within("teltsi_Company", "0085") + NSP),
        2,
        None,
        ["NetworkSpecificEvent"],
    ),
    "other active device": (4, "<RequestIfOtherActiveDevice/>", 3, None, ["RequestIfOtherActiveDevice"]),
}


@pytest.mark.parametrize("name", APPROXIMATIONS)
def test_approximations(name):
    *case, places = APPROXIMATIONS[name]
    paths = translated(*case)
    assert len(paths) == len(places), paths
    assert all(path.endswith(f"/{place}") for path, place in zip(paths, places, strict=True)), paths

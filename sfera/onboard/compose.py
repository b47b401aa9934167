"""The content of a device's messages, in any edition."""

import math
from typing import Final

from sfera.onboard.model import StatusReport
from sfera.protocol import xmlio
from sfera.protocol.editions import Edition
from sfera.protocol.messages import DAS, attributes, handshake_name, new_message_id, plaintext_message, zone
from sfera.protocol.profiles import ProfileRef
from sfera.protocol.times import format_time
from sfera.protocol.xmlio import Element
from sfera.route.route import Route

OK: Final = '<B2G_MessageResponse result="OK"/>'
NO_DATA: Final = '<B2G_MessageResponse result="ERROR"><B2G_Error errorCode="49"/></B2G_MessageResponse>'
READ_ONLY: Final = "Read-Only"
DRIVING: Final = "DAS not connected to ATP"
END_OF_JOURNEY: Final = "End of Journey reached"


def handshake(
    edition: Edition,
    mode: str = DRIVING,
    architecture: str = "BoardAdviceCalculation",
    connected: bool = True,
    related_trains: bool = False,
) -> str:
    name = handshake_name(edition, DAS, "Request")
    setup = attributes(
        DAS_architecture=architecture, DAS_connectivity="Connected" if connected else "Standalone"
    )
    offers = "".join(
        f"<DAS_OperatingModesSupported{attributes(DAS_drivingMode=each)}{setup}/>"
        for each in dict.fromkeys((mode, READ_ONLY) if connected else (mode,))
    )
    wishes = attributes(
        statusReportsEnabled=str(connected).lower(),
        relatedTrainRequest="OwnTrainAndOrRelatedTrains" if related_trains else None,
    )
    return f"<{name}{wishes}>{offers}</{name}>"


def jp_request(identification: str, in_use: str | None = None) -> str:
    return f"<JP_Request>{identification}{_in_use(in_use)}</JP_Request>"


def _in_use(version: str | None) -> str:
    return "" if version is None else f"<JP_InUse{attributes(JP_Version=version)}/>"


def profile_request(ref: ProfileRef, reference: Element | None = None) -> str:
    """Names the owner as `reference` does, which may be by a country alone or by a vehicle keeper."""
    if reference is not None and len(reference):
        owner = xmlio.serialize(reference[0]).decode()
    else:
        owner = zone(ref.owner) if ref.kind == "SP" else f"<TC_RU_ID>{xmlio.escape(ref.owner)}</TC_RU_ID>"
    values = {"ID": ref.id, "VersionMajor": ref.major, "VersionMinor": ref.minor}
    named = attributes(**{f"{ref.kind}_{name}": value for name, value in values.items()})
    return f"<{ref.kind}_Request{named}>{owner}</{ref.kind}_Request>"


def status_report(report: StatusReport, route: Route, im: str, jp_version: str | None) -> str:
    def zone_of(leg: int | None) -> str:
        return zone(im) if leg is None else zone(route.legs[leg].sp.owner, route.legs[leg].sp.nid_c)

    def point(name: str, tp_id: str, is_behind: bool, **values: str) -> str:
        """Two zones may use its identifier, so the nearest on that side of the train is meant."""
        legs = [each.leg for each in route.timing_points if each.id == tp_id]
        side = [each for each in legs if (each <= leg if is_behind else each >= leg)] or legs
        nearest = min(side, key=lambda each: abs(each - leg), default=None)
        return f"<{name}{attributes(TP_ID=tp_id, **values)}>{zone_of(nearest)}</{name}>"

    content, leg = "", max(report.leg, 0)
    if report.sp is not None:
        speed = None if report.speed is None else _decimal(report.speed)
        values = attributes(SP_ID=report.sp, location=_decimal(report.location), speed=speed)
        found = route.leg_over(ProfileRef("SP", "", report.sp), leg)
        content, leg = (
            f"<PositionSpeed{values}>{zone_of(found)}</PositionSpeed>",
            leg if found is None else found,
        )
    if report.previous_point is not None:
        content += point(
            "PreviousTimingPoint", report.previous_point, True, TP_Pass_Stop_Depart=report.previous_action
        )
    for tp_id, arrival in report.estimates.items():
        content += point("TimingPointEstimation", tp_id, False, forecastedArrival=format_time(arrival))
    moving = attributes(trainMoving=None if report.speed is None else str(report.speed > 0).lower())
    return f"<B2G_StatusReport{moving}>{content}{_in_use(jp_version)}</B2G_StatusReport>"


def _decimal(value: float) -> str:
    if not math.isfinite(value):
        raise ValueError(f"a location or speed must be a finite number, not {value}")
    return xmlio.decimal(value)


def text(edition: Edition, identification: str, words: str, language: str, contact: str, now: float) -> str:
    if edition.texts_in_attributes:
        return f"<PlaintextMessage{attributes(identifier=new_message_id(), messageString=words)}/>"
    return plaintext_message("B2G", identification, words, language, contact, now)


def driving_mode(service: str, mode: str) -> str:
    return f"<Reported_{service}_DrivingMode{attributes(**{f'{service}_drivingMode': mode})}/>"


def termination(reason: str | None = None) -> str:
    return f"<SessionTermination{attributes(sessionTerminationReason=reason)}/>"

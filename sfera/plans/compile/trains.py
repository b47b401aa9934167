"""A movement's train: its identification, its local time and its Train Characteristics."""

import hashlib
import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

from sfera.plans import vocabulary
from sfera.plans.compile.markup import Profile, holder, leaf, tag
from sfera.plans.model import Plan, Unit
from sfera.plans.read.nodes import shown
from sfera.protocol.faults import Fault
from sfera.protocol.topics import COMPANY_CODE
from sfera.protocol.xmlio import decimal

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_QUARTER, _HOUR = timedelta(minutes=15), timedelta(hours=1)
_UTC_CODE = 56
# Past all of a zone's dated changes, so that an SP's content depends neither on a plan nor on the clock.
_SEASONS = (datetime(2200, 1, 15, tzinfo=UTC), datetime(2200, 7, 15, tzinfo=UTC))
_MAX_NUMBER = 8
_MAX_CATEGORY_CODE = 10
# The TSIs define the parts of the identifier, but no way to write them in one string.
_TAF_TAP = re.compile(
    r"[-/._: ]?".join(
        (
            "(TR|RO|PA|CR|PR|CN|CM|CP|TC)",
            "([0-9A-Z]{4})",
            r"([-*0-9A-Z]{12})",
            "([0-9A-Z]{2})",
            "(201[2-9]|20[2-8][0-9]|209[0-7])",
            "([0-9]{4}-?[0-9]{2}-?[0-9]{2})?",
        )
    )
)


class _TafTap(NamedTuple):
    object_type: str
    company: str
    core: str
    variant: str
    year: str
    start_date: date | None


def _taf_tap(text: str) -> _TafTap | None:
    if not (found := _TAF_TAP.fullmatch(text)):
        return None
    try:
        start_date = date.fromisoformat(found[6].replace("-", "")) if found[6] else None
    except ValueError:
        return None
    return _TafTap(found[1], found[2], found[3], found[4], found[5], start_date)


class LocalTime:
    """A time zone as SFERA says it: a fixed `UTC_Offset` on the SP, and daylight saving in the JP.

    The default zone, UTC, stands for none, and so gives neither.
    """

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        # The lower of the two, since Ireland calls its summer time the standard.
        self._standard = min(moment.astimezone(zone).utcoffset() or timedelta() for moment in _SEASONS)
        quarters, rest = divmod(self._standard, _QUARTER)
        is_known = zone is not UTC and not rest and abs(quarters) <= _UTC_CODE
        self.utc_offset = _UTC_CODE + quarters if is_known else None

    def date_at(self, seconds: float) -> date:
        return self._at(seconds).date()

    def daylight_saving(self, seconds: float) -> bool | None:
        """None where the clocks differ from `utc_offset` by anything but that one hour."""
        if self.utc_offset is None:
            return None
        ahead = (self._at(seconds).utcoffset() or timedelta()) - self._standard
        return ahead == _HOUR if ahead in (timedelta(), _HOUR) else None

    def _at(self, seconds: float) -> datetime:
        # A day inside years 1 and 9999, so that no zone takes the date out of them.
        seconds = min(max(seconds, -62135596800 + 86400), 253402300799 - 86400)
        return (_EPOCH + timedelta(seconds=seconds)).astimezone(self._zone)


def undertaking(plan: Plan, given: str | None) -> tuple[str, list[Fault], list[Fault]]:
    """The company that runs the train, the faults that keep the train from being named, and warnings."""
    unit = plan.units[plan.first_unit]
    taf = _taf_tap(unit.taf_tap_id)
    company = taf.company if taf else given or ""
    faults: list[str] = []
    warnings: list[str] = []
    if unit.taf_tap_id and not taf:
        reason = f"{shown(unit.taf_tap_id)} is not a TAF/TAP identifier such as TR/9910/----------12/00/2027"
        (warnings if unit.number else faults).append(reason)
    elif not unit.number and not taf:
        faults.append("the train has neither a running number nor a TAF/TAP identifier")
    for number in dict.fromkeys(each.number for each in plan.units if len(each.number) > _MAX_NUMBER):
        faults.append(f"the running number {shown(number)} has more than SFERA's {_MAX_NUMBER} characters")
    if not company:
        faults.append("the undertaking is not known: name the company, or give a TAF/TAP identifier")
    elif not COMPANY_CODE.fullmatch(company):
        faults.append(f"the company {shown(company)} is not a code of four digits or capital letters")
    if given and given != company:
        warnings.append(f"the TAF/TAP identifier names the undertaking {company}, not {shown(given)}")
    return (
        company,
        [plan.fault(unit.at, each) for each in faults],
        [plan.fault(unit.at, each) for each in warnings],
    )


def identification(unit: Unit, company: str, start_date: date) -> str:
    taf_id = otn_id = ""
    if taf := _taf_tap(unit.taf_tap_id):
        names = ("ObjectType", "Company", "Core", "Variant", "TimetableYear", "StartDate")
        values = (*taf[:5], (taf.start_date or start_date).isoformat())
        taf_id = tag("TAF_TAP_ID", *(leaf(f"teltsi_{n}", v) for n, v in zip(names, values, strict=True)))
    if unit.number:
        otn_id = tag(
            "OTN_ID",
            leaf("teltsi_Company", company),
            leaf("teltsi_OperationalTrainNumber", unit.number),
            leaf("AdditionalTrainNumber", unit.additional_number),
            leaf("teltsi_StartDate", start_date.isoformat()),
        )
    return holder("TrainIdentification", taf_id, otn_id)


def characteristics(unit: Unit, index: int, company: str) -> tuple[str, Profile]:
    """A unit's `TC_ID` and TC. The identifier comes from the content, so version 1.0 always means that."""
    is_code = len(unit.category) <= _MAX_CATEGORY_CODE
    features = tag(
        "TC_Features",
        trainLength=unit.length // 1000 or None,
        brakedWeightPercentage=decimal(unit.brake_percentage) if unit.brake_percentage else None,
        NC_Train=vocabulary.BRAKE_POSITIONS[unit.brake_position],
        NC_CDTrain=unit.cant_deficiency,
        axleLoadCategory=unit.axle_load,
        trainCategoryCode=unit.category if is_code else None,
        displayName=None if is_code else unit.category,
    )
    tc_id = f"{unit.number or 'unit'}-{index + 1}-{hashlib.sha256(features.encode()).hexdigest()[:10]}"
    xml = tag(
        "TrainCharacteristics",
        leaf("TC_RU_ID", company),
        features,
        TC_ID=tc_id,
        TC_VersionMajor=1,
        TC_VersionMinor=0,
    )
    return tc_id, Profile("TC", f"{company}_{tc_id}_1.0", xml.encode())

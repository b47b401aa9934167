"""How a train is named: in XML by `TrainIdentification`, in topics and routes by company and train."""

import re
from typing import NamedTuple

from sfera.protocol.editions import Edition
from sfera.protocol.faults import InvalidInput
from sfera.protocol.topics import level
from sfera.protocol.xmlio import Element, escape, fault_at

_DATE = r"\d{4}-\d\d-\d\d"
_OTN = re.compile(rf"(.+?)_({_DATE})(?:_(.+))?", re.ASCII)
_TAF = re.compile(rf"([0-9A-Z]{{2}})\.([-*0-9A-Z]{{12}})\.([0-9A-Z]{{2}})\.(\d{{4}})\.({_DATE})", re.ASCII)
_OTN_PARTS = ("OperationalTrainNumber", "StartDate", "AdditionalTrainNumber")
_TAF_PARTS = ("ObjectType", "Core", "Variant", "TimetableYear", "StartDate")
_ESCAPED = re.compile(r"(?:~[0-9A-F]{2})+")


class TrainKey(NamedTuple):
    """Both parts are topic levels. `train` is `<number>_<date>[_<additional number>]`, or for a TAF/TAP
    identifier `<object type>.<core>.<variant>.<timetable year>.<date>`."""

    company: str
    train: str

    def __str__(self) -> str:
        return f"{self.company}/{self.train}"


def _fields(identifier: Element) -> dict[str, str]:
    fields = {str(child.tag).removeprefix("teltsi_"): (child.text or "").strip() for child in identifier[:]}
    if "StartDate" in fields:
        fields["StartDate"] = fields["StartDate"][:10]  # An xs:date may carry a zone.
    return fields


def train_keys(identification: Element) -> list[TrainKey]:
    """Every name in a `TrainIdentification` of any edition, the running number first."""
    keys: list[TrainKey] = []
    for identifier in identification[:]:
        if (form := identifier.tag) == "OTN_ID":
            fields = _fields(identifier)
            name = "_".join(filter(None, map(fields.get, _OTN_PARTS)))
            keys.insert(0, TrainKey(level(fields.get("Company", "")), level(name)))
        elif form == "TAF_TAP_ID":
            fields = _fields(identifier)
            name = ".".join(fields[part] for part in _TAF_PARTS if part in fields)
            keys.append(TrainKey(level(fields.get("Company", "")), level(name)))
    return keys


def required_train_keys(holder: Element) -> list[TrainKey]:
    """The names in the `TrainIdentification` child of `holder`, which must have at least one."""
    identification = holder.find("TrainIdentification")
    keys = [] if identification is None else train_keys(identification)
    if not keys:
        raise InvalidInput(
            fault_at(holder, "no train is named: TrainIdentification needs OTN_ID or TAF_TAP_ID")
        )
    return keys


def _unescape(text: str) -> str:
    return _ESCAPED.sub(lambda found: bytes.fromhex(found[0].replace("~", "")).decode(errors="replace"), text)


def identification_xml(key: TrainKey, edition: Edition) -> str | None:
    """The `TrainIdentification` that `key` stands for, or None if the name has neither form."""

    def tag(name: str, value: str | None, prefix: str = edition.taf_prefix) -> str:
        return f"<{prefix}{name}>{escape(_unescape(value))}</{prefix}{name}>" if value else ""

    company = tag("Company", key.company)
    if found := _TAF.fullmatch(key.train):
        kind, *rest = (tag(name, value) for name, value in zip(_TAF_PARTS, found.groups(), strict=True))
        body = f"<TAF_TAP_ID>{kind}{company}{''.join(rest)}</TAF_TAP_ID>"
    elif found := _OTN.fullmatch(key.train):
        number = tag("OperationalTrainNumber", found[1]) + tag("AdditionalTrainNumber", found[3], "")
        body = f"<OTN_ID>{company}{number}{tag('StartDate', found[2])}</OTN_ID>"
    else:
        return None
    return f"<TrainIdentification>{body}</TrainIdentification>"

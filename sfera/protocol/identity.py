"""How a train is named: in XML by `TrainIdentification`, in topics and routes by company and train."""

from calendar import SATURDAY, weekday
from collections.abc import Iterable
from typing import NamedTuple

from sfera.protocol.editions import Edition
from sfera.protocol.faults import InvalidInput
from sfera.protocol.topics import level, unescape
from sfera.protocol.topics.numbers import LONGEST_NUMBER, but_for_zeros, meant, misspelling
from sfera.protocol.topics.spellings import (
    Running,
    Taf,
    canonical,
    covers,
    exact_spellings,
    plain,
    read,
    short_taf,
)
from sfera.protocol.xmlio import Element, escape, fault_at

_OTN_PARTS = ("OperationalTrainNumber", "StartDate", "AdditionalTrainNumber")
_TAF_PARTS = ("ObjectType", "Core", "Variant", "TimetableYear", "StartDate")
_FIRST_YEAR, _LAST_YEAR = 2012, 2097


class TrainKey(NamedTuple):
    """Both parts are topic levels. `topics/spellings.py` has the forms of `train`."""

    company: str
    train: str

    def __str__(self) -> str:
        return f"{self.company}/{self.train}"

    @classmethod
    def of(cls, company: str, train: str) -> "TrainKey":
        """The key under which the train with these levels is stored and locked."""
        return cls(company, canonical(train))

    def spellings(self) -> list["TrainKey"]:
        return [TrainKey(self.company, each) for each in exact_spellings(self.train)]

    @property
    def plain(self) -> "TrainKey | None":
        """The train that is meant, if a spreadsheet has changed its number, as from 4711 to 4711.0."""
        name = plain(self.train)
        return TrainKey(self.company, name) if name else None

    @property
    def misspelling(self) -> str | None:
        """In words, how a spreadsheet has changed its number, if one has."""
        found = read(self.train)
        numbers = (found.number, found.additional) if isinstance(found, Running) else ()
        return next(filter(None, (misspelling(unescape(each)) for each in numbers if each)), None)

    @property
    def ambiguity(self) -> str | None:
        """A misspelling that leaves open which train is meant, as 4.71E+03 does."""
        return (self.plain or self).misspelling

    def but_for_zeros(self) -> list["TrainKey"]:
        """The other trains of its undertaking and day whose numbers differ only by zeros in front."""
        found = read(self.train)
        if not isinstance(found, Running):
            return []
        return [TrainKey(self.company, found._replace(number=each).level) for each in but_for_zeros(found[0])]

    def covers(self, other: "TrainKey") -> bool:
        """Whether the two can be spellings of one identifier."""
        return self.company == other.company and covers(self.train, other.train)

    @property
    def is_short(self) -> bool:
        """Whether it is the short form of a TAF/TAP identifier, which lacks object type and year."""
        return short_taf(self.train) is not None

    @property
    def short(self) -> "TrainKey | None":
        """The short form, if this is a TAF/TAP identifier in full."""
        return next((each for each in self.spellings()[1:] if each.is_short), None)

    @property
    def taf_kind(self) -> str | None:
        """The object type of a TAF/TAP identifier; empty for a short form. None for a running number."""
        found = read(self.train)
        return found.kind or "" if isinstance(found, Taf) else None

    @property
    def is_full_taf(self) -> bool:
        return bool(self.taf_kind)

    def with_number(self, number: str) -> "TrainKey | None":
        """The name of a train of this undertaking and day under another running number, if that is one."""
        found, number = read(self.train), meant(number) or number
        if found is None or not 0 < len(number) <= LONGEST_NUMBER:
            return None
        return TrainKey(self.company, f"{level(number)}_{found.date}")

    def in_full(self, names: Iterable["TrainKey"]) -> "TrainKey":
        """For a short form, the one among `names` that it stands for. Otherwise itself."""
        return next((name for name in names if name.short == self), self)


def contradict(names: Iterable[TrainKey], others: Iterable[TrainKey]) -> bool:
    """Whether both have TAF/TAP identifiers of one object type, and none in common."""
    mine, theirs = ({name for name in each if name.is_full_taf} for each in (names, others))
    return mine.isdisjoint(theirs) and not {each.taf_kind for each in mine}.isdisjoint(
        each.taf_kind for each in theirs
    )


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


def _timetable_year(day: str) -> str:
    """A timetable begins on the day after the second Saturday of December. The schemas bound its year."""
    year = min(max(int(day[:4]), _FIRST_YEAR - 1), _LAST_YEAR)
    second_saturday = 8 + (SATURDAY - weekday(year, 12, 1)) % 7
    year += day > f"{year}-12-{second_saturday:02}"
    return str(min(max(year, _FIRST_YEAR), _LAST_YEAR))


def identification_xml(key: TrainKey, edition: Edition) -> str | None:
    """The `TrainIdentification` that `key` stands for, or None if the name has no known form.

    The short form of a TAF/TAP identifier is taken for a train's, in the timetable year of its date.
    """

    def tag(name: str, value: str | None, prefix: str = edition.taf_prefix) -> str:
        return f"<{prefix}{name}>{escape(unescape(value))}</{prefix}{name}>" if value else ""

    company = tag("Company", key.company)
    match read(key.train):
        case Taf(kind, core, variant, year, date):
            values = (kind or "TR", core, variant, year or _timetable_year(date), date)
            first, *rest = (tag(name, value) for name, value in zip(_TAF_PARTS, values, strict=True))
            body = f"<TAF_TAP_ID>{first}{company}{''.join(rest)}</TAF_TAP_ID>"
        case Running(number, date, additional):
            numbers = tag("OperationalTrainNumber", number) + tag("AdditionalTrainNumber", additional, "")
            body = f"<OTN_ID>{company}{numbers}{tag('StartDate', date)}</OTN_ID>"
        case _:
            return None
    return f"<TrainIdentification>{body}</TrainIdentification>"

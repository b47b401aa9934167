"""Small networks and plans for the tests, and ways to look at what comes of them."""

import json
from functools import cache
from itertools import pairwise

from jsonschema import Draft201909Validator
from lxml import etree

from sfera.plans import MemoryRecords, Planner, Progress, read_infrastructure, read_plans, status_messages
from sfera.protocol.times import format_time, parse_time
from sfera.protocol.xmlio import parse
from tests.support.reference import REFERENCE, SAMPLES

ERJU = REFERENCE / "erju"
PLANS = SAMPLES / "plans"
EIGHT = parse_time("2027-03-02T08:00:00Z")
AREA = {"id": "area", "versionTimestamp": "2027-01-01T00:00:00Z"}


def at(minutes):
    return format_time(EIGHT + minutes * 60)


def encoded(document):
    return json.dumps(document).encode()


def sample(name):
    return json.loads((PLANS / name).read_bytes())


def coordinate(element, metres):
    return {"onLinearElement": element, "offsetFromOrigin": round(metres * 1000)}


def network(lengths, relations, **areas):
    """Lengths are metres. A relation is (A, on its origin, B, on its origin)."""
    keys = ("elementA", "isOnOriginOfElementA", "elementB", "isOnOriginOfElementB")
    elements = [{"id": name, "lengthOfNetLinearElement": round(m * 1000)} for name, m in lengths.items()]
    joints = [{"id": f"r{n}", **dict(zip(keys, each, strict=True))} for n, each in enumerate(relations)]
    topology = {**AREA, "linearElements": elements, "netRelations": joints}
    return {"topoAreas": [topology], **{key: [AREA | area] for key, area in areas.items()}}


def fork(**areas):
    """A leads into B and, against its direction, into X. B leads into C. Z is on its own."""
    relations = [("A", False, "B", True), ("A", False, "X", False), ("B", False, "C", True)]
    return network(dict.fromkeys("ABCXZ", 1000), relations, **areas)


def line(lengths=None, **areas):
    """A, B, C and D, 2000 m each and end to origin, unless `lengths` says otherwise."""
    lengths = dict.fromkeys("ABCD", 2000) | (lengths or {})
    return network(lengths, [(a, False, b, True) for a, b in pairwise(lengths)], **areas)


def activity(kind, before=0, after=0):
    indices = {"actualTrainUnitIndex": before, "targetTrainUnitIndex": after} if before != after else {}
    return {"trainUnitActivities": [{"trainUnitActivityType": f"{kind}Activity", **indices}]}


def speed(limit, **more):
    return {"speedRestriction": {"maxSpeed": limit, **more}}


def event(name, element, metres, arrival, departure=None, via=(), stop=None, **fields):
    kind = "pass" if departure is None else "stop"
    made = {
        "id": name,
        "plannedType": kind,
        "scheduledType": kind,
        "position": {"hasTopoCoordinate": coordinate(element, metres)},
        "pathToNextEvent": list(via),
        "scheduledArrival": at(arrival),
    }
    if departure is not None:
        made["stopDescription"] = {"scheduledDeparture": at(departure), **(stop or {})}
    return made | fields


def unit(number="1", **fields):
    return {"physicalTrainUnit": {"trainRunningNumber": number}, **fields}


TURN = {"trainUnitActivities": [{"trainUnitActivityType": "turnAroundActivity"}]}
A_TO_C = (event("from", "A", 100, -2, 0, via=["B"]), event("to", "C", 900, 10, 12))
C_TO_A = (event("from", "C", 900, -2, 0, via=["B"]), event("to", "A", 100, 10, 12))


def heading(name, issued):
    return {"id": name, "issuedAt": at(issued), "configurationDataVersionRef": "1.0"}


A_TO_D = (event("from", "A", 500, -2, 0, via="BC"), event("to", "D", 1500, 20, 22))
THERE_AND_BACK = [
    event("from", "A", 500, -2, 0),
    event("b-out", "B", 1000, 4),
    event("c-out", "C", 50, 6),
    event("turn", "D", 1500, 12, 30, stop=TURN),
    event("c-back", "C", 50, 36),
    event("b-back", "B", 1000, 38),
    event("to", "A", 500, 42, 44),
]
CLOSED = {"trackClosure": True}


def movement(events=A_TO_C, number="1", issued=-60, **fields):
    content = {"includesEndOfJourney": True, "operationalTrainUnits": [unit(number)]}
    return heading(f"run-{number}", issued) | content | {"movementEvents": list(events)} | fields


def restriction(aspect, element="B", start=200, end=400, both=True, times=(-60, 60), issued=-60, **fields):
    section = {
        "onElement": element,
        "startOffsetFromOrigin": start * 1000,
        "endOffsetFromOrigin": end * 1000,
        "appliesInBothDirections": both,
    }
    name = fields.pop("id", "works")
    area = {
        "linearElementSections": [section],
        "specificRestrictions": [{"restrictedAspects": [aspect], **fields}],
    }
    period = {"creationTime": at(times[0]), "removalTime": at(times[1])}
    return heading(name, issued) | {"restrictionEvents": [{"id": "e", **period, "restrictionArea": area}]}


class Office:
    """A planner with its records."""

    def __init__(self, infrastructure=None, **options):
        self.records = MemoryRecords()
        self.use(infrastructure or fork(), **options)

    def use(self, infrastructure, **options):
        self.infrastructure = read_infrastructure(encoded(infrastructure))
        self.planner = Planner(self.infrastructure, "9901", **options)

    def submit(self, document, **options):
        (plan,) = read_plans(document if isinstance(document, bytes) else encoded(document))
        outcome = self.planner.submit(plan, self.records, **{"company": "9910"} | options)
        self.records.save(outcome)
        return outcome

    def report(self, minutes, *children, plan="run-1"):
        """A status report of the plan's train. Gives what goes upstream."""
        journey, before = self.records.journey(plan), self.records.progress(plan)
        messages, progress = status_messages(status_report(*children), journey, before, EIGHT + minutes * 60)
        self.records.save_progress(plan, Progress.model_validate_json(progress.model_dump_json()))
        return messages

    def catch_up(self, plan="run-1"):
        outcome = self.planner.catch_up(self.records.plan("movement", plan), self.records)
        self.records.save(outcome)
        return outcome

    def accept(self, document, **options):
        outcome = self.submit(document, **options)
        assert outcome.faults == []
        return outcome


def profiles(outcome, kind):
    return [parse(profile.xml) for profile in outcome.profiles if profile.kind == kind]


def jp_of(outcome):
    (jp,) = profiles(outcome, "JP")
    return jp


def path_of(jp):
    return [(each.get("SP_ID"), each.get("SP_Direction")) for each in jp.iter("SegmentProfileReference")]


def elements(jp):
    return "".join(name for name, _ in path_of(jp))


def pieces(jp):
    return [
        (each.getparent().get("SP_ID"), each.get("startLocation"), each.get("endLocation"))
        for each in jp.iter("TemporaryConstraints")
    ]


def told(faults):
    return "\n".join(map(str, faults))


def status_report(*children, **attributes):
    written = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return parse(f"<B2G_StatusReport{written}>{''.join(children)}</B2G_StatusReport>".encode())


def position(sp_id, location, speed=50):
    zone = "<SP_Zone><IM_ID>9901</IM_ID></SP_Zone>"
    return f'<PositionSpeed SP_ID="{sp_id}" location="{location}" speed="{speed}">{zone}</PositionSpeed>'


def previous(tp_id, action, more=""):
    return f'<PreviousTimingPoint TP_ID="{tp_id}" TP_Pass_Stop_Depart="{action}" {more}/>'


def estimation(tp_id, minutes):
    return f'<TimingPointEstimation TP_ID="{tp_id}" forecastedArrival="{at(minutes)}"/>'


@cache
def _validator(name):
    text = (ERJU / "json-schema" / f"{name}.json").read_text(encoding="utf-8")
    # The published pattern for ETCS versions is escaped twice, so that no version matches it.
    return Draft201909Validator(json.loads(text.replace(r"\\\\d", r"\\d")))


@cache
def opp_schema():
    tree = etree.parse(ERJU / "xsd/opp.xsd")
    # These two need a schema that is not published with them, and no message here uses either.
    for unusable in tree.xpath("/*/*[@schemaLocation='tp.xsd' or @schemaLocation='ss026.xsd']"):
        tree.getroot().remove(unusable)
    return etree.XMLSchema(tree)


def assert_erju_valid(document, name):
    assert [error.message for error in _validator(name).iter_errors(document)] == []

"""Profiles and plans from the body of a call: one file, or the files of an archive or a form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final

from sfera.archives.unpacking import JSON_OR_XML, XML, Contents, Member, faults_in, some, unpack
from sfera.gateway.settings import Limits
from sfera.plans import Plan, document_kind, read_plans
from sfera.plans.read.execution.messages import read_reports
from sfera.plans.read.execution.model import Report
from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.profiles import profiles_in
from sfera.protocol.schemas.validation import Schemas
from sfera.protocol.xmlio import Element, fault_at, name_document, parse

_LISTED_FAULTS: Final = 100


@dataclass(frozen=True, slots=True)
class XmlFiles:
    """Valid ones. A fault at one of their elements names the file."""

    # The root of each, with its edition. There is at least one.
    documents: list[tuple[Element, Edition]]
    names: list[str]
    warnings: list[Fault]

    def profiles(self) -> list[tuple[list[Element], Edition]]:
        """Raises InvalidInput if a file has none."""
        found = [(list(profiles_in(root)), edition) for root, edition in self.documents]
        reason = "there is no JourneyProfile, SegmentProfile or TrainCharacteristics in this"
        if empty := [root for (root, _), (each, _) in zip(self.documents, found, strict=True) if not each]:
            raise InvalidInput(fault_at(root, reason) for root in empty[:_LISTED_FAULTS])
        return found

    def with_warnings(self, result: dict[str, Any]) -> dict[str, Any]:
        return result | {"warnings": [*(each.as_json() for each in self.warnings), *result["warnings"]]}

    def as_json(self, schemas: Schemas) -> dict[str, Any]:
        """What the first file is. Files that have names are all listed besides."""
        verdicts: list[dict[str, Any]] = [
            {"root": root.tag, "edition": edition.name, "schema": schemas.describe(edition)}
            for root, edition in self.documents
        ]
        files = [{"file": name, **each} for name, each in zip(self.names, verdicts, strict=True) if name]
        return self.with_warnings(verdicts[0] | {"files": files, "warnings": []}) if files else verdicts[0]


@dataclass(frozen=True, slots=True)
class Upload:
    """Each way to read it raises InvalidInput."""

    body: bytes
    limits: Limits
    # Called between the steps of the work.
    pause: Callable[[], None] = lambda: None

    def xml_files(self, schemas: Schemas, edition: Edition | None) -> XmlFiles:
        """Unless every one is valid, the faults of all of them are raised."""
        contents = self._contents(XML)
        documents, faults = [], list[Fault]()
        for member in contents.members:
            self.pause()
            try:
                documents.append(self._valid(member, schemas, edition))
            except InvalidInput as error:
                if len(contents.members) == 1:
                    raise
                faults += error.faults
                if len(faults) >= _LISTED_FAULTS:
                    break
        if faults:
            raise InvalidInput(faults)
        return XmlFiles(documents, [member.name for member in contents.members], _left_out(contents))

    def only_xml(self, schemas: Schemas, edition: Edition | None) -> tuple[Element, Edition]:
        return self._valid(self.only_file(XML), schemas, edition)

    def only_file(self, suffixes: tuple[str, ...] = JSON_OR_XML) -> Member:
        contents = self._contents(suffixes)
        if len(contents.members) > 1:
            names = some([member.name for member in contents.members])
            raise InvalidInput(Fault(f"this call takes one file, and the {contents.wrapping} holds {names}"))
        return contents.members[0]

    def plans_or_reports(self) -> tuple[list[Plan], list[Report]]:
        """Plans in the order to submit them, or else plan execution's reports."""
        contents = self._contents(JSON_OR_XML)
        plans: list[Plan] = []
        reports: list[Report] = []
        for name, data in contents.members:
            with faults_in(name):
                if found := None if document_kind(data) == "plan" else read_reports(data):
                    reports += found
                else:
                    plans += (plan.in_file(name) for plan in read_plans(data, self.pause))
                if plans and reports:
                    raise InvalidInput(Fault("plans and plan execution's reports need a call each"))
        if len(contents.members) > 1:
            plans.sort(key=lambda plan: (plan.kind == "movement", plan.issued_at or 0))
            reports.sort(key=lambda report: report.time or 0)
        if plans and (warnings := _left_out(contents)):
            plans[0] = plans[0].model_copy(update={"warnings": (*warnings, *plans[0].warnings)})
        return plans, reports

    def _contents(self, suffixes: tuple[str, ...]) -> Contents:
        return unpack(self.body, suffixes, self.limits.push_bytes, self.pause)

    def _valid(self, file: Member, schemas: Schemas, edition: Edition | None) -> tuple[Element, Edition]:
        with faults_in(file.name):
            root = parse(file.data, max_depth=self.limits.depth)
            name_document(root, file.name)
            return root, schemas.check(root, edition)


def _left_out(contents: Contents) -> list[Fault]:
    return [Fault(contents.omission)] if contents.omission else []

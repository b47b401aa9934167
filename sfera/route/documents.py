"""What is wrong with each of a set of files: as XML, under its schema, and beside the others."""

from collections.abc import Callable
from dataclasses import dataclass, field

from sfera.protocol.editions import Edition, find_edition
from sfera.protocol.faults import InvalidInput, shown
from sfera.protocol.schemas.validation import Schemas
from sfera.protocol.xmlio import parse, with_lines
from sfera.route.package import Document, Finding, check_package


@dataclass(slots=True)
class Verdict:
    file: str
    edition: Edition | None = None
    findings: list[Finding] = field(default_factory=list)
    # What does not make it invalid.
    warnings: list[Finding] = field(default_factory=list)
    # Kept only for the package checks, so that a long run without them needs little memory.
    document: Document | None = None

    def put_in_order(self, data: bytes) -> None:
        self.findings, self.warnings = _by_line(self.findings, data), _by_line(self.warnings, data)


def _by_line(findings: list[Finding], data: bytes) -> list[Finding]:
    faults = with_lines([finding.fault for finding in findings], data)
    located = (each._replace(fault=fault) for each, fault in zip(findings, faults, strict=True))
    return sorted(located, key=lambda finding: finding.fault.line or 0)


def check_alone(
    file: str, data: bytes, edition: Edition | None, schemas: Schemas, keep: bool, warn: Callable[[str], None]
) -> Verdict:
    verdict, check = Verdict(file), "xml"
    try:
        root = parse(data)
        check = "schema"
        verdict.edition = edition = edition or schemas.edition_of(root)
        for header in root.iterchildren("MessageHeader"):
            # No schema minds, but a gateway refuses a message that gives the wrong version.
            if (version := header.get("SFERA_version")) and find_edition(version) is not edition:
                warn(f"{file}: warning: SFERA_version is {shown(version)}; checked as {edition}")
        schemas.check(root, edition)
        if keep:
            verdict.document = Document(file, root, edition)
    except InvalidInput as error:
        verdict.findings = [Finding(check, fault.in_file(file)) for fault in error.faults]
    return verdict


def check_together(verdicts: list[Verdict], *, pedantic: bool = False) -> None:
    """With `pedantic`, a warning counts as a fault."""
    by_file: dict[str | None, Verdict] = {verdict.file: verdict for verdict in verdicts}

    def warn(finding: Finding) -> None:
        verdict = by_file[finding.fault.file]
        (verdict.findings if pedantic else verdict.warnings).append(finding)

    for finding in check_package((verdict.document for verdict in verdicts if verdict.document), warn):
        by_file[finding.fault.file].findings.append(finding)

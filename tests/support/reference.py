"""Material that is not part of the project, read in place: UIC's schemas and other people's data."""

import os
from functools import cache
from pathlib import Path

import pytest
from lxml import etree

PROJECT = Path(__file__).parents[2]
SAMPLES = PROJECT / "samples"
SHARED = PROJECT.parent / "shared"
REFERENCE = SHARED / "reference"
JOURNEYS = REFERENCE / "journeys-4.00"

# conftest.py moves SFERA_XSD_DIR here, so that the product under test runs on our own schemas.
_named = os.environ.get("UIC_XSD_DIR") or os.environ.get("SFERA_XSD_DIR")
UIC_DIR = Path(_named) if _named else None

needs_reference = pytest.mark.skipif(not REFERENCE.is_dir(), reason=f"no reference data in {REFERENCE}")
needs_uic = pytest.mark.skipif(UIC_DIR is None, reason="SFERA_XSD_DIR does not name UIC's schemas")


@cache
def uic_schema(edition):
    for path in UIC_DIR.glob("*.xsd"):
        tree = etree.parse(path)
        if tree.getroot().get("version") == str(edition):
            return etree.XMLSchema(tree)
    pytest.skip(f"no schema for {edition} in {UIC_DIR}")


def assert_uic_valid(xml, edition):
    """Fails unless `xml` (bytes or an element) is valid under UIC's schema."""
    root = etree.fromstring(xml) if isinstance(xml, bytes) else xml
    schema = uic_schema(str(edition))
    assert schema.validate(root), f"{schema.error_log}\n{etree.tostring(root)[:3000]}"

"""Bytes to a JSON or XML tree, and what kind of document they are."""

import json
import re
from typing import Any, Literal

from sfera.protocol import xmlio
from sfera.protocol.faults import Fault, InvalidInput, TooLarge

DocumentKind = Literal["plan", "infrastructure", "map"]

# Stands for the value of a key that an object has twice, so that only the plan it is in is refused.
TWICE = object()

_XML_ROOT = re.compile(r"\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>]*>)\s*)*+<(?:[\w.-]+:)?(\w+)", re.DOTALL)
_XML_ROOTS: dict[str, DocumentKind] = {
    "operationalTrafficPlan": "plan",
    "operationalPlanMovement": "plan",
    "operationalPlanRestriction": "plan",
    "operationalPlanWarningMeasure": "plan",
    "infrastructure": "infrastructure",
    "mapMgmt": "map",
    "map": "map",
}
_JSON_KEY = re.compile(
    # Plan execution's reports name their plan under that key.
    r'"(?!operationalPlanMovement"\s*:\s*")(?:(?P<infrastructure>topoAreas)|(?P<map>linearElementProjections|maps)|'
    r"operationalPlan(?:Operational)?(?:Movement|Restriction|WarningMeasure)s?|"
    r'(?:operational)?(?:[mM]ovement|[rR]estriction|[wW]arningMeasure)Events)"\s*:'
)


def decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess. JSON cannot declare a code page."""
    try:
        return data.decode(json.detect_encoding(data)), False
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace"), True


def _is_xml(data: bytes) -> bool:
    return data.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def document_kind(data: bytes) -> DocumentKind | None:
    """What `data` sets out to be, without parsing it. None for anything else, SFERA's XML included.

    A broken plan is still a plan, so that its reader can say what is wrong with it.
    """
    text, _ = decode(data)
    if _is_xml(data):
        root = _XML_ROOT.match(text)
        return _XML_ROOTS.get(root[1]) if root else None
    if not text.lstrip().startswith(("{", "[")) or not (key := _JSON_KEY.search(text)):
        return None
    return "infrastructure" if key["infrastructure"] else "map" if key["map"] else "plan"


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        fields = {}
        for key, value in pairs:
            fields[key] = TWICE if key in fields else value
    return fields


def load(data: bytes) -> tuple[Any, list[Fault]]:
    """The root element or JSON value, and warnings."""
    if _is_xml(data):
        return xmlio.parse(data), []
    text, guessed = decode(data)
    if not text.strip():
        raise InvalidInput(Fault("there is no content; JSON or XML was expected"))
    try:
        value = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        reason = f"not well-formed JSON: {error.msg} (column {error.colno})"
        reason += "; the text is not UTF-8, so save it as that" if guessed else ""
        raise InvalidInput(Fault(reason, line=error.lineno)) from None
    except RecursionError:
        raise TooLarge(Fault("the JSON is nested too deeply")) from None
    except ValueError:
        raise TooLarge(Fault("the JSON holds a number with thousands of digits")) from None
    return value, [Fault("the text is not UTF-8 and was read as Windows-1252")] if guessed else []


def wrong_kind(data: bytes, wanted: str, hint: str) -> InvalidInput:
    kind = document_kind(data)
    found = f"this is {'' if kind == 'infrastructure' else 'a '}{kind}" if kind and kind != wanted else None
    return InvalidInput(Fault(f"no {wanted} was found: {found or hint}"))

"""A Digital Register's incremental update, applied to the track data or the map of the version before.

The specification (D27.2, 5.2) names the package, but not what is in it. Here it is a document of the same
model that has only what has changed. An object with an identifier replaces the one that has it, or is added,
and `"removed": true` beside the identifier takes it away. An area is not replaced, but updated in that way.
"""

import json
from typing import Any

from sfera.plans.read.documents import TWICE, load
from sfera.plans.read.nodes import local_name, shown
from sfera.plans.read.unknown_keys import decisive_like
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.xmlio import Element

_IDENTIFIERS = ("id", "uopid", "tunnelIdentification", "linearElement")
# XML lists whose names are no plurals.
_LISTS = ("hasSequence", "staticSpeedProfile")


def applied(base: bytes, increment: bytes) -> bytes:
    """The whole of the next version, as JSON. Either may be XML. Raises `InvalidInput` with every fault."""
    whole, change, faults = _plain(load(base)[0]), _plain(load(increment)[0]), list[Fault]()
    if not isinstance(whole, dict) or not isinstance(change, dict):
        raise InvalidInput(Fault("an incremental update must be one object, like the data that it changes"))
    _update(whole, change, "", faults)
    if faults:
        raise InvalidInput(faults)
    return json.dumps(whole).encode()


def _plain(value: Any) -> Any:
    if value is TWICE:
        raise InvalidInput(Fault("an object has one key twice"))
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if not isinstance(value, Element):
        return value
    name, attributes = local_name(value), {key: text for key, text in value.items() if key[0] != "{"}
    if not attributes and (name.endswith("s") or name in _LISTS):
        return [_plain(child) for child in value]
    if len(value) == 0 and attributes.keys() <= {"ref", "value"}:
        return next(iter(attributes.values()), (value.text or "").strip() or {})
    return attributes | {local_name(child): _plain(child) for child in value}


def _identifier(item: Any) -> str | None:
    return (
        next((str(item[key]) for key in _IDENTIFIERS if key in item), None)
        if isinstance(item, dict)
        else None
    )


def _update(whole: dict[str, Any], change: dict[str, Any], path: str, faults: list[Fault]) -> None:
    for key, value in change.items():
        at = f"{path}.{key}".lstrip(".") if key.isidentifier() else path
        known = whole.get(key) or []
        if key not in whole and (meant := decisive_like(key, whole)):
            faults.append(Fault(f"{shown(key)} is not known here; is it {meant}?", path or None))
        elif not isinstance(value, list) or not isinstance(known, list):
            whole[key] = value
        elif None in map(_identifier, (*known, *value)):
            # Such a list can only be given whole.
            whole[key] = value
        else:
            whole[key] = _merged(known, value, at, faults, areas=key.endswith("Areas") or key == "maps")


def _merged(
    known: list[Any], changes: list[Any], path: str, faults: list[Fault], *, areas: bool
) -> list[Any]:
    places = {_identifier(item): index for index, item in enumerate(known)}
    items = dict(enumerate(known))
    for number, item in enumerate(changes):
        name, at = _identifier(item), f"{path}[{number}]"
        index = places.setdefault(name, len(known) + number)
        if str(item.pop("removed", "")).lower() in ("true", "1"):
            if items.pop(index, None) is None:
                faults.append(Fault(f"{shown(name)} is to be removed, but the version before lacks it", at))
        elif areas and index in items:
            _update(items[index], item, at, faults)
        else:
            items[index] = item
    return list(items.values())

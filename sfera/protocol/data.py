"""XML as plain data, for the JSON that the back office reads."""

from typing import Any

from sfera.protocol.xmlio import Element

# Children that are lists even when there is one, so that a reader always finds the same shape.
_LISTS = frozenset(
    {
        "AdditionalInfo",
        "B2G_Error",
        "ExpectedCurrentData",
        "MessageText",
        "NetworkSpecificParameter",
        "PassengerMovement",
        "StatusReport_NSPs",
        "TimingPointEstimation",
        "UnavailableTractionType",
    }
)


def as_data(element: Element) -> dict[str, Any]:
    """Attributes and children under SFERA's own names, without `teltsi_`. Every value stays text."""
    data: dict[str, Any] = dict(element.items())
    for child in element:
        name = str(child.tag).removeprefix("teltsi_")
        value: Any = child.text or ""
        if len(child) or child.keys():
            value = {**as_data(child), "value": value} if value else as_data(child)
        if name not in data:
            data[name] = [value] if name in _LISTS else value
        elif isinstance(data[name], list):
            data[name].append(value)
        else:
            data[name] = [data[name], value]
    return data

"""Writing profiles as text, which is several times faster than building a tree and is what gets stored."""

from typing import Literal, NamedTuple

from sfera.plans.units import metres
from sfera.protocol.xmlio import escape


class Profile(NamedTuple):
    """A bare JP, SP or TC in SFERA 4.00. `name` is the train, or the identifier and version."""

    kind: Literal["JP", "SP", "TC"]
    name: str
    xml: bytes


def tag(element: str, /, *children: str, **attributes: str | int | None) -> str:
    """`children` are markup. An attribute that is None or empty is left out."""
    written = "".join(
        [
            f' {name}="{escape(value) if isinstance(value, str) else str(value).lower()}"'
            for name, value in attributes.items()
            if value is not None and value != ""
        ]
    )
    content = "".join(children)
    return f"<{element}{written}>{content}</{element}>" if content else f"<{element}{written}/>"


def holder(element: str, /, *children: str) -> str:
    """An element that is left out when it has no content."""
    return tag(element, *children) if any(children) else ""


def leaf(element: str, text: str) -> str:
    return holder(element, escape(text))


def span(start: int, end: int) -> dict[str, str]:
    """Each piece is complete in its own SP, so that a device needs no other to understand it."""
    return {"startEndQualifier": "StartsEnds", "startLocation": metres(start), "endLocation": metres(end)}


def network_specific(im: str, group: str, name: str, value: str) -> str:
    """The content of a network-specific element with one parameter."""
    parameter = tag("NetworkSpecificParameter", name=name, value=value)
    return leaf("teltsi_Company", im) + leaf("NSP_GroupName", group) + parameter

"""The kinds of difference that recur between editions, as rules for the tables."""

import re
from collections.abc import Mapping
from decimal import Decimal

from sfera.protocol.translate.rewrite import Rewrite, Rule
from sfera.protocol.xmlio import Element


def without(names: str) -> Rule:
    """The target lacks these attributes (`@name`) and children."""
    attributes = [name[1:] for name in names.split() if name.startswith("@")]
    children = [name for name in names.split() if not name.startswith("@")]

    def rule(rewrite: Rewrite, element: Element) -> None:
        for name in attributes:
            rewrite.drop_attribute(element, name)
        if children:
            element.text = None
            for child in list(element.iterchildren(*children)):
                rewrite.drop(child, f"has no {child.tag!s} here")

    return rule


def nearest_value(name: str, values: str, nearest: str) -> Rule:
    """The target's enumeration lacks `values`, and has a vaguer one that covers them."""

    def rule(rewrite: Rewrite, element: Element) -> None:
        if element.get(name, "").strip() in values.split():
            rewrite.replace_attribute(element, name, nearest)

    return rule


def nearest_element(nearest: str) -> Rule:
    """The target lacks the element, and has a vaguer one that covers it."""

    def rule(rewrite: Rewrite, element: Element) -> None:
        rewrite.report(element, f"has no {element.tag!s}; {nearest} is written")
        element.tag = nearest

    return rule


def required(name: str, default: str) -> Rule:
    return lambda rewrite, element: rewrite.require(element, name, default)


def typed(name: str, pattern: re.Pattern[str], what: str) -> Rule:
    """The target gives an optional attribute a narrower type."""

    def rule(rewrite: Rewrite, element: Element) -> None:
        if (value := element.get(name)) is not None and not pattern.fullmatch(value):
            rewrite.drop_attribute(element, name, f"needs {what} for {name}")

    return rule


def reworded(name: str, old: str, new: str) -> Rule:
    def rule(_: Rewrite, element: Element) -> None:
        if element.get(name) == old:
            element.set(name, new)

    return rule


def renamed_attribute(old: str, new: str) -> Rule:
    def rule(_: Rewrite, element: Element) -> None:
        if (value := element.attrib.pop(old, None)) is not None:
            element.set(new, value)

    return rule


def renamed(names: Mapping[str, str]) -> tuple[str, Rule]:
    """A table entry that gives each element its new name."""

    def rule(_: Rewrite, element: Element) -> None:
        element.tag = names[str(element.tag)]

    return " ".join(names), rule


def inverse(table: Mapping[str, str]) -> dict[str, str]:
    return {value: key for key, value in table.items()}


def number(text: str | None) -> Decimal | None:
    """Any of XML Schema's numbers, exactly. None for one that is absent, infinite or not a number."""
    try:
        value = Decimal((text or "").strip())
    except ArithmeticError:
        return None
    return value if value.is_finite() else None

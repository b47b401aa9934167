"""The copy that rules rewrite, and the record of what they gave up."""

from collections.abc import Callable, Iterable
from copy import deepcopy

from lxml import etree

from sfera.protocol.editions import Edition
from sfera.protocol.faults import Fault, InvalidInput, shown
from sfera.protocol.xmlio import Element, detach, drop_schema_hints, path_of


class Untranslatable(InvalidInput):
    """Content that the target edition cannot hold, and without which a restriction would be looser."""


Rule = Callable[["Rewrite", Element], None]


class Pass:
    """Rules by element name. One entry may name several elements, and several entries one element."""

    def __init__(self, *entries: tuple[str, Rule]) -> None:
        self.rules: dict[str, list[Rule]] = {}
        for tags, rule in entries:
            for tag in tags.split():
                self.rules.setdefault(tag, []).append(rule)


class Rewrite:
    def __init__(self, original: Element, target: Edition) -> None:
        self.target = target
        self.refusals: list[Fault] = []
        self._losses: list[Fault] = []
        self._dropped: set[Element] = set()
        self._twins: set[Element] = set()
        self._original, self._own_path = original, ""
        copy = deepcopy(original)
        copy.tail = None
        # Faults name places in what the user wrote, wherever the rules have moved them since.
        self._origins = dict(zip(copy.iter(), original.iter(), strict=True))
        etree.strip_tags(copy, etree.Comment, etree.ProcessingInstruction)
        drop_schema_hints(copy)
        # With a parent, the root can be dropped or replaced like any other element.
        self.holder = etree.Element("holder")
        self.holder.append(copy)

    def apply(self, step: Pass) -> None:
        """Run the rules from the top down. Elements that they make are left to later passes."""
        found = [(element, step.rules[str(element.tag)]) for element in self.holder.iter(*step.rules)]
        for element, rules in found:
            for rule in rules:
                if element not in self._dropped:
                    rule(self, element)

    def copy(self, element: Element) -> Element:
        """A twin of `element` whose faults name the same place."""
        self._twins.add(twin := deepcopy(element))
        for new, old in zip(twin.iter(), element.iter(), strict=True):
            if old in self._origins:
                self._origins[new] = self._origins[old]
        return twin

    def result(self) -> Element | None:
        # A second copy, to give the result a document of its own.
        return deepcopy(self.holder[0]) if len(self.holder) else None

    def losses(self) -> tuple[Fault, ...]:
        return tuple(sorted(dict.fromkeys(self._losses), key=lambda fault: fault.line or 0))

    def _path_of(self, origin: Element) -> str:
        """The way to the original is found once, as it may be one of thousands of siblings."""
        if self._original.getparent() is None:
            return path_of(origin)
        self._own_path = self._own_path or path_of(self._original)
        below = etree.ElementTree(self._original).getpath(origin).split("/", 2)[2:]
        return "/".join([self._own_path, *below])

    def _fault(self, element: Element, reason: str, attribute: str | None) -> Fault:
        place: Element | None = element
        while place is not None and place not in self._origins:
            place = place.getparent()
        origin = self._original if place is None else self._origins[place]
        path = self._path_of(origin)
        if attribute is not None and attribute in origin.attrib:
            path += f"/@{attribute}"
        return Fault(f"{self.target} {reason}", path=path, line=origin.sourceline)

    def report(self, element: Element, reason: str, attribute: str | None = None) -> None:
        """Record a loss. Every `reason` continues a sentence that starts with the target's name."""
        self._losses.append(self._fault(element, reason, attribute))

    def refuse(self, element: Element, reason: str, attribute: str | None = None) -> None:
        self.refusals.append(self._fault(element, reason, attribute))

    def drop(self, element: Element, reason: str | None = None) -> None:
        self.report(element, f"{reason or f'has no {element.tag!s}'}; it is left out")
        for part in element.iter():
            self._dropped.add(part)
            if part in self._twins:  # It came from elsewhere, so the report above does not cover it.
                self.report(part, f"has no place for this {part.tag!s}; it is left out")
        detach(element)

    def drop_attribute(self, element: Element, name: str, reason: str | None = None) -> None:
        if element.attrib.pop(name, None) is not None:
            self.report(element, f"{reason or f'has no {name} here'}; it is left out", name)

    def replace_attribute(self, element: Element, name: str, value: str) -> None:
        """Write `value` for one that the target cannot hold, or for none where it needs one."""
        old = element.get(name)
        if old is None:
            self.report(element, f"needs {name}; {value!r} is written", name)
        elif old != value:
            self.report(element, f"cannot hold {name} {shown(old)}; {value!r} is written", name)
        element.set(name, value)

    def require(self, element: Element, name: str, default: str) -> None:
        if name not in element.attrib:
            self.replace_attribute(element, name, default)

    def replace_text(self, element: Element, value: str) -> None:
        if element.text != value:
            self.report(
                element, f"cannot hold {element.tag!s} {shown(element.text or '')}; {value!r} is written"
            )
            element.text = value


def make(tag: str, text: str | None = None, /, **attributes: str) -> Element:
    element = etree.Element(tag, attributes)
    element.text = text
    return element


def add(parent: Element, tag: str, text: str | None = None, /, **attributes: str) -> Element:
    parent.append(child := make(tag, text, **attributes))
    return child


def insert(parent: Element, child: Element, *, before: str) -> Element:
    """Put `child` ahead of the first of the elements named in `before`, or else last."""
    follower = next(parent.iterchildren(*before.split()), None)
    if follower is None:
        parent.append(child)
    else:
        follower.addprevious(child)
    return child


def section(parent: Element, tag: str, *, before: str) -> Element:
    """The child `tag`, made if it is not there."""
    found = parent.find(tag)
    return insert(parent, make(tag), before=before) if found is None else found


def reorder(parent: Element, order: str) -> None:
    ranks = {tag: rank for rank, tag in enumerate(order.split())}
    parent[:] = sorted(parent, key=lambda child: ranks.get(str(child.tag), len(ranks)))


def move_attributes(source: Element, target: Element, names: Iterable[str]) -> None:
    for name in names:
        if (value := source.attrib.pop(name, None)) is not None:
            target.set(name, value)

"""Finding the plans in a document, whatever its dialect and wrapping."""

from collections.abc import Callable, Iterator
from typing import Any

from sfera.plans.model import READING, Dialect, Plan, PlanKind
from sfera.plans.read import ccs, rca
from sfera.plans.read.documents import load, wrong_kind
from sfera.plans.read.nodes import Findings, Node, local_name, shown
from sfera.plans.read.unknown_keys import check_keys, resembled
from sfera.protocol.faults import Fault, InvalidInput
from sfera.protocol.xmlio import Element

_Found = tuple[Dialect, PlanKind, str, Any]

_DIALECTS = {"ccs": (ccs.read_plan, ccs.UNUSED), "rca": (rca.read_plan, rca.UNUSED)}
_PREFIXES: dict[Dialect, str] = {"ccs": "operationalPlan", "rca": "operationalPlanOperational"}
_HOLDERS = {
    f"{prefix}{kind[0].upper()}{kind[1:]}{plural}": (dialect, kind)
    for dialect, prefix in _PREFIXES.items()
    for kind in ccs.EVENT_LISTS
    for plural in ("s", "")
}
_EVENT_LISTS: dict[str, tuple[Dialect, PlanKind]] = {
    **{key: ("ccs", kind) for kind, key in ccs.EVENT_LISTS.items()},
    **{key: ("rca", kind) for kind, key in rca.EVENT_LISTS.items()},
}
_WRAPPERS = ("operationalTrafficPlan", "operationalPlan", "operational_plan_execution_request")
_ALIKE = 0.9
_ORDER = list(ccs.EVENT_LISTS)


def read_plans(data: bytes, pause: Callable[[], None] = lambda: None) -> list[Plan]:
    """The plans in a CCS/TMS or RCA document, in the order to submit them: movements come last.

    Raises `InvalidInput` if the document as a whole cannot be read. A plan that is wrong in itself is
    returned with its `faults`, so that it gets a response of its own and does not sink the others.
    `pause` is called before each plan.
    """
    root, warnings = load(data)
    findings = Findings(warnings=warnings)
    if isinstance(root, Element) and (holder := _HOLDERS.get(local_name(root))):
        found: list[_Found] = [(*holder, "", root)]
    elif isinstance(root, list):
        found = [plan for index, item in enumerate(root) for plan in _find(item, f"[{index}]", findings)]
    else:
        found = list(_find(root, "", findings))
    if not found and not (findings.faults and isinstance(root, dict)):
        raise wrong_kind(data, "plan", "operationalPlanMovements, one plan, or the like was expected")
    if not found:
        raise InvalidInput(findings.faults)
    plans = []
    for each in sorted(found, key=lambda each: _ORDER.index(each[1])):
        pause()
        plans.append(_read(*each))
    # What is wrong around the plans is nobody's fault in particular; it is told with the first.
    around = (*findings.faults, *findings.warnings)
    plans[0] = plans[0].model_copy(update={"warnings": around + plans[0].warnings})
    return plans


def _find(value: Any, path: str, findings: Findings, depth: int = 0) -> Iterator[_Found]:
    node = Node(value, path, findings)
    for key, (dialect, kind) in _EVENT_LISTS.items():
        if key in node.fields:
            yield dialect, kind, path, value
            return
    for key in node.fields:
        if key in _HOLDERS:
            yield from ((*_HOLDERS[key], node.at(name), item) for name, item in node.entries(key))
        elif key in _WRAPPERS and depth < len(_WRAPPERS):
            yield from _find(node.raw(key), node.at(key), findings, depth + 1)
        elif isinstance(node.fields[key], list | dict | Element) and (
            meant := resembled(key, (*_HOLDERS, *_EVENT_LISTS), _ALIKE)
        ):
            # A plan that is passed over gets no response, so its sender would not learn of it.
            raise InvalidInput(
                Fault(f"{shown(key)} is not known here; is it {meant}?", path or None, node.line)
            )
        elif key != "$schema":
            node.warn(f"{shown(key)} is not a list of plans, and is left out")


def _read(dialect: Dialect, kind: PlanKind, source: str, value: Any) -> Plan:
    read_plan, unused = _DIALECTS[dialect]
    opened: list[Node] = []
    findings = Findings(loose_keys=dialect == "rca", opened=opened)
    plan = read_plan(Node("null" if value is None else value, "", findings), kind)
    if not plan.cancelled:
        check_keys(opened, unused, warn=not findings.faults)
    lines = {node.path: node.line for node in opened if node.line and "." not in node.path}
    # The nodes refer back to this list; emptied, they are freed at once and not by the cycle collector.
    opened.clear()
    plan = plan.model_copy(
        update={"source": source, "lines": lines, "reading": READING, "written": findings.written}
    )

    def placed(faults: list[Fault]) -> tuple[Fault, ...]:
        return tuple(plan.fault(fault.path, fault.reason, fault.line) for fault in dict.fromkeys(faults))

    return plan.model_copy(update={"faults": placed(findings.faults), "warnings": placed(findings.warnings)})

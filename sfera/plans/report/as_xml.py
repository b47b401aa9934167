"""The CCS/TMS model's upstream messages in its XML form. RCA's concept has none."""

from typing import Any, Final

from sfera.plans.compile.markup import tag

_OPP: Final = {"xmlns": "https://erju.org/opp", "xmlns:infra": "https://erju.org/infra"}
_MESSAGES: Final = (
    *("ExecutionResponse", "EventExecutionReport"),
    *("TrainUnitReportAtoStatus", "TrainUnitReportAtoCapabilities"),
)
# JSON may leave these out, which means the same. XML must have them.
_OMITTED: Final[dict[str, dict[str, Any]]] = {
    "trainUnitReportAtoStatus": {
        **dict.fromkeys(("routingError", "nextStoppingPointSkip", "operationalConditionsFulfillment"), False),
        **dict.fromkeys(("isMoving", "unableToStopAtNextStoppingPoint", "isSlipping"), False),
        "speed": 0,
    },
    "etcsData": {"cantDeficiencyCategory": "CD_Undefined", "axleLoadCategory": "AL_A"},
}
_OF_THE_INFRASTRUCTURE: Final = {"hasTopoCoordinate"}


def as_xml(kind: str, body: dict[str, Any]) -> str | None:
    """None for a message that the model does not have. The keys of `body` are in the schema's order."""
    return _element(kind[0].lower() + kind[1:], body, _OPP) if kind in _MESSAGES else None


def _element(name: str, content: dict[str, Any], namespaces: dict[str, str]) -> str:
    attributes, children = dict[str, Any](namespaces), []
    for key, value in (_OMITTED.get(name, {}) | content).items():
        if isinstance(value, dict):
            children.append(_element(key, value, {}))
        elif isinstance(value, list):
            children.append(tag(key, *(_element(key.removesuffix("s"), item, {}) for item in value)))
        elif name == "operationalPlanRef":
            # A plan without an identifier is answered too.
            children.append(tag(key, ref=value or " "))
        else:
            attributes[key] = value
    return tag(f"infra:{name}" if name in _OF_THE_INFRASTRUCTURE else name, *children, **attributes)

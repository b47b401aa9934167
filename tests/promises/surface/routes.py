"""The HTTP routes of a running gateway. Those under /v1/console are the console's own, and may change."""

from sfera.testing import Sandbox

from .json_schema import describe_value

_NOT_IN_OPENAPI = ("GET /", "GET /docs", "GET /openapi.json", "HEAD /healthz", "HEAD /readyz")


def describe():
    with Sandbox() as gateway:
        others = {route: {} for route in _NOT_IN_OPENAPI if gateway.http.request(*route.split()).is_success}
        return describe_openapi(gateway.call("GET", "/openapi.json")) | others


def describe_openapi(document):
    return {
        f"{method.upper()} {path}": _operation(operation, document)
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    }


def _operation(operation, document):
    described = {
        f"{each['in']} {each['name']}": describe_value(each["schema"], document, each.get("required"))
        for each in operation.get("parameters", ())
    }
    if body := operation.get("requestBody"):
        described["body"] = {
            media_type: describe_value(each["schema"], document)
            for media_type, each in body["content"].items()
        } | ({"required": True} if body.get("required") else {})
    return described

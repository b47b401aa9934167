"""What a JSON Schema says about a value: its types, choices, bounds, default and fields."""

import json
from functools import reduce

from ..breaks import LOWER_BOUNDS, UPPER_BOUNDS


def _forms(schema, document):
    if "$ref" in schema:
        return _forms(reduce(dict.__getitem__, schema["$ref"].split("/")[1:], document), document)
    return [form for each in schema.get("anyOf", ()) for form in _forms(each, document)] or [schema]


def describe_value(schema, document, required=False):
    """`document` is what references point into."""
    forms = _forms(schema, document)
    facts = {"types": [each["type"] for each in forms if "type" in each]}
    for form in forms:
        facts |= {name: form[name] for name in (*LOWER_BOUNDS, *UPPER_BOUNDS, "pattern") if name in form}
        if "enum" in form or "const" in form:
            facts["choices"] = form.get("enum") or [form["const"]]
        if "items" in form:
            facts["items"] = describe_value(form["items"], document)
        if "properties" in form:
            facts["fields"] = {
                name: describe_value(each, document, name in form.get("required", ()))
                for name, each in form["properties"].items()
            }
    if required:
        facts["required"] = True
    # The default of a table is that of its fields, of which there may be more later.
    elif "default" in schema and not ("fields" in facts and schema["default"]):
        facts["default"] = json.dumps(schema["default"])
    return facts

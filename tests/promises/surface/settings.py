"""The settings by their keys in the TOML file, each with its variable."""

from tests.support.gateway import Settings

from .json_schema import describe_value


def describe():
    return describe_model(Settings)


def describe_model(model):
    schema = model.model_json_schema()
    return _with_variables(describe_value(schema, schema)["fields"], "SFERA_")


def _with_variables(fields, prefix):
    """The tables in a list have no variables of their own: the list is given as JSON."""
    for name, facts in fields.items():
        facts["variable"] = prefix + name.upper()
        _with_variables(facts.get("fields", {}), f"{facts['variable']}__")
    return fields

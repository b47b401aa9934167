"""The settings, by their keys in the TOML file."""

from sfera.config import Settings

from .json_schema import describe_value


def describe():
    return describe_model(Settings)


def describe_model(model):
    schema = model.model_json_schema()
    return describe_value(schema, schema)["fields"]

"""The MQTT topics in docs/asyncapi.yaml, which tests/walkthroughs holds to the code."""

import yaml

from tests.support.reference import PROJECT


def describe():
    document = yaml.safe_load((PROJECT / "docs/asyncapi.yaml").read_text(encoding="utf-8"))
    shared = document["components"]["parameters"]

    def level(parameter):
        if "$ref" in parameter:
            parameter = shared[parameter["$ref"].rpartition("/")[2]]
        return {"choices": parameter["enum"]} if "enum" in parameter else {}

    return {
        channel["address"]: {name: level(each) for name, each in channel.get("parameters", {}).items()}
        for channel in document["channels"].values()
    }

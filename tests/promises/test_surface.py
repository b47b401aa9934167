"""All that a program could rely on in the release is still on offer."""

import json
from functools import reduce

import pytest
from pydantic_core import to_jsonable_python

from sfera.config import load_settings
from tests.promises.breaks import breaks
from tests.promises.release import COMMITS, released
from tests.promises.surface import commands, names, routes, settings, topics

PARTS = {"names": names, "commands": commands, "routes": routes, "topics": topics, "settings": settings}


@pytest.mark.parametrize("commit", COMMITS)
@pytest.mark.parametrize("part", PARTS)
def test_nothing_is_gone_or_stricter(part, commit):
    assert released(part, commit)
    assert list(breaks(released(part, commit), PARTS[part].describe())) == []


def plain_settings(fields, place=()):
    for name, facts in fields.items():
        if "fields" in facts:
            yield from plain_settings(facts["fields"], (*place, name))
        else:
            yield (*place, name), facts


@pytest.mark.parametrize("commit", COMMITS)
def test_each_setting_is_read_from_its_variable(monkeypatch, commit):
    # For those without a default. No file is opened and nothing is called.
    examples = {
        ("broker",): "mqtt://127.0.0.1:1883",
        ("database",): "sqlite:///sfera.db",
        ("digital_register", "url"): "opc.tcp://127.0.0.1:4840",
        ("digital_register", "map_unit"): "mm",
        ("mosquitto", "password_wrapping"): "OAUTH~app~",
    }
    given = {}
    for path, facts in plain_settings(released("settings", commit)):
        value = examples.get(path) or json.loads(facts.get("default", "null"))
        given[path] = ("text" if "string" in facts["types"] else 2056) if value in (None, "") else value
        text = given[path] if isinstance(given[path], str) else json.dumps(given[path])
        monkeypatch.setenv("SFERA_" + "__".join(path).upper(), text)
    read = to_jsonable_python(load_settings().model_dump(exclude_unset=True))
    assert {path: reduce(dict.get, path, read) for path in given} == given

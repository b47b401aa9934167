"""The comparison finds what would break a program, in real modules, commands, routes and models."""

import importlib.util
import sys
from enum import StrEnum
from typing import Annotated, Literal

import pytest
import typer
from fastapi import FastAPI
from pydantic import BaseModel, Field, create_model

from tests.promises.breaks import breaks
from tests.promises.release import released
from tests.promises.surface.commands import describe_app
from tests.promises.surface.names import describe_module
from tests.promises.surface.routes import describe_openapi
from tests.promises.surface.settings import describe_model

LIBRARY = """
from dataclasses import dataclass
from typing import Literal

__all__ = ["Cab", "Mode", "Refused", "Stop", "fetch"]
Mode = Literal["read", "drive"]

class Refused(ValueError): ...

@dataclass
class Stop:
    name: str
    minutes: int = 1

class Cab:
    def __init__(self, train):
        self.journey = None
    def __enter__(self): ...
    def report(self, speed, *, late=False): ...
    def _send(self): ...

def fetch(train, edition="4.00"): ...
"""


def assert_finds(before, now, expected):
    found = list(breaks(before, now))
    assert any(expected in line for line in found) if expected else not found, found


@pytest.fixture
def library(tmp_path, monkeypatch):
    def described(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        spec = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
        monkeypatch.setitem(sys.modules, name, importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules[name])
        return describe_module(sys.modules[name])

    return described


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"4.00")', '"4.00", strict=False)', None),
        ("*, late", "late", None),
        ("_send", "_post", None),
        ('"drive"', '"drive", "shunt"', None),
        ("speed,", "speed=0,", None),
        (', "fetch"]', "]", "fetch: is gone"),
        ("def report", "def tell", "Cab > members > report: is gone"),
        ("self.journey", "self._journey", "journey: is gone"),
        ("__enter__", "_enter", "__enter__: is gone"),
        ("fetch(train", "fetch(number", "train: is gone"),
        ("train, edition", "train, strict=False, edition", "edition > position: was 1, is 2"),
        ("train, edition", "train, *, edition", "edition > position: was 1, is not set"),
        ("train, edition", "train, /, edition", "train > by name"),
        ('"4.00"', '"3.00"', "edition > default"),
        ("late=False", "late", "late > required"),
        ("late=False", "late=False, mode", "mode: is new and required"),
        ("def fetch", "async def fetch", "fetch > is"),
        ("(ValueError)", "(Exception)", "Refused > bases"),
        ("@dataclass", "@dataclass(frozen=True)", "minutes > settable"),
        (', "drive"', "", "Mode > choices"),
    ],
)
def test_a_changed_module(library, old, new, expected):
    assert old in LIBRARY
    assert_finds(library("before", LIBRARY), library("after", LIBRARY.replace(old, new)), expected)


Units, FewerUnits = StrEnum("Units", ["m", "mm"]), StrEnum("FewerUnits", ["m"])
LIMIT = Annotated[int, typer.Option("--limit", envvar="LIMIT", min=1)]


def commands(name="push", limit=LIMIT, default=5, unit=Units):
    app = typer.Typer(add_completion=False)
    app.callback()(lambda: None)

    @app.command(name)
    def _(file: str, most: limit = default, unit: unit = "m"): ...

    return describe_app(app)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"limit": Annotated[int, typer.Option("--most", "--limit", envvar="LIMIT")]}, None),
        ({"name": "send"}, "sfera push: is gone"),
        ({"limit": Annotated[int, typer.Option("--most", envvar="LIMIT", min=1)]}, "--limit: is gone"),
        ({"limit": Annotated[int, typer.Option("--limit", min=1)]}, "--limit > variables"),
        ({"limit": Annotated[int, typer.Option("--limit", envvar="LIMIT", min=2)]}, "minimum: was 1, is 2"),
        ({"default": 6}, "--limit > default"),
        ({"unit": FewerUnits}, "--unit > choices"),
    ],
)
def test_a_changed_command(change, expected):
    assert_finds(commands(), commands(**change), expected)


def routes(method="POST", path="/trains/{train}", limit=int, **fields):
    app, model = FastAPI(), create_model("Text", **{"text": (str, ...)} | fields)

    @app.api_route(path, methods=[method])
    def _(train: str, body: model, limit: limit = 5): ...

    return describe_openapi(app.openapi())


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"language": (str, "en")}, None),
        ({"method": "PUT"}, "POST /trains/{train}: is gone"),
        ({"path": "/runs/{train}"}, "POST /trains/{train}: is gone"),
        ({"limit": bool}, "query limit > types"),
        ({"language": (str, ...)}, "language: is new and required"),
        ({"text": (str, Field(max_length=9))}, "text > maxLength: was not set, is 9"),
    ],
)
def test_a_changed_route(change, expected):
    assert_finds(routes(), routes(**change), expected)


def settings(**changes):
    fields = {"seconds": (int, Field(10, le=60)), "level": (Literal["info", "debug"], "info")} | changes
    section = create_model("Section", **{name: each for name, each in fields.items() if each})

    class Model(BaseModel):
        timers: section | None = None

    return describe_model(Model)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"seconds": (int | None, Field(10, le=90)), "new": (bool, False)}, None),
        ({"seconds": None}, "timers > fields > seconds: is gone"),
        ({"seconds": (int, Field(20, le=60))}, "seconds > default: was 10, is 20"),
        ({"seconds": (int, Field(10, le=30))}, "seconds > maximum: was 60, is 30"),
        ({"level": (Literal["info"], "info")}, "level > choices"),
        ({"new": (bool, ...)}, "new: is new and required"),
    ],
)
def test_a_changed_setting(change, expected):
    assert_finds(settings(), settings(**change), expected)


def test_a_changed_topic():
    before, today = released("topics"), released("topics")
    today["sfera/news"] = today.pop("sfera/feed")
    today["90940/{major}/event/{company}/{train}"]["major"]["choices"] = ["3", "4", "5"]
    level, topic = breaks(before, today)
    assert "major > choices" in level and topic == "sfera/feed: is gone"

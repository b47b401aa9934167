"""The exported names, with their members and parameters."""

import ast
import dataclasses
import inspect
import textwrap
from importlib import import_module
from typing import Literal, Protocol, get_args, get_origin

from pydantic import BaseModel

MODULES = ("sfera", "sfera.testing", "sfera.plans", "sfera.protocol.translate")
_SPECIAL = {f"__{name}__" for name in ("enter", "exit", "call", "iter", "len", "getitem", "contains")}


def describe():
    return {name: describe_module(import_module(name)) for name in MODULES}


def describe_module(module):
    exported = {name: getattr(module, name) for name in module.__all__}
    return {name: _describe(value, exported) for name, value in exported.items()}


def _describe(value, exported):
    if get_origin(value) is Literal:
        return {"is": "literal", "choices": list(get_args(value))}
    if inspect.isclass(value):
        return _class(value, exported)
    return _function(value) if callable(value) else {"is": "value"}


def _function(function, skip=0):
    kind = "coroutine function" if inspect.iscoroutinefunction(function) else "function"
    return {"is": kind, "parameters": _parameters(function, skip)}


def _parameters(function, skip=0, factories=None):
    described = {}
    for position, each in enumerate(list(inspect.signature(function).parameters.values())[skip:]):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            described["*" if each.kind is each.VAR_POSITIONAL else "**"] = {}
            continue
        facts = described[each.name] = {}
        if each.kind is not each.KEYWORD_ONLY:
            facts["position"] = position
        if each.kind is not each.POSITIONAL_ONLY:
            facts["by name"] = True
        if each.default is each.empty:
            facts["required"] = True
        else:
            factory = (factories or {}).get(each.name)
            default = factory() if factory else each.default
            facts["default"] = "a function" if inspect.isfunction(default) else repr(default)
    return described


def _class(cls, exported):
    own = [each for each in cls.__mro__ if each.__module__.split(".")[0] == cls.__module__.split(".")[0]]
    bases = [
        each.__name__
        for each in cls.__mro__[1:-1]
        if each.__module__ != "typing" and (each not in own or each in exported.values())
    ]
    members = {name: {"is": "attribute"} for each in reversed(own) for name in _attributes(each)}
    for name in [name for each in reversed(own) for name in vars(each)]:
        if name not in members or isinstance(inspect.getattr_static(cls, name, None), property):
            members[name] = _member(cls, name) if _is_public(cls, name) else None
    members = {name: facts for name, facts in members.items() if _is_public(cls, name)}
    for name, facts in members.items():
        if facts["is"] == "attribute" and _is_settable(cls, name):
            facts["settable"] = True
        if Protocol in cls.__bases__:
            # Programs implement it, so a new member is a new demand on them.
            facts["required"] = True
    return {"is": "class", "bases": bases, "parameters": _constructor(cls), "members": members}


def _is_public(cls, name):
    is_pydantic_s = issubclass(cls, BaseModel) and hasattr(BaseModel, name)
    return name in _SPECIAL or not (name.startswith("_") or is_pydantic_s)


def _attributes(cls):
    """Fields, annotated names, and whatever a method assigns to `self`."""
    yield from inspect.get_annotations(cls)
    for method in filter(inspect.isfunction, vars(cls).values()):
        try:
            tree = ast.parse(textwrap.dedent(inspect.getsource(method)))
        except OSError:  # A generated method has no source.
            continue
        for node in ast.walk(tree):
            match node:
                case ast.Attribute(ast.Name("self"), name, ast.Store()):
                    yield name


def _member(cls, name):
    stored = inspect.getattr_static(cls, name)
    if isinstance(stored, classmethod | staticmethod):
        return _function(getattr(cls, name)) | {"on the class": True}
    return _function(stored, skip=1) if inspect.isfunction(stored) else {"is": "attribute"}


def _is_settable(cls, name):
    if isinstance(stored := inspect.getattr_static(cls, name, None), property):
        return stored.fset is not None
    if dataclasses.is_dataclass(cls):
        return not cls.__dataclass_params__.frozen
    return not (issubclass(cls, tuple) or getattr(cls, "model_config", {}).get("frozen"))


def _constructor(cls):
    if Protocol in cls.__bases__:
        return {}
    fields = cls.model_fields if issubclass(cls, BaseModel) else getattr(cls, "__dataclass_fields__", {})
    factories = {
        name: each.default_factory for name, each in fields.items() if callable(each.default_factory)
    }
    try:
        return _parameters(cls, factories=factories)
    except ValueError:  # An exception with the built-in constructor.
        return {"*": {}}

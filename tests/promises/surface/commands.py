"""The commands, with their arguments, flags and variables."""

import json
from enum import EnumMeta
from typing import Literal, get_args, get_origin, get_type_hints

import typer

from sfera.cli import app


def describe():
    return describe_app(app)


def describe_app(application):
    return dict(_commands("sfera", typer.main.get_command(application)))


def _commands(name, command):
    described = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    hints = get_type_hints(command.callback, include_extras=True) if command.callback else {}
    for each in command.params:
        facts = _parameter(each) | dict(_limits(hints.get(each.name)))
        if each in arguments:
            described[f"argument {arguments.index(each) + 1}"] = facts
        else:
            described |= dict.fromkeys((*each.opts, *each.secondary_opts), facts)
    yield name, described
    if hasattr(command, "list_commands"):
        context = typer.Context(command)
        for inner in command.list_commands(context):
            yield from _commands(f"{name} {inner}", command.get_command(context, inner))


def _parameter(parameter):
    facts = {"takes a value": not getattr(parameter, "is_flag", False)}
    if parameter.required:
        facts["required"] = True
    else:
        facts["default"] = json.dumps(parameter.default, default=str)
    if parameter.multiple or parameter.nargs == -1:
        facts["repeats"] = True
    if variables := parameter.envvar:
        facts["variables"] = [variables] if isinstance(variables, str) else list(variables)
    return facts


def _limits(hint):
    """From the annotation, since Typer's versions keep them in different places."""
    if isinstance(hint, EnumMeta):
        yield "choices", [str(each.value) for each in hint]
    elif get_origin(hint) is Literal:
        yield "choices", list(map(str, get_args(hint)))
    elif isinstance(hint, typer.models.ParameterInfo):
        yield from (each for each in (("minimum", hint.min), ("maximum", hint.max)) if each[1] is not None)
    else:
        for inner in get_args(hint):
            yield from _limits(inner)

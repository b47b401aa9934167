"""The commands, with their arguments, flags and variables."""

import json

import typer

from sfera.cli import app


def describe():
    return describe_app(app)


def describe_app(application):
    return dict(_commands("sfera", typer.main.get_command(application)))


def _commands(name, command):
    described = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            described[f"argument {arguments.index(each) + 1}"] = _parameter(each)
        else:
            described |= dict.fromkeys((*each.opts, *each.secondary_opts), _parameter(each))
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
    if choices := getattr(parameter.type, "choices", None):
        facts["choices"] = list(map(str, choices))
    for bound, name in (("min", "minimum"), ("max", "maximum")):
        if (value := getattr(parameter.type, bound, None)) is not None:
            facts[name] = value
    return facts

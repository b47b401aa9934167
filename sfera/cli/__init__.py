"""The `sfera` command. Each subcommand has a module, imported only when it is called."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from sfera.failures import Failure, WrongCall
from sfera.protocol.faults import printable

# Each command with its room. Its module has `command`: a function, or a `typer.Typer` for subcommands.
COMMANDS = {
    "demo": "onboard",
    "serve": "operator",
    "door": "operator",
    "validate": "files",
    "convert": "files",
    "schema": "files",
    "push": "office",
    "plan": "files",
    "token": "operator",
    "train": "onboard",
    "record": "onboard",
    "replay": "onboard",
    "backup": "operator",
    "restore": "operator",
    "secrets": "operator",
}


@contextmanager
def _failures_told() -> Iterator[None]:
    """Without tokens: usage errors quote arguments, and so does the error for a path that is too long."""
    try:
        yield
    except (Failure, OSError) as error:
        from sfera.cli.output import REJECTED, WRONG_CALL, fail

        if isinstance(error, Failure):
            fail(error, WRONG_CALL if isinstance(error, WrongCall) else REJECTED)
        if error.errno != errno.ENAMETOOLONG:
            raise
        fail(f"{error.filename}: {error.strerror}", WRONG_CALL)
    except Exception as error:
        # Typer's versions do not agree on the class of a usage error.
        if isinstance(message := getattr(error, "message", None), str):
            from sfera.access.refusals import blank_tokens

            error.message = printable(blank_tokens(message))  # type: ignore[attr-defined]
        raise


def _hide_flag_values(command: Any, ctx: Any) -> None:
    """Some of Typer's versions show `<bool>` after a flag, as if it took a value."""
    for parameter in command.get_params(ctx):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""


class _LazyGroup(TyperGroup):
    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _failures_told():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with _failures_told():
            return super().invoke(ctx)

    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            return None
        command = import_module(f"sfera.cli.{COMMANDS[cmd_name]}.{cmd_name}").command
        if isinstance(command, typer.Typer):
            group = typer.main.get_group(command)
            group.name = cmd_name
            for each in (group, *group.commands.values()):
                _hide_flag_values(each, ctx)
            return group
        holder = typer.Typer(add_completion=False)
        holder.command(cmd_name)(command)
        _hide_flag_values(single := typer.main.get_command(holder), ctx)
        return single

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_flag_values(self, ctx)
        super().format_help(ctx, formatter)


app = typer.Typer(cls=_LazyGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        from sfera.cli.output import show

        show(version("sfera-gateway"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """The trackside end (DAS-TS) of SFERA, UIC IRS 90940."""


def main() -> None:
    try:
        app(prog_name="sfera")
    except Exception:
        from sfera.cli.output import say

        # An exception may quote a file or a server's answer.
        say(*traceback.format_exc().rstrip().split("\n"))
        raise SystemExit(1) from None

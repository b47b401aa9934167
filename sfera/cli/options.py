"""The options that several commands have, and the checks of their values."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from sfera.archives.sources import Sources
from sfera.cli.output import warn
from sfera.failures import WrongCall
from sfera.protocol.editions import Edition, edition_named
from sfera.protocol.faults import InvalidInput
from sfera.protocol.schemas.validation import Schemas
from sfera.protocol.times import DAY


def option(text: str, metavar: str, **more: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, **more)


# Some of Typer's versions add "[default: None]" to the help otherwise.
optional = partial(option, show_default=False)

Config = Annotated[Path | None, option("A TOML file of settings.", "FILE", envvar="SFERA_CONFIG")]
Data = Annotated[
    Path | None, option("The gateway's data directory, for its address and key. Default: ./sfera-data", "DIR")
]
Url = Annotated[
    str | None, typer.Option("--url", envvar="SFERA_URL", metavar="URL", help="The gateway's HTTP address.")
]
Token = Annotated[
    str | None,
    option("A token. Default: one made with the key in the data directory.", "JWT", envvar="SFERA_TOKEN"),
]
CaFile = Annotated[
    Path | None, option("The authority behind the server's certificate.", "FILE", envvar="SFERA_CA_FILE")
]
CertFile = Annotated[Path | None, option("A client certificate, if the server asks for one.", "FILE")]
KeyFile = Annotated[Path | None, option("The key of the client certificate.", "FILE")]
DatabaseUrl = Annotated[str | None, option("postgresql://..., in place of SQLite.", "URL")]
Broker = Annotated[
    str | None, option("An mqtt, mqtts, ws or wss broker. Default: the local gateway's.", "URL")
]
Prefix = Annotated[
    str | None, option("What stands before 90940/ in topics. Default: the local gateway's.", "TEXT")
]
Host = Annotated[str | None, optional("Where the listeners bind. Default: 127.0.0.1", "ADDRESS")]
MqttPort = Annotated[int | None, optional("The port for devices. Default: 1883", "N")]
WsPort = Annotated[int | None, optional("Their WebSocket port. Default: off", "N")]
NoAuth = Annotated[bool, typer.Option("--no-auth", help="Ask for no tokens. Only on loopback.")]
XsdDir = Annotated[
    Path | None,
    typer.Option(
        "--xsd-dir", envvar="SFERA_XSD_DIR", help="A folder with UIC's schemas, to use in place of ours."
    ),
]
EditionName = Annotated[str, option("2.01, 3.00 or 4.00.", "E")]
Undertaking = Annotated[str | None, option("The undertaking, for plans with no TAF/TAP identifier.", "CODE")]


def edition_option(name: str) -> Edition:
    with WrongCall.instead_of(ValueError):
        return edition_named(name)


def schemas_in_force(xsd_dir: Path | None) -> Schemas:
    with WrongCall.instead_of(InvalidInput):
        return Schemas(xsd_dir)


def sources(suffixes: tuple[str, ...], config: Path | None = None) -> Sources:
    def limit() -> int:
        # Only now, since the settings are slow to import.
        from sfera.config import load_settings

        return load_settings(config).limits.push_bytes

    return Sources(suffixes, limit, warn)


def positive(value: float | None) -> float | None:
    """A typer callback for a factor, which may be `inf`."""
    if value is not None and not value > 0:
        raise typer.BadParameter("it must be above 0")
    return value


def seconds(value: float | None) -> float | None:
    """A typer callback for a time to wait."""
    if value is not None and not 0 < value <= 365 * DAY:
        raise typer.BadParameter("it must be a number of seconds above 0, and at most a year")
    return value

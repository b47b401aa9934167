"""Settings come from flags, then `SFERA_*` variables, then the TOML file, then defaults."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self, get_args, get_origin

from pydantic import BaseModel, Field, ValidationError, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from sfera.access.settings import AccessSettings, is_loopback
from sfera.access.tls import ServerTls
from sfera.failures import WrongCall
from sfera.files import file_errors
from sfera.gateway.planning.settings import PlanSettings, RegisterSettings
from sfera.gateway.settings import Rules, Section
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.door.settings import DoorSettings, DoorSetup
from sfera.mqtt.limits import BrokerLimits
from sfera.mqtt.mosquitto.provisioner import MosquittoSettings
from sfera.protocol.times import DAY
from sfera.protocol.topics import COMPANY_CODE

DEFAULT_DATA: Final = Path("sfera-data")
_PREFIX: Final = "SFERA_"
# Those of other commands, and those that Kubernetes makes up for a service whose name starts with sfera.
_OTHER_VARIABLES: Final = re.compile(
    r"SFERA_(CONFIG|URL|TOKEN|CA_FILE|(.*_)?SERVICE_(HOST|PORT).*|(GATEWAY_)?PORT|(.*_)?PORT_\d+_.*)"
)
# What each pattern among the settings and the commands' options asks for.
_PATTERNS: Final = {
    COMPANY_CODE.pattern: "a company code of four digits or capital letters, such as 0085",
    r"^[a-z]{2}$": "a language code of two small letters, such as en",
    r"^[\w-]{1,40}$": "1 to 40 letters, digits, _ or -",
    r"^[^/\x00-\x1f]{1,100}$": "1 to 100 characters, without / or control characters",
    r"^([^$+#\x00-\x1f][^+#\x00-\x1f]*)?$": "free of +, # and control characters, and not start with $",
    r"^/[^\s?#]*$": "a path that starts with /, such as /mqtt",
    r"^opc\.tcp://[^@\s/]+(/\S*)?$": "opc.tcp://host[:port][/path], without a user name or password",
}
# The door lets so much more pass than our limits, so that a message a little too large gets an answer.
_OVERSIZE: Final = 2**22

Port = Annotated[int, Field(ge=0, le=65535)]


class ConfigError(WrongCall):
    """Names the setting, where it was given, and what is wrong. It never quotes a value."""


class BrokerTls(Section):
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class ClockSettings(Section):
    follow_seconds: Annotated[float, Field(ge=0, le=366 * DAY)] = 900
    doubt_seconds: Annotated[float, Field(ge=0, le=366 * DAY)] = DAY


class Settings(Rules):
    data: Path = DEFAULT_DATA
    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    mqtt_port: Port = 1883
    ws_port: Port | None = None
    http_port: Port = 8080
    broker: str | None = Field(default=None, repr=False)
    # The embedded broker has one in any case.
    front_door: bool = False
    database: str | None = Field(default=None, repr=False)
    # Files that hold the passwords, so that the two URLs need not.
    broker_password_file: Path | None = None
    database_password_file: Path | None = None
    xsd_dir: Path | None = None
    no_auth: bool = False
    # Gateways with one name share the trains' messages between them.
    group: Annotated[str, Field(pattern=r"^[\w-]{1,40}$")] = "sfera-gateway"
    office_over_mqtt: bool = True
    feed_over_mqtt: bool = True
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "text", "json"] = "auto"
    clock: ClockSettings = ClockSettings()
    plans: PlanSettings = PlanSettings()
    digital_register: RegisterSettings | None = None
    access: AccessSettings = AccessSettings()
    tls: ServerTls | None = None
    broker_tls: BrokerTls = BrokerTls()
    door: DoorSettings = DoorSettings()
    embedded: BrokerLimits = BrokerLimits()
    mosquitto: MosquittoSettings | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.no_auth and not is_loopback(self.host):
            raise ValueError(f"--no-auth works only on loopback, and the host is {self.host}")
        if self.mosquitto and not self.broker:
            raise ValueError("[mosquitto] needs --broker")
        if self.mosquitto and self.front_door:
            raise ValueError("the front door checks tokens in place of [mosquitto]; choose one of them")
        return self

    @property
    def has_door(self) -> bool:
        """Whether `sfera serve` itself takes the devices' connections."""
        return self.front_door or not self.broker

    @property
    def door_setup(self) -> DoorSetup:
        return DoorSetup(
            host=self.host,
            mqtt_port=self.mqtt_port,
            ws_port=self.ws_port,
            tls=self.tls,
            company=self.company,
            prefix=self.topic_prefix,
            device_bytes=self.limits.message_bytes + _OVERSIZE,
            office_bytes=max(self.limits.push_bytes, self.limits.message_bytes) + _OVERSIZE,
            limits=self.embedded,
            door=self.door,
        )

    def outside_broker(self) -> BrokerAddress | None:
        """Raises ValueError."""
        if not self.broker:
            return None
        address = BrokerAddress.parse(self.broker, **self.broker_tls.model_dump())
        if self.broker_password_file is None:
            return address
        with file_errors(kind=ValueError):
            return replace(address, password=self.broker_password_file.read_text().strip())

    @property
    def rules(self) -> Rules:
        """Without tokens anyone can be any device, so a rate for each device would protect nothing."""
        if not self.no_auth or "messages_per_second" in self.limits.model_fields_set:
            return self
        return self.model_copy(update={"limits": self.limits.model_copy(update={"messages_per_second": 0})})


class _Environment(BaseSettings, Settings):  # type: ignore[misc]
    """Tells pydantic-settings which variables to read, and how."""


def load_settings(file: Path | None = None, **flags: Any) -> Settings:
    """Raises ConfigError. A flag that is None was not given."""
    sources = {
        str(file): {} if file is None else read_toml(file),
        "the environment": _read_environment(),
        "the command line": {name: value for name, value in flags.items() if value is not None},
    }
    merged: dict[str, Any] = {}
    for values in sources.values():
        merged = _overlay(merged, values)
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        errors = error.errors()
        # Pydantic also calls a list too short when it is only that its items were refused.
        holders = {each["loc"][:-1] for each in errors}
        causes = (each for each in errors if not (each["type"] == "too_short" and each["loc"] in holders))
        raise ConfigError(*(_describe(each, sources) for each in causes)) from None


def cause_of(error: Any) -> str:
    """One of pydantic's errors, with words in place of a regular expression."""
    if wanted := _PATTERNS.get(error.get("ctx", {}).get("pattern")):
        return f"it must be {wanted}"
    if error.get("type") == "tuple_type":
        return "it must be a list: values in [ ], or sections in [[ ]]"
    return str(error["msg"]).removeprefix("Value error, ")


def read_toml(file: Path) -> dict[str, Any]:
    with file_errors(file, ConfigError):
        return parse_toml(file.read_bytes(), file)


def parse_toml(data: bytes, file: Path) -> dict[str, Any]:
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{file}: {error}") from None


def _read_environment() -> dict[str, Any]:
    for variable in os.environ:
        name = variable.removeprefix(_PREFIX).lower().partition("__")[0]
        if (
            variable.startswith(_PREFIX)
            and name not in Settings.model_fields
            and not _OTHER_VARIABLES.fullmatch(variable)
        ):
            known = [_PREFIX + each.upper() for each in _variable_names(Settings)]
            raise ConfigError(f"{variable}: there is no such setting{_suggestion(variable, known)}")
    source = EnvSettingsSource(
        _Environment, env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True
    )
    try:
        return source()
    except SettingsError as error:
        raise ConfigError(f"{error}; a list or a whole section is written as JSON") from None


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    kinds = (annotation, *get_args(annotation))
    return [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]


def _variable_names(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        # A list of sections has no variable for each of their settings.
        if get_origin(field.annotation) is not tuple:
            for section in _sections_in(field.annotation):
                yield from (f"{name}__{inner}" for inner in _variable_names(section))


def _overlay(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for name, value in above.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = _overlay(merged[name], value) if both_tables else value
    return merged


def _describe(error: Any, sources: Mapping[str, Any]) -> str:
    path = error["loc"]
    cause = cause_of(error)
    if not path:
        return cause
    if error["type"] == "extra_forbidden":
        cause = f"there is no such setting{_suggestion(str(path[-1]), _names_beside(path))}"
    given = (
        name
        for name, values in reversed(list(sources.items()))
        if _has(values, path) or (_has(values, path[:-1]) and error["type"] == "missing")
    )
    return f"{'.'.join(map(str, path))} (in {next(given, 'the settings')}): {cause}"


def _has(values: Any, path: tuple[str | int, ...]) -> bool:
    try:
        for step in path:
            values = values[step]
    except (LookupError, TypeError):
        return False
    return True


def _names_beside(path: tuple[str | int, ...]) -> list[str]:
    model: type[BaseModel] = Settings
    for step in path[:-1]:
        if isinstance(step, str):
            model = _sections_in(model.model_fields[step].annotation)[0]
    return list(model.model_fields)


def _suggestion(name: str, known: list[str]) -> str:
    return "".join(f"; did you mean {close}?" for close in difflib.get_close_matches(name, known, 1))

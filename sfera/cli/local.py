"""How commands find a gateway, and a token for it, without being told.

A running gateway leaves its addresses in its data directory, beside the key that signs its tokens.
"""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Self

import httpx
import typer
from pydantic import BaseModel, ValidationError

from sfera.access.keys import KEY_FILE_NAME
from sfera.access.principal import Role, Scope
from sfera.access.settings import AccessSettings, is_loopback
from sfera.access.tls import client_context, pinned_context
from sfera.access.tokens import Authority
from sfera.cli.common import WRONG_CALL, fail
from sfera.config import ConfigError, Settings, load_settings

if TYPE_CHECKING:
    from sfera.service import Service

_FILE: Final = "gateway.json"

Config = Annotated[
    Path | None, typer.Option(envvar="SFERA_CONFIG", metavar="FILE", help="A TOML file of settings.")
]
Data = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The gateway's data directory, for its address and key. Default: ./sfera-data"
    ),
]
Url = Annotated[
    str | None, typer.Option("--url", envvar="SFERA_URL", metavar="URL", help="The gateway's HTTP address.")
]
Token = Annotated[
    str | None,
    typer.Option(
        envvar="SFERA_TOKEN",
        metavar="JWT",
        help="A token. Default: one made with the key in the data directory.",
        show_envvar=True,
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        envvar="SFERA_CA_FILE", metavar="FILE", help="The authority behind the server's certificate."
    ),
]


DatabaseUrl = Annotated[str | None, typer.Option(metavar="URL", help="postgresql://..., in place of SQLite.")]


def settings_or_exit(config: Path | None, **flags: Any) -> Settings:
    try:
        return load_settings(config, **flags)
    except ConfigError as error:
        fail(error, WRONG_CALL)


class Whereabouts(BaseModel):
    """Holds no secret."""

    url: str
    broker: str
    company: str
    topic_prefix: str
    no_auth: bool
    # Each token needs an account on the broker, which only the running gateway can make.
    provisions: bool
    access: AccessSettings
    certificate: str | None = None
    # A gateway has left this, so `url` is more than a guess.
    is_announced: bool = False

    @classmethod
    def of(cls, settings: Settings, url: str, broker: str) -> Self:
        key_file = (settings.access.key_file or settings.data / KEY_FILE_NAME).absolute()
        return cls(
            url=url,
            broker=broker,
            company=settings.company,
            topic_prefix=settings.topic_prefix,
            no_auth=settings.no_auth,
            provisions=settings.mosquitto is not None,
            access=settings.access.model_copy(update={"key_file": key_file, "providers": ()}),
            certificate=settings.tls.certificate() if settings.tls else None,
        )

    @classmethod
    @contextmanager
    def announced(cls, service: "Service") -> Iterator[None]:
        file = service.settings.data / _FILE
        with suppress(OSError):  # With PostgreSQL and a key from elsewhere, the directory need not exist.
            own = cls.of(service.settings, service.http_url, service.broker_url)
            own.is_announced = True
            file.write_text(own.model_dump_json(indent=2), encoding="utf-8")
        try:
            yield
        finally:
            with suppress(OSError):
                file.unlink()

    @classmethod
    def find(cls, data: Path | None, config: Path | None = None) -> Self:
        """Those of the gateway that runs on the data directory, or else what the settings say."""
        settings = settings_or_exit(config, data=data)
        with suppress(OSError, ValidationError):
            return cls.model_validate_json((settings.data / _FILE).read_bytes())
        secure = "s" if settings.tls else ""
        broker = settings.broker or f"mqtt{secure}://127.0.0.1:{settings.mqtt_port}"
        return cls.of(settings, f"http{secure}://127.0.0.1:{settings.http_port}", broker)

    def authority(self) -> Authority:
        """Raises ValueError if there is no key."""
        return Authority(self.access, Path(), create_key=False)

    def own_token(self, scope: Scope, ttl: float = 3600) -> str | None:
        """A token for this command's own use; None if none is needed or there is no key."""
        if self.no_auth or not (self.access.key_file and self.access.key_file.exists()):
            return None
        try:
            return self.authority().issue(scope, min(ttl, self.access.max_ttl_seconds), "local command").token
        except ValueError as error:
            fail(error, WRONG_CALL)


def back_office_client(
    where: Whereabouts, url: str | None, token: str | None, ca_file: Path | None = None
) -> httpx.Client:
    """A client for the gateway's HTTP interface, with the token given or else a local back office token."""
    try:
        pinned = None if url or ca_file else where.certificate
        verify = pinned_context(pinned) if pinned else client_context(ca_file)
        base = httpx.URL(url or where.url)
    except (ValueError, ssl.SSLError, httpx.InvalidURL) as error:
        fail(error, WRONG_CALL)
    if base.scheme not in ("http", "https"):
        fail("the gateway's address must start with http:// or https://", WRONG_CALL)
    is_local = is_loopback(base.host)
    # Whoever runs another host could use this token on the gateway here.
    if not token and (is_local or base.host == httpx.URL(where.url).host):
        token = where.own_token(Scope(Role.BACKOFFICE))
    if token and not (token.isascii() and token.strip().isprintable()):
        fail("that is not a token", WRONG_CALL)
    headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
    return httpx.Client(
        base_url=base,
        headers=headers,
        verify=verify,
        timeout=httpx.Timeout(600, connect=10),
        trust_env=not is_local,
    )


def call(client: httpx.Client, method: str, path: str, **options: Any) -> httpx.Response:
    """Ends the command if the gateway cannot be reached, or refuses the token."""
    try:
        response = client.request(method, path, **options)
    except httpx.HTTPError as error:
        address, cause = client.base_url.copy_with(userinfo=b""), str(error) or type(error).__name__
        untrusted = "CERTIFICATE_VERIFY_FAILED" in cause
        remedy = "--ca-file names its certificate's authority" if untrusted else "Is `sfera serve` running?"
        fail(f"cannot reach the gateway at {address}: {cause}. {remedy}")
    if response.status_code in (401, 403):
        fail(f"{problem_of(response)['detail']}. Give --token, or --data with the gateway's data directory")
    return response


def problem_of(response: httpx.Response) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        if "detail" in (problem := dict(response.json())):
            return problem
    return {"detail": f"the server answered {response.status_code} {response.reason_phrase}"}

"""Settings for tokens: ours, and those of outside identity providers."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from sfera.access.principal import Role
from sfera.protocol.times import DAY
from sfera.protocol.topics import COMPANY_CODE

# Public-key algorithms only: a key set is public, so a shared secret in it would let anyone sign.
Algorithm = Literal["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class ClaimNames(_Settings):
    """Where a token keeps each fact. `a.b` is the claim of that name, or else `b` inside `a`."""

    role: str = "role"
    company: str = "company"
    train: str = "train"
    device: str = "device"
    subject: str = "sub"
    token_id: str = "jti"


class ProviderSettings(_Settings):
    """`roles` maps the provider's role names to ours; the first entry that a token has counts.

    With `companies`, its tokens grant trains of those companies and nothing else, or the whole of such a
    company where `roles` says so.
    """

    issuer: str = Field(min_length=1)
    audience: str = Field(min_length=1)
    companies: tuple[Annotated[str, Field(pattern=COMPANY_CODE.pattern)], ...] | None = Field(
        default=None, min_length=1
    )
    jwks_url: str | None = None
    public_key_file: Path | None = None
    ca_file: Path | None = None
    algorithms: tuple[Algorithm, ...] = Field(default=("RS256", "ES256"), min_length=1)
    claims: ClaimNames = ClaimNames()
    roles: dict[str, Role] = {role.value: role for role in Role}
    refresh_seconds: float = Field(default=300, gt=0, le=DAY)
    timeout_seconds: float = Field(default=5, gt=0)

    @field_validator("jwks_url")
    @classmethod
    def _is_protected(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        if parts.username or parts.password:
            raise ValueError("a key set is public: its URL takes no user name or password")
        host = parts.hostname or ""
        if not (host and parts.scheme == "https") and not (parts.scheme == "http" and is_loopback(host)):
            raise ValueError("must be an https:// URL, or http:// on loopback")
        return url

    @model_validator(mode="before")
    @classmethod
    def _with_trains_only(cls, given: Any) -> Any:
        is_bound = isinstance(given, dict) and given.get("companies") is not None
        return {"roles": {Role.TRAIN.value: Role.TRAIN}} | given if is_bound else given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.jwks_url is None) == (self.public_key_file is None):
            raise ValueError("give either jwks_url or public_key_file")
        if self.companies and not set(self.roles.values()) <= {Role.TRAIN, Role.UNDERTAKING}:
            raise ValueError(
                "with companies, roles can map to train and undertaking, not backoffice or viewer"
            )
        return self


class AccessSettings(_Settings):
    """`key_file` replaces the key in the data directory; give several gateways the same one."""

    key_file: Path | None = None
    issuer: str = Field(default="sfera-gateway", min_length=1)
    audience: str = Field(default="sfera-gateway", min_length=1)
    ttl_seconds: int = Field(default=DAY, gt=0)
    max_ttl_seconds: int = Field(default=366 * DAY, gt=0, le=36600 * DAY)
    undertaking_ttl_seconds: int = Field(default=DAY, gt=0)
    providers: tuple[ProviderSettings, ...] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        issuers = [self.issuer, *(provider.issuer for provider in self.providers)]
        if len(set(issuers)) < len(issuers):
            raise ValueError("each provider needs an issuer of its own, other than the gateway's")
        if self.ttl_seconds > self.max_ttl_seconds:
            raise ValueError("ttl_seconds is above max_ttl_seconds")
        return self

"""Issuing, verifying and revoking tokens."""

import hashlib
import math
import secrets
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Final, Protocol

import jwt

from sfera.access.claims import account_name, is_token_id, principal_of, unverified, unwrap
from sfera.access.jwks import KeySet
from sfera.access.keys import KEY_FILE_NAME, signing_key
from sfera.access.principal import Principal, Role, Scope
from sfera.access.refusals import Unauthenticated
from sfera.access.settings import AccessSettings, ClaimNames

__all__ = ["EXPIRED", "REVOKED", "Authority", "IssuedToken", "MemoryRevocations", "Revocations"]

EXPIRED: Final = "the token has expired"
REVOKED: Final = "the token has been revoked"

_ALGORITHM: Final = "ES256"
_OUR_CLAIMS: Final = ClaimNames()
_OUR_ROLES: Final = {role.value: role for role in Role}
# For a token from a clock that runs ahead of ours. Expiry gets no such allowance.
_CLOCK_SKEW_SECONDS: Final = 60

# PyJWT's messages can quote parts of the token, so each of its errors gets a sentence of ours.
_REASONS: Final = {
    jwt.InvalidSignatureError: "the token's signature is wrong",
    jwt.InvalidAudienceError: "the token is meant for another audience",
    jwt.ExpiredSignatureError: EXPIRED,
    jwt.ImmatureSignatureError: "the token is not valid yet",
    jwt.MissingRequiredClaimError: "the token lacks an expiry or an audience",
}


class Revocations(Protocol):
    """Shared by all gateways. Called from several threads, never on the broker's loop; it may block."""

    def revoke(self, token_id: str, expires_at: float) -> None:
        """Idempotent. The identifier has at most 128 characters, and can be dropped after `expires_at`."""

    def is_revoked(self, token_id: str) -> bool: ...

    def revoked_ids(self) -> Collection[str]:
        """All that are still kept. Asked twice a second, to end live connections."""


class MemoryRevocations:
    """For a process without a database, such as one that only issues a token."""

    def __init__(self) -> None:
        self._ids: set[str] = set()

    def revoke(self, token_id: str, expires_at: float) -> None:
        self._ids.add(token_id)

    def is_revoked(self, token_id: str) -> bool:
        return token_id in self._ids

    def revoked_ids(self) -> Collection[str]:
        return self._ids.copy()


@dataclass(frozen=True, slots=True)
class IssuedToken:
    token: str = field(repr=False)
    principal: Principal


class Authority:
    """Safe to share between threads. Raises ValueError, naming the file, if a key cannot be used.

    With `create_key=False` a missing signing key is an error: a key made in a mistyped data directory
    would sign tokens that no gateway takes.
    """

    def __init__(
        self,
        settings: AccessSettings,
        data_dir: Path,
        revocations: Revocations | None = None,
        *,
        create_key: bool = True,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.settings = settings
        self.revocations = MemoryRevocations() if revocations is None else revocations
        self.clock = clock
        self._key = signing_key(settings.key_file or data_dir / KEY_FILE_NAME, create=create_key)
        self._public_key = self._key.public_key()
        # A fingerprint of all that decides whether a token is ours. It can be shown to anyone.
        point = self._public_key.public_numbers()
        facts = (point.x, point.y, settings.issuer, settings.audience)
        self.signer = hashlib.sha256(ascii(facts).encode()).hexdigest()[:16]
        self._providers = {one.issuer: (one, KeySet(one, clock)) for one in settings.providers}

    def issue(self, scope: Scope, ttl: float | None = None, subject: str | None = None) -> IssuedToken:
        """`subject` names the holder in the audit log. Raises ValueError for a `ttl` out of range."""
        ttl = self.settings.ttl_seconds if ttl is None else ttl
        if not 0 < ttl <= self.settings.max_ttl_seconds:
            raise ValueError(f"a token's lifetime must be from 1 to {self.settings.max_ttl_seconds} seconds")
        now = self.clock()
        claims = {
            "iss": self.settings.issuer,
            "aud": self.settings.audience,
            "sub": subject or str(scope),
            # It doubles as a client identifier on Mosquitto, and MQTT 3.1 allows those 23 characters.
            "jti": f"sfera-{secrets.token_hex(8)}",
            "iat": math.floor(now),
            "exp": math.ceil(now + ttl),
            **scope.names(),
        }
        token = jwt.encode(claims, self._key, _ALGORITHM)
        return IssuedToken(token, self._own_principal(token, claims))

    def _own_principal(self, token: str, claims: dict[str, Any]) -> Principal:
        return replace(principal_of(token, claims, _OUR_CLAIMS, _OUR_ROLES), signer=self.signer)

    def verify(self, password: str) -> Principal:
        """Takes a token, bare or wrapped. Raises Unauthenticated.

        It asks the revocation store and may fetch a provider's keys: keep it off an event loop.
        """
        principal = self.identify(password)
        if self.is_revoked(principal):
            raise Unauthenticated(REVOKED)
        return principal

    def is_revoked(self, principal: Principal) -> bool:
        """By its identifier, or by its user name on Mosquitto, which is all that the broker's log shows."""
        return any(map(self.revocations.is_revoked, {principal.token_id, account_name(principal.token_id)}))

    def identify(self, password: str) -> Principal:
        """As `verify`, but a revoked token passes too. For looking at a token that is to be revoked."""
        token = unwrap(password)
        header, claims = unverified(token)
        issuer = claims.get("iss")
        if issuer == self.settings.issuer:
            algorithm = _algorithm(header, [_ALGORITHM])
            _check(token, self._public_key, algorithm, self.settings.audience)
            principal = self._own_principal(token, claims)
        elif isinstance(issuer, str) and issuer in self._providers:
            provider, keys = self._providers[issuer]
            algorithm = _algorithm(header, provider.algorithms)
            _check(token, keys.key(header.get("kid"), algorithm), algorithm, provider.audience)
            principal = principal_of(token, claims, provider.claims, provider.roles)
        else:
            raise Unauthenticated("the token's issuer is not known here")
        if principal.expires_at <= self.clock():
            raise Unauthenticated(EXPIRED)
        return principal

    def may_fetch(self, password: str) -> bool:
        """Whether verifying this could have to wait for an identity provider."""
        if not self._providers:
            return False
        try:
            return bool(unverified(unwrap(password))[1].get("iss") != self.settings.issuer)
        except Unauthenticated:
            return False

    def revoke(self, token_id: str, expires_at: float | None = None) -> None:
        """Without `expires_at`, the revocation is kept for the longest lifetime that we issue.

        Raises ValueError for what cannot be an identifier, such as a whole token.
        """
        if not is_token_id(token_id):
            raise ValueError("that is not a token's identifier (its claim jti)")
        if expires_at is None:
            expires_at = self.clock() + self.settings.max_ttl_seconds + 1
        self.revocations.revoke(token_id, expires_at)


def _algorithm(header: dict[str, Any], allowed: Sequence[str]) -> str:
    algorithm = header.get("alg")
    if algorithm not in allowed:
        raise Unauthenticated(f"the token is not signed with {' or '.join(allowed)}")
    return str(algorithm)


def _check(token: str, key: Any, algorithm: str, audience: str) -> None:
    try:
        jwt.decode(
            token,
            key,
            [algorithm],
            {"require": ["exp", "aud"]},
            audience=audience,
            leeway=_CLOCK_SKEW_SECONDS,
        )
    except (jwt.PyJWTError, ValueError, TypeError, OverflowError) as error:
        reasons = (reason for kind, reason in _REASONS.items() if isinstance(error, kind))
        raise Unauthenticated(next(reasons, "the token is malformed")) from None

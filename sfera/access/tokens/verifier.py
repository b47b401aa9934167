"""Verifying tokens, which takes public keys only."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Final

from sfera.access.principal import Principal
from sfera.access.refusals import Unauthenticated
from sfera.access.settings import AccessSettings
from sfera.access.tokens.claims import unverified, unwrap
from sfera.access.tokens.grants import Trust, principal_of
from sfera.access.tokens.jwks import KeySet
from sfera.access.tokens.public_keys import PublicKey, as_pem, fits, read_public_keys
from sfera.access.tokens.revocations import Revocations
from sfera.access.tokens.signatures import EXPIRED, algorithm_of, is_signed

OUR_ALGORITHM: Final = "ES256"
REVOKED: Final = "the token has been revoked"


@dataclass(frozen=True, slots=True)
class _Issuer:
    name: str
    audience: str
    algorithms: Sequence[str]
    trust: Trust
    # For a provider that publishes its keys.
    key_set: KeySet | None = None


class Verifier:
    """Safe to share between threads. It fetches the key sets of providers that publish one, and knows
    no other key until `take_public_keys` gives it some."""

    # Set by whoever holds the signing key.
    signer = ""

    def __init__(
        self, settings: AccessSettings, revocations: Revocations, clock: Callable[[], float] = time.time
    ) -> None:
        self.settings = settings
        self.revocations = revocations
        self.clock = clock
        self._keys: dict[str, Sequence[PublicKey]] = {}
        self._issuers = {
            settings.issuer: _Issuer(settings.issuer, settings.audience, [OUR_ALGORITHM], Trust())
        }
        for one in settings.providers:
            key_set = KeySet(one.jwks_url, one, clock) if one.jwks_url else None
            self._issuers[one.issuer] = _Issuer(
                one.issuer, one.audience, one.algorithms, Trust.of(one), key_set
            )

    def public_keys(self) -> dict[str, list[str]]:
        """In PEM, for each issuer that publishes no key set."""
        return {name: list(map(as_pem, keys)) for name in self._issuers if (keys := self._keys_of(name))}

    def take_public_keys(self, keys: Mapping[str, Sequence[str]]) -> None:
        """Replaces all keys with another's `public_keys`. Raises ValueError, and then keeps the old ones."""
        taken: dict[str, Sequence[PublicKey]] = {}
        for name, pems in keys.items():
            try:
                taken[name] = [key for pem in pems for key in read_public_keys(pem.encode())]
            except ValueError as error:
                raise ValueError(f"a key of the issuer {name}: {error}") from None
        self._keys = taken

    def _keys_of(self, issuer: str) -> Sequence[PublicKey]:
        return self._keys.get(issuer, ())

    def verify(self, password: str) -> Principal:
        """Takes a token, bare or wrapped. Raises Unauthenticated.

        It asks the revocation store and may fetch a provider's keys: keep it off an event loop.
        """
        principal = self.identify(password)
        self.confirm(principal)
        return principal

    def confirm(self, principal: Principal) -> None:
        """For a call that lasts. Raises Unauthenticated once its token has expired or been revoked."""
        if principal.expires_at <= self.clock():
            raise Unauthenticated(EXPIRED)
        if self.is_revoked(principal):
            raise Unauthenticated(REVOKED)

    def is_revoked(self, principal: Principal) -> bool:
        return not self.revocations.revoked_ids().isdisjoint(principal.revocation_ids)

    def identify(self, password: str) -> Principal:
        """As `verify`, but a revoked token passes too. For looking at a token that is to be revoked."""
        token = unwrap(password)
        header, claims = unverified(token)
        issuer = self._issuer_of(claims)
        self._check(token, header, claims, issuer)
        principal = principal_of(token, claims, issuer.trust)
        if principal.expires_at <= self.clock():
            raise Unauthenticated(EXPIRED)
        return replace(principal, signer=self.signer) if issuer.name == self.settings.issuer else principal

    def may_fetch(self, password: str) -> bool:
        """Whether verifying this could have to wait for an identity provider."""
        if not any(provider.jwks_url for provider in self.settings.providers):
            return False
        try:
            return self._issuer_of(unverified(unwrap(password))[1]).key_set is not None
        except Unauthenticated:
            return False

    def _issuer_of(self, claims: Mapping[str, Any]) -> _Issuer:
        name = claims.get("iss")
        if not isinstance(name, str):
            raise Unauthenticated(
                "the token's issuer is not known here: its claim 'iss' must be there, as a text"
            )
        if name in self._issuers:
            return self._issuers[name]
        # Strangers are not told who is registered, but a slip of case or of a last slash is pointed out.
        near = (known for known in self._issuers if known.lower().rstrip("/") == name.lower().rstrip("/"))
        expected = next(map(repr, near), "the gateway's or that of a registered provider")
        raise Unauthenticated(
            f"the token's issuer is not known here: its claim 'iss' must be exactly {expected}"
        )

    def _check(
        self, token: str, header: Mapping[str, Any], claims: Mapping[str, Any], issuer: _Issuer
    ) -> None:
        algorithm = algorithm_of(header, issuer.algorithms)
        signed = partial(is_signed, token, claims, algorithm, issuer.audience, self.clock())
        if issuer.key_set:
            if not issuer.key_set.has_key(header.get("kid"), algorithm, signed):
                raise Unauthenticated(
                    "the token's signature is wrong, or its key (header 'kid') "
                    "is not among those known of its identity provider"
                )
            return
        # `kid` and `x5t#S256` are optional, and a bare key has neither, so every key is tried.
        keys = [key for key in self._keys_of(issuer.name) if fits(key, algorithm)]
        if not keys:
            raise Unauthenticated(
                f"the token's signature cannot be checked: its issuer has no {algorithm} key here"
            )
        if not any(map(signed, keys)):
            raise Unauthenticated("the token's signature is wrong: it fits no key that its issuer has here")

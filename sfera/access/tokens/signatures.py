"""A token's signature and its registered claims [RFC 7519, 4.1], with a cause for each refusal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Final

import jwt
from jwt.exceptions import InvalidJTIError, InvalidSubjectError

from sfera.access.refusals import Unauthenticated
from sfera.access.tokens.public_keys import PublicKey

EXPIRED: Final = "the token has expired"

# For a token from a clock that runs ahead of ours.
_CLOCK_SKEW_SECONDS: Final = 60


def algorithm_of(header: Mapping[str, Any], allowed: Sequence[str]) -> str:
    """Raises Unauthenticated."""
    algorithm = header.get("alg")
    if algorithm not in allowed:
        raise Unauthenticated(f"the token is not signed with {' or '.join(allowed)} (header 'alg')")
    return str(algorithm)


def is_signed(
    token: str,
    claims: Mapping[str, Any],
    algorithm: str,
    audience: str,
    now: float,
    key: PublicKey | jwt.PyJWK,
) -> bool:
    """Whether this key signed it. If so, raises Unauthenticated for a registered claim that fails.

    Times are compared with `now`, where PyJWT would ask the machine's clock. The caller checks `exp`.
    """
    try:
        jwt.decode(token, key, [algorithm], {"require": ["exp", "aud"]}, audience=audience, leeway=math.inf)
    except (jwt.InvalidSignatureError, jwt.InvalidKeyError):
        return False
    except (jwt.PyJWTError, ValueError, TypeError, OverflowError) as error:
        raise Unauthenticated(_cause(error, claims, audience)) from None
    for name in ("nbf", "iat"):
        if (_seconds(claims.get(name)) or 0) > now + _CLOCK_SKEW_SECONDS:
            raise Unauthenticated(
                f"the token is not valid yet: its claim {name!r}, in seconds since 1970, "
                f"must be at most {_CLOCK_SKEW_SECONDS} seconds ahead of the time here"
            )
    return True


def _cause(error: Exception, claims: Mapping[str, Any], audience: str) -> str:
    """PyJWT's messages can quote parts of the token, so each of its errors gets a sentence of ours."""
    times = {name: _seconds(claims[name]) for name in ("exp", "nbf", "iat") if name in claims}
    match error:
        case jwt.MissingRequiredClaimError(claim="aud"):
            return f"the token lacks an audience: its claim 'aud' must be or list {audience!r}"
        case jwt.MissingRequiredClaimError():
            return "the token lacks an expiry: its claim 'exp' must give one, in seconds since 1970"
        case jwt.InvalidAudienceError():
            return f"the token is meant for another audience: its claim 'aud' must be or list {audience!r}"
        case InvalidSubjectError():
            return "the token is malformed: its claim 'sub' must be a text"
        case InvalidJTIError():
            return "the token is malformed: its claim 'jti' must be a text"
    for name, seconds in times.items():
        if seconds is None:
            return f"the token is malformed: its claim {name!r} must be a number of seconds since 1970"
    return "the token is malformed"


def _seconds(value: Any) -> int | None:
    try:
        return int(value)
    except (ValueError, TypeError, OverflowError):
        return None

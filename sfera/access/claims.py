"""Reading a token: its wrapping as a password, its claims, and the principal that they describe."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any, Final

import jwt

from sfera.access.principal import Principal, Role, Scope
from sfera.access.refusals import Unauthenticated, redact
from sfera.access.settings import ClaimNames

__all__ = [
    "OUR_TOKEN_ID",
    "account_name",
    "is_token_id",
    "looks_like_token",
    "principal_of",
    "unverified",
    "unwrap",
    "wrap",
]

OUR_TOKEN_ID: Final = re.compile(r"sfera-[0-9a-f]{16}")

# A wrapping, the start of a header or of claims, or a signature.
_PIECE_OF_TOKEN: Final = re.compile(r"^(?:OAUTH~|OPENID~)|(?:^|[\s.~'\"])eyJ|\.[\w-]{86}", re.ASCII)
_MAX_LENGTH: Final = 32_768
_MAX_TOKEN_ID: Final = 128
_LAST_TIME: Final = 253402300799  # The end of the year 9999.


def unwrap(password: str) -> str:
    """The token in `<jwt>`, `OAUTH~<profile>~<jwt>` or `OPENID~<profile>~~<jwt>`."""
    match password.strip().split("~"):
        case ["OAUTH", _, token] | ["OPENID", _, "", token] | [token]:
            return token
    raise Unauthenticated("the password is neither a token, OAUTH~profile~token nor OPENID~profile~~token")


def wrap(token: str, form: str) -> str:
    """`form` is what stands before the token: nothing, `OAUTH~<profile>~` or `OPENID~<profile>~~`."""
    match form.split("~"):
        case [""] | ["OAUTH", _, ""] | ["OPENID", _, "", ""]:
            return form + token
    raise ValueError("a password's wrapping is empty, OAUTH~profile~ or OPENID~profile~~")


def unverified(token: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Header and claims as they stand, which nobody has vouched for. Raises Unauthenticated."""
    if not token:
        raise Unauthenticated("no token was given")
    if len(token) > _MAX_LENGTH:
        raise Unauthenticated(f"the token is longer than {_MAX_LENGTH} characters")
    try:
        parts = jwt.decode_complete(token, options={"verify_signature": False})
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise Unauthenticated("the token is not a JWT") from None
    return parts["header"], parts["payload"]


def is_token_id(text: str) -> bool:
    return 0 < len(text) <= _MAX_TOKEN_ID and text.isprintable()


def looks_like_token(text: str) -> bool:
    """Whether this is evidently a token, or a piece of one, rather than an identifier."""
    return len(text) > _MAX_TOKEN_ID or _PIECE_OF_TOKEN.search(text) is not None


def account_name(token_id: str) -> str:
    """A token's user name and client identifier on Mosquitto. For our tokens it is the `jti`."""
    if OUR_TOKEN_ID.fullmatch(token_id):
        return token_id
    return f"sfera-{hashlib.sha256(token_id.encode(errors='replace')).hexdigest()[:16]}"


def principal_of(
    token: str, claims: Mapping[str, Any], names: ClaimNames, roles: Mapping[str, Role]
) -> Principal:
    """For a token whose signature is good. Raises Unauthenticated if it grants nothing."""
    try:
        scope = _scope(claims, names, roles)
        subject = redact(_text(claims, names.subject) or "") or str(scope)
        token_id = _text(claims, names.token_id)
    except ValueError as error:
        raise Unauthenticated(f"the token grants nothing: {error}") from None
    if token_id is None or not is_token_id(token_id):
        # Without the signature: anyone can turn an ECDSA signature into a second valid one.
        token_id = hashlib.sha256(token.rpartition(".")[0].encode()).hexdigest()
    return Principal(scope, subject, token_id, min(int(claims["exp"]), _LAST_TIME))


def _scope(claims: Mapping[str, Any], names: ClaimNames, roles: Mapping[str, Role]) -> Scope:
    # A token that names a train is for that train, whatever else its holder is.
    if (train := _text(claims, names.train)) is not None:
        return Scope(Role.TRAIN, _text(claims, names.company), train, _text(claims, names.device))
    held = _claim(claims, names.role)
    if not isinstance(held, list):
        held = [held, *held.split()] if isinstance(held, str) else []
    role = next((ours for theirs, ours in roles.items() if theirs in held), None)
    if role is None:
        raise ValueError(f"it has no claim {names.train!r}, and no known role in {names.role!r}")
    return Scope(role, _text(claims, names.company) if role in (Role.TRAIN, Role.UNDERTAKING) else None)


def _claim(claims: Mapping[str, Any], name: str) -> object:
    if name in claims:
        return claims[name]
    outer, _, inner = name.partition(".")
    return _claim(claims[outer], inner) if inner and isinstance(claims.get(outer), dict) else None


def _text(claims: Mapping[str, Any], name: str) -> str | None:
    value = _claim(claims, name)
    if value is not None and type(value) not in (str, int):
        raise ValueError(f"its claim {name!r} is not a single text")
    return None if value is None else str(value)

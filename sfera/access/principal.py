"""Whom a token speaks for."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Final

from sfera.protocol.topics import is_level

__all__ = ["Principal", "Role", "Scope"]

_MAX_LEVEL: Final = 200


class Role(StrEnum):
    TRAIN = "train"
    UNDERTAKING = "undertaking"
    BACKOFFICE = "backoffice"
    VIEWER = "viewer"


# What each role must name, and what it may name besides.
_NAMES: Final = {
    Role.TRAIN: ({"company", "train"}, {"device"}),
    Role.UNDERTAKING: ({"company"}, set()),
    Role.BACKOFFICE: (set(), set()),
    Role.VIEWER: (set(), set()),
}


@dataclass(frozen=True, slots=True)
class Scope:
    """Company, train and device are topic levels, as in `TrainKey`. Raises ValueError with the cause."""

    role: Role
    company: str | None = None
    train: str | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        required, optional = _NAMES[self.role]
        for name, value in ("company", self.company), ("train", self.train), ("device", self.device):
            if value is None:
                if name in required:
                    raise ValueError(f"a token of the role {self.role} needs a {name}")
            elif name not in required | optional:
                raise ValueError(f"a token of the role {self.role} cannot name a {name}")
            elif not is_level(value) or len(value) > _MAX_LEVEL:
                raise ValueError(
                    f"the {name} must be one topic level: 1 to {_MAX_LEVEL} characters, "
                    "without /, +, # or control characters"
                )

    def names(self) -> dict[str, str]:
        """The role, and whichever of company, train and device are given."""
        names = {"role": str(self.role), "company": self.company, "train": self.train, "device": self.device}
        return {name: value for name, value in names.items() if value is not None}

    def __str__(self) -> str:
        return "/".join(self.names().values())


@dataclass(frozen=True, slots=True)
class Principal:
    """What a verified token says. It holds no secret, and may be logged."""

    scope: Scope
    subject: str
    token_id: str
    expires_at: float
    # `Authority.signer` for one of our tokens; empty for a provider's.
    signer: str = field(default="", compare=False)

    def __str__(self) -> str:
        return self.subject if self.subject == str(self.scope) else f"{self.subject} ({self.scope})"

    @property
    def holder(self) -> str:
        """The same for a token and its renewal, and never for two different scopes."""
        return str(self.scope) if self.scope.role == Role.TRAIN else f"{self.scope}#{self.subject}"

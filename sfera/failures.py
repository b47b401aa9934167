"""Why a job for the user cannot be done, in words for the user."""

from collections.abc import Iterator
from contextlib import contextmanager


class Failure(Exception):
    """No ValueError, so that it passes the handlers of bad input on its way out. Each argument is a line."""

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))

    @classmethod
    @contextmanager
    def instead_of(cls, *kinds: type[Exception]) -> Iterator[None]:
        try:
            yield
        except kinds as error:
            raise cls(error) from None


class WrongCall(Failure):
    """The fault is in what was asked for: an option, a setting or a path."""

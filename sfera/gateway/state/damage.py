"""Stored data that cannot be read back."""

from collections.abc import Callable
from typing import TypeVar

from sfera.gateway.state.storage import StoreDown

T = TypeVar("T")


class Damaged(StoreDown):
    """The unit of work met damage, and would again. Others, which need other data, can still succeed."""


def stored(what: str, decode: Callable[[bytes], T]) -> Callable[[bytes], T]:
    """`decode` for bytes that come from the store, where a fault is damage and not somebody's input."""

    def checked(data: bytes) -> T:
        try:
            return decode(data)
        except Exception as error:
            raise Damaged(f"{what} cannot be decoded ({type(error).__name__})") from None

    return checked

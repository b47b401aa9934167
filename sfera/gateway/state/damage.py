"""Stored data that cannot be read back."""

from sfera.gateway.state.storage import StoreDown


class Damaged(StoreDown):
    """The unit of work met damage, and would again. Others, which need other data, can still succeed."""

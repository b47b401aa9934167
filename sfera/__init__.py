"""A SFERA client for apps and tests. See docs/app-developers.md.

The names are imported on first use, so that the `sfera` command and the pytest plugin start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sfera.onboard.device import Device
    from sfera.onboard.errors import BrokerError, ErrorReply, HandshakeRejected, NoReply, SferaError
    from sfera.onboard.journey import Journey
    from sfera.onboard.model import Event, StatusReport

__all__ = [
    "BrokerError",
    "Device",
    "ErrorReply",
    "Event",
    "HandshakeRejected",
    "Journey",
    "NoReply",
    "SferaError",
    "StatusReport",
]

_MODULES = {"Device": "device", "Journey": "journey", "Event": "model", "StatusReport": "model"}

if not TYPE_CHECKING:  # A type checker would take any misspelt name for one of these.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"sfera.onboard.{_MODULES.get(name, 'errors')}"), name)

"""A door without a gateway in its process. It has no database and no signing key."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final

from sfera.access.settings import AccessSettings
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.door.brokers import OutsideBroker
from sfera.mqtt.door.door import Door
from sfera.mqtt.door.key_client import BriefedVerifier, KeyClient
from sfera.mqtt.door.settings import DoorSetup

# So that an open port means, as a rule, that devices are admitted.
_BRIEFING_PATIENCE: Final = 5


@contextmanager
def door_alone(
    setup: DoorSetup,
    broker: BrokerAddress,
    access: AccessSettings,
    asks_for_tokens: bool,
    clock: Callable[[], float] = time.time,
) -> Iterator[Door]:
    """Raises what entering a `Door` does."""
    verifier = BriefedVerifier(access, clock)
    key_client = KeyClient(broker, setup.prefix, verifier)
    with key_client.running():
        if asks_for_tokens:
            verifier.is_briefed.wait(_BRIEFING_PATIENCE)
        behind = OutsideBroker(broker, setup.prefix)
        with Door(setup, behind, verifier if asks_for_tokens else None, key_client.record) as door:
            yield door

"""Which client gets which message.

amqtt tries every subscription on every message, delivers once for each that matches, and at the
subscription's QoS whatever the sender's. paho's prefix tree does the matching here.
"""

from dataclasses import dataclass, field
from typing import Any, Final

from paho.mqtt.matcher import MQTTMatcher

from sfera.mqtt.amqtt_fixes.admission import Rights
from sfera.mqtt.amqtt_fixes.outbox import Outbox, Share

MAX_TOPIC_BYTES: Final = 2048
_MAX_LEVELS: Final = 64  # The tree is searched by recursion.


@dataclass(eq=False, slots=True)
class Client:
    """What we keep beside one of amqtt's sessions, and for as long."""

    rights: Rights
    outbox: Outbox
    share: Share
    filters: set[str] = field(default_factory=set)
    unreleased: set[int] = field(default_factory=set)  # Its QoS 2 packets that were passed on already.


def is_filter(text: str) -> bool:
    """[MQTT-4.7.1], and within our limits."""
    *levels, last = text.split("/")
    return (
        0 < len(text.encode()) <= MAX_TOPIC_BYTES
        and len(levels) < _MAX_LEVELS
        and "\0" not in text
        and "#" not in levels
        and not any(len(level) > 1 and ("+" in level or "#" in level) for level in (*levels, last))
    )


def is_topic(text: str) -> bool:
    return "+" not in text and "#" not in text and not text.startswith("$") and is_filter(text)


class Subscriptions:
    def __init__(self) -> None:
        self._tree: Any = MQTTMatcher()  # type: ignore[no-untyped-call]

    def add(self, client: Client, topic_filter: str, qos: int) -> None:
        try:
            self._tree[topic_filter][client] = qos
        except KeyError:
            self._tree[topic_filter] = {client: qos}
        client.filters.add(topic_filter)

    def remove(self, client: Client, topic_filter: str) -> None:
        if topic_filter in client.filters:
            client.filters.remove(topic_filter)
            del self._tree[topic_filter][client]
            if not self._tree[topic_filter]:
                del self._tree[topic_filter]

    def receivers(self, topic: str) -> dict[Client, int]:
        """Each with the highest QoS among its filters that match [MQTT-3.3.5-1]."""
        found: dict[Client, int] = {}
        for subscribers in self._tree.iter_match(topic):
            for client, qos in subscribers.items():
                found[client] = max(qos, found.get(client, 0))
        return found

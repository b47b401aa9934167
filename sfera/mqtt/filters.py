"""Topic names and topic filters [MQTT 5, 4.7], within our limits."""

import re
from collections.abc import Iterator
from typing import Any, Final, Generic, TypeVar

from paho.mqtt.matcher import MQTTMatcher

T = TypeVar("T")

MAX_TOPIC_BYTES: Final = 2048
_MAX_LEVELS: Final = 64  # The tree is searched by recursion.
# RabbitMQ and NATS read these as wildcards, also between dots.
_FOREIGN_WILDCARD: Final = re.compile(r"(?:^|[/.])[*>](?:$|[/.])")


def is_filter(text: str) -> bool:
    *levels, last = text.split("/")
    return (
        0 < len(text.encode()) <= MAX_TOPIC_BYTES
        and len(levels) < _MAX_LEVELS
        and "#" not in levels
        and not any(len(level) > 1 and ("+" in level or "#" in level) for level in (*levels, last))
    )


def is_topic(text: str) -> bool:
    return not has_wildcard(text) and not text.startswith("$") and is_filter(text)


def has_wildcard(text: str) -> bool:
    return "+" in text or "#" in text


def has_foreign_wildcard(text: str) -> bool:
    return _FOREIGN_WILDCARD.search(text) is not None


class FilterTree(Generic[T]):
    """A value for each filter, found by topic. paho's prefix tree does the matching."""

    def __init__(self) -> None:
        self._tree: Any = MQTTMatcher()  # type: ignore[no-untyped-call]

    def get(self, topic_filter: str) -> T | None:
        try:
            value: T = self._tree[topic_filter]
        except KeyError:
            return None
        return value

    def put(self, topic_filter: str, value: T) -> None:
        self._tree[topic_filter] = value

    def remove(self, topic_filter: str) -> None:
        del self._tree[topic_filter]

    def matching(self, topic: str) -> Iterator[T]:
        found: Iterator[T] = self._tree.iter_match(topic)
        return found

"""The devices of a replay on the broker: their fresh identifiers, and all that reaches them."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import TypeVar

from sfera.mqtt.address import BrokerAddress
from sfera.onboard.channel import listening_topics
from sfera.onboard.radio import Radio
from sfera.onboard.replay.message import UUID, Content, Message
from sfera.protocol import topics
from sfera.protocol.messages import REPLY, new_message_id
from sfera.protocol.recording import Recorded

T = TypeVar("T")


class Stage(ExitStack):
    """`address_for` gives the broker with the token for an undertaking. `connect` raises BrokerError."""

    def __init__(self, prefix: str, keep_devices: bool, timeout: float) -> None:
        super().__init__()
        self._prefix, self._keep_devices, self._timeout = prefix, keep_devices, timeout
        self._radios: dict[str, Radio] = {}
        # Recorded identifier to fresh one, and back. What was the same stays the same.
        self._fresh: dict[str, str] = {}
        self._recorded: dict[str, str] = {}
        self._replies: dict[tuple[topics.Topic, str | None], list[Content]] = {}
        self._news = threading.Condition()
        # The ground's events and requests that no step has claimed, by the topic that they came on.
        self.unasked: defaultdict[topics.Topic, list[Content]] = defaultdict(list)

    def connect(self, messages: Iterable[Message], address_for: Callable[[str], BrokerAddress]) -> None:
        devices = dict.fromkeys(self.live(each.topic) for each in messages if each.is_from_device)
        addresses = {company: address_for(company) for company in {each.company for each in devices}}
        # One connection for each token, since Mosquitto allows no second.
        for address in set(addresses.values()):
            own = [each for each in devices if addresses[each.company] == address]
            filters = dict.fromkeys(name for each in own for name in listening_topics(each, self._prefix))
            radio = self.enter_context(Radio(address, list(filters), self._receive, timeout=self._timeout))
            self._radios |= {each.company: radio for each in own}

    def _freshened(self, recorded: str) -> str:
        if recorded not in self._fresh:
            self.equate(recorded, new_message_id())
        return self._fresh[recorded]

    def equate(self, recorded: str, fresh: str) -> None:
        self._fresh[recorded], self._recorded[fresh] = fresh, recorded

    def as_fresh(self, recorded: str | None) -> str | None:
        return self._fresh.get(recorded or "")

    def as_recorded(self, fresh: str) -> str:
        return self._recorded.get(fresh, fresh)

    def live(self, topic: topics.Topic) -> topics.Topic:
        if self._keep_devices or topic.device is None:
            return topic
        return topic._replace(device=self._freshened(topic.device))

    def send(self, message: Message) -> list[Content]:
        """Gives the list in which its replies gather."""
        topic = self.live(message.topic)

        def new_value(name: str, old: str) -> str:
            # An identifier that is not valid stays, so that the message is as wrong as it was.
            if name == "message_ID" and UUID.fullmatch(old):
                return self._freshened(old.lower())
            if name == "correlation_ID":
                return self._fresh.get(old.lower(), old)
            if name == "sourceDevice" and old == message.topic.device:
                return str(topic.device)
            return old

        sent = Content(message.content.rewritten(new_value))
        replies: list[Content] = []
        if sent.kind != REPLY:
            with self._news:
                self._replies[topic, None] = self._replies[topic, sent.identifier()] = replies
        self._radios[topic.company].publish(topic.name(self._prefix), sent.payload, message.qos)
        return replies

    def _receive(self, recorded: Recorded) -> None:
        if (topic := topics.parse_topic(recorded.topic, self._prefix)) is None:
            return
        content = Content(recorded.payload)
        with self._news:
            if topic.channel == topics.G2B and (content.kind == REPLY or content.direction is None):
                key = topic._replace(channel=topics.B2G), content.identifier("correlation_ID")
                self._replies.get(key, []).append(content)
            else:
                self.unasked[topic].append(content)
            self._news.notify_all()

    def wait(self, find: Callable[[], T], timeout: float) -> T:
        """What `find` gives once that is true, or at the time-out."""
        with self._news:
            return self._news.wait_for(find, timeout)

"""Since when a connection has heard all that is published for its trains.

A line is such an unbroken stretch. Its name goes to the gateway with each message of the device, and in a
notice when the device begins to listen, since it may then say nothing. A line is named when the gateway
first hears of it, so a burst of changes makes one name. A resumed session goes on with the line that it had.
"""

import asyncio
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Final

from sfera.access.policy import covers
from sfera.mqtt.door.device.rights import Rights
from sfera.mqtt.filters import has_wildcard
from sfera.mqtt.marks import UserProperty, with_line
from sfera.protocol.packets import SAME_LINE
from sfera.protocol.topics import B2G, EVENT, G2B, Topic, parse_topic

# What is beyond these counts as not heard.
_DEVICES_OF_A_TRAIN: Final = 16
_WIDE_FILTERS: Final = 20

# Takes the device's B2G topic and its marks.
Notify = Callable[[str, list[UserProperty]], None]


class _Hears(IntEnum):
    NOT_ALL_EVENTS = 0
    EVENTS = 1
    EVERYTHING = 2


# How long a notice waits for the rest of a burst of subscriptions, in seconds.
_WAIT: Final = {_Hears.EVENTS: 0.45, _Hears.EVERYTHING: 0.1}


@dataclass(slots=True)
class _Device:
    hears: _Hears
    # None if no token of the connection has been good for speaking as this device.
    marks: list[UserProperty] | None = None


@dataclass(eq=False, slots=True)
class _Train:
    events: Topic
    # None while the gateway has not heard of the line.
    line: str | None
    # A kept session's filters are not known here, and are taken to be the usual ones.
    is_assumed: bool
    # Those at the broker that name this train, each with the device that it names.
    filters: dict[str, str | None] = field(default_factory=dict)
    devices: dict[str, _Device] = field(default_factory=dict)
    notice: asyncio.TimerHandle | None = None

    def cancel_notice(self) -> None:
        if self.notice:
            self.notice.cancel()
            self.notice = None


class Listening:
    """Tell it of each filter that the broker grants or ends, and `settle` when the device has its answer.

    It remembers `limit` trains. `notify` is the relay's to set.
    """

    __slots__ = (
        "_first_line",
        "_is_assumed",
        "_limit",
        "_prefix",
        "_rights",
        "_touched",
        "_trains",
        "_wide",
        "notify",
    )

    def __init__(self, rights: Rights, prefix: str, limit: int, is_resumed: bool) -> None:
        self.notify: Notify = lambda *_: None
        self._rights, self._prefix, self._limit = rights, prefix, limit
        # What a train starts with.
        self._first_line, self._is_assumed = SAME_LINE if is_resumed else None, is_resumed
        # By major, company and train.
        self._trains: dict[tuple[str, str, str], _Train] = {}
        self._wide: list[str] = []
        # For each, whether a filter was granted.
        self._touched: dict[_Train, bool] = {}

    def granted(self, topic_filter: str, qos: int) -> None:
        if topic := self._named_by(topic_filter):
            trains = [self._train(topic)]
            trains[0].filters[topic_filter] = topic.device
        else:
            if topic_filter not in self._wide and len(self._wide) < _WIDE_FILTERS:
                self._wide.append(topic_filter)
            trains = self._within(topic_filter)
            self._first_line = self._first_line if qos else None
        for train in trains:
            self._touched[train] = True
            if not qos and train.line == SAME_LINE:  # The broker keeps nothing at QoS 0.
                train.line = None

    def ended(self, topic_filter: str, *, is_replaced: bool = False) -> None:
        """`is_replaced`: another filter was in its place before it went."""
        if topic := self._named_by(topic_filter):
            trains = [self._train(topic)]
            trains[0].filters.pop(topic_filter, None)
        else:
            self._wide = [each for each in self._wide if each != topic_filter]
            trains = self._within(topic_filter)
            if not is_replaced:
                self._first_line, self._is_assumed = None, False
        for train in trains:
            self._touched.setdefault(train, False)
            if not is_replaced:
                train.line, train.is_assumed = None, False

    def settle(self) -> None:
        touched, self._touched = self._touched, {}
        for train, has_gained in touched.items():
            self._review(train)
            most = max((each.hears for each in train.devices.values() if each.marks), default=0)
            # One that only gives up filters, and no longer hears everything, is about to leave.
            if train.line is None and most >= (_Hears.EVENTS if has_gained else _Hears.EVERYTHING):
                train.cancel_notice()
                wait = _WAIT[_Hears(most)]
                train.notice = asyncio.get_running_loop().call_later(wait, self._announce, train)

    def _review(self, train: _Train) -> None:
        before, train.devices = train.devices, {}
        unknown = _Device(_Hears.EVERYTHING if train.is_assumed else _Hears.NOT_ALL_EVENTS)
        names = dict.fromkeys([*before, *filter(None, train.filters.values())])
        for name in list(names)[:_DEVICES_OF_A_TRAIN]:
            device, earlier = self._device(train, name), before.get(name, unknown)
            device.marks = device.marks or earlier.marks
            if device.hears != earlier.hears:
                train.line = None
            if device.hears:
                train.devices[name] = device

    def line(self, name: str) -> str | None:
        """For a message that the device publishes on this topic. A notice that is due goes first."""
        topic = parse_topic(name, self._prefix)
        if topic is None or topic.channel != B2G or topic.device is None:
            return None
        train = self._trains.get(_key(topic))
        if train is None and (self._wide or self._is_assumed):
            train = self._train(topic)
        if train is None:
            return None
        if topic.device not in train.devices:
            if len(train.devices) >= _DEVICES_OF_A_TRAIN:
                return None
            if not (device := self._device(train, topic.device)).hears:
                return None
            train.devices[topic.device] = device
        if train.notice:
            self._announce(train)
        return _line_of(train)

    def missed(self, name: str) -> None:
        """A message on this topic does not reach the device. A notice now could bring it again for ever."""
        topic = parse_topic(name, self._prefix)
        if topic and topic.channel != B2G and (self._first_line or _key(topic) in self._trains):
            self._train(topic).line = None

    def came_at_qos_0(self, name: str) -> None:
        """This shows that a resumed session has not kept the events of that train."""
        if (topic := parse_topic(name, self._prefix)) and topic.channel == EVENT:
            train = self._trains.get(_key(topic))
            if (train.line if train else self._first_line) == SAME_LINE:
                self.missed(name)

    def close(self, is_kept: bool) -> None:
        """A session that `is_kept` will go on with the last line that the gateway has heard of."""
        for train in self._trains.values():
            train.cancel_notice()
            if is_kept and train.line is None:
                self._announce(train)

    def _announce(self, train: _Train) -> None:
        train.cancel_notice()
        for name, device in train.devices.items():
            if device.marks:
                self.notify(self._topic(train, B2G, name), with_line(device.marks, _line_of(train)))

    def _device(self, train: _Train, name: str) -> _Device:
        def is_heard(channel: str, device: str | None) -> bool:
            topic = self._topic(train, channel, device)
            filters = (*train.filters, *self._wide)
            return train.is_assumed or topic in train.filters or any(covers(each, topic) for each in filters)

        if not (is_heard(EVENT, None) and is_heard(EVENT, name)):
            return _Device(_Hears.NOT_ALL_EVENTS)
        hears = _Hears.EVERYTHING if is_heard(G2B, name) else _Hears.EVENTS
        return _Device(hears, self._rights.marks_on(self._topic(train, B2G, name)))

    def _topic(self, train: _Train, channel: str, device: str | None = None) -> str:
        return train.events._replace(channel=channel, device=device).name(self._prefix)

    def _named_by(self, topic_filter: str) -> Topic | None:
        """The topic of one train, if the filter takes that and at most what is below it."""
        stem = topic_filter.removesuffix("/#")
        topic = None if has_wildcard(stem) else parse_topic(stem, self._prefix)
        return topic if topic and topic.channel != B2G else None

    def _within(self, wide_filter: str) -> list[_Train]:
        up_to_train = "/".join(wide_filter.split("/")[: self._prefix.count("/") + 5])
        return [
            train
            for train in self._trains.values()
            if any(covers(up_to_train, self._topic(train, channel)) for channel in (EVENT, G2B))
        ]

    def _train(self, topic: Topic) -> _Train:
        if (train := self._trains.get(_key(topic))) is None:
            if len(self._trains) >= self._limit:
                self._forget_one()
            events = topic._replace(channel=EVENT, device=None)
            train = self._trains[_key(topic)] = _Train(events, self._first_line, self._is_assumed)
        return train

    def _forget_one(self) -> None:
        past = (key for key, train in self._trains.items() if not train.filters)
        train = self._trains.pop(next(past, next(iter(self._trains))))
        train.cancel_notice()
        self._touched.pop(train, None)
        self._first_line, self._is_assumed = None, False


def _key(topic: Topic) -> tuple[str, str, str]:
    return topic.major, topic.company, topic.train


def _line_of(train: _Train) -> str:
    if train.line is None:
        train.line = secrets.token_hex(6)
    return train.line

"""Publishes the feed on MQTT, from cursors that are stored, so that a restart skips nothing."""

import json
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Final

import structlog
from fastapi import HTTPException

from sfera.backoffice.routes.feed import Page, read_page
from sfera.gateway.engine import Engine
from sfera.gateway.state.storage import FeedFilter, StoreDown
from sfera.gateway.state.transaction import Transaction
from sfera.mqtt.link import Link
from sfera.protocol.packets import Outbound
from sfera.protocol.topics.office_topics import feed_topic, upstream_topic

log = structlog.get_logger()

_RECORD: Final = ("feed", "published")
_UPSTREAM_RECORD: Final = ("feed", "published upstream")
_ENTRIES: Final = 500
_PAGE_BYTES: Final = 400_000
# What a page needs besides its entries.
_PAGE_FRAME: Final = 100
_INTERVAL: Final = 0.1
_LONGEST_PAUSE: Final = 30.0
_CHECKPOINT: Final = 1.0
_LEASE: Final = 5.0

# Up to which cursor it brings its topic, and its topic and payload unless there is nothing to say.
_Step = tuple[int, tuple[str, bytes] | None]


@dataclass(slots=True)
class _Output:
    """The pages and the upstream messages each have a cursor, since a broker may refuse only one kind."""

    name: str
    steps: Callable[[Page], list[_Step]]
    # The broker has taken all up to here.
    cursor: int = 0
    under_way: list[_Step] = field(default_factory=list)
    next_read: float = 0
    # Above 0 while the broker does not take them.
    pause: float = 0


class FeedPublisher:
    """Of several gateways, the one that holds the lease publishes. An entry may be published twice."""

    def __init__(self, engine: Engine, link: Link, *, as_xml: bool = False) -> None:
        self._engine, self._link, self._as_xml = engine, link, as_xml
        self._prefix = engine.context.rules.topic_prefix
        self._name = secrets.token_hex(8)
        self._outputs = _Output("upstream", self._upstream_steps), _Output("pages", self._page_steps)
        # The outputs' cursors as they are stored. None while another gateway publishes.
        self._stored: list[int] | None = None
        self._next_checkpoint = 0.0

    def publish(self) -> None:
        if not self._link.is_subscribed or not self._link.is_idle:
            return
        taken = set(self._link.receipts())
        for output in self._outputs:
            _advance(output, taken)
        with suppress(StoreDown):
            if time.monotonic() >= self._next_checkpoint:
                self._checkpoint()
            now, page = time.monotonic(), None
            for output in self._outputs:
                if self._stored is not None and now >= output.next_read:
                    page = page if page and page.after == output.cursor else self._read(output)
                    if page:
                        self._send(output, page, now)

    def _checkpoint(self) -> None:
        self._next_checkpoint = time.monotonic() + _CHECKPOINT
        if self._engine.store.shared or self._stored != [output.cursor for output in self._outputs]:
            self._stored = self._engine.run(self._claim)
            for output, cursor in zip(self._outputs, self._stored or (), strict=False):
                output.cursor = cursor

    def _claim(self, txn: Transaction) -> list[int] | None:
        txn.unit.lock("feed publisher")
        holder, until, pages = json.loads(txn.unit.record(*_RECORD) or b'["", 0, 0]')
        # A lease that ends much later was taken by a clock that was ahead.
        if self._engine.store.shared and holder != self._name and txn.now < until < txn.now + 60 * _LEASE:
            return None
        upstream = int(txn.unit.record(*_UPSTREAM_RECORD) or pages)
        upstream, pages = max(upstream, self._outputs[0].cursor), max(pages, self._outputs[1].cursor)
        txn.unit.put_record(*_RECORD, json.dumps([self._name, txn.now + _LEASE, pages]).encode())
        txn.unit.put_record(*_UPSTREAM_RECORD, b"%d" % upstream)
        return [upstream, pages]

    def _read(self, output: _Output) -> Page | None:
        try:
            return read_page(self._engine, FeedFilter(), output.cursor, _ENTRIES)
        except HTTPException:  # The broker was away for longer than the feed is kept, or a backup is back.
            with self._engine.view() as (view, _):
                removed, last = view.feed_bounds()
            output.cursor = min(max(output.cursor, removed), last)
            return None

    def _send(self, output: _Output, page: Page, now: float) -> None:
        steps = output.steps(page) if page.entries else []
        # One at a time until the broker takes them again, or those that it does take would be repeated.
        output.under_way = steps = steps[:1] if output.pause else steps
        has_more = len(page.entries) == _ENTRIES or (steps and steps[-1][0] < page.next)
        output.next_read = now + (0 if has_more else _INTERVAL)
        self._link.send(
            [
                Outbound(*message, 1, receipt=(output.name, str(cursor)))
                for cursor, message in steps
                if message
            ]
        )

    def _upstream_steps(self, page: Page) -> list[_Step]:
        steps: list[_Step] = []
        for cursor, entry in page.entries:
            if entry.endswith(b'"upstream":true}'):
                fields = json.loads(entry)
                topic = upstream_topic(fields["company"], fields["type"], self._prefix)
                payload = ((self._as_xml and fields.get("xml")) or json.dumps(fields["data"])).encode()
                if len(payload) <= self._link.room(topic):
                    steps.append((cursor, (topic, payload)))
                else:
                    log.error(
                        "an upstream message is too large for the broker; the feed has it", cursor=cursor
                    )
        return [*steps, (page.next, None)]

    def _page_steps(self, page: Page) -> list[_Step]:
        topic = feed_topic(self._prefix)
        room = self._link.room(topic) - _PAGE_FRAME
        size = 0
        entries: list[tuple[int, bytes]] = []
        for cursor, entry in page.entries:
            if len(entry) > room:
                entry = _without_content(entry)
            size += len(entry) + 1
            if entries and size > min(room, _PAGE_BYTES):
                break
            entries.append((cursor, entry))
        part = Page(entries, page.after, page.next if len(entries) == len(page.entries) else entries[-1][0])
        return [(part.next, (topic, part.as_json()))]


def _advance(output: _Output, taken: set[tuple[str, str]]) -> None:
    steps, output.under_way = output.under_way, []
    for cursor, message in steps:
        if message and (output.name, str(cursor)) not in taken:
            output.pause = min(2 * output.pause or _INTERVAL, _LONGEST_PAUSE)
            output.next_read = time.monotonic() + output.pause
            return
        output.cursor, output.pause = cursor, 0


def _without_content(entry: bytes) -> bytes:
    """What stands in for an entry that no page could carry, so that those after it still come."""
    fields = {name: value for name, value in json.loads(entry).items() if name not in ("xml", "data")}
    return json.dumps(fields | {"too_large": True}).encode()

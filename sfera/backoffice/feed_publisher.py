"""Publishes the feed on MQTT, from a cursor that is stored, so that a restart skips nothing."""

import json
import secrets
import time
from contextlib import suppress
from typing import Final

from fastapi import HTTPException

from sfera.backoffice.feed import Page, read_page
from sfera.gateway.engine import Engine
from sfera.gateway.storage import FeedFilter, StoreDown
from sfera.gateway.work import Work
from sfera.mqtt.link import Link
from sfera.protocol.office_topics import feed_topic, upstream_topic
from sfera.protocol.packets import Outbound

_RECORD: Final = ("feed", "published")
_ENTRIES: Final = 500
_PAGE_BYTES: Final = 400_000
_INTERVAL: Final = 0.1
_CHECKPOINT: Final = 1.0
_LEASE: Final = 5.0


class FeedPublisher:
    """Of several gateways, the one that holds the lease publishes. An entry may be published twice."""

    def __init__(self, engine: Engine, link: Link) -> None:
        self._engine, self._link = engine, link
        self._prefix = engine.context.rules.topic_prefix
        self._name = secrets.token_hex(8)
        # The broker has taken all up to here. None while another gateway publishes.
        self._cursor: int | None = None
        self._stored: int | None = None
        self._next_read = self._next_checkpoint = 0.0

    def publish(self) -> None:
        for _, cursor in self._link.receipts():
            if self._cursor is not None:
                self._cursor = int(cursor)
        if not self._link.is_subscribed or not self._link.is_idle:
            return
        with suppress(StoreDown):
            if time.monotonic() >= self._next_checkpoint:
                self._checkpoint()
            if self._cursor is not None and time.monotonic() >= self._next_read:
                self._send_after(self._cursor)

    def _checkpoint(self) -> None:
        self._next_checkpoint = time.monotonic() + _CHECKPOINT
        if self._engine.store.shared or self._cursor is None or self._cursor != self._stored:
            self._cursor = self._stored = self._engine.run(self._claim)

    def _claim(self, work: Work) -> int | None:
        work.unit.lock("feed publisher")
        holder, until, cursor = json.loads(work.unit.record(*_RECORD) or b'["", 0, 0]')
        if self._engine.store.shared and holder != self._name and until > work.now:
            return None
        reached: int = max(cursor, self._cursor or 0)
        work.unit.put_record(*_RECORD, json.dumps([self._name, work.now + _LEASE, reached]).encode())
        return reached

    def _send_after(self, cursor: int) -> None:
        try:
            page = read_page(self._engine, FeedFilter(), cursor, _ENTRIES)
        except HTTPException:  # The broker was away for longer than the feed is kept, or a backup is back.
            with self._engine.view() as (view, _):
                removed, last = view.feed_bounds()
            self._cursor = min(max(cursor, removed), last)
            return
        size, entries, messages = 0, [], []
        for number, entry in page.entries:
            entries.append((number, entry))
            if entry.endswith(b'"upstream":true}'):
                fields = json.loads(entry)
                topic = upstream_topic(fields["company"], fields["type"], self._prefix)
                messages.append(Outbound(topic, json.dumps(fields["data"]).encode(), 1))
            if (size := size + len(entry)) > _PAGE_BYTES:
                break
        is_whole = len(entries) == len(page.entries)
        self._next_read = time.monotonic() + (_INTERVAL if is_whole and len(entries) < _ENTRIES else 0)
        if entries:
            part = Page(entries, page.after, page.next if is_whole else entries[-1][0])
            self._link.send(
                [
                    *messages,
                    Outbound(feed_topic(self._prefix), part.as_json(), 1, receipt=("", str(part.next))),
                ]
            )

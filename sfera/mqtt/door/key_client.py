"""How a door that runs alone gets its briefing from the gateways, and hands them its refusals."""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Final

import msgspec
import structlog

from sfera.access.principal import Principal
from sfera.access.refusals import Refusal, blank_tokens
from sfera.access.settings import AccessSettings
from sfera.access.tokens.revocations import MemoryRevocations
from sfera.access.tokens.verifier import Verifier
from sfera.mqtt.address import GATEWAY_CLIENT_PREFIX, BrokerAddress
from sfera.mqtt.door.key_server import MAX_REFUSALS, Answer, Question, Refused
from sfera.mqtt.link import Link
from sfera.protocol.packets import Outbound
from sfera.protocol.topics.office_topics import DOOR_ANSWER, DOOR_ASK

_ASK_SECONDS: Final = 0.5
# For an answer, before a question is put again.
_PATIENCE: Final = 2.0
_SILENCE_SECONDS: Final = 10.0
_MAX_WAITING: Final = 10_000
_LONGEST_TEXT: Final = 1000

_log = structlog.get_logger(__name__)


class NotBriefed(Exception):
    """No gateway has answered yet."""


class BriefedVerifier(Verifier):
    """Passes no token before its first briefing, since any might be revoked."""

    def __init__(self, settings: AccessSettings, clock: Callable[[], float] = time.time) -> None:
        super().__init__(settings, MemoryRevocations(), clock)
        self.is_briefed = threading.Event()
        self._latest: frozenset[str] = frozenset()
        self._issuers_seen = {settings.issuer, *(each.issuer for each in settings.providers)}

    def take(self, parts: Collection[Answer]) -> None:
        """Raises ValueError for a key."""
        keys: dict[str, list[str]] = {}
        for part in parts:
            for issuer, pems in part.keys.items():
                keys.setdefault(issuer, []).extend(pems)
        # The list before it stays in force, since the next gateway to answer may be a moment behind.
        latest = frozenset(each for part in parts for each in part.revoked)
        self.revocations, self._latest = MemoryRevocations(latest | self._latest), latest
        self.take_public_keys(keys)
        for issuer in sorted(keys.keys() - self._issuers_seen):
            self._issuers_seen.add(issuer)
            _log.error(
                "the gateway takes this issuer's tokens, and the door refuses them; give both one --config",
                issuer=issuer,
            )
        self.is_briefed.set()

    def verify(self, password: str) -> Principal:
        if not self.is_briefed.is_set():
            raise NotBriefed
        return super().verify(password)


class KeyClient:
    """While no gateway answers, the last briefing holds and refusals wait."""

    def __init__(self, address: BrokerAddress, prefix: str, verifier: BriefedVerifier) -> None:
        self._name, self._topic, self._verifier = secrets.token_hex(4), prefix + DOOR_ASK, verifier
        answers = f"{prefix}{DOOR_ANSWER}/{self._name}"
        self._link = Link(address, f"{GATEWAY_CLIENT_PREFIX}{self._name}d", [answers])
        self._digest = ""
        self._parts: dict[tuple[str, int, int], Answer] = {}
        self._waiting: deque[Refused] = deque(maxlen=_MAX_WAITING)
        self._batch = 1
        self._unconfirmed: list[Refused] = []
        self._ask_at, self._heard_at, self._is_missed = -math.inf, time.monotonic(), False

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._link.served("sfera-keys", self._turn):
            yield
            deadline = time.monotonic() + _PATIENCE
            while (self._waiting or self._unconfirmed) and time.monotonic() < deadline:
                time.sleep(0.05)

    def record(self, refusal: Refusal) -> None:
        """From any thread. It is logged here too, so that none is lost for want of a gateway."""
        who = str(refusal.principal)[:_LONGEST_TEXT] if refusal.principal else None
        reason = blank_tokens(refusal.reason)[:_LONGEST_TEXT]
        refused = Refused(who, refusal.action, reason, refusal.topic, refusal.client_id, refusal.peer)
        _log.info(
            "refused", **{name: value for name, value in msgspec.structs.asdict(refused).items() if value}
        )
        self._waiting.append(refused)

    def _turn(self) -> None:
        for message in self._link.receive():
            self._link.acknowledge([message])
            try:
                self._take(msgspec.json.decode(message.payload, type=Answer))
            except (msgspec.DecodeError, ValueError) as error:
                _log.warning("a gateway's answer cannot be used", cause=str(error)[:200])
        now = time.monotonic()
        if now >= self._ask_at and self._link.is_subscribed:
            self._ask_at = now + (_PATIENCE if self._digest else _ASK_SECONDS)
            self._ask()
        if now - self._heard_at > _SILENCE_SECONDS and not self._is_missed:
            self._is_missed = True
            outcome = "hears of no revocation" if self._digest else "has no keys to check tokens with"
            _log.error(f"no gateway answers, so the door {outcome}", topic=self._topic)

    def _ask(self) -> None:
        room = min(self._link.room(self._topic), 60_000) - 200
        if not self._unconfirmed:
            while self._waiting and len(self._unconfirmed) < MAX_REFUSALS and room > 0:
                size = len(msgspec.json.encode(refused := self._waiting.popleft())) + 1
                if size <= room:
                    self._unconfirmed.append(refused)
                elif self._unconfirmed:
                    self._waiting.appendleft(refused)
                room -= size
            self._batch += 1
        question = Question(self._name, self._digest, self._batch, self._unconfirmed)
        self._link.send([Outbound(self._topic, msgspec.json.encode(question), 0)])

    def _take(self, answer: Answer) -> None:
        self._heard_at = time.monotonic()
        if self._is_missed:
            self._is_missed = False
            _log.info("a gateway answers")
        if answer.batch == self._batch:
            self._unconfirmed = []
            self._ask_at = self._heard_at + (0 if self._waiting else _ASK_SECONDS)
        if answer.parts:
            whose = answer.digest, answer.parts
            self._parts = {key: part for key, part in self._parts.items() if key[:2] == whose}
            self._parts[*whose, answer.part] = answer
            if len(self._parts) == answer.parts:
                parts, self._parts = self._parts, {}
                self._verifier.take(parts.values())
                self._digest = answer.digest

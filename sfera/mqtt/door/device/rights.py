"""What one connection may do, by the tokens that it has shown [IRS 90940 Appendix B, 1.3 to 1.6]."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

import structlog

from sfera.access.policy import TopicRules
from sfera.access.principal import Principal, Role
from sfera.access.refusals import Unauthenticated
from sfera.mqtt.codec import reasons
from sfera.mqtt.codec.packets import Breach
from sfera.mqtt.door.token_checker import TokenChecker
from sfera.mqtt.filters import has_foreign_wildcard, is_filter, is_topic
from sfera.mqtt.marks import UserProperty, marks

_MAX_TOKENS: Final = 100
_REMEMBERED_TOPICS: Final = 64

_log = structlog.get_logger(__name__)


@dataclass(eq=False, slots=True)
class Grant:
    """One token. Without `principal`, on a door that asks for none, it allows everything."""

    marks: list[UserProperty]
    principal: Principal | None = None
    rules: TopicRules | None = None
    revocation_ids: tuple[str, ...] = ()
    # The last topic on which it was allowed to publish.
    published: str | None = None


class Rights:
    """`current` is the token last shown. Earlier ones go on covering their subscriptions while they last."""

    __slots__ = (
        "_checker",
        "_covering",
        "_grants",
        "_keeps_dots",
        "_largest",
        "_prefix",
        "client_id",
        "current",
    )

    def __init__(
        self,
        checker: TokenChecker | None,
        prefix: str,
        client_id: str,
        largest_packet: int | None,
        keeps_dots: bool,
    ) -> None:
        self.client_id = client_id
        self.current = Grant(marks("", "anyone", False, largest_packet))
        self._checker, self._prefix = checker, prefix
        self._largest, self._keeps_dots = largest_packet, keeps_dots
        self._grants: dict[str, Grant] = {}
        self._covering: dict[str, Grant] = {}

    @property
    def principal(self) -> Principal | None:
        return self.current.principal

    @property
    def is_train(self) -> bool:
        return self.principal is not None and self.principal.scope.role == Role.TRAIN

    def show_again(self, token: str) -> bool:
        """Makes it the current one, unless it is new and must be verified."""
        if grant := self._grants.get(token):
            self.current = grant
        return grant is not None or self._checker is None

    async def show(self, token: str) -> None:
        """Verifies it and makes it the current one. Raises Breach."""
        if self._checker is None:
            return
        try:
            principal = await self._checker.verify(token)
        except Unauthenticated as error:
            raise Breach(reasons.NOT_AUTHORIZED, str(error)) from None
        except Exception as error:
            _log.warning("cannot check a token", cause=type(error).__name__)
            raise Breach(reasons.SERVER_UNAVAILABLE, "tokens cannot be checked at the moment") from None
        if self.principal and not _is_same_holder(self.principal, principal):
            cause = "the bearer token is another holder's than that in CONNECT: iss, sub or company differs"
            raise Breach(reasons.NOT_AUTHORIZED, cause)
        self.current = self._grant(principal)
        self._make_room()
        self._grants[token] = self.current

    def _grant(self, principal: Principal) -> Grant:
        try:
            scope = principal.scope_as(self.client_id)
            if principal.is_standard and (obstacle := self._unsafe(f"/{self.client_id}")):
                raise ValueError(obstacle)
        except ValueError as error:
            cause = f"the client identifier is the device's name in its topics, and {error}"
            raise Breach(reasons.CLIENT_IDENTIFIER_NOT_VALID, cause) from None
        holder = hashlib.sha256(principal.holder.encode(errors="surrogatepass")).hexdigest()[:32]
        own = marks(
            holder, "active" if scope.role == Role.TRAIN else scope.role, principal.read_only, self._largest
        )
        return Grant(own, principal, TopicRules.of(scope, self._prefix), principal.revocation_ids)

    def _make_room(self) -> None:
        """Tokens that have lapsed go, and at the limit one that has been renewed, or else the oldest."""
        self._grants = {token: grant for token, grant in self._grants.items() if not self._lapsed(grant)}
        if len(self._grants) >= _MAX_TOKENS:
            newest = {grant.rules: grant for grant in (*self._grants.values(), self.current)}
            renewed = (token for token, grant in self._grants.items() if newest[grant.rules] is not grant)
            del self._grants[next(renewed, next(iter(self._grants)))]
        self._covering.clear()

    def _lapsed(self, grant: Grant) -> str | None:
        if self._checker is None or grant.principal is None:
            return None
        return self._checker.lapsed(grant.principal.expires_at, grant.revocation_ids)

    def lapsed(self) -> str | None:
        """Why none of its tokens is good any more."""
        cause = self._lapsed(self.current)
        return cause if cause and all(map(self._lapsed, self._grants.values())) else None

    def sure_seconds(self) -> float:
        """For so long one of its tokens is good, unless the checker has news."""
        if self._checker is None or self.principal is None:
            return math.inf
        return 0 if self._lapsed(self.current) else self._checker.seconds_until(self.principal.expires_at)

    def against_publishing(self, topic: str) -> str | None:
        """Why the current token may not publish there. Raises Breach for what is no topic."""
        grant = self.current
        if topic != grant.published:
            if not is_topic(topic):
                cause = "a topic has 1 to 2048 bytes, 64 levels at most, no + or #, and no $ at its start"
                raise Breach(
                    reasons.NOT_AUTHORIZED if topic[:1] == "$" else reasons.TOPIC_NAME_INVALID, cause
                )
            if obstacle := self._unsafe(topic):
                return obstacle
            if grant.rules and not grant.rules.may_publish(topic):
                wrong_name = self._wrong_name(topic, grant.rules.may_publish)
                return wrong_name or _beyond("publish there", "publish on", grant.rules.publish)
            grant.published = topic
        return self._lapsed(grant)

    def marks_on(self, topic: str) -> list[UserProperty] | None:
        """Those of the current token, if it is one for publishing there."""
        rules = self.current.rules
        return self.current.marks if rules is None or rules.may_publish(topic) else None

    def against_subscribing(self, topic_filter: str) -> tuple[int, str] | None:
        """Why the current token may not subscribe to that, with the reason code."""
        if not is_filter(topic_filter):
            return (
                reasons.TOPIC_FILTER_INVALID,
                "that is not a topic filter of at most 2048 bytes and 64 levels",
            )
        rules, cause = self.current.rules, self._unsafe(topic_filter) or self._lapsed(self.current)
        if not cause and rules and not rules.may_subscribe(topic_filter):
            cause = self._wrong_name(topic_filter, rules.may_subscribe) or _beyond(
                "receive all that the filter matches", "subscribe within", rules.receive
            )
        return (reasons.NOT_AUTHORIZED, cause) if cause else None

    def _wrong_name(self, name: str, is_allowed: Callable[[str], bool]) -> str | None:
        """The usual mistake with a standard token, if that is all that is wrong."""
        principal, mended = self.principal, f"{name.rpartition('/')[0]}/{self.client_id}"
        if principal and principal.is_standard and is_allowed(mended):
            return f"the topic's last level must be the client identifier, {self.client_id}"
        return None

    def _unsafe(self, name: str) -> str | None:
        """What would not mean to the broker what it means to us."""
        if name.startswith("$"):
            return "topics that start with $, such as shared subscriptions, do not pass the door"
        if has_foreign_wildcard(name):
            return "some brokers take * and > for wildcards, so neither can be a level"
        if not self._keeps_dots and "." in name:
            return "the broker rewrites or refuses dots in topics; spell the train <core>_<variant>_<date>"
        return None

    def may_stand_in(self, topic_filter: str) -> bool:
        """Whether the door may put this to the broker on its own. What comes through it is checked anyway."""
        return is_filter(f"{topic_filter}/#") and not self._unsafe(topic_filter)

    def covers(self, name: str) -> bool:
        """Whether a token that is good now may receive on this topic, or all that this filter matches."""
        if self._checker is None:
            return True
        if (grant := self._covering.get(name)) and not self._lapsed(grant):
            return True
        for grant in reversed(self._grants.values()):
            if grant.rules and not self._lapsed(grant) and grant.rules.may_subscribe(name):
                if len(self._covering) >= _REMEMBERED_TOPICS:
                    self._covering.clear()
                self._covering[name] = grant
                return True
        return False


def _is_same_holder(first: Principal, other: Principal) -> bool:
    """The holder of a token in the released form is its train, so the next train's is never the same."""
    if first.is_standard or other.is_standard or not first.scope.role == other.scope.role == Role.TRAIN:
        return first.holder == other.holder
    return first.scope.company == other.scope.company


def _beyond(wish: str, right: str, patterns: tuple[str, ...]) -> str:
    """With only so many patterns as fit a line of the log."""
    shown = ", ".join(patterns[:3]) + " and more" * (len(patterns) > 3)
    return f"the token may not {wish}" + (f"; it may {right} {shown}" if patterns else "")

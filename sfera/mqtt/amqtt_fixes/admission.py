"""Who a connection is, and what it may do.

amqtt's authentication plugins come too late for this: by the time it asks them, it has ended or handed
over the session of whoever had the same client identifier.
"""

import secrets
from dataclasses import dataclass
from typing import Final

import structlog
from amqtt.mqtt.connack import IDENTIFIER_REJECTED, NOT_AUTHORIZED, SERVER_UNAVAILABLE
from amqtt.session import Session

from sfera.access.policy import TopicRules
from sfera.access.principal import Principal, Role
from sfera.access.refusals import Refusal, Unauthenticated
from sfera.mqtt.address import GATEWAY_CLIENT_PREFIX
from sfera.mqtt.guard import Guard

# A connection that keeps trying does not get to fill the audit log.
_MAX_AUDITED: Final = 20

_log = structlog.get_logger(__name__)


class Refused(Exception):
    def __init__(self, return_code: int) -> None:
        self.return_code = return_code


@dataclass(slots=True)
class Rights:
    """Without a token these are all rights: the gateway's, or anyone's on a broker without a guard."""

    client_id: str
    peer: str
    is_gateway: bool = False
    guard: Guard | None = None
    principal: Principal | None = None
    rules: TopicRules | None = None
    audited: int = 0

    @property
    def holder(self) -> str:
        return self.principal.holder if self.principal else "gateway" if self.is_gateway else ""

    @property
    def is_train(self) -> bool:
        return self.principal is not None and self.principal.scope.role == Role.TRAIN

    @property
    def session_key(self) -> str:
        """Each holder has client identifiers of its own, so none can take, block or inherit another's."""
        return repr((self.holder, self.client_id))

    def lapsed(self) -> str | None:
        return self.guard.lapsed(self.principal) if self.guard and self.principal else None

    def may_publish(self, topic: str) -> bool:
        if self.rules and not self.rules.may_publish(topic):
            self.refuse("publish", "the token may not publish there", topic)
            return False
        return not self.lapsed()

    def may_subscribe(self, topic_filter: str) -> bool:
        if self.rules and not self.rules.may_subscribe(topic_filter):
            self.refuse("subscribe", "the filter reaches beyond what the token may receive", topic_filter)
            return False
        return True

    def refuse(self, action: str, reason: str, topic: str = "") -> None:
        self.audited += 1
        if self.guard and (self.audited <= _MAX_AUDITED or not topic):
            self.guard.refused(Refusal(action, reason, self.principal, topic, self.client_id, self.peer))


async def admit(offered: Session, guard: Guard | None, secret: str | None) -> Rights:
    """`secret` is the gateway's password, on the listener that is the gateway's alone. Raises Refused."""
    rights = Rights(offered.client_id or "", offered.remote_address or "", guard=guard)
    password = offered.password or ""
    if secret is not None:
        rights.is_gateway = secrets.compare_digest(password.encode(), secret.encode())
        if not rights.is_gateway:
            rights.refuse("connect", "this listener is the gateway's own")
            raise Refused(NOT_AUTHORIZED)
    elif guard:
        try:
            rights.principal = await guard.verify(password)
        except Unauthenticated as error:
            rights.refuse("connect", str(error))
            raise Refused(NOT_AUTHORIZED) from None
        except Exception as error:
            _log.warning("cannot check a token", cause=type(error).__name__)
            raise Refused(SERVER_UNAVAILABLE) from None
        rights.rules = guard.rules(rights.principal)
        if rights.client_id.startswith(GATEWAY_CLIENT_PREFIX):
            rights.refuse("connect", f"client identifiers that start with {GATEWAY_CLIENT_PREFIX} are ours")
            raise Refused(IDENTIFIER_REJECTED)
    return rights

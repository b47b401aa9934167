"""What a broker really does. A granted subscription proves nothing, so we send ourselves messages."""

import secrets
import threading
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Final

import structlog

from sfera.mqtt.address import GATEWAY_CLIENT_PREFIX, BrokerAddress
from sfera.mqtt.codec import properties, reasons
from sfera.mqtt.codec.packets import V5, Properties, Publish
from sfera.mqtt.connection import Connection, ConnectionFailed, LevelFinder, NotSubscribed, Unanswered
from sfera.protocol.topics.office_topics import PROBE, notice_topic

_PATIENCE: Final = 3.0
_MARK: Final = {properties.USER_PROPERTY: [("sfera-probe", "1")]}

_log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class Findings:
    """What could not be tried counts as working."""

    level: int = V5
    qos: int = 2
    keeps_user_properties: bool = True
    keeps_dots: bool = True
    delivers_shared: bool = True
    takes_notices: bool = True
    # Why no message could be tried, if so.
    untried: str | None = None


def probe(address: BrokerAddress, prefix: str, group: str | None = None) -> Findings:
    """With `group`, a shared subscription is tried too. Blocks. Raises ConnectionFailed."""
    name = secrets.token_hex(4)
    connection = LevelFinder().open(
        lambda level: Connection(address, f"{GATEWAY_CLIENT_PREFIX}{name}p", level)
    )
    found = Findings(connection.level, connection.qos)
    try:
        return _try_messages(connection, found, f"{prefix}{PROBE}/{name}", group)
    finally:
        connection.close()


def _try_messages(connection: Connection, found: Findings, root: str, group: str | None) -> Findings:
    try:
        found = replace(found, qos=min(found.qos, connection.subscribe([f"{root}/own/#"])))
    except (NotSubscribed, Unanswered) as error:
        return replace(found, untried=str(error))
    if (echo := _echo(connection, f"{root}/own/plain", _MARK)) is None:
        return replace(found, untried=f"a message on {root}/own/plain did not come back")
    kept = echo.properties.get(properties.USER_PROPERTY, [])
    found = replace(found, keeps_user_properties=_MARK[properties.USER_PROPERTY][0] in kept)
    if group is not None:
        # If it refuses this one, it may still allow the gateway's own, which will say so if not.
        with suppress(NotSubscribed):
            connection.subscribe([f"$share/{group}/{root}/shared"])
            found = replace(found, delivers_shared=_echo(connection, f"{root}/shared") is not None)
    if not connection.is_open:
        raise ConnectionFailed(connection.cause)
    # Last, since a broker may hang up on it.
    echo = _echo(connection, dotted := f"{root}/own/a.b")
    return replace(found, keeps_dots=echo is not None and echo.topic == dotted)


def _echo(connection: Connection, topic: str, values: Properties | None = None) -> Publish | None:
    connection.taken.clear()
    payload = topic.encode()
    connection.send(topic, payload, min(connection.qos, 1), values)

    def echo() -> Publish | None:
        return next((each for each in connection.arrived if each.payload == payload), None)

    def is_refused() -> bool:
        return any(reason >= reasons.FAILURE for _, reason in connection.taken)

    connection.until(lambda: echo() is not None or is_refused(), _PATIENCE)
    if (found := echo()) and found.qos:
        connection.acknowledge(found.qos, found.packet_id)
    return found


def takes_notices(address: BrokerAddress, prefix: str) -> bool:
    """Tried apart, since a broker may hang up on what its rules forbid. Raises ConnectionFailed."""
    connection = Connection(address, f"{GATEWAY_CLIENT_PREFIX}{secrets.token_hex(4)}p")
    connection.open()
    with closing(connection):
        connection.send(notice_topic(prefix), b"", 1)
        connection.until(lambda: bool(connection.taken), _PATIENCE)
        return any(reason < reasons.FAILURE for _, reason in connection.taken)


def admits_anyone(address: BrokerAddress) -> bool:
    stranger = replace(address, username=None, password=None, cert_file=None, key_file=None)
    connection = Connection(stranger, f"{GATEWAY_CLIENT_PREFIX}{secrets.token_hex(4)}p")
    try:
        connection.open()
    except ConnectionFailed:
        return False
    connection.close()
    return True


def warn_of(found: Findings, address: BrokerAddress) -> None:
    if found.untried:
        _log.warning("the broker could not be probed", broker=str(address), cause=found.untried)
    if not found.keeps_dots:
        _log.warning(
            "the broker rewrites or refuses dots in topics, so no train or device with a dot in its name is"
            " served; spell a TAF/TAP identifier <core>_<variant>_<date>",
            broker=str(address),
        )


class Vetting:
    """The gateway's probe, which its links share. `problem` is why the broker will not do."""

    def __init__(self, address: BrokerAddress, prefix: str, group: str | None) -> None:
        self.problem: str | None = None
        self._address, self._prefix, self._group = address, prefix, group
        self._found: Findings | None = None
        self._lock = threading.Lock()

    def __call__(self) -> Findings:
        """Probes until the broker has passed once. Raises ConnectionFailed."""
        with self._lock:
            if self._found is None:
                found = probe(self._address, self._prefix, self._group)
                self.problem = self._obstacle(found)
                if self.problem:
                    raise ConnectionFailed(self.problem)
                warn_of(found, self._address)
                self._found = found
            return self._found

    def _obstacle(self, found: Findings) -> str | None:
        if not found.delivers_shared:
            return (
                "the broker grants a shared subscription and delivers nothing on it;"
                " gateways on PostgreSQL need one"
            )
        if not found.keeps_dots and "." in self._prefix:
            return "the broker rewrites or refuses dots in topics, and topic_prefix has one"
        return None

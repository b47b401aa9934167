"""The back office's MQTT topics. They are ours, not SFERA's, and stand under the same optional prefix.

    sfera/request/<client>/<id>/<METHOD>/v1/...    a call of the HTTP interface, its body as the payload
    sfera/result/<client>/<id>                     the answer to it
    sfera/feed                                     all that came from trains
    sfera/upstream/<company>/<MessageType>         what an undertaking's trains sent, by type

Doors and gateways have these to themselves:

    sfera/probe/<name>/...                         what they send themselves at start
    sfera/door/ask, sfera/door/answer/<door>       between a door that runs alone and the gateways
    sfera/door/listening                           a door's notices, each with a device's B2G topic

Every argument is a topic level as it stands; `topics.level` makes one of any text.
"""

from typing import Final, NamedTuple

REQUEST: Final = "sfera/request"
RESULT: Final = "sfera/result"
FEED: Final = "sfera/feed"
UPSTREAM: Final = "sfera/upstream"
PROBE: Final = "sfera/probe"
DOOR_ASK: Final = "sfera/door/ask"
DOOR_ANSWER: Final = "sfera/door/answer"


class RequestTopic(NamedTuple):
    """`path` is as in HTTP, with its leading slash. Whether method and path exist is not checked here."""

    client: str
    id: str
    method: str
    path: str

    def name(self, prefix: str = "") -> str:
        return f"{prefix}{REQUEST}/{self.client}/{self.id}/{self.method}{self.path}"

    def result(self, prefix: str = "") -> str:
        return f"{prefix}{RESULT}/{self.client}/{self.id}"


def feed_topic(prefix: str = "") -> str:
    return f"{prefix}{FEED}"


def notice_topic(prefix: str = "") -> str:
    return f"{prefix}sfera/door/listening"


def upstream_topic(company: str, message_type: str, prefix: str = "") -> str:
    return f"{prefix}{UPSTREAM}/{company}/{message_type}"


def parse_request(name: str, prefix: str = "") -> RequestTopic | None:
    """None unless the topic names a client and an identifier, which is all that an answer needs."""
    root = f"{prefix}{REQUEST}/"
    match name.removeprefix(root).split("/") if name.startswith(root) else []:
        case [client, request_id, *call] if client and request_id:
            return RequestTopic(client, request_id, "".join(call[:1]), "/" + "/".join(call[1:]))
    return None

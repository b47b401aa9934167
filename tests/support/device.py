"""A plain paho client as a device. All that it receives must be valid, under UIC's schema if it is there."""

import socket
import threading
import uuid
from urllib.parse import urlsplit

from lxml import etree
from paho.mqtt.client import CallbackAPIVersion, Client

from sfera.protocol.editions import edition_named
from sfera.protocol.schemas.validation import Schemas
from tests.support import xml
from tests.support.reference import UIC_DIR

PATIENCE = 30
SCHEMAS = Schemas(UIC_DIR)


class Listener:
    """Connects, subscribes, and keeps what comes. It reconnects by itself, and then resubscribes if it
    `needs_subscribing`. `options` are for paho's client, and `connecting` for its `connect`."""

    def __init__(
        self,
        url,
        topics,
        *,
        qos=2,
        password=None,
        username="user",
        client_id="",
        prepare=None,
        connecting=None,
        **options,
    ):
        parts = urlsplit(url)
        self.qos, self.messages = qos, []
        self.subscribed = threading.Event()
        self._news = threading.Condition()
        transport = "websockets" if parts.scheme.startswith("ws") else "tcp"
        self.client = client = Client(CallbackAPIVersion.VERSION2, client_id, transport=transport, **options)
        if password:
            client.username_pw_set(username, password)
        if prepare:
            prepare(client)
        client.reconnect_delay_set(0.05, 0.2)
        client.on_connect = lambda _client, _data, flags, *_: (
            client.subscribe([(topic, qos) for topic in topics])
            if self.needs_subscribing(flags.session_present)
            else self.subscribed.set()
        )
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = self._keep
        client.on_socket_open = _send_at_once
        client.connect(parts.hostname, parts.port, **(connecting or {}))
        client.loop_start()
        assert self.subscribed.wait(PATIENCE), "the broker did not let the client subscribe"

    def needs_subscribing(self, _is_resumed):
        return True

    def _keep(self, _client, _data, message):
        with self._news:
            self.messages.append(message)
            self._news.notify_all()

    def wait(self, find, what, timeout=PATIENCE):
        with self._news:
            found = self._news.wait_for(find, timeout)
        assert found, f"no {what} came"
        return found

    def publish(self, topic, payload, **options):
        return self.client.publish(topic, payload, self.qos, **options)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Device(Listener):
    def __init__(
        self,
        url,
        name="tablet",
        *,
        train=xml.TRAIN,
        company=xml.RU,
        edition="4.00",
        im=xml.IM,
        prefix="",
        **options,
    ):
        self.name, self.train, self.company, self.edition, self.im = name, train, company, edition, im
        self._base = f"{prefix}90940/{edition[0]}/{{}}/{company}/{train}"
        self.received, self._taken = [], set()
        topics = [self.topic("G2B"), self.topic("event"), self._base.format("event")]
        super().__init__(url, topics, **options)

    def topic(self, channel):
        return f"{self._base.format(channel)}/{self.name}"

    def _all(self):
        for message in self.messages[len(self.received) :]:
            root = etree.fromstring(message.payload)
            fault = SCHEMAS.first_fault(root, edition_named(root[0].get("SFERA_version")))
            assert fault is None, f"{fault}\n{message.payload[:3000]}"
            self.received.append(root)
        return self.received

    def identification(self):
        return xml.identification(self.train, self.company, self.edition)

    def message(self, kind, content, *, service="", bare=False, **header):
        """`kind` is Request, Event or Reply. Unless `bare`, the content is put into that kind's payload."""
        infix = f"{service}_" if service else ""
        if not bare and (kind, self.edition) != ("Event", "2.01"):
            name = f"B2G_{infix}{kind}{'' if kind == 'Request' else 'Payload'}"
            content = f"<{name}>{content}</{name}>"
        header = {
            "edition": self.edition,
            "sender": self.company,
            "recipient": self.im,
            "source": self.name,
        } | header
        return xml.message(f"SFERA_B2G_{infix}{kind}Message", content, **header)

    def send(self, payload):
        return self.publish(self.topic("B2G"), payload)

    def replies_to(self, message_id):
        return [
            root
            for root in self._all()
            if root[0].get("correlation_ID") == message_id and "Reply" in root.tag
        ]

    def exchange(self, payload, message_id=None, timeout=PATIENCE):
        """Sends bytes, and gives the next reply that has `message_id`, perhaps None, as its correlation."""
        message_id = message_id or _message_id(payload)
        before = len(self.replies_to(message_id))
        self.send(payload)
        return self.wait(lambda: self.replies_to(message_id)[before:], "reply", timeout)[0]

    def ask(self, content, **options):
        return self.exchange(self.message("Request", content, **options))

    def tell(self, content, **options):
        return self.exchange(self.message("Event", content, **options))

    def handshake(self, *modes, **values):
        return self.ask(xml.handshake(self.edition, modes or [xml.APP], **values), bare=True)

    def ftc_handshake(self, content=""):
        return self.ask(f"<FTC_HandshakeRequest>{content}</FTC_HandshakeRequest>", bare=True, service="FTC")

    def jp_request(self, options=""):
        return f"<JP_Request>{self.identification()}{options}</JP_Request>"

    def fetch_jp(self, options=""):
        return self.ask(self.jp_request(options)).find(".//JourneyProfile")

    def report_mode(self, mode):
        if self.edition == "2.01":
            return self.tell(xml.report(DAS_drivingMode=mode))
        return self.tell(f'<Reported_DAS_DrivingMode DAS_drivingMode="{mode}"/>')

    def from_ground(self, tag=None):
        """Events and requests that have not been taken yet."""
        return [
            root
            for root in self._all()
            if "Reply" not in root.tag
            and root not in self._taken
            and (tag is None or root.find(f".//{tag}") is not None)
        ]

    def take(self, tag):
        """The next event or request that holds `tag`."""
        root = self.wait(lambda: self.from_ground(tag), tag)[0]
        self._taken.add(root)
        return root

    def answer(self, root, content='<B2G_MessageResponse result="OK"/>'):
        service = "FTC" if "FTC" in root.tag else ""
        self.send(self.message("Reply", content, service=service, correlation_ID=root[0].get("message_ID")))

    def catch_up(self):
        """Returns once all that the gateway has sent so far is here. Its answer may be an error."""
        self.ask("<PositionSpeedRequest/>")


def _send_at_once(_client, _data, sock):
    """A copy of the descriptor reaches the TCP connection under any TLS and WebSocket."""
    with socket.socket(fileno=socket.dup(sock.fileno())) as tcp:
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _message_id(payload):
    try:
        return str(uuid.UUID(etree.fromstring(payload)[0].get("message_ID")))
    except (etree.XMLSyntaxError, IndexError, TypeError, ValueError):
        return None


def result(reply):
    """`OK`, the error codes, or None if there is no message response."""
    response = reply.find(".//G2B_MessageResponse")
    if response is None:
        return None
    return " ".join(error.get("errorCode") for error in response) or response.get("result")


def content(element):
    """For comparing XML, whatever its indentation, comments, attribute order and schema hints."""
    values = {name: value for name, value in element.items() if not name.endswith("chemaLocation")}
    children = [content(child) for child in element if isinstance(child.tag, str)]
    return element.tag, values, (element.text or "").strip(), children

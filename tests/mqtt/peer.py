"""A client that sends exactly the packets that a test gives it, and acknowledges nothing by itself."""

import socket
from itertools import count

from sfera.mqtt.codec import properties
from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.encoding import encode
from sfera.mqtt.codec.packets import (
    PUBCOMP,
    PUBREC,
    PUBREL,
    V5,
    Ack,
    Connect,
    Disconnect,
    Publish,
    SubAck,
    Subscribe,
    Unsubscribe,
    receipt_for,
)


def bearer(token):
    return {properties.USER_PROPERTY: [("bearer", token)]} if token else {}


class Peer:
    """`answer` is the CONNACK. Messages that come while it waits for something else are kept in `inbox`."""

    def __init__(self, port, client_id="", token=None, *, level=V5, expiry=0, before=b"", **connect):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.level, self.inbox, self.farewell = level, [], None
        self._decoder, self._ids = Decoder(level), count(1)
        wishes = connect.pop("properties", {}) | ({properties.SESSION_EXPIRY: expiry} if expiry else {})
        login = {"username": "JWT", "password": token.encode()} if token else {}
        self.socket.sendall(before)
        self.send(Connect(level, client_id, **login | connect, properties=wishes))
        self.answer = self.receive()

    def send(self, *packets):
        self.socket.sendall(b"".join(encode(packet, self.level) for packet in packets))

    def receive(self):
        """None at the end of the connection."""
        while (packet := self._decoder.next()) is None:
            try:
                data = self.socket.recv(2**16)
            except ConnectionResetError:
                return None
            if not data:
                return None
            self._decoder.feed(data)
        if isinstance(packet, Disconnect):
            self.farewell = packet
        return packet

    def _step(self):
        packet = self.receive()
        if isinstance(packet, Publish):
            self.inbox.append(packet)
        elif isinstance(packet, Ack) and packet.kind == PUBREL:
            self.send(Ack(PUBCOMP, packet.packet_id))
        return packet

    def _until(self, is_it):
        while (packet := self._step()) is not None and not is_it(packet):
            pass
        return packet

    def subscribe(self, *filters, options=2, token=None, values=None):
        """The reason codes."""
        self.send(Subscribe(next(self._ids), [(name, options) for name in filters], values or bearer(token)))
        return self._until(lambda packet: isinstance(packet, SubAck)).reasons

    def unsubscribe(self, *filters):
        self.send(Unsubscribe(next(self._ids), list(filters)))
        return self._until(lambda packet: isinstance(packet, SubAck)).reasons

    def publish(self, topic, payload=b"", qos=1, token=None, values=None, retain=False):
        """The reason code of the last acknowledgement, or of the DISCONNECT."""
        packet_id = next(self._ids) if qos else 0
        self.send(Publish(topic, payload, qos, packet_id, values or bearer(token), retain=retain))
        while qos:
            ack = self._until(lambda packet: isinstance(packet, Ack) and packet.kind != PUBREL)
            if ack is None:
                return self.ended()
            if ack.kind != PUBREC or ack.reason >= 0x80:
                return ack.reason
            self.send(Ack(PUBREL, packet_id))
        return 0

    def sync(self):
        """A round trip to the broker itself; the door would answer a ping."""
        self.unsubscribe("nothing")

    def acknowledge(self, messages):
        self.send(*(receipt_for(message) for message in messages if message.qos))

    def take(self):
        """All that the broker has for it, acknowledged."""
        taken = []
        while True:
            self.sync()
            if not self.inbox:
                return taken
            fresh, self.inbox = self.inbox, []
            self.acknowledge(fresh)
            self.sync()
            taken += fresh

    def next_message(self):
        while not self.inbox:
            assert self._step() is not None, f"the connection ended: {self.farewell}"
        self.acknowledge(self.inbox[:1])
        return self.inbox.pop(0)

    def ended(self):
        """Reads to the end, and gives the reason code of the DISCONNECT."""
        self._until(lambda _: False)
        return self.farewell and self.farewell.reason

    def leave(self):
        self.send(Disconnect())
        self.ended()
        self.close()

    def close(self):
        self.socket.close()

"""A loopback line to a real broker that gives it the faults of other brokers."""

import socket
import threading
from contextlib import suppress

from msgspec.structs import replace

from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.encoding import encode
from sfera.mqtt.codec.packets import PUBREC, V5, Ack, Connect, Publish, Subscribe


def deaf_shares(packet):
    if isinstance(packet, Subscribe):
        return replace(
            packet, filters=[(name.replace("$share/", "nowhere/"), how) for name, how in packet.filters]
        )
    return packet


def rewritten_dots(packet):
    return replace(packet, topic=packet.topic.replace(".", "/")) if isinstance(packet, Publish) else packet


def dropped_properties(packet):
    return replace(packet, properties={}) if isinstance(packet, Publish) else packet


def only_mqtt_3(packet):
    if isinstance(packet, Connect) and packet.level == V5:
        raise ConnectionError
    return packet


class QuirkyBroker:
    """`quirk` changes each packet on its way to the broker. While `loses_pubrec`, those do not come back."""

    def __init__(self, port, quirk=lambda packet: packet):
        self._port, self._quirk, self._sockets, self.loses_pubrec = port, quirk, [], False
        self.lost = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                asking = Decoder()
                for arguments in (
                    (near, far, asking, asking, self._quirk),
                    (far, near, Decoder(), asking, self._back),
                ):
                    threading.Thread(target=self._carry, args=arguments, daemon=True).start()

    def _back(self, packet):
        is_lost = self.loses_pubrec and isinstance(packet, Ack) and packet.kind == PUBREC
        self.lost += is_lost
        return None if is_lost else packet

    def _carry(self, source, target, decoder, asking, change):
        with suppress(OSError):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                decoder.level = asking.level
                decoder.feed(data)
                for packet in filter(None, map(change, iter(decoder.next, None))):
                    target.sendall(encode(packet, asking.level))
        for each in source, target:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()
        self.loses_pubrec = False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

"""Clients that know nothing of the gateway: paho as it comes, and a bare socket."""

import os
import socket
import struct
import threading

from paho.mqtt.client import Client, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.processes import wait_for


def _without_delay(connection):
    with socket.socket(fileno=os.dup(connection.fileno())) as same:
        same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class PlainClient:
    """Connects once. `reason` is the broker's answer, or None if it just closed the connection."""

    def __init__(self, address, client_id="", *, will=None, protocol=MQTTv311, **options):
        self.paho = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=protocol,
            transport=address.transport,
            reconnect_on_failure=False,
            **options,
        )
        self.messages, self.reason, self.session_present, self.gone = [], None, None, False
        self._answers, self._changed = {}, threading.Condition()
        address.configure(self.paho)
        if will:
            self.paho.will_set(will, b"will", qos=1)
        self.paho.on_connect = lambda _, __, flags, reason, ___: self._note(
            reason=reason, session_present=flags.session_present
        )
        self.paho.on_disconnect = lambda *_: self._note(gone=True)
        self.paho.on_message = lambda _, __, message: self.messages.append(message)
        self.paho.on_subscribe = self.paho.on_unsubscribe = self.paho.on_publish = self._on_answer
        self.paho.on_socket_open = lambda _, __, sock: _without_delay(sock)
        self.paho.connect(address.host, address.port)
        self.paho.loop_start()
        self._wait(lambda: self.reason is not None)

    def _note(self, **facts):
        with self._changed:
            vars(self).update(facts)
            self._changed.notify_all()

    def _on_answer(self, _, __, packet_id, reasons, ___):
        self._answers[packet_id] = reasons
        self._note()

    def _wait(self, condition):
        with self._changed:
            assert self._changed.wait_for(lambda: condition() or self.gone, 30), "no answer from the broker"

    def _answer(self, packet_id):
        self._wait(lambda: packet_id in self._answers)
        return self._answers.pop(packet_id, None)

    @property
    def admitted(self):
        return self.reason is not None and not self.reason.is_failure

    def subscribe(self, topic_filter, qos=2):
        """Whether it was granted."""
        return not self._answer(self.paho.subscribe(topic_filter, qos)[1])[0].is_failure

    def publish(self, topic, payload=b"", qos=1, retain=False):
        self._answer(self.paho.publish(topic, payload, qos, retain).mid)

    def is_served(self):
        """A round trip, which also brings in all that was sent to this client below QoS 2."""
        return self._answer(self.paho.unsubscribe("nothing")[1]) is not None

    def topics(self):
        assert self.is_served()
        return [message.topic for message in self.messages]

    def payloads(self, count):
        wait_for(lambda: len(self.messages) >= count, f"{count} messages")
        return [message.payload for message in self.messages]

    def vanish(self):
        """Ends the connection without DISCONNECT."""
        self.paho.socket().shutdown(socket.SHUT_RDWR)
        self._wait(lambda: False)

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


def text(value):
    return struct.pack("!H", len(value.encode())) + value.encode()


def packet(first_byte, body=b""):
    length, size = b"", len(body)
    while size > 127:
        length, size = length + bytes([size & 127 | 128]), size >> 7
    return bytes([first_byte]) + length + bytes([size]) + body


def connect_packet(client_id, *, clean=True, keep_alive=0):
    return packet(0x10, text("MQTT") + struct.pack("!BBH", 4, 2 * clean, keep_alive) + text(client_id))


class BareClient:
    """For what paho will not do: be slow, silent or wrong."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self._stream = self.socket.makefile("rb")
        self.send = self.socket.sendall

    def connect(self, client_id="bare", subscribe=None, **options):
        self.send(connect_packet(client_id, **options))
        assert self.receive()[1][1] == 0
        if subscribe:
            self.send(packet(0x82, b"\0\1" + text(subscribe) + b"\2"))
            assert self.receive() == (0x90, b"\0\1\2")
        return self

    def receive(self):
        first_byte, size, shift = self._stream.read(1)[0], 0, 0
        while (digit := self._stream.read(1)[0]) > 127:
            size, shift = size | (digit & 127) << shift, shift + 7
        return first_byte, self._stream.read(size | digit << shift)

    def read_to_the_end(self):
        try:
            return self._stream.read()
        except ConnectionResetError:
            return b""

    def close(self):
        self._stream.close()
        self.socket.close()

"""The yardstick: a bare paho client that answers each B2G message with fixed bytes.

`python -m benchmarks.echo PORT SIZE LEVEL`, where the level is 4 for MQTT 3.1.1 or 5
"""

import socket
import sys

from paho.mqtt.client import CallbackAPIVersion, Client
from paho.mqtt.enums import MQTTProtocolVersion


def main() -> None:
    port, size, level = map(int, sys.argv[1:])
    reply = b"x" * size
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTProtocolVersion(level))
    client.max_inflight_messages = 1000
    client.on_socket_open = lambda _client, _data, sock: sock.setsockopt(
        socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
    )
    client.on_connect = lambda *_: client.subscribe("echo/90940/+/B2G/#", 2)
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.on_message = lambda _client, _data, message: client.publish(
        message.topic.replace("B2G", "G2B"), reply, message.qos
    )
    client.connect("127.0.0.1", port)
    client.loop_forever()


if __name__ == "__main__":
    main()

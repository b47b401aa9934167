"""The link's own reading of packets, against a real broker."""

import random

import pytest
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec.packets import V5, V311
from sfera.mqtt.connection import Connection
from tests.support.device import Listener
from tests.support.processes import wait_for

# Around each size at which a packet's length takes another byte, and above one read.
SIZES = [0, 1, *range(100, 130), *range(16_360, 16_390, 3), 200_000, 2_100_000]


@pytest.mark.parametrize("version", [V5, V311], ids=["5", "3.1.1"])
@pytest.mark.parametrize("qos", [0, 1, 2])
def test_messages_of_any_size_and_with_properties_pass_both_ways(mosquitto, version, qos):
    chance = random.Random(qos)
    payloads = [chance.randbytes(size) for size in SIZES]
    connection = Connection(BrokerAddress.parse(mosquitto.url), "link", version)
    connection.open(["in/#"])
    other = Listener(mosquitto.url, ["out"], qos=qos, protocol=MQTTv5)
    for payload in payloads:
        properties = Properties(PacketTypes.PUBLISH)
        if size := chance.choice([0, 5, 300]):
            properties.UserProperty = ("note", "x" * size)
        other.publish("in/Zürich", payload, properties=properties)
    sent = []

    def pass_on():
        for _ in range(20):
            connection.wait(0.001)
            connection.read(3)
            while connection.arrived:
                message = connection.arrived.pop(0)
                assert (message.topic, message.qos) == ("in/Zürich", qos)
                sent.append(connection.send("out", message.payload, qos))
                if qos:
                    connection.acknowledge(message.qos, message.packet_id)
            connection.write()
        return len(other.messages) == len(payloads) and len(connection.taken) == (len(payloads) if qos else 0)

    wait_for(pass_on, "all messages")
    assert [message.payload for message in other.messages] == payloads
    assert connection.taken == [(mid, 0) for mid in sent if qos]
    other.close()
    connection.close()

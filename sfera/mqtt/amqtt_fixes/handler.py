"""A client's packets, one after the other.

amqtt starts a task for each packet and cancels those that are left when the connection ends. So a message
can overtake the subscription before it, and one that is followed by DISCONNECT can be lost.
"""

import asyncio
from typing import TYPE_CHECKING, Any, Final

from amqtt.adapters import BufferReader
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt import packet as kinds
from amqtt.mqtt import packet_class
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.pubcomp import PubcompPacket
from amqtt.mqtt.publish import PublishPacket
from amqtt.mqtt.pubrec import PubrecPacket

from sfera.mqtt.amqtt_fixes.routing import Client, is_topic
from sfera.mqtt.amqtt_fixes.wire import Breach, Wire

if TYPE_CHECKING:
    from sfera.mqtt.amqtt_fixes.broker import MendedBroker

AMQTT_ERRORS: Final = (AMQTTError, CodecError, MQTTError, NoDataError)


class OrderedHandler(BrokerProtocolHandler):
    def __init__(self, broker: "MendedBroker", client: Client, wire: Wire) -> None:
        super().__init__(broker.plugins_manager)
        self.client, self.wire = client, wire
        self.task = asyncio.current_task()
        self.is_connected = True
        self._broker = broker

    async def start(self) -> None:
        self.client.outbox.attach(self.wire)

    async def stop(self) -> None:
        if self.is_connected:
            self.is_connected = False
            self.client.outbox.detach()
            await self.wire.close()
            if self.task and self.task is not asyncio.current_task():
                self.task.cancel()

    async def read_until_disconnect(self, max_publish_bytes: int) -> Any:
        """Returns the DISCONNECT packet. Raises EOFError or Breach."""
        while self.is_connected:
            await self.client.share.has_room.wait()
            header, body = await self.wire.next_packet(max_publish_bytes)
            try:
                packet = await packet_class(header).from_stream(BufferReader(body), header)
            except AMQTT_ERRORS:
                raise Breach("a packet is malformed") from None
            if header.packet_type == kinds.DISCONNECT:
                return packet
            await self._handle(header.packet_type, packet)
        raise EOFError

    async def _handle(self, kind: int, packet: Any) -> None:
        match kind:
            case kinds.PUBLISH:
                await self.handle_publish(packet)
            case kinds.PUBACK | kinds.PUBCOMP:
                self.client.outbox.completed(packet.packet_id)
            case kinds.PUBREC:
                self.client.outbox.received(packet.packet_id)
            case kinds.PUBREL:
                self.client.unreleased.discard(packet.packet_id)
                self.wire.write(PubcompPacket.build(packet.packet_id).to_bytes())
            case kinds.SUBSCRIBE if packet.payload.topics:
                codes = [self._broker.subscribe(self.client, *wish) for wish in packet.payload.topics]
                await self.mqtt_acknowledge_subscription(packet.variable_header.packet_id, codes)
            case kinds.UNSUBSCRIBE:
                for topic_filter in packet.payload.topics:
                    self._broker.routes.remove(self.client, topic_filter)
                await self.mqtt_acknowledge_unsubscription(packet.variable_header.packet_id)
            case kinds.PINGREQ:
                await self.handle_pingreq(packet)
            case _:
                raise Breach("a packet is not one that a connected client may send")

    async def handle_publish(self, publish_packet: PublishPacket) -> None:
        """MQTT 3.1.1 cannot say no to a message: one that is refused is acknowledged too."""
        topic, qos = publish_packet.topic_name or "", publish_packet.qos or 0
        packet_id = publish_packet.packet_id or 0
        if not is_topic(topic) or qos > 2 or (qos and not packet_id):
            raise Breach("a message's topic, QoS or identifier is not allowed")
        if qos < 2 or packet_id not in self.client.unreleased:
            await self._broker.route(self.client, topic, publish_packet.data or b"", qos)
        if qos == 1:
            self.wire.write(PubackPacket.build(packet_id).to_bytes())
        elif qos == 2:
            self.client.unreleased.add(packet_id)
            self.wire.write(PubrecPacket.build(packet_id).to_bytes())

"""The two ways into the router: the door's, within this process, and the gateway's, on loopback."""

import asyncio
import secrets
import socket

from sfera.mqtt.address import GATEWAY_ACCOUNT, BrokerAddress
from sfera.mqtt.codec import reasons
from sfera.mqtt.codec.decoding import Decoder
from sfera.mqtt.codec.packets import LARGEST_PACKET, V5, ConnAck, Connect, Packet
from sfera.mqtt.embedded.router import Router
from sfera.mqtt.limits import BrokerLimits, Client
from sfera.mqtt.probe import Findings
from sfera.mqtt.transport.lines import Line, Pipe, Stream
from sfera.mqtt.transport.listening import Acceptor
from sfera.mqtt.transport.wire import Wire


class EmbeddedBroker:
    """`address` is the gateway's way in: `listener`, on loopback, which takes only a secret of this run."""

    files_per_line = 0
    findings: Findings | None = Findings()
    problem: str | None = None

    def __init__(self, limits: BrokerLimits, listener: socket.socket, secret: str | None = None) -> None:
        self._limits, self._router, self.listener = limits, Router(limits), listener
        self._secret = secret or secrets.token_urlsafe(32)
        host, port = listener.getsockname()
        self.address = BrokerAddress("mqtt", host, port, "", GATEWAY_ACCOUNT, self._secret)

    async def start(self) -> None:
        self._acceptor = Acceptor(self.listener, self._serve_gateway)

    async def stop(self) -> None:
        self._acceptor.close()

    async def open(self, connect: Connect, client: Client) -> Line:
        # The last words of a connection that this one takes over are routed first.
        await asyncio.sleep(0)
        near, far = Pipe.pair()
        self._router.serve(far, connect, client)
        return near

    def _serve_gateway(self, sock: socket.socket, _peer: str) -> None:
        decoder = Decoder(largest=0)
        stream = Stream(Wire(sock), decoder)
        deadline = asyncio.get_running_loop().call_later(self._limits.connect_seconds, stream.abort)

        def greet(packet: Packet) -> None:
            assert isinstance(packet, Connect)
            if packet.level == V5 and secrets.compare_digest(packet.password or b"", self._secret.encode()):
                deadline.cancel()
                decoder.largest = LARGEST_PACKET
                self._router.serve(stream, packet, Client(is_gateway=True))
            else:
                stream.send(ConnAck(reasons.NOT_AUTHORIZED))
                stream.close()

        stream.on_packet = greet
        stream.pause(False)

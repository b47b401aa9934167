"""Throughput: one connection that keeps a fixed number of messages in flight, over all trains in turn."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import psutil

from benchmarks.rig import Rig, cpu_seconds
from sfera.mqtt.address import BrokerAddress
from sfera.mqtt.codec.packets import V311
from sfera.mqtt.connection import Connection

IN_FLIGHT = 16
_PATIENCE = 30


@dataclass(frozen=True)
class Throughput:
    per_second: float
    cpu_microseconds: float
    reply_bytes: int


def for_seconds(seconds: float, numbers: Iterator[int]) -> Iterator[int]:
    end = time.monotonic() + seconds
    yield from itertools.takewhile(lambda _: time.monotonic() < end, numbers)


def exchange(
    rig: Rig,
    make: Callable[[int], bytes],
    numbers: Iterable[int],
    expected: bytes,
    *,
    qos: int = 1,
    in_flight: int = IN_FLIGHT,
    echo: list[psutil.Process] | None = None,
) -> Throughput:
    """Sends a message for each train in `numbers`. Each reply must hold `expected`."""
    prefix, processes = ("echo/", echo) if echo else ("", rig.processes)
    # The gateway's own client class, as it takes less of the machine from those measured than plain paho.
    connection = Connection(BrokerAddress.parse(rig.gateway.broker_url), "bench", V311)
    connection.open([f"{prefix}90940/4/G2B/#"])
    numbers, sent, answered, size = iter(numbers), 0, 0, 0
    cpu, started = cpu_seconds(processes), time.perf_counter()
    heard = started
    while True:
        for number in itertools.islice(numbers, in_flight - (sent - answered)):
            connection.send(prefix + rig.journey.topic("B2G", number), make(number), qos)
            sent += 1
        if sent == answered:
            break
        connection.write()
        connection.wait(1)
        connection.read(in_flight)
        for message in connection.arrived:
            assert echo or expected in message.payload, message.payload[:2000]
            connection.acknowledge(message.qos, message.packet_id)
            answered, size, heard = answered + 1, len(message.payload), time.perf_counter()
        connection.arrived.clear()
        connection.taken.clear()
        assert time.perf_counter() - heard < _PATIENCE, "a reply did not come"
    seconds, cpu = time.perf_counter() - started, cpu_seconds(processes) - cpu
    connection.close()
    return Throughput(answered / seconds, cpu / answered * 1e6, size)

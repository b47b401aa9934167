"""Features of MQTT 5 and of other brokers that might lead round the rules, and clients that behave badly."""

import random

import pytest

from sfera.mqtt.codec import properties, reasons
from sfera.mqtt.codec.encoding import encode
from sfera.mqtt.codec.packets import PUBREC, PUBREL, V311, Ack, Disconnect, Publish, Subscribe, Unsubscribe
from sfera.protocol.topics.office_topics import notice_topic
from tests.access.cases import DEVICE, OTHER_TRAIN, SCOPES
from tests.mqtt.door.standard import B2G, EVENTS, G2B, device, listening_gateway, payloads, token, topic
from tests.mqtt.sites import PREFIX, FrontDoorSite
from tests.support.brokers import needs_mosquitto
from tests.support.processes import wait_for

USER = properties.USER_PROPERTY


def test_marks_cannot_be_forged_and_a_response_topic_is_dropped(door):
    gateway, password = listening_gateway(door), token(door, read_only=True)
    forged = [("sfera-role", "active"), ("SFERA-Holder", "x"), ("Bearer", password), ("note", "kept")]
    forged.append(("sfera-line", "kept"))
    device(door, password).publish(B2G, values={USER: forged, properties.RESPONSE_TOPIC: EVENTS})
    [message] = gateway.take()
    assert list(message.properties) == [USER]
    note, holder, role, line = message.properties[USER]
    assert (line[0], line[1] == "kept") == ("sfera-line", False)
    assert (note, holder[0], role) == (("note", "kept"), "sfera-holder", ("sfera-role", "read-only"))


def test_a_will_is_marked_and_checked_like_any_message(door):
    gateway, password = listening_gateway(door), token(door, read_only=True)
    for name in topic("B2G", OTHER_TRAIN), B2G:
        will = Publish(name, b"will", 2, properties={USER: [("sfera-role", "active"), ("bearer", password)]})
        cab = device(door, password, will=will)
        cab.send(Disconnect(0x04))  # Disconnect with Will Message.
        cab.ended()
    message = gateway.next_message()
    assert (message.topic, message.properties[USER][1:]) == (B2G, [("sfera-role", "read-only")])
    assert gateway.take() == []


def test_nothing_is_retained_and_nothing_retained_is_delivered(door):
    door.inside("planter").publish(EVENTS, b"old", retain=True)
    cab = device(door)
    assert cab.answer.properties[properties.RETAIN_AVAILABLE] == 0
    cab.publish(B2G, b"kept?", retain=True)
    assert (cab.take(), listening_gateway(door).take()) == ([], [])


def test_a_topic_alias_ends_the_connection(door):
    gateway = listening_gateway(door)
    assert device(door).publish(B2G, values={properties.TOPIC_ALIAS: 1}) == reasons.TOPIC_ALIAS_INVALID
    assert gateway.take() == []


@pytest.mark.parametrize("name", ["*", ">", "a.*", "+", "#", "a/b"])
def test_a_wildcard_is_no_name_for_a_device(door, name):
    assert door.peer(name, token(door)).answer.reason == reasons.CLIENT_IDENTIFIER_NOT_VALID


def test_wildcards_of_other_brokers_and_shared_subscriptions_do_not_pass(door):
    office = door.peer("office", door.issue(SCOPES["backoffice"]).token)
    names = [topic("G2B", device=each) for each in ("*", ">", "a.>")] + [f"$share/g/{G2B}", f"$queue/{G2B}"]
    assert office.subscribe(*names, G2B) == [reasons.NOT_AUTHORIZED] * 5 + [2]
    train = door.peer("cab", door.issue(SCOPES["train"]).token)
    assert train.publish(topic("B2G", device="*")) == reasons.NOT_AUTHORIZED


@pytest.mark.parametrize("holder", SCOPES)
def test_nobody_reaches_what_doors_and_gateways_tell_each_other(door, holder):
    peer = door.peer("any", door.issue(SCOPES[holder]).token)
    assert peer.subscribe(f"{PREFIX}sfera/door/#", f"{PREFIX}sfera/probe/#") == [reasons.NOT_AUTHORIZED] * 2
    assert peer.publish(f"{PREFIX}sfera/door/answer/1") == reasons.NOT_AUTHORIZED


def test_a_message_past_the_devices_packet_size_is_audited_and_the_gateway_knows_the_size(door):
    gateway = listening_gateway(door)
    cab = device(door, properties={properties.MAXIMUM_PACKET_SIZE: 1000})
    cab.publish(B2G)
    assert ("sfera-largest-packet", "1000") in gateway.next_message().properties[USER]
    for payload in bytes(1000), b"small":
        gateway.publish(G2B, payload, 2)
    assert payloads(cab) == [b"small"]
    assert "Maximum Packet Size is 1000" in wait_for(lambda: door.refusals)[0].reason


def test_a_packet_past_our_limit_is_refused_by_its_first_bytes(door):
    cab = device(door)
    cab.socket.sendall(encode(Publish(B2G, bytes(cab.answer.properties[properties.MAXIMUM_PACKET_SIZE])))[:9])
    assert cab.ended() == reasons.PACKET_TOO_LARGE


def test_a_slow_sender_and_a_client_that_never_reads_hold_nobody_up(door):
    gateway = listening_gateway(door)
    slow, deaf, cab = (device(door, name=name) for name in ("slow", "deaf", DEVICE))
    for _ in range(100):
        gateway.publish(topic("G2B", device="deaf"), bytes(2**17))
    for byte in encode(Publish(topic("B2G", device="slow"), b"at last")):
        slow.socket.sendall(bytes([byte]))
        assert cab.publish(B2G, b"quick") == 0
        assert gateway.next_message().payload in (b"quick", b"at last")
    assert len(deaf.take()) == 100


@needs_mosquitto
def test_mqtt_3_is_kept_within_the_window_of_the_broker(tmp_path):
    with FrontDoorSite(tmp_path, broker_settings=["max_inflight_messages 3"]) as site:
        gateway, cab = listening_gateway(site), device(site, level=V311)
        cab.send(*(Publish(B2G, b"%d" % number, 2, number) for number in range(1, 31)))
        for _ in range(60):
            if (ack := cab.receive()).kind == PUBREC:
                cab.send(Ack(PUBREL, ack.packet_id))
        assert payloads(gateway) == [b"%d" % number for number in range(1, 31)]


def test_damaged_packets_cost_only_their_own_connection(door, capsys):
    gateway, chance, password = door.inside(), random.Random(1), token(door)
    gateway.subscribe("#")
    bystander = device(door, name="bystander")
    assert gateway.next_message().topic == notice_topic(PREFIX)
    good = [
        Subscribe(1, [(G2B, 2), (EVENTS, 1)], {properties.SUBSCRIPTION_IDENTIFIER: [5]}),
        Publish(B2G, b"hello", 2, 2, {properties.MESSAGE_EXPIRY: 9}),
        Ack(PUBREL, 2),
        Unsubscribe(3, [EVENTS]),
        Disconnect(properties={properties.SESSION_EXPIRY: 0}),
    ]
    passed = []
    for _ in range(300):
        damaged = bytearray(b"".join(map(encode, good)))
        damaged[chance.randrange(len(damaged))] = chance.randrange(256)
        cab = door.peer(DEVICE, password)
        cab.socket.sendall(damaged)
        cab.socket.shutdown(1)
        cab.ended()
        cab.close()
        passed += gateway.take()
    # The edition's level is free.
    names = {each.payload.decode() if each.topic == notice_topic(PREFIX) else each.topic for each in passed}
    assert {name.split("/", 3)[3] for name in names} == {B2G.split("/", 3)[3]}
    gateway.publish(EVENTS, b"event")
    assert payloads(bystander) == [b"event"]
    assert "fault of ours" not in str(capsys.readouterr())

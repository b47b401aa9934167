"""The standard's tokens on one connection: `bearer`, renewal, the next train, expiry and kept sessions."""

import jwt
import pytest

from sfera.mqtt.codec import properties
from sfera.mqtt.codec.packets import V311, Subscribe
from sfera.mqtt.codec.reasons import NOT_AUTHORIZED, SESSION_TAKEN_OVER
from sfera.mqtt.limits import BrokerLimits
from tests.access.cases import DEVICE, OTHER_TRAIN, TRAIN
from tests.mqtt.door.standard import B2G, EVENTS, G2B, device, listening_gateway, payloads, token, topic
from tests.mqtt.sites import EmbeddedSite, FrontDoorSite
from tests.support.brokers import needs_mosquitto
from tests.support.processes import wait_for


def marks(message):
    return dict(message.properties[properties.USER_PROPERTY])


def test_a_request_and_its_reply_pass_and_the_token_does_not(door):
    gateway, password = listening_gateway(door), token(door)
    cab = device(door, password)
    assert cab.publish(B2G, b"request", 2, password) == 0
    request = gateway.next_message()
    assert (request.topic, request.payload, request.qos) == (B2G, b"request", 2)
    assert sorted(marks(request)) == ["sfera-holder", "sfera-line", "sfera-role"]
    gateway.publish(G2B, b"reply", 2, values=request.properties)
    assert [(reply.payload, reply.qos, reply.properties) for reply in cab.take()] == [(b"reply", 2, {})]


def test_the_mark_follows_the_token_of_each_message(door):
    gateway, active, reading = listening_gateway(door), token(door), token(door, read_only=True)
    cab = device(door, active)
    for shown in None, reading, None, active:
        cab.publish(B2G, token=shown)
    device(door, token(door, subject="another")).publish(B2G)
    seen = [marks(message) for message in gateway.take()]
    assert [each["sfera-role"] for each in seen] == ["active", "read-only", "read-only", "active", "active"]
    assert [each["sfera-holder"] == seen[0]["sfera-holder"] for each in seen] == [True] * 4 + [False]


def test_a_renewed_token_carries_the_subscriptions_on(door):
    gateway, cab = door.inside(), device(door, token(door, ttl=100))
    assert cab.publish(B2G, token=token(door, ttl=1000)) < 0x80
    door.clock.skipped = 101
    gateway.publish(EVENTS, b"event")
    assert payloads(cab) == [b"event"]


def test_each_train_of_a_connection_is_served_while_its_own_token_lasts(door):
    gateway, cab = listening_gateway(door), device(door, token(door, ttl=100))
    following = topic("event", OTHER_TRAIN, None)
    assert cab.subscribe(following) == [NOT_AUTHORIZED]
    assert cab.subscribe(following, token=token(door, OTHER_TRAIN, ttl=1000)) == [2]
    assert cab.publish(topic("B2G", OTHER_TRAIN)) == 0
    for door.clock.skipped, expected in (0, [EVENTS, following]), (101, [following]):
        gateway.publish(EVENTS, qos=2)
        gateway.publish(following, qos=2)
        assert [message.topic for message in cab.take()] == expected


def test_one_connection_serves_more_trains_than_it_may_have_subscriptions(door):
    cab = device(door)
    trains = [f"{number + 1}_2026-03-01" for number in range(120)]
    passwords = [token(door, train, ttl=100 + 10 * number) for number, train in enumerate(trains)]
    for number, train in enumerate(trains):
        door.clock.skipped = 10 * number
        names = topic("G2B", train), topic("event", train, None)
        assert cab.subscribe(*names, token=passwords[number]) == [2, 2]


@pytest.mark.parametrize(
    ("name", "bearer", "cause"),
    [
        (topic("B2G", OTHER_TRAIN), {}, "may not publish there"),
        (topic("B2G", device="cab-2"), {}, "last level must be the client identifier, cab-1"),
        (G2B, {}, "may not publish there"),
        (B2G, {"train": OTHER_TRAIN}, "may not publish there"),
        (B2G, {"subject": "another"}, "another holder"),
        (B2G, None, "not a JWT"),
    ],
)
def test_a_mismatch_ends_the_connection_and_says_why(door, name, bearer, cause):
    gateway, cab = door.inside(), device(door)
    gateway.subscribe("#")
    assert (
        cab.publish(name, qos=2, token="junk" if bearer is None else token(door, **bearer)) == NOT_AUTHORIZED
    )
    assert cause in cab.farewell.properties[properties.REASON_STRING]
    assert cause in wait_for(lambda: door.refusals)[0].reason
    assert gateway.take() == []


def test_a_bad_bearer_token_gets_no_subscription(door):
    cab = door.peer(DEVICE, token(door))
    assert cab.subscribe(G2B, EVENTS, token="junk") == [NOT_AUTHORIZED] * 2
    assert cab.subscribe(G2B, topic("G2B", device="cab-2"), topic("G2B", device="+")) == [2, 0x87, 0x87]


@pytest.mark.parametrize("is_wanted", [1, 0])
def test_a_refused_subscription_is_explained_to_a_device_that_wants_it(door, is_wanted):
    cab = door.peer(DEVICE, token(door), properties={properties.REQUEST_PROBLEM_INFORMATION: is_wanted})
    cab.send(Subscribe(1, [(topic("G2B", device="cab-2"), 2)]))
    said = list(cab.receive().properties.values())
    assert said == ["the topic's last level must be the client identifier, cab-1"] * is_wanted


def test_a_connection_that_ends_in_the_middle_of_a_subscription_leaves_nothing_behind(door):
    for _ in range(20):
        cab = door.peer(DEVICE, token(door))
        cab.send(Subscribe(1, [(G2B, 2)]))
        cab.close()
    assert device(door).take() == []


def test_a_token_covers_each_spelling_of_its_train(door):
    number, day = TRAIN.split("_")
    assert device(door).subscribe(topic("G2B", f"{day}_{number}"), topic("G2B", f"{day}_1")) == [2, 0x87]


@pytest.mark.parametrize("how", ["expiry", "revocation"])
def test_what_came_after_the_end_of_a_token_waits_for_the_next(door, how):
    gateway, password, renewed = door.inside(), token(door, ttl=100), token(door)
    cab = device(door, password, expiry=600)
    if how == "expiry":
        door.clock.skipped = 101
    else:
        door.authority.revoke(jwt.decode(password, options={"verify_signature": False})["jti"])
    assert cab.ended() == NOT_AUTHORIZED
    gateway.publish(EVENTS, b"event", 2)
    assert door.peer(DEVICE, password, clean_start=False, expiry=600).answer.reason == NOT_AUTHORIZED
    assert payloads(door.peer(DEVICE, renewed, clean_start=False, expiry=600)) == [b"event"]


def test_a_kept_session_goes_to_the_next_train_without_the_last_ones_messages(door):
    gateway = door.inside()
    device(door, expiry=600).leave()
    gateway.publish(EVENTS, b"for the last train", 2)
    cab = door.peer(DEVICE, token(door, OTHER_TRAIN), clean_start=False, expiry=600)
    assert (cab.answer.session_present, cab.take()) == (True, [])


@pytest.mark.parametrize("clean", [True, False])
def test_only_its_holder_can_take_or_end_a_session(door, clean):
    gateway, cab = door.inside(), device(door, expiry=600)
    other = door.peer(DEVICE, token(door, subject="another"), clean_start=clean)
    gateway.publish(G2B, b"reply")
    assert (other.answer.session_present, payloads(other), payloads(cab)) == (False, [], [b"reply"])
    assert door.peer(DEVICE, token(door), clean_start=clean).answer.session_present != clean
    assert cab.ended() == SESSION_TAKEN_OVER


def test_a_session_is_kept_no_longer_than_the_settings_allow(tmp_path):
    with EmbeddedSite(tmp_path, limits=BrokerLimits(session_expiry_seconds=1)) as site:
        cab = device(site, expiry=600)
        assert cab.answer.properties[properties.SESSION_EXPIRY] == 1
        cab.leave()
        # A connection that says nothing is closed after its keep-alive and half as much again.
        site.peer("timer", token(site), keep_alive=1).ended()
        assert not site.peer(DEVICE, token(site), clean_start=False).answer.session_present


@needs_mosquitto
def test_another_door_carries_a_session_on(tmp_path):
    with FrontDoorSite(tmp_path) as site:
        device(site, expiry=600)
        site.door.stop()
        site.inside().publish(G2B, b"reply", 2)
        cab = site.peer(DEVICE, token(site), door=site.another_door(), clean_start=False)
        assert payloads(cab) == [b"reply"]


def test_mqtt_3_is_not_cut_off_for_a_message_that_it_may_not_send(door):
    gateway, cab = listening_gateway(door), device(door, level=V311)
    for name in topic("B2G", OTHER_TRAIN), B2G:
        assert cab.publish(name, qos=2) == 0
    assert [message.topic for message in gateway.take()] == [B2G]

"""What must hold behind the door, before either broker, and on a Mosquitto with accounts alike."""

import pytest
from paho.mqtt.client import MQTTv31, MQTTv311

from sfera.access.principal import Role, Scope
from tests.access.cases import COMPANY, DEVICE, OTHER_TRAIN, SCOPES, TRAIN, bad_tokens, documented_topics
from tests.mqtt.sites import PREFIX, EmbeddedSite, FrontDoorSite, MosquittoSite
from tests.support.brokers import needs_dynamic_security, needs_mosquitto
from tests.support.processes import wait_for

OTHER = Scope(Role.TRAIN, COMPANY, OTHER_TRAIN)
B2G, G2B = (f"{PREFIX}90940/4/{channel}/{COMPANY}/{TRAIN}/{DEVICE}" for channel in ("B2G", "G2B"))
OTHER_B2G = B2G.replace(TRAIN, OTHER_TRAIN)


@pytest.fixture(
    scope="module",
    params=[
        EmbeddedSite,
        pytest.param(FrontDoorSite, marks=needs_mosquitto),
        pytest.param(MosquittoSite, marks=needs_dynamic_security),
    ],
)
def running(request, tmp_path_factory):
    with request.param(tmp_path_factory.mktemp("site")) as site:
        yield site


@pytest.fixture
def site(running):
    """Closes each test's clients."""
    with running.clients:
        yield running
    running.clock.skipped = 0


@pytest.mark.parametrize("holder", SCOPES)
def test_every_publishing_cell(site, holder):
    gateway, client = site.gateway(), site.connect(site.issue(SCOPES[holder]))
    topics = documented_topics("publish", holder, PREFIX)
    for topic in topics:
        client.publish(topic)
    assert client.is_served()
    assert gateway.topics() == [topic for topic, may in topics.items() if may]


@pytest.mark.parametrize("holder", SCOPES)
def test_every_receiving_cell(site, holder):
    gateway, client = site.gateway(), site.connect(site.issue(SCOPES[holder]))
    topics = documented_topics("receive", holder, PREFIX)
    assert {topic: client.subscribe(topic) for topic in topics} == topics
    for topic in topics:
        gateway.publish(topic)
    assert client.topics() == [topic for topic, may in topics.items() if may]


@pytest.mark.parametrize("holder", SCOPES)
def test_wildcards_reach_no_further(site, holder):
    granted_to = {
        "#": set(),
        "90940/#": {"backoffice", "viewer"},
        "90940/+/G2B/#": {"backoffice", "viewer"},
        f"90940/4/+/{COMPANY}/{TRAIN}/{DEVICE}": {"backoffice", "viewer"},
        f"90940/4/G2B/+/{TRAIN}/{DEVICE}": {"backoffice", "viewer"},
        f"90940/4/G2B/{COMPANY}/+/{DEVICE}": {"backoffice", "viewer", "undertaking"},
        f"90940/4/event/{COMPANY}/#": {"backoffice", "viewer", "undertaking"},
        f"90940/4/event/{COMPANY}/{TRAIN}/#": set(SCOPES) - {"device"},
        f"90940/4/G2B/{COMPANY}/{TRAIN}/+": set(SCOPES) - {"device"},
        f"90940/+/G2B/{COMPANY}/{TRAIN}/{DEVICE}": set(SCOPES),
        "sfera/#": set(),
        "sfera/upstream/#": {"backoffice", "viewer"},
        f"sfera/upstream/{COMPANY}/#": {"backoffice", "viewer", "undertaking"},
    }
    gateway, client = site.gateway(), site.connect(site.issue(SCOPES[holder]))
    for topic_filter, holders in granted_to.items():
        assert client.subscribe(PREFIX + topic_filter) == (holder in holders), topic_filter
    for topic_filter in "#", "+/#", "90940/#", "$SYS/#", "$CONTROL/#", f"$share/gateways/{PREFIX}90940/#":
        assert not client.subscribe(topic_filter), topic_filter
    topics = documented_topics("receive", holder, PREFIX)
    for topic in topics:
        gateway.publish(topic)
    assert {topics[topic] for topic in client.topics()} == {True}


def test_bad_tokens_do_not_get_in(site):
    issued = site.issue(SCOPES["device"])
    for name, (token, _) in bad_tokens(issued.token, site.directory).items():
        assert site.connect(issued, password=token).reason == "Not authorized", name
    assert site.connect(issued).admitted


@pytest.mark.parametrize("wrapping", ["", "OAUTH~azure~", "OPENID~azure~~"])
@pytest.mark.parametrize("protocol", [MQTTv31, MQTTv311])
def test_an_app_over_websocket_with_its_own_client_identifier(site, wrapping, protocol):
    issued, gateway = site.issue(SCOPES["device"], wrapping=wrapping), site.gateway()
    app = site.connect(issued, "tablet", password=wrapping + issued.token, url=site.ws_url, protocol=protocol)
    assert app.subscribe(G2B)
    app.publish(B2G, b"request", qos=2)
    assert gateway.payloads(1) == [b"request"]
    gateway.publish(G2B, b"reply", qos=2)
    assert app.payloads(1) == [b"reply"]


def test_a_will_is_checked_like_any_message(site):
    gateway = site.gateway()
    for will in OTHER_B2G, G2B, B2G:
        client = site.connect(site.issue(SCOPES["device"]), will=will)
        assert client.admitted
        client.vanish()
    gateway.payloads(1)
    assert gateway.topics() == [B2G]


def test_nothing_is_retained(site):
    site.connect(site.issue(SCOPES["device"])).publish(B2G, b"kept?", retain=True)
    assert site.gateway().topics() == []


@pytest.mark.parametrize("listener", ["url", "ws_url"])
@pytest.mark.parametrize("clean", [True, False])
def test_a_client_identifier_cannot_be_taken_over(site, listener, clean):
    issued, other = site.issue(SCOPES["device"]), site.issue(OTHER)
    gateway, train = site.gateway(), site.connect(issued, clean_session=False)
    assert train.subscribe(G2B)
    for client_id in issued.principal.token_id, "sfera-gateway-test":
        for password in other.token, "wrong":
            options = {"password": password, "url": getattr(site, listener), "clean_session": clean}
            site.connect(other, client_id, **options).close()
    gateway.publish(G2B)
    assert train.topics() == [G2B]


def test_a_kept_session_goes_only_to_its_owner(site):
    issued, gateway = site.issue(SCOPES["device"]), site.gateway()
    train = site.connect(issued, clean_session=False)
    assert train.subscribe(G2B)
    train.close()
    gateway.publish(G2B, b"while away")
    other = site.connect(site.issue(OTHER), issued.principal.token_id, clean_session=False, url=site.ws_url)
    assert not other.session_present
    assert other.topics() == []
    assert site.connect(issued, clean_session=False).payloads(1) == [b"while away"]


@pytest.mark.parametrize("how", ["expiry", "revocation"])
def test_access_ends_while_connected(site, how):
    issued, gateway = site.issue(SCOPES["device"], ttl=600), site.gateway()
    train, bystander = site.connect(issued, will=B2G), site.connect(site.issue(OTHER))
    assert train.subscribe(G2B)
    if how == "expiry":
        site.clock.skipped = 601
    else:
        site.authority.revoke(issued.principal.token_id)
    wait_for(lambda: train.gone, "the connection to end")
    assert site.connect(issued).reason == "Not authorized"
    assert bystander.is_served()
    assert gateway.topics() == []

import pytest

from sfera.access import emqx
from sfera.access.settings import AccessSettings
from sfera.access.tokens import Authority
from tests.access.cases import SCOPES, Clock, bad_tokens, documented_topics

ALLOW, DENY = {"result": "allow"}, {"result": "deny"}
FEED = {"action": "subscribe", "topic": "sfera/feed"}


@pytest.fixture
def authority(tmp_path):
    return Authority(AccessSettings(), tmp_path, clock=Clock())


def connect(authority, issued):
    return emqx.authenticate({"password": f"OAUTH~p~{issued.token}", "clientid": "tablet"}, authority)


def grant(authority, issued):
    return {"grant": connect(authority, issued)["client_attrs"]["sfera_grant"]}


@pytest.mark.parametrize("holder", SCOPES)
@pytest.mark.parametrize(("verb", "action"), [("publish", "publish"), ("receive", "subscribe")])
def test_every_mqtt_cell(authority, holder, verb, action):
    request = grant(authority, authority.issue(SCOPES[holder])) | {"action": action, "retain": "false"}
    for topic, may in documented_topics(verb, holder, "test/").items():
        answer = emqx.authorize(request | {"topic": topic}, authority, prefix="test/")
        assert answer == (ALLOW if may else DENY), topic
        if verb == "publish":
            assert (
                emqx.authorize(request | {"topic": topic, "retain": "true"}, authority, prefix="test/")
                == DENY
            )


def test_an_admitted_client_gets_its_expiry_and_an_identifier_within_its_scope(authority):
    issued = authority.issue(SCOPES["train"])
    answer = connect(authority, issued)
    assert (answer["result"], answer["is_superuser"]) == ("allow", False)
    assert answer["expire_at"] == issued.principal.expires_at
    names = [connect(authority, authority.issue(scope))["clientid_override"] for scope in SCOPES.values()]
    assert len(set(names)) == len(SCOPES)
    assert answer["clientid_override"] in names


def test_bad_tokens_are_denied_and_audited(authority, tmp_path):
    for token, reason in bad_tokens(authority.issue(SCOPES["train"]).token, tmp_path).values():
        refusals = []
        assert emqx.authenticate({"password": token}, authority, refusals.append) == DENY
        assert reason in refusals[0].reason


def test_revocation_and_expiry_end_a_grant(authority):
    revoked, expiring = (authority.issue(SCOPES["viewer"], 100) for _ in range(2))
    requests = [grant(authority, issued) | FEED for issued in (revoked, expiring)]
    authority.revoke(revoked.principal.token_id)
    assert [emqx.authorize(request, authority) for request in requests] == [DENY, ALLOW]
    authority.clock.skipped = 101
    assert emqx.authorize(requests[1], authority) == DENY


@pytest.mark.parametrize(
    "body", [None, [], {}, {"password": 1}, FEED | {"grant": "${client_attrs.sfera_grant}"}]
)
def test_any_other_body_is_denied(authority, body):
    assert emqx.authenticate(body, authority) == emqx.authorize(body, authority) == DENY


def test_a_failing_store_denies(authority):
    issued = authority.issue(SCOPES["viewer"])
    request = grant(authority, issued) | FEED
    authority.revocations.is_revoked = lambda _: 1 / 0
    assert connect(authority, issued) == emqx.authorize(request, authority) == DENY

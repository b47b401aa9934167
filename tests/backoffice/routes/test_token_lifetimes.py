"""No call outlives its token, and an undertaking's tokens do not long outlive its own."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sfera.protocol.times import parse_time
from tests.backoffice.calls import ASK_FOR_REPORT, TRAIN_PATH, call, issue
from tests.support import xml
from tests.support.processes import wait_for


@pytest.fixture(params=["expires", "is revoked"])
def ending(request, secured, monkeypatch):
    """Gives a back office token and what ends it, once a call has got as far as waiting."""
    token, authority = issue(secured, role="backoffice", ttl=600)["token"], secured.service.office.authority
    looks, confirm, clock = [], authority.confirm, authority.clock
    monkeypatch.setattr(authority, "confirm", lambda principal: (confirm(principal), looks.append(None)))

    def end():
        looks.clear()
        wait_for(lambda: len(looks) > 2, "the call to wait")
        if request.param == "expires":
            monkeypatch.setattr(authority, "clock", lambda: clock() + 601)
        else:
            assert secured.http.post("/v1/tokens/revoke", json={"token": token}).status_code == 200

    return token, end


@pytest.mark.parametrize("accept", ["application/json", "text/event-stream"])
def test_a_wait_for_the_feed_ends_with_its_token(secured, ending, accept):
    (token, end), password = ending, issue(secured)["token"]
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(
            call, secured, token, "GET", "/v1/feed?after=latest&wait=60", headers={"Accept": accept}
        )
        end()
        secured.connect(password=password)
        answer = poll.result(30)
    assert (answer.status_code, xml.TRAIN in answer.text) == (200, False)


def test_a_wait_for_a_devices_reply_ends_with_its_token(secured, ending):
    token, end = ending
    secured.connect(password=issue(secured)["token"])
    with ThreadPoolExecutor() as pool:
        wait = pool.submit(
            call, secured, token, "POST", f"{TRAIN_PATH}/requests?timeout=50", content=ASK_FOR_REPORT
        )
        end()
        assert wait.result(30).status_code == 401


@pytest.mark.parametrize(
    ("access", "asked", "granted"),
    [
        ({}, 600, 600),
        ({}, 359 * 86_400, 86_400),
        ({}, 10**12, 86_400),
        ({"ttl_seconds": 7 * 86_400}, None, 86_400),
        ({"undertaking_ttl_seconds": 30 * 86_400}, 359 * 86_400, 30 * 86_400),
    ],
)
def test_what_an_undertaking_issues_is_shortened(start_gateway, access, asked, granted):
    gateway = start_gateway(no_auth=False, access=access)
    token = gateway.token("undertaking", xml.RU, ttl=60)
    issued = call(gateway, token, "POST", "/v1/tokens", json={"train": xml.TRAIN, "ttl": asked}).json()
    assert parse_time(issued["expires_at"]) == pytest.approx(time.time() + granted, abs=60)
    assert ("shortened" in str(issued.get("warnings"))) == (asked not in (None, granted))
    by_office = issue(gateway, company=xml.RU, train=xml.TRAIN, ttl=359 * 86_400)
    assert parse_time(by_office["expires_at"]) > time.time() + 358 * 86_400

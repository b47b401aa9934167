"""Every HTTP cell of the table in docs/security.md, through a running gateway."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.access.cases import COMPANY, OTHER_TRAIN, SCOPES, TRAIN, bad_tokens, documented_cells
from tests.backoffice.calls import EventStream, call, problem, refusal, token_for
from tests.support import xml

OTHER = "2185"
OPEN_TO_ALL = {"/healthz", "/readyz", "/openapi.json", "/docs", "/", "/console/{name:path}"}
CELLS = documented_cells("HTTP")


def calls(gateway, company):
    """For each action, the calls that are about one company's train."""
    train = f"/v1/trains/{company}/{TRAIN}"
    named = xml.identification(TRAIN, company)
    ask = f"<G2B_Request><StatusReportRequest>{named}</StatusReportRequest></G2B_Request>"
    lists = (f"/v1/{name}?company={company}" for name in ("trains", "sessions", "feed"))
    parts = (train + part for part in ("", "/jp", "/journal", "/reports"))
    console = (f"/v1/console{train[3:]}/{part}" for part in ("line", "trail", "exchanges", "texts"))
    return {
        "read": [("GET", path, {}) for path in (*lists, *parts, *console)],
        "push": [("POST", "/v1/profiles", {"content": xml.journey(company=company, train=TRAIN)})],
        "send": [
            ("POST", f"{train}/events", {"content": xml.event(xml.network_event("open"))}),
            ("POST", f"{train}/texts", {"json": {"text": "Halt"}}),
            ("POST", f"{train}/requests", {"content": ask}),
            (
                "PUT",
                f"/v1/trains/{company}/9_2027-01-01/availability",
                {"json": {"dataFirstAvailable": None}},
            ),
        ],
        "validate": [("POST", "/v1/validate", {"content": xml.sp()})],
        "issue a train token": [("POST", "/v1/tokens", {"json": {"company": company, "train": TRAIN}})],
        "issue any token": [
            ("POST", "/v1/tokens", {"json": wanted})
            for wanted in (
                {"role": "undertaking", "company": company},
                {"role": "backoffice"},
                {"role": "viewer"},
            )
        ],
        "revoke": [
            ("POST", "/v1/tokens/revoke", {"json": {"token": gateway.token("train", company, TRAIN)}})
        ],
        "read metrics": [("GET", "/metrics", {})],
        "read the audit log": [("GET", "/v1/audit", {})],
        "ask for a broker check": [
            ("POST", f"/v1/broker/{check}", {"json": {}}) for check in ("authenticate", "authorize")
        ],
    }


def routes(gateway):
    """Each method and path that the gateway serves, hidden from its API description or not."""
    from fastapi import routing

    from sfera.backoffice.app import create_app

    app = create_app(gateway.service.office, list)
    # Earlier versions of FastAPI keep all routes in one list.
    found = getattr(routing, "iter_route_contexts", iter)(app.routes)
    return sorted({(method, each.path) for each in found for method in each.methods})


def filled(path):
    return re.sub(r"{\w+(:\w+)?}", "1", path.replace("{company}/{train}", f"{COMPANY}/{TRAIN}"))


def test_each_documented_action_is_tried(two_undertakings):
    assert calls(two_undertakings, COMPANY).keys() == CELLS.keys()


@pytest.mark.parametrize("holder", SCOPES)
@pytest.mark.parametrize("action", CELLS)
def test_cell(two_undertakings, action, holder):
    gateway, cell = two_undertakings, CELLS[action][SCOPES[holder].role]
    token = token_for(gateway, SCOPES[holder])
    for company in COMPANY, OTHER:
        for method, path, options in calls(gateway, company)[action]:
            if cell == "no" or (cell == "own" and company == OTHER):
                refusal(call(gateway, token, method, path, **options), 403)
                continue
            with ThreadPoolExecutor(1) as pool:
                pending = pool.submit(call, gateway, token, method, path, **options)
                if path.endswith("/requests"):
                    device = gateway.devices[company]
                    device.answer(device.take("StatusReportRequest"), xml.report())
            assert pending.result().status_code == 200, (path, pending.result().text)
            assert "own token is refused" not in pending.result().text


@pytest.mark.parametrize("holder", SCOPES)
def test_the_push_cell_holds_for_plans_and_infrastructure(secured, holder):
    token = token_for(secured, SCOPES[holder])
    changing = [
        (method, filled(path))
        for method, path in routes(secured)
        if method != "GET" and path.startswith(("/v1/plans", "/v1/infrastructure"))
    ]
    assert ("POST", "/v1/plans") in changing
    # Who gets in is told that the body is empty, or that there is no such plan or version.
    expected = {404, 422} if CELLS["push"][SCOPES[holder].role] == "yes" else {403}
    assert {call(secured, token, *each).status_code for each in changing} == expected


@pytest.mark.parametrize("holder", SCOPES)
def test_a_spoilt_token_is_refused_for_every_action(two_undertakings, holder):
    gateway = two_undertakings
    attempts = [each[0] for each in calls(gateway, COMPANY).values()]
    for token, reason in bad_tokens(token_for(gateway, SCOPES[holder]), gateway.data).values():
        for method, path, options in attempts:
            response = call(gateway, token, method, path, **options)
            assert reason in refusal(response, 401)
            assert token not in response.text


@pytest.mark.parametrize("body", [b"", b"{", b"\xe9", b"{}"])
def test_every_route_demands_a_token_whatever_the_body(two_undertakings, body):
    guarded = [(method, path) for method, path in routes(two_undertakings) if path not in OPEN_TO_ALL]
    assert {("POST", "/v1/tokens"), ("GET", "/v1/console/me")} <= set(guarded)
    for method, path in guarded:
        response = call(two_undertakings, None, method, filled(path), content=body)
        assert "needs a token" in refusal(response, 401)
        assert path.startswith("/v1/broker/") or response.headers["www-authenticate"] == "Bearer"


def test_a_train_s_token_opens_no_route_but_that_for_its_own_broker_account(two_undertakings):
    token = token_for(two_undertakings, SCOPES["train"])
    for method, path in routes(two_undertakings):
        if path not in {*OPEN_TO_ALL, "/v1/tokens/account"}:
            body = {"token_id": "a"} if path.endswith("revoke") else {}
            response = call(two_undertakings, token, method, filled(path) + "?old=1&new=1", json=body)
            assert refusal(response, 403)


def test_a_viewer_changes_nothing(two_undertakings):
    token = token_for(two_undertakings, SCOPES["viewer"])
    for method, path in routes(two_undertakings):
        if method not in ("GET", "HEAD") and path not in ("/v1/validate", "/v1/tokens/account"):
            body = {"token_id": "a"} if path.endswith("revoke") else {}
            response = call(two_undertakings, token, method, filled(path), json=body)
            assert refusal(response, 403)


def test_probes_and_pages_need_no_token(two_undertakings):
    for path in OPEN_TO_ALL:
        assert call(two_undertakings, None, "GET", path.replace("{name:path}", "main.js")).status_code == 200


def test_a_token_counts_only_as_a_bearer_token(two_undertakings):
    token = token_for(two_undertakings, SCOPES["backoffice"])
    problem(two_undertakings.http.get("/v1/trains", headers={"Authorization": f"Basic {token}"}), 401)
    problem(call(two_undertakings, None, "GET", "/v1/trains", params={"access_token": token}), 401)


@pytest.mark.parametrize(
    ("path", "member"),
    [("/v1/trains", "trains"), ("/v1/sessions", "sessions"), ("/v1/feed", "entries")],
)
def test_an_undertaking_sees_only_its_own_trains(two_undertakings, path, member):
    def companies(holder, **params):
        token = token_for(two_undertakings, SCOPES[holder])
        page = call(two_undertakings, token, "GET", path, params=params).json()
        return {each["company"] for each in page[member]}

    assert companies("viewer") == companies("backoffice") == {COMPANY, OTHER}
    assert companies("undertaking") == companies("undertaking", company="", train=TRAIN) == {COMPANY}


def test_an_undertaking_cannot_count_or_find_the_trains_of_another(two_undertakings):
    def get(path):
        return call(two_undertakings, token_for(two_undertakings, SCOPES["undertaking"]), "GET", path)

    assert get(f"/v1/trains?search={OTHER_TRAIN}").json()["total"] == 1
    assert get(f"/v1/trains?search={OTHER}").json()["total"] == 0
    assert get(f"/v1/trains/{OTHER}/{TRAIN}").json() == get(f"/v1/trains/{OTHER}/1_2000-01-01").json()
    refusals = get("/v1/console/refusals").text
    assert f'"{COMPANY}' in refusals and f'"{OTHER}' not in refusals


def test_an_undertaking_s_stream_brings_only_its_own_trains(two_undertakings):
    token = token_for(two_undertakings, SCOPES["undertaking"])
    with EventStream(two_undertakings, token, after="latest") as stream:
        for company in OTHER, COMPANY:
            two_undertakings.devices[company].tell(xml.report())
        assert stream.entry()["company"] == COMPANY


def test_without_tokens_pages_of_other_sites_are_refused(gateway):
    own = str(gateway.http.base_url).rstrip("/")
    assert gateway.http.get("/v1/trains", headers={"Origin": own}).status_code == 200
    assert gateway.http.get("/v1/trains", headers={"Host": "localhost:9"}).status_code == 200
    assert gateway.http.get("/v1/trains", headers={"Host": "[::1]:9"}).status_code == 200
    for origin in "https://other.example", "null":
        problem(gateway.http.post("/v1/profiles", content=xml.sp(), headers={"Origin": origin}), 403)
    # A site whose name has been made to point at loopback is its own origin.
    renamed = {"Host": "other.example", "Origin": "http://other.example"}
    problem(gateway.http.post("/v1/tokens", json={"role": "backoffice"}, headers=renamed), 403)

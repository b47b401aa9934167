"""The audit log, and that no secret reaches it, the log or an error."""

import json
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

from sfera.mqtt.address import BrokerAddress
from tests.access.cases import bad_tokens
from tests.backoffice.calls import TRAIN_PATH, audit, call, issue
from tests.mqtt.plain import PlainClient
from tests.support import xml
from tests.support.gateway import GatewayProcess
from tests.support.processes import wait_for


def connect(gateway, password, name):
    return closing(
        PlainClient(replace(BrokerAddress.parse(gateway.broker_url), username=name, password=password), name)
    )


def test_pushes_tokens_and_refusals_are_recorded_and_kept(secured):
    secured.push(xml.jp(1, minute=1), 409)
    secured.push("<JourneyProfile/>", 422)
    secured.send(xml.event(xml.network_event("open")))
    issued = issue(secured, role="viewer", subject="night desk")
    call(secured, issued["token"], "POST", "/v1/profiles")
    secured.http.post("/v1/tokens/revoke", json={"token": issued["token"]})
    call(secured, None, "GET", "/v1/trains")
    with connect(secured, "letmein", "stranger"):
        wait_for(lambda: len(audit(secured, "refused")) == 3, "the broker's refusal")
    secured.restart()

    expected = [
        {"action": "push", "who": "backoffice", "journeys": [f"{xml.RU}/{xml.TRAIN} 1"]},
        {"action": "push rejected"},
        {"action": "push rejected"},
        {"action": "event", "type": "NetworkSpecificEvent", "train": f"{xml.RU}/{xml.TRAIN}"},
        {"action": "token issued", "scope": "viewer", "token_id": issued["token_id"]},
        {"action": "refused", "who": "night desk (viewer)", "attempt": "POST /v1/profiles"},
        {"action": "token revoked", "token_id": issued["token_id"]},
        {"action": "refused", "who": None, "attempt": "GET /v1/trains", "peer": "127.0.0.1"},
        {
            "action": "refused",
            "attempt": "connect",
            "client_id": "stranger",
            "reason": "the token is not a JWT",
        },
    ]
    entries = audit(secured)
    assert [
        {name: entry.get(name) for name in each} for entry, each in zip(entries, expected, strict=True)
    ] == expected
    first = secured.get("/v1/audit", limit=4)
    assert first["entries"] + secured.get("/v1/audit", after=first["next"])["entries"] == entries


def test_no_secret_appears_in_the_log_the_audit_log_or_an_error(tmp_path):
    with GatewayProcess(tmp_path / "data", no_auth=False, log_level="debug") as gateway:
        token = issue(gateway)["token"]
        spoilt = [each for each, _ in bad_tokens(token, gateway.data).values()]
        answers = [call(gateway, each, "GET", "/v1/trains") for each in spoilt]
        answers += [
            call(gateway, None, "GET", f"/v1/trains/{token}/1?token={token}"),
            gateway.http.get(f"{TRAIN_PATH}/jp", params={"edition": token}),
            gateway.http.get("/v1/feed", params={"after": token}),
            gateway.http.post("/v1/profiles", content=xml.sp(length=token)),
            gateway.http.post("/v1/profiles", content=f"<{token}/>"),
            gateway.http.post("/v1/tokens", json={token: token}),
            gateway.http.post("/v1/tokens/revoke", json={"token_id": token}),
            gateway.http.post("/v1/tokens/revoke", content=token),
        ]
        assert all(answer.is_client_error for answer in answers)
        for password in spoilt:
            with connect(gateway, password, token) as client:
                assert not client.admitted
        device = gateway.connect(password=f"OAUTH~app~{token}")
        device.publish(f"somewhere/{token}", b"")
        device.exchange(device.message("Request", xml.sp_request(token)))
        wait_for(lambda: any(each.get("topic") for each in audit(gateway)), "the refused topic")
        said = [json.dumps(audit(gateway)), *(answer.text for answer in answers)]
    said = "".join([*said, gateway.log()])
    key = (gateway.data / "signing-key.pem").read_text().splitlines()[1]
    assert "[token]" in said
    for secret in key, "letmein", *(part[:40] for part in token.split(".")[1:]):
        assert secret not in said


def test_a_token_is_blanked_in_tracebacks_and_lists_too(secured):
    script = """if True:
        import logging, sys, structlog
        from sfera.logs import configure_logs
        configure_logs(style=sys.argv[1])
        token = input()
        try:
            raise KeyError(token)
        except KeyError:
            structlog.get_logger().exception("ours", names=[token])
            logging.getLogger("library").exception("theirs %s", token)
    """
    token = secured.token("viewer")
    for style in "json", "text":
        command = [sys.executable, "-c", script, style]
        log = subprocess.run(command, input=token, capture_output=True, text=True, check=True).stderr
        assert log.count("[token]") == 4 and token.split(".")[2] not in log

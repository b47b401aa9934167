"""Calling a gateway with a chosen token, and over MQTT."""

import itertools
import json
from dataclasses import astuple

import httpx

from tests.support import xml
from tests.support.device import Listener

TRAIN_PATH = f"/v1/trains/{xml.RU}/{xml.TRAIN}"
ASK_FOR_REPORT = (
    f"<G2B_Request><StatusReportRequest>{xml.identification()}</StatusReportRequest></G2B_Request>"
)


def token_for(gateway, scope, **options):
    return gateway.token(*astuple(scope), **options)


def call(gateway, token, method, path, **options):
    """With that token, or with none."""
    request = gateway.http.build_request(method, path, **options)
    request.headers.pop("Authorization", None)
    if token is not None:
        request.headers["Authorization"] = f"Bearer {token}"
    return gateway.http.send(request)


def problem(response, status):
    assert response.status_code == status, (response.url.path, response.text)
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert (body["status"], body["type"]) == (status, "about:blank")
    assert body["title"] and body["detail"]
    return body


def refusal(response, status):
    """Its cause. EMQX passes over an error status, so its routes deny with 200 instead."""
    if not response.url.path.startswith("/v1/broker/"):
        return problem(response, status)["detail"]
    assert (response.status_code, response.json()["result"]) == (200, "deny"), response.text
    assert response.json()["reason"].startswith("the broker's own token is refused")
    return response.json()["reason"]


def issue(gateway, **wanted):
    response = gateway.http.post("/v1/tokens", json=wanted or {"company": xml.RU, "train": xml.TRAIN})
    assert response.status_code == 200, response.text
    return response.json()


def audit(gateway, action=None):
    return [
        each for each in gateway.get("/v1/audit", limit=1000)["entries"] if action in (None, each["action"])
    ]


class EventStream:
    """Reads server-sent events as a browser does: `last_id` is what it would come back with."""

    def __init__(self, gateway, token=None, last_id=None, **params):
        headers = {"Accept": "text/event-stream"}
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        headers |= {"Last-Event-ID": last_id} if last_id else {}
        self._client = httpx.Client(base_url=gateway.http.base_url, trust_env=False, timeout=30)
        request = self._client.build_request("GET", "/v1/feed", params=params, headers=headers)
        self.response = self._client.send(request, stream=True)
        assert self.response.status_code == 200, self.response.read()
        self._lines, self.last_id = self.response.iter_lines(), last_id

    def block(self):
        """The next block's data, which a keep-alive does not have. Raises EOFError at the stream's end."""
        data = None
        for line in self._lines:
            name, _, value = line.partition(": ")
            if not line:
                return data
            if name == "id":
                self.last_id = value
            if name == "data":
                data = json.loads(value)
        raise EOFError

    def entry(self):
        while (data := self.block()) is None:
            pass
        return data

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.response.close()
        self._client.close()


class MqttClient(Listener):
    """A back office that has only a broker."""

    def __init__(self, url, name="tms", prefix="", **options):
        self._name, self._prefix, self._ids = name, prefix, itertools.count(1)
        super().__init__(url, [f"{prefix}sfera/result/{name}/+", f"{prefix}sfera/feed"], qos=1, **options)

    def _on(self, topic):
        return [json.loads(each.payload) for each in self.messages if each.topic == self._prefix + topic]

    def begin(self, method, path, body=b"", call_id=None):
        """Gives a function that waits for the result."""
        call_id = call_id or next(self._ids)
        topic = f"sfera/result/{self._name}/{call_id}"
        before = len(self._on(topic))
        self.publish(f"{self._prefix}sfera/request/{self._name}/{call_id}/{method}{path}", body)
        return lambda: self.wait(lambda: self._on(topic)[before:], "result")[0]

    def call(self, method, path, body=b"", status=200, call_id=None):
        result = self.begin(method, path, body, call_id)()
        assert result["status"] == status, result
        return result["body"]

    def pages(self):
        return self._on("sfera/feed")

    def entries(self, kind=None):
        return [each for page in self.pages() for each in page["entries"] if kind in (None, each["type"])]

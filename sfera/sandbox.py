"""A throwaway gateway, for the demo and for other people's tests."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from urllib.parse import quote

import httpx

from sfera.access.principal import Role, Scope
from sfera.client.office import problem_of
from sfera.config import Settings
from sfera.onboard.device import Device
from sfera.onboard.replay.scenario import EVENT_FILE
from sfera.protocol.profiles import holds_jp
from sfera.resources import resource_dir
from sfera.service.wiring import Service


class Sandbox:
    """A whole gateway in this process, on free loopback ports, with tokens on. Use it in a `with` block.

    `settings` are those of the TOML file; no `SFERA_*` variable is read. `http` calls it as the back office.
    """

    broker_url: str
    ws_url: str | None
    http_url: str
    http: httpx.Client
    company: str
    data: Path

    def __init__(self, **settings: Any) -> None:
        self._settings = {"mqtt_port": 0, "ws_port": 0, "http_port": 0} | settings

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = stack.enter_context(TemporaryDirectory(prefix="sfera-"))
            settings = Settings.model_validate({"data": folder} | self._settings)
            self._service = service = stack.enter_context(Service(settings))
            service.wait_until_ready()
            stack.enter_context(service.announced())
            self.broker_url, self.ws_url, self.http_url = service.broker_url, service.ws_url, service.http_url
            self.company, self.data = settings.company, settings.data
            headers = {"Authorization": f"Bearer {self.token(role=Role.BACKOFFICE)}"}
            self.http = stack.enter_context(
                httpx.Client(base_url=self.http_url, headers=headers, timeout=90, trust_env=False)
            )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def token(
        self,
        company: str | None = None,
        train: str | None = None,
        *,
        role: str | None = None,
        standard: bool = False,
        read_only: bool = False,
    ) -> str:
        """For one train, for a whole undertaking, or for the role `backoffice` or `viewer`.

        A train's can have UIC's claims (`standard`), and can then be `read_only`.
        """
        scope = Scope(Role(role or (Role.TRAIN if train else Role.UNDERTAKING)), company, train)
        return self._service.office.authority.issue(scope, standard=standard, read_only=read_only).token

    def device(self, company: str, train: str, **options: Any) -> Device:
        """A `Device` with a token for its train. It connects in its own `with` block."""
        own: dict[str, Any] = {
            "token": self.token(company, train),
            "im": self.company,
            "prefix": self._service.settings.topic_prefix,
        }
        return Device(self.broker_url, company, train, **own | options)

    def call(self, method: str, path: str, **options: Any) -> Any:
        """The JSON that a route answers. Raises ValueError with the gateway's reasons if it refuses."""
        response = self.http.request(method, path, **options)
        if not response.is_success:
            raise ValueError(f"{method} {path}: {response.status_code}: {problem_of(response)['detail']}")
        return response.json()

    def push(self, *sources: Path | str | bytes, renumber: bool = False) -> None:
        """Stores profiles: files, folders of XML files, or XML as bytes."""
        for source in sources:
            for name, content in _documents(source):
                try:
                    params = {"renumber": renumber and holds_jp(content)}
                    self.call("POST", "/v1/profiles", content=content, params=params)
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None

    def push_samples(self, folder: str = "profiles") -> None:
        """The sample line's `profiles`, or the delay of its train 4711 in `updates`."""
        self.push(resource_dir("samples") / folder)

    def send_text(self, company: str, train: str, text: str) -> None:
        path = f"/v1/trains/{quote(company, safe='')}/{quote(train, safe='')}/texts"
        self.call("POST", path, json={"text": text})

    def feed(self, kind: str | None = None) -> list[dict[str, Any]]:
        """All that trains have sent so far, or the entries of one type, such as `B2G_StatusReport`."""
        entries: list[dict[str, Any]] = []
        query: dict[str, Any] = {"type": kind} if kind else {}
        while (page := self.call("GET", "/v1/feed", params=query))["entries"]:
            entries += page["entries"]
            query["after"] = page["next"]
        return entries


def _documents(source: Path | str | bytes) -> Iterator[tuple[str, bytes]]:
    if isinstance(source, bytes):
        yield "the XML", source
        return
    path = Path(source)
    # A scenario's events fall due later.
    found = sorted(file for file in path.rglob("*.xml") if not file.name.startswith((EVENT_FILE, ".")))
    for file in found or [path]:
        yield str(file), file.read_bytes()

"""What docker-compose.yml starts, as local processes: the same files and commands, on other addresses."""

import json
import os
import re
import ssl
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest
import yaml

from tests.support import xml
from tests.support.brokers import DYNAMIC_SECURITY, MOSQUITTO, needs_dynamic_security
from tests.support.device import Device, result
from tests.support.postgres import Postgres, needs_postgres
from tests.support.processes import SFERA, free_port, is_listening, run_sfera, wait_for
from tests.support.reference import PROJECT

SERVICES = yaml.safe_load((PROJECT / "docker-compose.yml").read_text())["services"]
GATEWAYS = ["gateway-1", "gateway-2"]


def replaced(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


def with_defaults(value):
    return re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", value)


def write_config(root, ports, postgres):
    (root / "config").mkdir()
    broker = {f"listener {port}": f"listener {ports[port]} 127.0.0.1" for port in (8884, 8883, 8443)}
    broker["/usr/lib/mosquitto_dynamic_security.so"] = DYNAMIC_SECURITY
    if os.geteuid() == 0:
        broker["allow_anonymous"] = "user root\nallow_anonymous"
    gateway = {
        "0.0.0.0": "127.0.0.1",
        "@mosquitto:8884": f"@localhost:{ports[8884]}",
        "@postgres/": f"@127.0.0.1:{postgres.port}/",
    }
    for name, changes in (("mosquitto.conf", broker), ("gateway.toml", gateway)):
        (root / "config" / name).write_text(replaced((PROJECT / "config" / name).read_text(), changes))


def is_healthy(root, name, port):
    _, _, *check = SERVICES[name]["healthcheck"]["test"]
    command = [sys.executable, check[0], replaced(check[1], {"8080": port})]
    return subprocess.run(command, cwd=root, capture_output=True, check=False).returncode == 0


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = tmp_path_factory.mktemp("site")
    made = run_sfera(*map(with_defaults, SERVICES["secrets"]["command"]), cwd=root)
    assert made.returncode == 0, made.stderr
    ports = {name: free_port() for name in (8884, 8883, 8443, *GATEWAYS)}
    environments, processes = {}, {}
    with ExitStack() as stack:

        def start(name, command, **options):
            log = stack.enter_context((root / f"{name}.log").open("wb"))
            processes[name] = stack.enter_context(subprocess.Popen(command, cwd=root, stderr=log, **options))
            stack.callback(processes[name].terminate)

        postgres = stack.enter_context(Postgres())
        postgres.execute("CREATE DATABASE sfera")
        password_file = SERVICES["postgres"]["environment"]["POSTGRES_PASSWORD_FILE"].lstrip("/")
        postgres.demand_password((root / password_file).read_text())
        write_config(root, ports, postgres)
        start("mosquitto", [MOSQUITTO, "-c", "config/mosquitto.conf"])
        wait_for(lambda: is_listening(ports[8884]), "Mosquitto")
        for name in GATEWAYS:
            own = {key: with_defaults(value) for key, value in SERVICES[name]["environment"].items()}
            environments[name] = os.environ | own | {"SFERA_HTTP_PORT": str(ports[name])}
            start(name, [*SFERA, *SERVICES[name]["command"]], env=environments[name])
        for name in GATEWAYS:
            wait_for(lambda name=name: is_healthy(root, name, ports[name]), f"{name} to be healthy", 60)

        def sfera(name, *arguments):
            done = run_sfera(*arguments, cwd=root, env=environments[name])
            assert done.returncode == 0, done.stderr
            return done.stdout.strip()

        yield SimpleNamespace(root=root, ports=ports, processes=processes, sfera=sfera)


@needs_dynamic_security
@needs_postgres
def test_two_gateways_serve_a_train_with_tokens_and_tls(site):
    ca_file = str(site.root / "secrets/ca.pem")
    site.sfera("gateway-1", "push", PROJECT / "samples/profiles")
    office = site.sfera("gateway-1", "token", "--role", "backoffice")
    http = httpx.Client(
        base_url=f"https://localhost:{site.ports['gateway-2']}",
        verify=ssl.create_default_context(cafile=ca_file),
        trust_env=False,
    )
    with http, ExitStack() as stack:
        assert http.get("/v1/trains").status_code == 401
        http.headers["Authorization"] = f"Bearer {office}"
        devices = []
        for name, url in (("tablet", "mqtts://localhost:{8883}"), ("browser", "wss://localhost:{8443}")):
            issued = http.post("/v1/tokens", json={"company": xml.RU, "train": xml.TRAIN}).json()
            device = Device(
                re.sub(r"\{(\d+)\}", lambda port: str(site.ports[int(port[1])]), url),
                name,
                username=issued["username"],
                password=issued["token"],
                prepare=lambda client: client.tls_set(ca_file),
            )
            stack.callback(device.close)
            device.handshake()
            devices.append(device)
        assert [device.fetch_jp().get("JP_Version") for device in devices] == ["1", "1"]

        site.processes["gateway-1"].terminate()
        assert site.processes["gateway-1"].wait(30) == 0
        http.post("/v1/profiles", content=xml.journey(version=2)).raise_for_status()
        for device in devices:
            assert device.take("JourneyProfile").find(".//JourneyProfile").get("JP_Version") == "2"
            assert result(device.tell(xml.report(xml.position()))) == "OK"

    logs = "".join(file.read_text() for file in site.root.glob("*.log"))
    passwords = [file.read_text() for file in site.root.glob("secrets/*-password")]
    assert not [secret for secret in (office, issued["token"], *passwords) if secret in logs]
    entries = map(json.loads, (site.root / "gateway-2.log").read_text().splitlines())
    assert [entry for entry in entries if entry["level"] == "error"] == []


def test_secrets_are_private_and_made_once(tmp_path):
    first = run_sfera("secrets", tmp_path / "secrets")
    files = {file: file.read_bytes() for file in (tmp_path / "secrets").iterdir()}
    assert sorted(first.stdout.split()) == sorted(map(str, files))
    assert {file.stat().st_mode & 0o077 for file in files} == {0}
    again = run_sfera("secrets", tmp_path / "secrets")
    assert (again.returncode, again.stdout) == (0, "")
    assert {file: file.read_bytes() for file in files} == files


def test_the_image_has_all_that_the_wheel_needs_and_no_root():
    dockerfile = (PROJECT / "Dockerfile").read_text()
    copied = {name for line in re.findall(r"^COPY ([^-].*) \S+$", dockerfile, re.M) for name in line.split()}
    assert copied == {"pyproject.toml", "README.md", "sfera", "xsd", "samples"}
    (user,) = re.findall(r"^USER (\d+)$", dockerfile, re.M)
    assert user != "0"
    assert SERVICES["mosquitto"]["user"].startswith(f"{user}:")
    assert {name for name, service in SERVICES.items() if "healthcheck" not in service} == {"secrets"}

"""What reaches the terminal: no control character of other people's, and help that can be followed."""

import json
import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from sfera.cli import COMMANDS
from sfera.protocol import xmlio
from tests.support import xml
from tests.support.processes import run_sfera

CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
IN_XML = "a\x9b2J\x7f\u202eb"
NASTY = f"\x1b]0;x\x07\r\nforged{IN_XML}"


def assert_harmless(said):
    assert said and not CONTROL.search(said) and "\nforged" not in said, repr(said)


@pytest.mark.parametrize(
    "command",
    [
        "validate",
        "validate --json",
        "validate --package",
        "convert --to 2.01",
        "convert --to 2.01 one-too-many.xml",
        "plan compile --infra none --im 0084 --out out",
        "schema install",
        "replay",
        "restore",
        "serve --config",
        "push",
    ],
)
@pytest.mark.parametrize("content", [xml.sp(IN_XML), f"<{NASTY}"], ids=["valid", "broken"])
def test_neither_a_file_nor_its_name_steers_the_terminal(sfera, served, command, content):
    Path(name := f"{NASTY}.xml").write_text(content)
    result = sfera(*command.split(), name, *(("--data", served.data) if command == "push" else ()))
    assert_harmless(result.stdout + result.stderr)


def test_a_name_that_looks_like_an_option_does_not_either(sfera):
    assert_harmless(sfera("validate", f"--{NASTY}.xml").stderr)


def test_converted_xml_keeps_its_text(sfera):
    Path("SP.xml").write_text(xml.sp(IN_XML))
    assert xmlio.parse(sfera("convert", "SP.xml", "--to", "3.00").stdout_bytes).get("SP_ID") == IN_XML


@pytest.mark.parametrize(
    ("status", "answer"),
    [(200, {"token": NASTY, "warnings": [{NASTY: 1}]}), (422, {"detail": NASTY}), (401, {"detail": NASTY})],
)
def test_nor_does_a_server(tmp_path, status, answer):
    class Answering(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer | {"profiles": []}).encode())

    (file := tmp_path / "SP.xml").write_text(xml.sp())
    with HTTPServer(("127.0.0.1", 0), Answering) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            for command in ("push", file), ("token", "--role", "viewer"):
                done = run_sfera(*command, "--url", f"http://127.0.0.1:{server.server_port}", "--token", "t")
                assert "forged" in (said := done.stdout + done.stderr) and not CONTROL.search(said)
        finally:
            server.shutdown()


@pytest.mark.parametrize("style", ["text", "json"])
def test_nor_does_the_log(style):
    program = f"""
import logging, structlog, sfera.logs
sfera.logs.configure_logs("info", {style!r})
structlog.get_logger().warning({NASTY!r}, file={NASTY!r}, names=[{NASTY!r}])
logging.getLogger("library").error({NASTY!r}, exc_info=ValueError({IN_XML + chr(27)!r}))
"""
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stderr.decode()
    assert said.count("forged") == 4 and "ValueError" in said
    assert_harmless(said)


@pytest.mark.parametrize("command", ["", *COMMANDS, "plan compile", "schema list"])
def test_help_shows_no_value_after_a_flag(sfera, command):
    shown = sfera(*command.split(), "--help").stdout
    assert "--help" in shown and not re.search("<bool|BOOL", shown)

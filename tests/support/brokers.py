"""A real Mosquitto on free loopback ports."""

import os
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.processes import held_port, is_listening, wait_for

MOSQUITTO = shutil.which("mosquitto") or shutil.which(
    "mosquitto", path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"
)
_PLUGINS = (
    plugin
    for folder in ("/usr/lib", "/usr/lib64", "/usr/local/lib", "/opt/homebrew/lib")
    for pattern in ("", "*-linux-*/")
    for plugin in Path(folder).glob(pattern + "mosquitto_dynamic_security.so")
)
DYNAMIC_SECURITY = next(_PLUGINS, None)

needs_mosquitto = pytest.mark.skipif(
    MOSQUITTO is None, reason="Mosquitto is not installed; install the system's package `mosquitto`"
)
needs_dynamic_security = pytest.mark.skipif(
    MOSQUITTO is None or DYNAMIC_SECURITY is None,
    reason="Mosquitto 2 with its dynamic security plugin is not installed; install the package `mosquitto`",
)


class Mosquitto:
    """Listens on `port` (TCP) and `ws_port`, and keeps both over restarts.

    `dynamic_security` is the plugin's JSON file; without it anyone gets in. `tls` is a `ServerTls`.
    `settings` are further lines for the whole broker, `ws_settings` for the WebSocket listener alone.
    """

    def __init__(
        self,
        directory,
        *,
        persistence=False,
        dynamic_security=None,
        tls=None,
        settings=(),
        ws_settings=(),
        max_qos=2,
    ):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.log_file = self.directory / "mosquitto.log"
        self._tls, self._max_qos = tls, max_qos
        self._process = None
        self._ws_settings = ws_settings
        self._settings = [
            "set_tcp_nodelay true",
            "max_queued_messages 1000000",
            "max_inflight_messages 1000",
            f"allow_anonymous {'false' if dynamic_security else 'true'}",
            *settings,
        ]
        if os.geteuid() == 0:
            # It would become the user `mosquitto`, who cannot read a test's directory.
            self._settings.append("user root")
        if persistence:
            self._settings += ["persistence true", f"persistence_location {self.directory}/"]
        if dynamic_security:
            self._settings += [f"plugin {DYNAMIC_SECURITY}", f"plugin_opt_config_file {dynamic_security}"]
        self._held = ExitStack()
        self.port, self.ws_port = (self._held.enter_context(held_port()) for _ in range(2))

    @property
    def url(self):
        return f"{'mqtts' if self._tls else 'mqtt'}://127.0.0.1:{self.port}"

    @property
    def ws_url(self):
        return f"{'wss' if self._tls else 'ws'}://127.0.0.1:{self.ws_port}/mqtt"

    @property
    def pid(self):
        return self._process.pid

    def log(self):
        return self.log_file.read_text(errors="replace")

    def _listener(self, port):
        lines = [f"listener {port} 127.0.0.1", "socket_domain ipv4", f"max_qos {self._max_qos}"]
        if tls := self._tls:
            lines += [f"certfile {tls.cert_file}", f"keyfile {tls.key_file}"]
            if tls.client_ca_file:
                lines += [f"cafile {tls.client_ca_file}", "require_certificate true"]
        return lines

    def start(self):
        lines = [*self._settings, *self._listener(self.port)]
        lines += [*self._listener(self.ws_port), "protocol websockets", *self._ws_settings]
        configuration = self.directory / "mosquitto.conf"
        configuration.write_text("\n".join(lines) + "\n")
        with self.log_file.open("ab") as log:
            self._process = subprocess.Popen([MOSQUITTO, "-c", configuration], stdout=log, stderr=log)
        try:
            wait_for(self._is_ready, "Mosquitto to listen")
        except BaseException:
            self.kill()
            raise
        return self

    def _is_ready(self):
        assert self._process.poll() is None, f"Mosquitto did not start:\n{self.log()}"
        return is_listening(self.port) and is_listening(self.ws_port)

    def stop(self):
        """SIGTERM: with `persistence`, sessions and queued messages are saved."""
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(20)
            finally:
                self.kill()

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        with self._held:
            self.stop()

"""An identity provider on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from sfera.access.settings import ProviderSettings


class Provider(ThreadingHTTPServer):
    """Publishes `keys`, or `answer` (a status and a body) if set. It hangs while `awake` is clear."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _KeysHandler)
        if tls:
            self.socket = tls.context().wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/keys"
        self.keys, self.answer, self.fetches = {}, None, 0
        self.awake = threading.Event()
        self.awake.set()
        self.add_key("first")

    def add_key(self, name, algorithm="ES256"):
        is_rsa = algorithm == "RS256"
        key = rsa.generate_private_key(65537, 2048) if is_rsa else ec.generate_private_key(ec.SECP256R1())
        self.keys[name] = key, algorithm

    def settings(self, **changes):
        return ProviderSettings(issuer="provider", audience="das", jwks_url=self.url, **changes)

    def token(self, claims, key_name="first"):
        standard = {"iss": "provider", "aud": ["das", "other"], "exp": int(time.time()) + 10**6}
        return jwt.encode(standard | claims, *self.keys[key_name], headers={"kid": key_name})

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.awake.set()
        self.shutdown()
        self.server_close()


class _KeysHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.fetches += 1
        self.server.awake.wait()
        keys = [
            jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True) | {"kid": name}
            for name, (key, algorithm) in self.server.keys.items()
        ]
        status, body = self.server.answer or (200, json.dumps({"keys": keys}).encode())
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass

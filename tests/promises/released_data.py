"""The data that the released program wrote, put where a gateway of today finds it."""

import gzip
import json
import time

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .release import records


def unpacked(name):
    return gzip.decompress((records() / f"{name}.gz").read_bytes())


NOTES = json.loads(unpacked("notes.json"))


def unpack_directory(data):
    data.mkdir()
    for file in (records() / "data").glob("*.gz"):
        (data / file.stem).write_bytes(unpacked(f"data/{file.stem}"))


def replace_key(data):
    """Puts a new key where and as the release kept its own. Gives the release's tokens, signed with it."""
    key = ec.generate_private_key(ec.SECP256R1())
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    data.mkdir(exist_ok=True)
    (data / "signing-key.pem").touch(0o600)
    (data / "signing-key.pem").write_bytes(pem)
    # This machine's clock may be behind that of the machine that issued them.
    issued = {"iat": int(time.time())}
    return {name: jwt.encode(claims | issued, key, "ES256") for name, claims in NOTES["claims"].items()}

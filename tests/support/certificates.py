"""A certificate authority for one test."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from sfera.access.tls import ServerTls

LOOPBACK = (x509.DNSName("localhost"), x509.IPAddress(ip_address("127.0.0.1")))
_SIGNS_CERTIFICATES = x509.KeyUsage(*[False] * 5, True, True, False, False)


class CertificateAuthority:
    """Keeps its files in `directory`. Its own certificate is `ca_file`."""

    def __init__(self, directory):
        self._directory = Path(directory)
        self._directory.mkdir(parents=True, exist_ok=True)
        self._key = ec.generate_private_key(ec.SECP256R1())
        extensions = [(x509.BasicConstraints(ca=True, path_length=0), True), (_SIGNS_CERTIFICATES, True)]
        self.ca_file, _ = self._write("authority", self._key, extensions)

    def issue(self, name, hosts=LOOPBACK):
        """The certificate's file and the key's."""
        key = ec.generate_private_key(ec.SECP256R1())
        return self._write(name, key, [(x509.SubjectAlternativeName(hosts), False)])

    def server(self, *, client_certificates=False, hosts=LOOPBACK):
        cert_file, key_file = self.issue("server", hosts)
        client_ca_file = self.ca_file if client_certificates else None
        return ServerTls(cert_file=cert_file, key_file=key_file, client_ca_file=client_ca_file)

    def _write(self, name, key, extensions):
        now = datetime.now(UTC)
        builder = x509.CertificateBuilder(
            issuer_name=x509.Name.from_rfc4514_string("CN=authority"),
            subject_name=x509.Name.from_rfc4514_string(f"CN={name}"),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - timedelta(hours=1),
            not_valid_after=now + timedelta(days=1),
        )
        for extension, critical in [
            *extensions,
            (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), False),
        ]:
            builder = builder.add_extension(extension, critical)
        cert_file, key_file = self._directory / f"{name}.pem", self._directory / f"{name}.key"
        pem = serialization.Encoding.PEM
        cert_file.write_bytes(builder.sign(self._key, hashes.SHA256()).public_bytes(pem))
        key_file.write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        return cert_file, key_file

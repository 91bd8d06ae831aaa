"""A joined worker's folder: its key, its certificate, and the certificate of the master it joined.

The key is written before the master hears of it, and the worker's certificate last. So whenever an
enrolment is cut short, the same command can finish it.
"""

import contextlib
import hashlib
import ssl
from collections.abc import Iterator
from pathlib import Path

from sc3._errors import SecurityError
from sc3._rpc import durable, tokens
from sc3._rpc.identity import AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE


class Credentials:
    def __init__(self, folder: Path, pin: bytes) -> None:
        self.folder = folder.absolute()
        self._key, self._certificate = self.folder / KEY_FILE, self.folder / CERTIFICATE_FILE
        self._authority = self.folder / AUTHORITY_FILE
        self._token = self.folder / "token.sha256"
        self._key_is_new = False
        with self._reporting():
            try:
                durable.lock_folder(self.folder)
            except BlockingIOError:  # two workers with one key would keep displacing each other
                raise SecurityError(
                    f"another worker is using {self.folder}; each needs its own folder and token"
                ) from None
            self.enrolled = self._certificate.exists()
            if (self.enrolled or self._authority.exists()) and self._stored_pin() != pin:
                raise SecurityError(
                    f"{self.folder} holds credentials that are not from this token's master; give "
                    "--credentials an empty folder"
                )

    def tls(self) -> ssl.SSLContext:
        """It accepts any server, so the caller must compare the certificate with the pin."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if self.enrolled:
            with self._reporting():
                context.load_cert_chain(self._certificate, self._key, b"")
        return context

    def signing_request(self) -> bytes:
        """For the folder's key, which is made if there is none."""
        # These are large, and a worker needs them once in its life.
        from cryptography import x509
        from cryptography.hazmat.primitives import hashes, serialization

        from sc3._rpc import certificates

        with self._reporting():
            if not self._key.exists():
                durable.write(self._key, certificates.key_pem(certificates.new_key()))
                self._key_is_new = True
            key = serialization.load_pem_private_key(self._key.read_bytes(), None)
            if not isinstance(key, certificates.Key):
                raise ValueError(f"{KEY_FILE} is of the wrong kind")
        request = x509.CertificateSigningRequestBuilder(x509.Name([])).sign(key, hashes.SHA256())
        return request.public_bytes(certificates.DER)

    def enrolled_with_another(self, secret: bytes) -> bool:
        """As when a device's disk was copied from one that had already joined."""
        with self._reporting():
            known = self.enrolled and self._token.exists()
            return known and self._token.read_bytes() != hashlib.sha256(secret).digest()

    def save_token(self, secret: bytes) -> None:
        with self._reporting():
            durable.write(self._token, hashlib.sha256(secret).digest())

    def discard_new_key(self) -> None:
        if self._key_is_new:
            with self._reporting():
                self._key.unlink()

    def save(self, certificate: bytes, authority: bytes) -> None:
        """The first is in PEM, and the second in DER."""
        with self._reporting():
            if not self.enrolled:
                durable.write(self._authority, ssl.DER_cert_to_PEM_cert(authority).encode())
            durable.write(self._certificate, certificate)
        self.enrolled = True

    def _stored_pin(self) -> bytes:
        return tokens.pin_of(ssl.PEM_cert_to_DER_cert(self._authority.read_text()))

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, TypeError) as error:
            raise SecurityError(
                f"cannot use the credentials in {self.folder}: {error}; the folder must be "
                "writable, and either empty or as `sc3 worker --join` left it"
            ) from None

"""The authority that the master keeps for joined workers alone.

No other link trusts it, so nothing that it signs can act as a client, a verifier, a dialled worker
or the master. Its own certificate is the one that the join port shows and that tokens pin.
"""

import hashlib
import secrets
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from sc3._errors import SecurityError, StorageError
from sc3._rpc import certificates, durable, tokens
from sc3.master._storage import disk

LIFE = timedelta(days=365)
RENEWAL_AGE = timedelta(days=30)

_DNS_NAME = "joined.sc3"  # which is no role's
_NEVER = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)  # as RFC 5280 writes it
_NO_CHECK_TIME = 0x200000  # OpenSSL's X509_V_FLAG_NO_CHECK_TIME

PublicKey = ec.EllipticCurvePublicKey


class Authority:
    def __init__(self, path: Path) -> None:
        """The file holds the key and the certificate. It is made if it is missing."""
        with disk.reporting(f"use {path}"):
            if not path.exists():
                durable.write(path, _create())
            pem = path.read_bytes()
        try:
            self._certificate = x509.load_pem_x509_certificate(pem)
            key = serialization.load_pem_private_key(pem, None)
            if not isinstance(key, ec.EllipticCurvePrivateKey):
                raise TypeError
            self._certificate.verify_directly_issued_by(self._certificate)
            self.tls = _server_context(path)
        except Exception:  # the parsers have many kinds of error, with no common base
            raise StorageError(
                f"{path} is damaged; restore it, or remove {path.parent} and invite every joined "
                "worker again"
            ) from None
        self._key = key
        self.pin = tokens.pin_of(self._certificate.public_bytes(certificates.DER))

    def sign(self, name: str, key: PublicKey) -> x509.Certificate:
        purposes, expiry = [ExtendedKeyUsageOID.CLIENT_AUTH], datetime.now(UTC) + LIFE
        return certificates.sign(
            name, _DNS_NAME, key, purposes, expiry, self._certificate, self._key
        )


def requested_key(signing_request: bytes) -> PublicKey:
    """The key of a request whose signature proves that the sender holds it."""
    try:
        request = x509.load_der_x509_csr(signing_request)
        key = request.public_key()
        is_p256 = isinstance(key, PublicKey) and isinstance(key.curve, ec.SECP256R1)
        if isinstance(key, PublicKey) and is_p256 and request.is_signature_valid:
            return key
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        pass
    raise SecurityError("the signing request is not one for a P-256 key, signed with that key")


def certified_key(certificate: x509.Certificate) -> PublicKey:
    key = certificate.public_key()
    if not isinstance(key, PublicKey):
        raise SecurityError("the certificate is not a joined worker's")
    return key


def fingerprint(key: PublicKey) -> str:
    """The same for every encoding of the key."""
    point = key.public_bytes(
        serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
    )
    return hashlib.sha256(point).hexdigest()


def seconds_until_renewal(certificate: x509.Certificate) -> float:
    due = certificate.not_valid_after_utc - LIFE + RENEWAL_AGE
    return (due - datetime.now(UTC)).total_seconds()


def _create() -> bytes:
    key = certificates.new_key()
    name = certificates.common_name(f"SC3 join authority {secrets.token_hex(4)}")
    certificate = (
        certificates.builder(name, key.public_key(), _NEVER, is_authority=True)
        .issuer_name(name)
        .sign(key, hashes.SHA256())
    )
    return certificates.key_pem(key) + certificate.public_bytes(certificates.PEM)


def _server_context(path: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.num_tickets = 0  # so that every connection proves its key
    context.verify_mode = ssl.CERT_OPTIONAL  # a worker that is enrolling has none
    # The join port checks expiry itself, so that it can tell the worker why it is refused.
    context.verify_flags |= _NO_CHECK_TIME
    context.load_cert_chain(path)
    context.load_verify_locations(path)
    return context

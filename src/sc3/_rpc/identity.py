"""Roles, and the folder of credentials that proves one."""

import contextlib
import enum
import ssl
import time
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sc3._errors import SecurityError
from sc3._rpc import logs

CERTIFICATE_FILE, KEY_FILE, AUTHORITY_FILE = "tls.crt", "tls.key", "ca.crt"
_CURE = "`sc3 certs DIR` makes or renews a folder for each role"
_HANDSHAKE_ROUNDS = 4  # TLS 1.3 needs two, and TLS 1.2 three
_NOT_YET_VALID = 9  # OpenSSL's X509_V_ERR_CERT_NOT_YET_VALID
# OpenSSL can use these keys, but gRPC's TLS fails every handshake. Each is given by the DER that
# comes just before such a public key in a certificate.
_UNFIT_KEYS = {
    "P-521": bytes.fromhex("06072a8648ce3d020106052b81040023"),
    "Ed25519": bytes.fromhex("302a300506032b6570"),
}

_log = logs.get(__name__)
_in_use: "weakref.WeakSet[Identity]" = weakref.WeakSet()


class NotYetValidError(SecurityError):
    """The one fault in credentials that passes by itself, when the clock is set or catches up."""


class Role(enum.Enum):
    MASTER = "master"
    WORKER = "worker"
    VERIFIER = "verifier"
    CLIENT = "client"

    @property
    def dns_name(self) -> str:
        """The subject alternative name that grants this role."""
        return f"{self.value}.sc3"

    @property
    def caller(self) -> "Role":
        """The one role that a service of this role answers."""
        return Role.CLIENT if self is Role.MASTER else Role.MASTER


_ROLE_BY_NAME = {role.dns_name.encode(): role for role in Role}


def role_of(dns_names: Iterable[bytes]) -> Role | None:
    """The role of a certificate with these DNS names. Naming several roles grants none."""
    roles = {_ROLE_BY_NAME.get(name.lower()) for name in dns_names} - {None}
    return roles.pop() if len(roles) == 1 else None


@dataclass(frozen=True, slots=True)
class Credentials:
    """A folder's three files, in PEM."""

    chain: bytes
    key: bytes = field(repr=False)
    authority: bytes


class Identity:
    """The newest credentials in a folder that are whole, valid and of the given role.

    Renewal replaces three files one after another, so any reading may find them half written or
    mismatched. The last good set then stays in use, for as long as it is valid.
    """

    def __init__(self, folder: Path, role: Role) -> None:
        self._folder = folder
        self._role = role
        self._good: tuple[Credentials, float] | None = None  # with its expiry, in Unix time
        self._complaint = ""

    def current(self) -> Credentials:
        good = self._good if self._good and time.time() < self._good[1] else None
        try:
            found = self._read()
            if good is None or found != good[0]:
                expiry = self._validate(found)
                if self._good is not None:
                    _log.info("credentials_renewed", folder=self._folder)
                self._good = found, expiry
                _in_use.add(self)
        except SecurityError as error:
            if self._good is not None and str(error) != self._complaint:
                self._complaint = str(error)
                _log.warning("credentials_refused", reason=error, kept_old=good is not None)
            if good is None:
                raise
            return good[0]
        self._complaint = ""
        return found

    def _read(self) -> Credentials:
        names = CERTIFICATE_FILE, KEY_FILE, AUTHORITY_FILE
        try:
            return Credentials(*((self._folder / name).read_bytes() for name in names))
        except OSError as error:
            own = self._folder / self._role.value
            cure = f"did you mean {own}?" if _holds_certificate(own) else _CURE
            raise SecurityError(
                f"cannot read the credentials {error.filename}: {error.strerror}; {cure}"
            ) from None

    def _validate(self, found: Credentials) -> float:
        """Judge the files as a peer would, and return when they expire."""
        try:
            verified = self._shake_hands(found)
        except ssl.SSLCertVerificationError as error:
            if error.verify_code == _NOT_YET_VALID:
                raise NotYetValidError(
                    f"{self._folder / CERTIFICATE_FILE} or its authority is not yet valid by this "
                    f"machine's clock, which reads {datetime.now(UTC):%Y-%m-%d %H:%M} UTC; set "
                    "the clock, or wait"
                ) from None
            raise SecurityError(
                f"{self._folder / CERTIFICATE_FILE} is not valid under the {AUTHORITY_FILE} "
                f"beside it: {error.verify_message}; check the clock, or renew it ({_CURE})"
            ) from None
        except (OSError, ValueError) as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                cause = f"{KEY_FILE} is not the key of {CERTIFICATE_FILE}"
            else:
                cause = f"each file must be whole, unencrypted PEM ({error})"
            raise SecurityError(
                f"the credentials in {self._folder} are unusable: {cause}; {_CURE}"
            ) from None
        # OpenSSL loads by path, so make sure that it saw the bytes that gRPC will get.
        if self._read() != found:
            raise SecurityError(f"the credentials in {self._folder} are changing; try again")
        for kind, marker in _UNFIT_KEYS.items():
            if marker in (verified.getpeercert(binary_form=True) or b""):
                raise SecurityError(
                    f"gRPC cannot use the {kind} key in {self._folder}; use P-256, P-384 or RSA"
                )
        certificate: dict[str, Any] = verified.getpeercert() or {}
        names = certificate.get("subjectAltName", ())
        role = role_of(name.encode() for kind, name in names if kind == "DNS")
        if role is not self._role:
            holder = f"the {role.value} role" if role else "no single role"
            raise SecurityError(
                f"{self._folder / CERTIFICATE_FILE} has {holder}, but this needs the "
                f"{self._role.value}'s: a certificate with the DNS name {self._role.dns_name} "
                "and no other role's"
            )
        return _expiry(certificate, verified.context.get_ca_certs())

    def _shake_hands(self, found: Credentials) -> ssl.SSLObject:
        """Run TLS against ourselves, in memory, and return an end that verified the certificate.

        gRPC reports bad credentials late and vaguely, or not at all. This finds every kind of
        fault with the standard library alone, which keeps a worker's imports light.
        """
        up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
        calls, serves = self._role in (Role.CLIENT, Role.MASTER), self._role is not Role.CLIENT
        client = self._context(ssl.PROTOCOL_TLS_CLIENT, found, verify=serves).wrap_bio(down, up)
        server = self._context(ssl.PROTOCOL_TLS_SERVER, found, verify=calls).wrap_bio(
            up, down, server_side=True
        )
        for end in (client, server) * _HANDSHAKE_ROUNDS:
            with contextlib.suppress(ssl.SSLWantReadError):
                end.do_handshake()
        return client if serves else server

    def _context(self, protocol: int, found: Credentials, *, verify: bool) -> ssl.SSLContext:
        context = ssl.SSLContext(protocol)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED if verify else ssl.CERT_NONE
        context.load_verify_locations(cadata=found.authority.decode("ascii", "ignore"))
        # With no password at all, OpenSSL would ask the terminal for that of an encrypted key.
        context.load_cert_chain(self._folder / CERTIFICATE_FILE, self._folder / KEY_FILE, b"")
        return context


def expiries() -> dict[Role, float]:
    """When this process's credentials run out, in Unix time, for each role that it has taken."""
    found: dict[Role, float] = {}
    for identity in list(_in_use):
        # Links can stay open for months, so nothing else may have looked for a renewal.
        with contextlib.suppress(SecurityError):
            identity.current()
        if identity._good:
            expiry = identity._good[1]
            found[identity._role] = min(expiry, found.get(identity._role, expiry))
    return found


def _expiry(certificate: dict[str, Any], authorities: list[Any]) -> float:
    """A certificate ends with its authority. ca.crt may also hold one that is being retired."""
    own = ssl.cert_time_to_seconds(certificate["notAfter"])
    issuers = [ca for ca in authorities if ca["subject"] == certificate["issuer"]] or authorities
    return min(own, max((ssl.cert_time_to_seconds(ca["notAfter"]) for ca in issuers), default=own))


def _holds_certificate(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        return (folder / CERTIFICATE_FILE).is_file()
    return False

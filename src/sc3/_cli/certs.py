"""Make a certificate authority and a folder of credentials for each role.

Run it again to renew the roles' certificates under the same authority. Services pick them up
with no restart. Give each machine its own role's folder only, and keep DIR/ca to yourself.
"""

import argparse
import os
import secrets
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from sc3._errors import InputError, SecurityError
from sc3._rpc.certificates import PEM, Key, builder, common_name, key_pem, new_key, sign
from sc3._rpc.identity import AUTHORITY_FILE, CERTIFICATE_FILE, KEY_FILE, Role

_AUTHORITY_LIFE = timedelta(days=3650)
_ROLE_LIFE = timedelta(days=365)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directory",
        metavar="DIR",
        type=Path,
        help="gets the folders ca, master, worker, verifier and client",
    )


def run(args: argparse.Namespace) -> None:
    expiry = issue(args.directory)
    roles = ",".join(role.value for role in Role)
    print(
        f"Wrote {args.directory}/{{{roles}}}, valid until {expiry:%Y-%m-%d}.\n"
        f"Run this again to renew. Keep {args.directory / 'ca'} private: it can make any role.",
        file=sys.stderr,
    )


def issue(directory: Path) -> datetime:
    """Write or renew every role's credentials, and return when they expire."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if not (directory / "ca").exists():
            _create_authority(directory)
        authority, signer = _load_authority(directory / "ca")
        expiry = min(datetime.now(UTC) + _ROLE_LIFE, authority.not_valid_after_utc)
        for role in Role:
            _issue_role(directory / role.value, role, authority, signer, expiry)
    except OSError as error:
        raise InputError(f"cannot make credentials in {directory}: {error}") from None
    return expiry


def _create_authority(directory: Path) -> None:
    if any((directory / role.value / CERTIFICATE_FILE).exists() for role in Role):
        raise SecurityError(
            f"{directory} holds certificates but not their authority, and those of a new one "
            f"would not work with them; restore {directory / 'ca'}, or choose an empty folder"
        )
    key = new_key()
    # A name of its own lets two authorities share a ca.crt while one replaces the other.
    name = common_name(f"SC3 authority {secrets.token_hex(4)}")
    # A gRPC caller would take `*.sc3`, or a bare common name, for the role that it dialled, and
    # Python cannot add a check of its own. Under this constraint TLS itself refuses both.
    only_roles = x509.NameConstraints([x509.DNSName(role.dns_name) for role in Role], None)
    certificate = (
        builder(name, key.public_key(), datetime.now(UTC) + _AUTHORITY_LIFE, is_authority=True)
        .issuer_name(name)
        .add_extension(only_roles, critical=True)
        .sign(key, hashes.SHA256())
    )
    # Both files appear together, or neither does.
    with tempfile.TemporaryDirectory(dir=directory, prefix=".new-") as staging:
        folder = Path(staging, "ca")
        folder.mkdir(0o700)
        _write_pair(folder, key, certificate)
        folder.rename(directory / "ca")


def _load_authority(folder: Path) -> tuple[x509.Certificate, Key]:
    cure = "restore it, or start afresh in an empty folder and replace every role's credentials"
    try:
        certificate = x509.load_pem_x509_certificate((folder / CERTIFICATE_FILE).read_bytes())
        key = serialization.load_pem_private_key((folder / KEY_FILE).read_bytes(), None)
    except (OSError, ValueError, TypeError, UnsupportedAlgorithm):
        raise SecurityError(
            f"{folder} lacks a readable {CERTIFICATE_FILE} and {KEY_FILE}; {cure}"
        ) from None
    if not isinstance(key, Key) or key.public_key() != certificate.public_key():
        raise SecurityError(f"{folder / KEY_FILE} is not the authority's EC or RSA key; {cure}")
    if certificate.not_valid_after_utc <= datetime.now(UTC):
        raise SecurityError(f"the authority in {folder} has expired; start in an empty folder")
    return certificate, key


def _issue_role(
    folder: Path, role: Role, authority: x509.Certificate, signer: Key, expiry: datetime
) -> None:
    key = new_key()
    purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = sign(
        f"SC3 {role.value}", role.dns_name, key.public_key(), purposes, expiry, authority, signer
    )
    folder.mkdir(0o700, exist_ok=True)
    # All three are on disk before any replaces its old self, so a failed write changes nothing.
    # Between two of the renames, a running service sees a mismatch and keeps what it has.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".new-") as staging:
        _write(Path(staging, AUTHORITY_FILE), authority.public_bytes(PEM), 0o644)
        _write_pair(Path(staging), key, certificate)
        for name in AUTHORITY_FILE, KEY_FILE, CERTIFICATE_FILE:
            Path(staging, name).replace(folder / name)


def _write_pair(folder: Path, key: Key, certificate: x509.Certificate) -> None:
    _write(folder / KEY_FILE, key_pem(key), 0o600)
    _write(folder / CERTIFICATE_FILE, certificate.public_bytes(PEM), 0o644)


def _write(path: Path, data: bytes, mode: int) -> None:
    path.touch(mode)
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file)

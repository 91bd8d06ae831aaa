"""How a link is secured: mutual TLS with a role at each end, or plaintext close to home.

A caller verifies its peer by asking TLS for the DNS name of the peer's role, whatever address it
dialled. A service verifies its caller in `guard.py`.

Only the service sees the other's certificate. A caller is left with gRPC's own matching, which also
accepts `*.sc3`, several roles at once, and the common name of a certificate with no DNS name. So an
authority must sign no such certificate, and no service starts with one.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from sc3._errors import SecurityError
from sc3._rpc import addresses
from sc3._rpc.identity import Credentials, Identity, Role
from sc3._rpc.link_options import CHANNEL_OPTIONS

__all__ = ["Role", "Security"]

Option = tuple[str, int | str]


@dataclass(frozen=True)
class Security:
    """What `--credentials` and `--insecure` say. With credentials, every link uses TLS."""

    credentials: Path | None = None
    insecure: bool = False
    _identities: dict[Role, Identity] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def check_address(self, address: str) -> None:
        """Refuse a malformed address, or one that would carry plaintext off this machine."""
        if not (addresses.parse(address).is_local or self.credentials or self.insecure):
            raise SecurityError(
                f"{address} is beyond loopback, so it needs --credentials DIR (`sc3 certs` makes "
                "them), or --insecure to allow plaintext; the SDK has credentials= and insecure="
            )

    def channel(self, address: str, peer: Role, options: Iterable[Option] = ()) -> grpc.Channel:
        """A channel with the credentials of this moment: make a new one to pick up a renewal."""
        target, tls, merged = self._dial(address, peer, options)
        if tls is None:
            return grpc.insecure_channel(target, merged)
        return grpc.secure_channel(target, tls, merged)

    def aio_channel(
        self, address: str, peer: Role, options: Iterable[Option] = ()
    ) -> grpc.aio.Channel:
        """The same as `channel`, for asyncio."""
        target, tls, merged = self._dial(address, peer, options)
        if tls is None:
            return grpc.aio.insecure_channel(target, merged)
        return grpc.aio.secure_channel(target, tls, merged)

    def server_credentials(self, role: Role) -> grpc.ServerCredentials | None:
        """TLS for a service, which looks for renewed files at each new connection."""
        identity = self._identity(role)
        if identity is None:
            return None
        in_use = identity.current()

        def renewed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal in_use
            try:
                found = identity.current()
            except SecurityError:
                return None  # logged already, and callers refuse the expired certificate
            if found == in_use:
                return None
            in_use = found
            return _configuration(found)

        return grpc.dynamic_ssl_server_credentials(
            _configuration(in_use),
            renewed,  # type: ignore[arg-type]  # gRPC documents None as "no change"
            require_client_authentication=True,
        )

    def _dial(
        self, address: str, peer: Role, options: Iterable[Option]
    ) -> tuple[str, grpc.ChannelCredentials | None, list[Option]]:
        parsed = addresses.parse_peer(address)
        self.check_address(str(parsed))
        merged = CHANNEL_OPTIONS | dict(options)
        tls = None
        if identity := self._identity(peer.caller):
            own = identity.current()
            tls = grpc.ssl_channel_credentials(own.authority, own.key, own.chain)
            merged["grpc.ssl_target_name_override"] = peer.dns_name
        return parsed.target, tls, list(merged.items())

    def _identity(self, role: Role) -> Identity | None:
        if self.credentials is None:
            return None
        # Absolute, so that a renewal is still found after the program changes directory.
        return self._identities.setdefault(role, Identity(Path(self.credentials).absolute(), role))


def _configuration(own: Credentials) -> grpc.ServerCertificateConfiguration:
    return grpc.ssl_server_certificate_configuration([(own.key, own.chain)], own.authority)

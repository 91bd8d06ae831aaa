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

__all__ = ["LINK_OPTIONS", "MAX_MESSAGE_BYTES", "Role", "Security"]

Option = tuple[str, int | str]

MAX_MESSAGE_BYTES = 8 << 20

LINK_OPTIONS: dict[str, int | str] = {
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    # A frozen or cut-off peer is dropped within 5 + 10 s, whether or not a call is open.
    "grpc.keepalive_time_ms": 5_000,
    "grpc.keepalive_timeout_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.keepalive_permit_without_calls": 1,
    "grpc.http2.max_pings_without_data": 0,
    # Each costs time on every call. We do our own retries, and serve no channelz.
    "grpc.enable_retries": 0,
    "grpc.enable_channelz": 0,
    # A fixed window, enough for 1 Gbit/s at 30 ms. The pings that would size it delay products.
    "grpc.http2.bdp_probe": 0,
    "grpc.http2.lookahead_bytes": 4 << 20,
    "grpc.http2.max_frame_size": 4 << 20,
}
"""For both ends of every link."""

_CHANNEL_OPTIONS = LINK_OPTIONS | {
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 2_000,
    "grpc.min_reconnect_backoff_ms": 10_000,  # despite its name, the time allowed to connect
    "grpc.dns_min_time_between_resolutions_ms": 1_000,
    "grpc.service_config_disable_resolution": 1,
    "grpc.enable_http_proxy": 0,
    # Otherwise a new channel could inherit an old one's connection, credentials and back-off.
    "grpc.use_local_subchannel_pool": 1,
    # No compression, so that a small reply from a worker cannot unpack into a huge one.
    "grpc.compression_enabled_algorithms_bitset": 1,
}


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
        merged = _CHANNEL_OPTIONS | dict(options)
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

"""Why a connection failed, read from the text of gRPC's error.

gRPC gives every such failure the code UNAVAILABLE, so only the text tells them apart. That text
also quotes the address, and its wording changes between versions. tests/rpc/test_failures.py
therefore provokes each failure for real.
"""

import enum
import re

_MAX_CHARACTERS = 300


class Failure(enum.Enum):
    """Each value says what happened and what to check. The peer is "it"."""

    UNKNOWN_NAME = "its host name does not resolve; check the spelling, or use its IP address"
    REFUSED = "the connection was refused; check that it is running, and on this port"
    NO_ROUTE = "the network has no route to it; check the address, and that it is running"
    NOT_GRPC = "it answers with HTTP/1 and not gRPC; check the port"
    NO_TLS = "it does not use TLS; start it with --credentials, or check the port"
    NOT_YET_VALID = "its certificate is not yet valid by the caller's clock; check both clocks"
    EXPIRED = "its certificate has expired by the caller's clock; renew it, or check the clock"
    UNTRUSTED = "its certificate is not trusted; check that both ends' credentials share a CA"
    WRONG_ROLE = "its certificate is for another role; check the port, and its --credentials"
    OTHER_TLS = "the TLS handshake failed; check that both ends' credentials share a CA"
    CLOSED = (
        "it closed the connection at once; check that it is running, and that the caller has "
        "credentials from its CA if it uses TLS"
    )

    @property
    def is_tls(self) -> bool:
        """Whether credentials or a clock must change before a connection can succeed."""
        return self in _TLS_FAILURES


_LOOK_UP = "errors resolving ", "DNS resolution failed"
_CONNECT = "failed to connect to all addresses"
_ADDRESS = re.compile(r"(?:ipv[46]|unix):\S+")
_TLS_FAILURES = {
    Failure.NO_TLS: "WRONG_VERSION_NUMBER",
    Failure.NOT_YET_VALID: "certificate is not yet valid",
    Failure.EXPIRED: "certificate has expired",
    Failure.UNTRUSTED: "CERTIFICATE_VERIFY_FAILED",
    Failure.WRONG_ROLE: "Hostname Verification Check failed",
    Failure.OTHER_TLS: "TSI_PROTOCOL_FAILURE",
}
_PHRASES = _TLS_FAILURES | {
    Failure.REFUSED: "Connection refused",
    Failure.NO_ROUTE: "is unreachable|No route to host",
    Failure.NOT_GRPC: "Trying to connect an http1",
    Failure.CLOSED: "Socket closed|Connection reset|Broken pipe",
}


def never_connected(details: str) -> bool:
    """Whether the call failed before anything was sent."""
    return details.startswith((*_LOOK_UP, _CONNECT))


def classify(details: str) -> Failure | None:
    """None for a call that had a connection, and for a failure that is not known here."""
    if details.startswith(_LOOK_UP):
        return Failure.UNKNOWN_NAME
    if not details.startswith(_CONNECT):
        return None
    words = _ADDRESS.sub("", details)
    return next((kind for kind, phrase in _PHRASES.items() if re.search(phrase, words)), None)


def describe(code: str, details: str) -> str:
    """One line about a failed call. The details may be the peer's own words, so they are cut
    short and made printable."""
    if failure := classify(details):
        return failure.value
    return f"{code}: {''.join(filter(str.isprintable, details[:_MAX_CHARACTERS]))}"

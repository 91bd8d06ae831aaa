"""What --join-listen and --join-address say."""

from dataclasses import dataclass

from sc3._errors import InputError
from sc3._rpc import addresses
from sc3._rpc.addresses import Tcp


@dataclass(frozen=True)
class JoinSettings:
    listen: Tcp
    address: Tcp | None
    """Where workers reach `listen`, if the operator has said."""


def parse(listen: str | None, address: str | None) -> JoinSettings | None:
    """None if workers may not join."""
    if listen:
        return JoinSettings(
            addresses.parse_tcp(listen), addresses.parse_tcp_peer(address) if address else None
        )
    if address:
        raise InputError("--join-address needs --join-listen, the port that it leads to")
    return None

"""The addresses that a token tells a worker to dial."""

import contextlib
import fcntl
import ipaddress
import socket
import struct
import sys

from sc3._errors import InputError
from sc3._rpc import addresses
from sc3._rpc.addresses import Tcp

_SIOCGIFADDR = 0x8915
_MOST_GUESSES = 6
_LONGEST_HOST = 253


def guess(listening: Tcp, callers_host: str) -> list[Tcp]:
    """For a master with no --join-address. The token's pin makes a wrong guess safe."""
    with contextlib.suppress(ValueError):
        if not ipaddress.ip_address(listening.host or "::").is_unspecified:
            return [listening]
    with contextlib.suppress(InputError):
        dialled = Tcp(callers_host[:_LONGEST_HOST], listening.port)
        if callers_host not in ("", "0.0.0.0", "::") and not dialled.is_local:
            return [addresses.parse_tcp_peer(str(dialled))]
    own = [Tcp(host, listening.port) for host in _own_hosts()]
    return ([address for address in own if not address.is_local] or own)[:_MOST_GUESSES]


def _own_hosts() -> list[str]:
    """Each interface's first IPv4 address, or else this machine's name."""
    hosts = []
    if sys.platform == "linux":
        with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            for _, interface in socket.if_nameindex():
                with contextlib.suppress(OSError):  # it has no address
                    reply = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("40s", interface.encode()))
                    hosts.append(socket.inet_ntoa(reply[20:24]))
    return hosts or [socket.gethostname()]

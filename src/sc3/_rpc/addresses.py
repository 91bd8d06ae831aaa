"""Addresses as users write them, and as gRPC wants them."""

import ipaddress
import os
import re
import sys
import tempfile
from dataclasses import dataclass
from urllib.parse import quote

from sc3._errors import InputError

_HOST_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[\w.-]*)):(?P<port>\d{1,5})", re.ASCII)
_LABEL = re.compile(r"[\w-]{1,63}", re.ASCII)
_MAX_PATH_BYTES = 107 if sys.platform == "linux" else 103  # sockaddr_un, less its final NUL
_LONGEST_FOLDER = 60  # leaves room for a folder of our own, and the name of a socket in it


@dataclass(frozen=True, slots=True)
class Tcp:
    host: str
    """Without brackets. Empty means every interface to a server, and this machine to a client."""
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_local(self) -> bool:
        """Judged from the text alone: what another name resolves to can change."""
        try:
            ip = ipaddress.ip_address(self.host)
        except ValueError:
            return self.host.lower() == "localhost"
        return (getattr(ip, "ipv4_mapped", None) or ip).is_loopback

    @property
    def target(self) -> str:
        # With the scheme spelled out, a host named `xds` or `dns` cannot pick another resolver.
        return "dns:///" + quote(str(self), safe=":[]")


@dataclass(frozen=True, slots=True)
class Unix:
    path: str

    def __str__(self) -> str:
        return f"unix:{self.path}"

    @property
    def is_local(self) -> bool:
        return True

    @property
    def target(self) -> str:
        return "unix:" + quote(os.fsencode(self.path))


Address = Tcp | Unix


def use_system_resolver() -> None:
    """gRPC's own resolver reads only DNS and /etc/hosts, so it misses names such as `pi1.local`.

    gRPC reads this setting once, when the process makes its first channel or server.
    """
    os.environ.setdefault("GRPC_DNS_RESOLVER", "native")


def socket_folder() -> str:
    """The usual temporary folder, unless a socket's path under it would not be a valid address."""
    usual = tempfile.gettempdir()
    return usual if len(os.fsencode(usual)) <= _LONGEST_FOLDER and "," not in usual else "/tmp"


def parse(text: str) -> Address:
    """Read `host:port`, `[IPv6]:port`, `:port` or `unix:/path`."""
    if not isinstance(text, str):
        raise InputError(f"an address is text such as 'localhost:7700', not {text!r}")
    if text.startswith("unix:"):
        return _parse_unix(text)
    match = _HOST_PORT.fullmatch(text)
    if not match or not (_is_ipv6(match["ipv6"]) if match["ipv6"] else _is_host(match["host"])):
        raise InputError(
            f"{text!r} is not an address; write host:port, [IPv6]:port, :port or unix:/path"
        )
    if int(match["port"]) > 65535:
        raise InputError(f"the port of {text!r} is past 65535")
    return Tcp(match["ipv6"] or match["host"], int(match["port"]))


def parse_peer(text: str) -> Address:
    """Read an address to connect to."""
    address = parse(text)
    if isinstance(address, Unix):
        return address
    if address.port == 0:
        raise InputError(f"cannot connect to port 0 of {text!r}; use the port the service logged")
    return Tcp(address.host or "localhost", address.port)


def parse_tcp(text: str) -> Tcp:
    """Read an address to listen on, where a Unix socket will not do."""
    return _only_tcp(parse(text))


def parse_tcp_peer(text: str) -> Tcp:
    """Read an address to connect to, where a Unix socket will not do."""
    return _only_tcp(parse_peer(text))


def _only_tcp(address: Address) -> Tcp:
    if isinstance(address, Unix):
        raise InputError(f"{address} is a Unix socket, and this needs host:port")
    return address


def _parse_unix(text: str) -> Unix:
    path = re.sub("^/+", "/", text.removeprefix("unix:"))  # gRPC's own form is unix:///path
    try:
        raw = os.fsencode(path)
    except UnicodeEncodeError:
        raw = b""
    if not raw or b"\0" in raw:
        raise InputError(f"{text!r} names no socket; write unix:/path")
    if "," in path:  # gRPC would read it as a list of sockets
        raise InputError(f"the path of {text!r} cannot hold a comma")
    if len(raw) > _MAX_PATH_BYTES:
        raise InputError(f"the path of {text!r} is past a socket's {_MAX_PATH_BYTES} bytes")
    return Unix(path)


def _is_ipv6(host: str) -> bool:
    try:
        ipaddress.IPv6Address(host)
    except ValueError:
        return False
    return host.isascii() and host.isprintable()


def _is_host(host: str) -> bool:
    return not host or all(map(_LABEL.fullmatch, host.removesuffix(".").split(".")))

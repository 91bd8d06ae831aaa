"""Taking an address to listen on, with an error that says why when that fails."""

import asyncio
import errno
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

import grpc

from sc3._errors import InputError
from sc3._rpc.addresses import Address, Tcp, Unix

_NO_SUCH_INTERFACE = (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)

_Kind = TypeVar("_Kind", bound=Address)


def bind_grpc(
    server: grpc.aio.Server, address: Address, tls: grpc.ServerCredentials | None
) -> Address:
    """Returns the address with its real port."""
    address = _expand_wildcard(address)
    _check_free(address)
    target = str(address).replace("%", "%25") if isinstance(address, Tcp) else address.target
    try:
        port = server.add_secure_port(target, tls) if tls else server.add_insecure_port(target)
    except RuntimeError:
        cause = "gRPC could not bind it" + (", or cannot use this kind of key" if tls else "")
        raise _cannot_listen(address, cause) from None
    return Tcp(address.host, port) if isinstance(address, Tcp) else address


async def bind_stream(
    answer: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]],
    address: Address,
) -> tuple[asyncio.Server, Address]:
    """Returns a running server, and the address with its real port."""
    address = _expand_wildcard(address)
    _check_free(address)
    try:
        if isinstance(address, Unix):
            return await asyncio.start_unix_server(answer, address.path), address
        listener = _listen(address)
    except OSError as error:
        raise _cannot_listen(address, error.strerror) from None
    return await asyncio.start_server(answer, sock=listener), Tcp(*listener.getsockname()[:2])


def bind_socket(address: Tcp) -> socket.socket:
    """Returns a socket that is listening."""
    try:
        return _listen(_expand_wildcard(address))
    except OSError as error:
        raise _cannot_listen(address, error.strerror) from None


def _expand_wildcard(address: _Kind) -> _Kind | Tcp:
    """`:port` and `[::]:port` mean every interface: IPv4 and IPv6, or IPv4 if that is all."""
    if isinstance(address, Tcp) and address.host in ("", "::"):
        return Tcp("::" if socket.has_dualstack_ipv6() else "0.0.0.0", address.port)
    return address


def _listen(address: Tcp) -> socket.socket:
    """One socket, because asyncio would give each of a name's addresses its own port for 0."""
    if address.host == "::":
        return socket.create_server(("", address.port), family=socket.AF_INET6, dualstack_ipv6=True)
    family, where = min(_resolve(address), key=lambda choice: choice[0] != socket.AF_INET)
    return socket.create_server(where, family=family)


def _resolve(address: Tcp) -> list[tuple[socket.AddressFamily, tuple[str, int]]]:
    found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    return [(family, where) for family, *_, where in found]  # type: ignore[misc]


def _check_free(address: Address) -> None:
    """gRPC gives no cause, is content with one of a name's addresses, and takes over a socket file
    from a live server. So try the address ourselves first."""
    try:
        if isinstance(address, Unix):
            _try_unix(address.path)
        else:
            _try_tcp(address)
    except OSError as error:
        raise _cannot_listen(address, error.strerror) from None


def _try_tcp(address: Tcp) -> None:
    choices, absent = _resolve(address), 0
    for family, where in choices:
        try:
            socket.create_server(where, family=family, dualstack_ipv6=where[0] == "::").close()
        except OSError as error:
            # One may be absent: `localhost` can list ::1 on a machine that has no IPv6.
            absent += 1
            if error.errno not in _NO_SUCH_INTERFACE or absent == len(choices):
                raise


def _try_unix(path: str) -> None:
    if Path(path).is_socket():
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            if probe.connect_ex(path) == errno.ECONNREFUSED:
                Path(path).unlink()  # left by a service that was killed
    with socket.socket(socket.AF_UNIX) as probe:
        probe.bind(path)
    Path(path).unlink()


def _cannot_listen(address: Address, cause: str | None) -> InputError:
    cause = str(cause).partition(" (while")[0]  # Python adds the address, which we name already
    return InputError(f"cannot listen on {address}: {cause}; free it, or choose another address")

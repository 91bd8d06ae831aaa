"""The connection between a joined worker and the master.

The worker dials, and the two exchange one message each over TLS. Each end then relays the bytes to
its own gRPC over a private Unix socket: a server on the worker, and a client on the master. So the
master calls a joined worker just as it calls a dialled one, with the same code and the same limits.
"""

import asyncio
import contextlib
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar, cast

from google.protobuf.message import DecodeError, Message

from sc3._errors import InputError
from sc3._rpc.addresses import socket_folder

MAX_MESSAGE_BYTES = 4096
EXCHANGE_SECONDS = 10.0
"""For the TLS handshake and both messages together."""

_LENGTH_BYTES = 2
_FLUSH_SECONDS = 5.0

M = TypeVar("M", bound=Message)


class Stream(asyncio.Protocol):
    """One socket. It reads no faster than its bytes are taken, so it holds a bounded number."""

    _transport: asyncio.Transport

    def __init__(self) -> None:
        self.closed = asyncio.Event()
        self.peer_certificate = b""
        """In DER, if the peer showed one."""
        self._unread = bytearray()
        self._changed = asyncio.Event()
        self._other: Stream | None = None
        self._flushing: asyncio.TimerHandle | None = None

    def send(self, message: Message) -> None:
        data = message.SerializeToString()
        self._write(len(data).to_bytes(_LENGTH_BYTES) + data)

    async def receive(self, kind: type[M]) -> M:
        """Raises ConnectionError if the peer sends anything else."""
        length = int.from_bytes(await self._take(_LENGTH_BYTES))
        if length > MAX_MESSAGE_BYTES:
            raise ConnectionError("it sent an oversized message")
        try:
            return kind.FromString(await self._take(length))
        except DecodeError:
            raise ConnectionError("it sent a message that does not parse") from None

    def relay(self, other: "Stream") -> None:
        """From now on, pass each one's bytes to the other. When one closes, so does the other."""
        self._other, other._other = other, self
        for source, sink in (self, other), (other, self):
            source._set_reading(True)
            sink._write(bytes(source._unread))
            source._unread.clear()
            if source.closed.is_set():
                sink.close()

    def close(self) -> None:
        """Send what is still buffered, unless the peer is slow to take it."""
        if self._is_open:
            self._transport.close()
            self._flushing = asyncio.get_running_loop().call_later(_FLUSH_SECONDS, self.abort)

    def abort(self) -> None:
        if not self.closed.is_set():
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if tls := transport.get_extra_info("ssl_object"):
            self.peer_certificate = tls.getpeercert(binary_form=True) or b""
            with contextlib.suppress(OSError):  # it has gone already
                connection = transport.get_extra_info("socket")
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def data_received(self, data: bytes) -> None:
        if self._other:
            self._other._write(data)
            return
        self._unread += data
        self._changed.set()
        if len(self._unread) > _LENGTH_BYTES + MAX_MESSAGE_BYTES:
            self._set_reading(False)

    def pause_writing(self) -> None:
        if self._other:
            self._other._set_reading(False)

    def resume_writing(self) -> None:
        if self._other:
            self._other._set_reading(True)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        self._changed.set()
        if self._flushing:
            self._flushing.cancel()
        if self._other:
            self._other.close()
            self._other = None  # or the pair's buffers would wait for the cycle collector

    @property
    def _is_open(self) -> bool:
        return not (self.closed.is_set() or self._transport.is_closing())

    def _write(self, data: bytes) -> None:
        if self._is_open:
            self._transport.write(data)

    def _set_reading(self, reading: bool) -> None:
        if self._is_open:
            (self._transport.resume_reading if reading else self._transport.pause_reading)()

    async def _take(self, count: int) -> bytes:
        while len(self._unread) < count:
            if self.closed.is_set():
                raise ConnectionError("it closed the connection")
            self._changed.clear()
            await self._changed.wait()
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data


@contextlib.contextmanager
def private_socket() -> Iterator[Path]:
    """A path for a Unix socket, in a new folder that only this user can enter."""
    try:
        folder = tempfile.TemporaryDirectory(
            prefix="sc3-", dir=socket_folder(), ignore_cleanup_errors=True
        )
    except OSError as error:
        raise InputError(
            f"cannot make a folder for a socket ({error}); set TMPDIR to a writable folder"
        ) from None
    with folder as name:
        yield Path(name, "socket")

"""The joined workers' connections, one for each at most, as the fleet sees them."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Collection

import grpc

from sc3._errors import UnavailableError
from sc3._rpc import logs
from sc3._rpc.addresses import Tcp
from sc3._rpc.security import Role, Security
from sc3._rpc.tunnel import Stream, private_socket

ADDRESS_PREFIX = "joined/"
"""With the name after it, this is a joined worker's address in the fleet."""

_ABSENT_S = 10.0

_log = logs.get(__name__)


class Tunnels:
    """A source for `Discovery`. It lists every member, whether or not it is connected."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._newest: dict[str, Stream] = {}
        self._unused: dict[str, Tcp] = {}  # the peers of those that have no channel yet
        self._changed = asyncio.Event()

    def set_members(self, names: Collection[str]) -> None:
        self._names = list(names)
        for name in self._newest.keys() - names:
            self._cut(name)
        self._announce()

    def add(self, name: str, stream: Stream, peer: Tcp) -> None:
        """It replaces the last, which may be dead without our knowing, as after a move."""
        self._cut(name)
        self._newest[name], self._unused[name] = stream, peer
        self._announce()

    async def watch(self) -> AsyncIterator[dict[str, str]]:
        while True:
            changed = self._changed
            yield {name: ADDRESS_PREFIX + name for name in self._names}
            await changed.wait()

    async def report_quarantine(self, name: str, reason: str) -> None:
        """The log is the only place."""

    @contextlib.asynccontextmanager
    async def channel(self, address: str) -> AsyncIterator[grpc.aio.Channel]:
        """Wait for the worker to dial, and give a channel that lasts as long as that connection."""
        remote = await self._next(address.removeprefix(ADDRESS_PREFIX))
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(remote.abort)
            with private_socket() as path, socket.socket(socket.AF_UNIX) as listener:
                listener.bind(str(path))
                listener.listen()
                listener.setblocking(False)
                channel = Security().aio_channel(f"unix:{path}", Role.WORKER)
                await stack.enter_async_context(channel)
                channel.get_state(try_to_connect=True)
                loop = asyncio.get_running_loop()
                async with asyncio.timeout(_ABSENT_S):
                    accepted, _ = await loop.sock_accept(listener)
            _, local = await loop.connect_accepted_socket(Stream, accepted)
            stack.callback(local.abort)
            remote.relay(local)
            yield channel

    async def _next(self, name: str) -> Stream:
        try:
            async with asyncio.timeout(_ABSENT_S):
                while name not in self._unused or self._newest[name].closed.is_set():
                    await self._changed.wait()
        except TimeoutError:
            raise UnavailableError(
                "it has not dialled the master; check that it is running, and its log"
            ) from None
        # Here, where the fleet's back-off keeps a worker from filling the disk with logs.
        _log.info("worker_dialled_in", worker=name, peer=self._unused.pop(name))
        return self._newest[name]

    def _cut(self, name: str) -> None:
        self._unused.pop(name, None)
        if stream := self._newest.pop(name, None):
            stream.abort()

    def _announce(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

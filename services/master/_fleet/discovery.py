"""Finds workers and verifiers. A name given here is an identity: a peer has no say in it."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Protocol

from sc3._errors import InputError
from sc3._rpc import addresses, logs
from sc3._rpc.security import Role, Security

_DNS_INTERVAL_S = 5.0

_log = logs.get(__name__)


class Source(Protocol):
    def watch(self) -> AsyncIterator[dict[str, str]]:
        """Whole snapshots, from name to address. It never ends or raises."""

    async def report_quarantine(self, name: str, reason: str) -> None:
        """Tell the source's operators, if it has a way to. It never raises."""


class _Listed:
    def __init__(self, peers: dict[str, str]) -> None:
        self._peers = peers

    async def watch(self) -> AsyncIterator[dict[str, str]]:
        yield self._peers
        await asyncio.Event().wait()

    async def report_quarantine(self, name: str, reason: str) -> None:
        """The log is the only place."""


class _Dns(_Listed):
    """Every address behind a name. When the lookup fails, the last answer stands."""

    def __init__(self, address: addresses.Tcp) -> None:
        self._address = address

    async def watch(self) -> AsyncIterator[dict[str, str]]:
        host, port, failing = self._address.host, self._address.port, False
        while True:
            try:
                loop = asyncio.get_running_loop()
                found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            except (OSError, UnicodeError) as error:
                if not failing:
                    _log.warning("dns_failed", name=host, cause=str(error))
                failing = True
            else:
                failing = False
                # One family only, or a host with both would count as two workers.
                found = [entry for entry in found if entry[0] == socket.AF_INET] or found
                peers = [str(addresses.Tcp(str(entry[4][0]), port)) for entry in found]
                yield {peer: peer for peer in peers}
            await asyncio.sleep(_DNS_INTERVAL_S)


class Discovery:
    """The union of what the --worker (or --verifier) flags name, and of the joined workers."""

    def __init__(
        self, role: Role, specs: Sequence[str], security: Security, joined: Source | None = None
    ) -> None:
        if not specs and not joined:
            cure = f"give --{role.value} ADDR" + ", or --join-listen ADDR" * (role is Role.WORKER)
            raise InputError(f"the master needs at least one {role.value}: {cure}")
        listed: dict[str, str] = {}
        self._sources: list[Source] = [_Listed(listed)]
        for spec in specs:
            if spec.startswith("k8s:"):
                self._sources.append(_kubernetes(spec, by_node=role is Role.WORKER))
            elif spec.startswith("dns:") and spec.count(":") > 1:
                self._sources.append(_dns(spec, security))
            else:
                name, address = _named(spec)
                security.check_address(address)
                if listed.setdefault(name, address) != address:
                    raise InputError(f"two {role.value}s have the name {name!r}; rename one")
                if len(set(listed.values())) < len(listed):
                    raise InputError(f"the {role.value} at {address} has two names; drop one")
        if joined:
            self._sources.append(joined)
        self._snapshots: dict[int, dict[str, str]] = {}

    @property
    def answered(self) -> bool:
        """Whether every source has given its first snapshot."""
        return len(self._snapshots) == len(self._sources)

    async def run(self, on_change: Callable[[dict[str, str]], None]) -> None:
        async def follow(index: int, source: Source) -> None:
            async for snapshot in source.watch():
                if snapshot != self._snapshots.get(index):
                    self._snapshots[index] = dict(snapshot)
                    on_change(self._union())

        async with asyncio.TaskGroup() as group:
            for index, source in enumerate(self._sources):
                group.create_task(follow(index, source))

    def _union(self) -> dict[str, str]:
        """A name or an address counts once: for a listed peer, or else for the earlier flag."""
        peers: dict[str, str] = {}
        taken: set[str] = set()
        for _, snapshot in sorted(self._snapshots.items()):
            for name, address in snapshot.items():
                if name not in peers and address not in taken:
                    peers[name] = address
                    taken.add(address)
        return peers

    async def report_quarantine(self, name: str, reason: str) -> None:
        for index, snapshot in list(self._snapshots.items()):
            if name in snapshot:
                await self._sources[index].report_quarantine(name, reason)


def _named(spec: str) -> tuple[str, str]:
    name, _, address = spec.partition("=")
    if not address or spec.startswith("unix:"):
        name = address = spec
    if not name or not name.isprintable():
        raise InputError(f"{spec!r} has no usable name; write NAME=HOST:PORT")
    return name, str(addresses.parse_peer(address))


def _dns(spec: str, security: Security) -> Source:
    address = addresses.parse_peer(spec.removeprefix("dns:").lstrip("/"))
    if not isinstance(address, addresses.Tcp):
        raise InputError(f"{spec!r} is not dns:NAME:PORT")
    security.check_address(str(address))
    return _Dns(address)


def _kubernetes(spec: str, *, by_node: bool) -> Source:
    namespace, _, service = spec.removeprefix("k8s:").partition("/")
    if not namespace or not service:
        raise InputError(f"{spec!r} is not k8s:NAMESPACE/SERVICE")
    from sc3.master._fleet.kubernetes import KubernetesSource  # large, so only on demand

    return KubernetesSource(namespace, service, by_node=by_node)

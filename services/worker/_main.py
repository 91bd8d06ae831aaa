"""Runs the worker."""

import asyncio

from sc3._core import kernel
from sc3._core.faults import Faults
from sc3._errors import Error
from sc3._rpc import logs
from sc3._rpc.security import Role, Security
from sc3._rpc.serving import Endpoint, serve
from sc3._rpc.tunnel import private_socket
from sc3.worker import _memory as memory
from sc3.worker import _metrics as metrics
from sc3.worker._cache import PacketCache
from sc3.worker._engine import Engine
from sc3.worker._joining import Joiner
from sc3.worker._self_test import check_arithmetic
from sc3.worker._service import Worker

_log = logs.get(__name__)


async def run(endpoint: Endpoint, memory_bytes: int, threads: int, faults: Faults) -> None:
    worker = _make_worker(memory_bytes, threads, faults)
    await serve(Role.WORKER, endpoint, worker.register, drain=worker.drain)


async def run_joined(
    joiner: Joiner, metrics_listen: str | None, memory_bytes: int, threads: int, faults: Faults
) -> None:
    """Serve on a private socket, which only the tunnel to the master leads to."""
    worker = _make_worker(memory_bytes, threads, faults)
    with private_socket() as path:
        endpoint = Endpoint(f"unix:{path}", metrics_listen, Security())
        try:
            async with asyncio.TaskGroup() as group:
                joining = group.create_task(joiner.run(path))
                await serve(Role.WORKER, endpoint, worker.register, drain=worker.drain)
                joining.cancel()
        except* Error as errors:
            raise errors.exceptions[0] from None


def _make_worker(memory_bytes: int, threads: int, faults: Faults) -> Worker:
    check_arithmetic()
    cache, working = memory.divide(memory_bytes, threads)
    metrics.watch("cache", cache)
    metrics.watch("working", working)
    _log.info("starting", kernel=kernel.NAME, threads=threads, cache_bytes=cache.capacity)
    least = memory.overhead(threads) + cache.capacity + working.capacity
    if least > memory_bytes:
        _log.warning("memory_too_small", memory_bytes=memory_bytes, may_use_bytes=least)
    if faults != Faults():
        _log.warning("faults_on", faults=faults)
    return Worker(PacketCache(cache), working, Engine(threads, faults))

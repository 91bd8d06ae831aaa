"""Runs the worker."""

from sc3._core import kernel
from sc3._core.faults import Faults
from sc3._rpc import logs
from sc3._rpc.security import Role
from sc3._rpc.serving import Endpoint, serve
from sc3.worker import _memory as memory
from sc3.worker import _metrics as metrics
from sc3.worker._cache import PacketCache
from sc3.worker._engine import Engine
from sc3.worker._self_test import check_arithmetic
from sc3.worker._service import Worker

_log = logs.get(__name__)


async def run(endpoint: Endpoint, memory_bytes: int, threads: int, faults: Faults) -> None:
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
    worker = Worker(PacketCache(cache), working, Engine(threads, faults))
    await serve(Role.WORKER, endpoint, worker.register, drain=worker.drain)

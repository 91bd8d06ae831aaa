"""Keeps heavy NumPy work off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from sc3._core import kernel

Result = TypeVar("Result")

# Up to here, the trip to a thread and back costs more than the work.
_INLINE_ENTRIES = 1 << 15
_INLINE_STEP_ENTRIES = _INLINE_ENTRIES if kernel.NAME == "numpy" else 1 << 18
_BRIEF_ENTRIES = 1 << 22

# Apart, so that nothing brief ever waits behind the encoding of a large matrix.
_PRODUCTS = ThreadPoolExecutor(8, thread_name_prefix="product")
_MATRICES = ThreadPoolExecutor(3, thread_name_prefix="matrix")
_PACKETS = ThreadPoolExecutor(3, thread_name_prefix="packet")
_FILE_THREADS = 48  # more than there may be uploads, each of which can sit in fsync for seconds


def install() -> None:
    """Size the pool behind `asyncio.to_thread`, which does the waiting for the disk."""
    pool = ThreadPoolExecutor(_FILE_THREADS, thread_name_prefix="file")
    asyncio.get_running_loop().set_default_executor(pool)


async def compute(entries: int, work: Callable[..., Result], *arguments: object) -> Result:
    """Run a step of a product, which touches about this many array entries."""
    if entries <= _INLINE_STEP_ENTRIES:
        return work(*arguments)
    return await _run(_PRODUCTS, entries, work, arguments)


async def prepare(entries: int, work: Callable[..., Result], *arguments: object) -> Result:
    """Check or encode a whole matrix."""
    pool = _PRODUCTS if entries <= _BRIEF_ENTRIES else _MATRICES
    return await _run(pool, entries, work, arguments)


async def place(entries: int, work: Callable[..., Result], *arguments: object) -> Result:
    """Make a packet that no product is waiting for."""
    return await _run(_PACKETS, entries, work, arguments)


async def _run(
    pool: ThreadPoolExecutor,
    entries: int,
    work: Callable[..., Result],
    arguments: tuple[object, ...],
) -> Result:
    if entries <= _INLINE_ENTRIES:
        return work(*arguments)
    return await asyncio.get_running_loop().run_in_executor(pool, work, *arguments)

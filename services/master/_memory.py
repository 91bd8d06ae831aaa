"""How the master's --memory is spent."""

import asyncio
import contextlib
import math
import weakref
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sc3._errors import LimitError

Allocate = Callable[[Sequence[int], DTypeLike], NDArray[Any]]

_PROCESS_BYTES = 300_000_000  # Python, NumPy, gRPC, small products and the allocator's spare pages
_WORK, _REQUESTS, _FORMS, _TEMPORARY, _RESIDENT = 0.65, 0.15, 0.13, 0.05, 0.02  # of the rest
_LARGEST_TEMPORARY, _LARGEST_RESIDENT = 32 << 20, 1 << 20
_MOST_RESIDENT_BYTES = 64 << 20


class Arrays:
    """Arrays that are in memory while they are small and few, and otherwise mapped from disk."""

    def __init__(self, largest: int, capacity: float, on_disk: Allocate) -> None:
        self._largest = largest
        self._capacity = capacity
        self._on_disk = on_disk
        self._sizes: dict[int, int] = {}  # any thread may change it, so readers copy it

    def allocate(self, shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
        """It may block."""
        if not self._fits(math.prod(shape) * np.dtype(dtype).itemsize):
            return self._on_disk(shape, dtype)
        return self._counted(np.empty(shape, dtype))

    async def keep(self, array: NDArray[Any]) -> NDArray[Any]:
        """An array that may have to be held for long: itself, or a copy on disk."""
        owner = array.base if isinstance(array.base, np.ndarray) else array
        if not owner.flags.owndata or id(owner) in self._sizes:
            return array
        if self._fits(owner.nbytes):
            self._counted(owner)
            return array
        copy = await asyncio.to_thread(self._on_disk, array.shape, array.dtype)
        await asyncio.to_thread(np.copyto, copy, array)
        return copy

    def _fits(self, nbytes: int) -> bool:
        return nbytes <= min(self._largest, self._capacity - sum(self._sizes.copy().values()))

    def _counted(self, array: NDArray[Any]) -> NDArray[Any]:
        self._sizes[id(array)] = array.nbytes
        weakref.finalize(array, self._sizes.pop, id(array)).atexit = False
        return array


class Memory:
    """The parts of one total.

    Attributes:
        resident: For the limbs and tags of stored matrices.
        temporary: For arrays that last one call.
        form_bytes: The room for all else that the coded forms of stored matrices hold.
        work_bytes: The working room, for encoding matrices and for running products.
    """

    def __init__(self, total: int, on_disk: Allocate) -> None:
        data = max(total - _PROCESS_BYTES, total // 4)
        resident = min(_RESIDENT * data, _MOST_RESIDENT_BYTES)
        self.resident = Arrays(_LARGEST_RESIDENT, resident, on_disk)
        self.temporary = Arrays(_LARGEST_TEMPORARY, _TEMPORARY * data, on_disk)
        self.form_bytes = _FORMS * data
        self.work_bytes = self._free = int(_WORK * data)
        self._request_bytes = int(_REQUESTS * data)
        self._turn, self._freed = asyncio.Lock(), asyncio.Event()

    def require(self, nbytes: int, what: str) -> None:
        """Refuse work that could never have its room."""
        if nbytes > self.work_bytes:
            megabytes = math.ceil((nbytes / _WORK + _PROCESS_BYTES) / 1e6)
            raise LimitError(
                f"{what} needs {nbytes:,} bytes of working room, and the master has "
                f"{self.work_bytes:,}; give it --memory {megabytes}M or more, or split the matrix"
            )

    @contextlib.asynccontextmanager
    async def working(self, nbytes: int, what: str) -> AsyncIterator[None]:
        """Wait in turn for room to encode or to multiply in. Whoever has some must ask no more."""
        self.require(nbytes, what)
        async with self._turn:
            while nbytes > self._free:
                self._freed.clear()
                await self._freed.wait()
            self._free -= nbytes
        try:
            yield
        finally:
            self._free += nbytes
            self._freed.set()

    @contextlib.contextmanager
    def holding(self, nbytes: int) -> Iterator[None]:
        """Count a request that has arrived whole. Waiting would free nothing, so it may refuse."""
        if nbytes > self._request_bytes:
            raise LimitError(
                "the products in flight fill the master's room for requests; send fewer at once, "
                "or raise its --memory"
            )
        self._request_bytes -= nbytes
        try:
            yield
        finally:
            self._request_bytes += nbytes

"""Memory for cached packets, on huge pages where Linux has them.

A product reads every packet once, and on ordinary pages much of that time goes on looking the pages
up. Most packets are smaller than a huge page, so they are laid end to end in large mappings.
"""

import mmap
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SLAB_BYTES = 64 << 20
_LEAST_BYTES, _MOST_BYTES = 256 << 10, 4 << 20  # NumPy asks for huge pages for larger arrays
_PAGE_BYTES = 4096

# With larger pages, one huge page would be too much of a small board's memory.
_SUPPORTED = hasattr(mmap, "MADV_HUGEPAGE") and mmap.PAGESIZE == _PAGE_BYTES


class Slabs:
    """An array's pages go back to the system when the last view of it is gone."""

    def __init__(self) -> None:
        self._slab: _Slab | None = None

    def copy(self, array: NDArray[Any]) -> NDArray[Any]:
        """The array in a slab or, if that would gain nothing, as it is."""
        if not _SUPPORTED or not _LEAST_BYTES <= array.nbytes < _MOST_BYTES:
            return array
        if self._slab and not self._slab.takes(array.nbytes):
            self._slab.close()
            self._slab = None
        try:
            self._slab = self._slab or _Slab()
        except OSError:  # no address space, or a Linux without huge pages
            return array
        copy = self._slab.take(array.nbytes).view(array.dtype).reshape(array.shape)
        copy[...] = array
        return copy


class _Slab:
    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _SLAB_BYTES, mmap.MAP_PRIVATE)
        self._memory.madvise(mmap.MADV_HUGEPAGE)
        self._used = 0
        self._holed = False

    def takes(self, nbytes: int) -> bool:
        return not self._holed and self._used + nbytes <= _SLAB_BYTES

    def take(self, nbytes: int) -> NDArray[np.uint8]:
        # Whole pages, since one that two arrays shared would stay after both had gone.
        start, self._used = self._used, self._used + nbytes + -nbytes % _PAGE_BYTES
        part = np.frombuffer(self._memory, np.uint8, nbytes, start)
        weakref.finalize(part, self._release, start, self._used).atexit = False
        return part

    def close(self) -> None:
        self._release(self._used, _SLAB_BYTES)

    def _release(self, start: int, stop: int) -> None:
        """It may run on any thread."""
        if start < stop:
            self._holed = True
            self._memory.madvise(mmap.MADV_NOHUGEPAGE)  # or Linux would fill the hole again
            self._memory.madvise(mmap.MADV_DONTNEED, start, stop - start)

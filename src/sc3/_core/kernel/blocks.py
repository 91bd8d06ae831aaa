"""Arrays in the forms that the compiled loops take."""

import math
import struct
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sc3._core.kernel.native import address

DTYPES = frozenset(map(np.dtype, ("i1", "i2", "i4")))

_ADDRESS, _SHAPE = attrgetter("address"), attrgetter("shape")


class Block:
    """Rows of int8, int16 or int32. Its address is kept, since asking NumPy for it is slow."""

    __slots__ = ("_peak", "address", "array", "itemsize", "shape")

    def __init__(self, array: NDArray[Any]) -> None:
        if array.ndim != 2 or array.dtype not in DTYPES:
            raise ValueError(f"a block cannot be {array.dtype} of shape {array.shape}")
        flags = array.flags
        self.array = array if flags.c_contiguous and flags.aligned else array.copy()
        self.address, self.shape, self.itemsize = address(self.array), array.shape, array.itemsize
        self._peak: int | None = None

    @property
    def peak(self) -> int:
        """The least n such that every entry is in range(-n, n)."""
        if self._peak is None:
            self._peak = max(int(self.array.max(initial=0)) + 1, -int(self.array.min(initial=0)))
        return self._peak


def stack(blocks: Sequence[Block]) -> tuple[object, ...]:
    """The fields of common.h's Stack, for blocks of one shape and type."""
    addresses = struct.pack(f"{len(blocks)}P", *map(_ADDRESS, blocks))
    return addresses, len(blocks), *blocks[0].shape, blocks[0].itemsize


def shapes(blocks: Sequence[Block]) -> set[tuple[int, ...]]:
    return set(map(_SHAPE, blocks))


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Starting on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    padded = np.empty(size + 63, np.uint8)
    start = -address(padded) % 64
    return padded[start : start + size].view(dtype).reshape(shape)

"""Arrays in the forms that the compiled loops take."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Block:
    """Rows of int8, int16 or int32. Its address is kept, since asking NumPy for it is slow."""

    __slots__ = ("_peak", "address", "array")

    def __init__(self, array: NDArray[Any]) -> None:
        if array.ndim != 2 or array.dtype not in (np.int8, np.int16, np.int32):
            raise ValueError(f"a block cannot be {array.dtype} of shape {array.shape}")
        self.array = np.require(array, requirements=["C", "A"])
        self.address: int = self.array.ctypes.data
        self._peak: int | None = None

    @property
    def peak(self) -> int:
        """The least n such that every entry is in range(-n, n)."""
        if self._peak is None:
            self._peak = max(int(self.array.max(initial=0)) + 1, -int(self.array.min(initial=0)))
        return self._peak


def stack(blocks: Sequence[Block]) -> tuple[object, ...]:
    """The fields of common.h's Stack, for blocks of one shape and type."""
    addresses = (ctypes.c_void_p * len(blocks))(*[block.address for block in blocks])
    return addresses, len(blocks), *blocks[0].array.shape, blocks[0].array.itemsize


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Starting on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    padded = np.empty(size + 63, np.uint8)
    start = -padded.ctypes.data % 64
    return padded[start : start + size].view(dtype).reshape(shape)

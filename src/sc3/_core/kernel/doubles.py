"""X laid out for multiplying in float64: by doubles.c, or by BLAS.

While ‖row‖₂ · ‖column of X‖₂ < 2^53, every partial sum is an integer that float64 holds, so any
order of summation gives the same bits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel.blocks import Block, aligned_empty, stack
from sc3._core.kernel.native import Loop, address

_TILE, PANEL = 12, 16  # as in doubles.c
_TILE_COLUMNS = 512
_TILE_ENTRIES = 1 << 17  # a megabyte of float64, to stay in cache between widening and use


class Narrow:
    def __init__(self, x: NDArray[Any], loop: Loop) -> None:
        self._x, self._loop = np.array(x.T, np.float64, order="C"), loop

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        self._loop(*stack(blocks), address(self._x), len(self._x), address(out), None)


class Wide:
    def __init__(self, x: NDArray[Any], loop: Loop) -> None:
        columns, batch = x.shape
        self._x, self._loop = aligned_empty((-(-batch // PANEL), columns, PANEL), "f8"), loop
        self._x[-1] = 0
        for panel, left in zip(self._x, range(0, batch, PANEL), strict=True):
            panel[:, : batch - left] = x[:, left : left + PANEL]

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        count, height, batch = out.shape
        sums = aligned_empty((-(-count * height // _TILE), len(self._x), _TILE, PANEL), "f8")
        sums[...] = 0
        self._loop(*stack(blocks), address(self._x), batch, address(out), address(sums))


class Blas:
    """Widens tiles of the blocks, which the compiled loops read as they are stored."""

    def __init__(self, x: NDArray[Any]) -> None:
        self._x = np.array(x, np.float64, order="C")

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        rows, (columns, batch) = out.shape[1], self._x.shape
        width = max(1, min(columns, _TILE_COLUMNS if batch > 1 else _TILE_ENTRIES))
        height = max(1, _TILE_ENTRIES // max(width, batch))
        group = max(1, height // max(rows, 1))  # short blocks share a tile; tall ones are cut
        for first in range(0, len(blocks), group):
            for top in range(0, rows, height):
                parts = [block.array[top : top + height] for block in blocks[first : first + group]]
                target = out[first : first + group, top : top + height]
                target[...] = self._stacked_times_x(parts, width).reshape(target.shape)

    def _stacked_times_x(self, parts: list[NDArray[Any]], width: int) -> NDArray[np.float64]:
        rows, (columns, batch) = len(parts) * len(parts[0]), self._x.shape
        buffer, total = np.empty(rows * width), np.zeros((rows, batch))
        for left in range(0, columns, width):
            x = self._x[left : left + width]
            tile = buffer[: rows * len(x)].reshape(rows, len(x))
            np.concatenate([part[:, left : left + width] for part in parts], out=tile)
            total += tile @ x
        return total

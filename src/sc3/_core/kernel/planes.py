"""X cut into planes of signed bytes, for planes.c to multiply blocks of int8 by."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel import native
from sc3._core.kernel.blocks import Block, stack
from sc3._core.kernel.native import address

_LEAST_COLUMNS = 16  # planes.c may read this many bytes of a row, however short
_CACHE_LINE = 64
_PLANES_OF_ITEMSIZE = {1: 1, 2: 3, 4: 5}  # at most

_MOST_PLANES_IN_ALL = {"avx2": 8, "avx512": 40}
"""Over all of X's vectors. Past this, doubles.c or words.c takes over. ARM has no such limit."""


def _most_planes(columns: int, batch: int, itemsize: int) -> int:
    """For each vector. It is 0 if no X of this shape is cut into planes."""
    loops, most = native.loops, _PLANES_OF_ITEMSIZE[itemsize]
    if not (loops.multiply_planes and batch and columns >= _LEAST_COLUMNS):
        return 0
    return min(most, _MOST_PLANES_IN_ALL.get(loops.variant, most * batch) // batch)


def _stride(columns: int) -> int:
    """An odd number of cache lines, so that planes do not contend for one cache set."""
    return (columns + -columns % _CACHE_LINE) | _CACHE_LINE


def _buffer_bytes(columns: int, batch: int, planes: int) -> int:
    """The planes, each vector's sum, and room to start on a cache line."""
    return batch * (planes * _stride(columns) + 8) + _CACHE_LINE


def layout_bytes(columns: int, batch: int) -> int:
    most = _most_planes(columns, batch, 4)
    return _buffer_bytes(columns, batch, most) if most else 0


class Planes:
    def __init__(self, x: Block, most: int) -> None:
        lay_out, multiply = native.loops.lay_out_planes, native.loops.multiply_planes
        assert lay_out
        assert multiply
        self._multiply = multiply
        columns, batch = x.shape
        self._buffer = np.empty(_buffer_bytes(columns, batch, most), np.int8)
        start, stride = address(self._buffer), _stride(columns)
        start += -start % _CACHE_LINE
        sums = start + batch * most * stride
        self.count = lay_out(x.address, columns, batch, x.itemsize, most, stride, start, sums)
        """Of each vector's planes. It is 0 if X needs more than `most`, and was not laid out."""
        self._operand = (start, self.count, stride, sums, batch)

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        self._multiply(*stack(blocks), *self._operand, address(out))


def lay_out(x: Block) -> Planes | None:
    """X in as few planes as its values need, unless another loop suits it better."""
    columns, batch = x.shape
    if most := _most_planes(columns, batch, x.itemsize):
        planes = Planes(x, most)
        if planes.count:
            return planes
    return None

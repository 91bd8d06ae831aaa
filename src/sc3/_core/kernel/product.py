"""A worker's one job: blocks of narrow integers times X, exactly, by the fastest loop there is."""

import itertools
import threading
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel import doubles, native, planes, smlal, words
from sc3._core.kernel.blocks import Block, shapes

_NARROW_BATCH = 8
_ITEMSIZE = attrgetter("itemsize")

_Layout = doubles.Narrow | doubles.Wide | doubles.Blas | words.Words | smlal.Smlal


def layout_bytes(columns: int, batch: int) -> int:
    """The most that a Multiplier keeps beside X. A wide batch is padded to whole panels."""
    padded = batch + -batch % doubles.PANEL if batch > _NARROW_BATCH else batch
    return max(planes.layout_bytes(columns, batch), 8 * columns * padded)


class Multiplier:
    """One X, of int8, int16 or int32. Several threads may multiply by it at once."""

    def __init__(self, x: NDArray[Any]) -> None:
        self.columns, self.batch = x.shape
        self._x = Block(x)
        self._lock = threading.Lock()
        self._planes: planes.Planes | None = None
        self._tried_planes = False
        self._layout: _Layout | None = None
        self._cut: words.Cut | None = None
        self._peak = 0  # of all blocks so far, so that the layout changes three times at most

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        """Set `out[k]` to `blocks[k] @ X`."""
        shape = (out.shape[1], self.columns)
        if (
            out.shape != (len(blocks), shape[0], self.batch)
            or out.dtype != np.int64
            or not out.flags.c_contiguous
            or shapes(blocks) - {shape}
        ):
            raise ValueError("the blocks, X and the output do not fit together")
        if not out.size:
            return
        start = 0
        for _, group in itertools.groupby(blocks, _ITEMSIZE):
            run = list(group)
            self._layout_for(run).multiply(run, out[start : start + len(run)])
            start += len(run)

    def _layout_for(self, blocks: Sequence[Block]) -> _Layout | planes.Planes:
        """For blocks of one type."""
        with self._lock:
            if blocks[0].itemsize == 1:
                if not self._tried_planes:
                    self._planes, self._tried_planes = planes.lay_out(self._x), True
                if self._planes:
                    return self._planes
            # There is room for one layout only, and the others serve int8 blocks too.
            self._planes, self._tried_planes = None, True
            if self.batch > _NARROW_BATCH and native.loops.multiply_words:
                self._peak = max([self._peak, *(block.peak for block in blocks)])
                if (cut := words.choose_cut(self._peak, self._x)) != self._cut:
                    self._cut, self._layout = cut, None
            if self._layout is None:
                self._layout = self._lay_out()
            return self._layout

    def _lay_out(self) -> _Layout:
        loops, x = native.loops, self._x.array
        if self._cut:
            return words.Words(self._x, self._cut)
        if loops.multiply_smlal and self.batch <= smlal.MOST_VECTORS:
            return smlal.Smlal(x, loops.multiply_smlal)
        if loops.multiply and self.batch <= _NARROW_BATCH:
            return doubles.Narrow(x, loops.multiply)
        # Only the x86 variants have been measured against BLAS on wider batches.
        if loops.multiply and loops.variant in ("avx2", "avx512"):
            return doubles.Wide(x, loops.multiply)
        return doubles.Blas(x)

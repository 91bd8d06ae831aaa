"""X laid out for words.c, and the cuts under which its 32-bit sums cannot overflow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel import native
from sc3._core.kernel.blocks import Block, aligned_empty, stack
from sc3._core.kernel.native import address

_DEPTH, _PANEL = 256, 32  # as in words.c
_KARATSUBA_SHIFT = 11
_WORD = 1 << 15
_LEAST_COLUMNS = 32  # on shorter rows the passes' own costs outweigh their gain


class Cut(NamedTuple):
    passes: int
    shift: int


def choose_cut(a_peak: int, x: Block) -> Cut | None:
    """The cut with the fewest passes that is exact, unless doubles would be as fast."""
    columns, batch = x.array.shape
    if native.loops.multiply_words is None or columns < _LEAST_COLUMNS:
        return None
    half = (x.peak - 1).bit_length() // 2 + 1
    a_sum, x_sum = (sum(_halves(peak, _KARATSUBA_SHIFT)) for peak in (a_peak, x.peak))
    options = (
        (Cut(1, 0), a_peak, x.peak),
        (Cut(2, half), a_peak, max(_halves(x.peak, half))),
        (Cut(3, _KARATSUBA_SHIFT), a_sum, x_sum),
    )
    # Without VNNI, each product takes two instructions. A panel of doubles is half as wide.
    cost = -(-batch // _PANEL) * (1 if native.loops.variant == "avx512" else 1.5)
    for cut, a_part, x_part in options:
        if max(a_part, x_part) <= _WORD and a_part * x_part * _DEPTH < 1 << 31:
            return cut if cut.passes * cost < 2 * -(-2 * batch // _PANEL) else None
    return None


def _halves(peak: int, shift: int) -> tuple[int, int]:
    """The peaks of the low and the high parts."""
    return 1 << shift - 1, (peak >> shift) + 2


class Words:
    def __init__(self, x: Block, cut: Cut) -> None:
        lay_out, multiply = native.loops.lay_out_words, native.loops.multiply_words
        assert lay_out
        assert multiply
        self._multiply, self._cut = multiply, cut
        columns, batch = x.array.shape
        shape = (-(-batch // _PANEL), cut.passes, -(-columns // 2), _PANEL, 2)
        self._x = aligned_empty(shape, np.int16)
        lay_out(x.address, columns, batch, x.array.itemsize, *cut, address(self._x))

    def multiply(self, blocks: Sequence[Block], out: NDArray[np.int64]) -> None:
        operand = (address(self._x), out.shape[2])
        self._multiply(*stack(blocks), *operand, address(out), *self._cut)

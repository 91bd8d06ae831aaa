"""rounding.c's loops, for arrays that they can read as they are."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel import native
from sc3._core.kernel.native import address

Floats = NDArray[np.float64]

MOST_LIMBS = 4
"""That `cut_vector` makes, as in rounding.c."""

_FLOATS = frozenset(map(np.dtype, ("f4", "f8")))
_Found = ctypes.c_int64 * (5 + MOST_LIMBS)
_SHORT_LINE = 4  # NumPy does better with a transposed copy


class Scaled:
    """A float matrix times a scale for each column, and then one for each row. None is 1."""

    def __init__(self, matrix: NDArray[Any], columns: Floats | None, rows: Floats | None) -> None:
        self._shape = matrix.shape
        self._by_column = _by_column(matrix)
        self._lines = lines = matrix.T if self._by_column else matrix
        self._scales = [_scales(columns, matrix.shape[1]), _scales(rows, len(matrix))]
        self._fields = (
            *(address(lines), *lines.shape, lines.strides[0], lines.itemsize, self._by_column),
            *(address(scales) for scales in self._scales),
        )

    @staticmethod
    def reads(matrix: NDArray[Any]) -> bool:
        if native.loops.cut is None or matrix.dtype not in _FLOATS or not matrix.flags.aligned:
            return False
        lines = matrix.T if _by_column(matrix) else matrix
        contiguous = lines.strides[1] == lines.itemsize and lines.strides[0] >= 0
        return contiguous and lines.shape[1] >= _SHORT_LINE

    def peaks(self) -> Floats:
        """The largest magnitude in each row, or NaN if the row holds one."""
        return self._run(native.loops.peaks).view(np.float64)

    def squares(self) -> NDArray[np.int64]:
        """Each row's sum of squares, after rounding. The entries must be within ±2**18."""
        return self._run(native.loops.squares)

    def cut(self, lift: float, grid: float, out: NDArray[np.int32] | None) -> NDArray[np.int64]:
        """Round to `out`, and return `squares` of the remainders times `grid`.

        With a `lift`, what is rounded is the fractional part times that.
        """
        if out is None:
            line = np.empty(self._lines.shape[1], np.int32)
            return self._run(native.loops.cut, lift, grid, address(line), 0)
        if out.shape != self._shape or out.dtype != np.int32:
            raise ValueError(f"cannot round shape {self._shape} to {out.dtype} {out.shape}")
        lines = out.T if self._by_column else out
        direct = lines.strides[1] == 4 and lines.strides[0] >= 0
        digits = lines if direct else np.empty(lines.shape, np.int32)
        squares = self._run(native.loops.cut, lift, grid, address(digits), digits.strides[0] // 4)
        if not direct:
            lines[...] = digits
        return squares

    def _run(self, loop: native.Loop | None, *arguments: float) -> NDArray[np.int64]:
        assert loop is not None
        out = np.zeros(self._shape[0], np.int64)
        loop(*self._fields, *arguments, address(out))
        return out


def cut_vector(
    x: NDArray[Any],
    scales: Sequence[Floats | None],
    bits: int,
    limb_norm: float,
    width: int,
    limbs: int,
) -> tuple[NDArray[np.int32], int, list[tuple[int, int]], list[int]] | None:
    """A column's limbs, their unit, its exponent and sum of squares under each of the one or two
    `scales`, and the sum of squares that each limb leaves. None if C cannot do this."""
    loop, flags = native.loops.cut_vector, x.flags
    if loop is None or x.dtype not in _FLOATS or not (flags.c_contiguous and flags.aligned):
        return None
    length, first, last = len(x), scales[0], scales[-1]
    if not 0 < limbs <= MOST_LIMBS or len(scales) > 2 or x.size != length:
        raise ValueError(f"cannot cut shape {x.shape} into {limbs} limbs in {len(scales)} frames")
    digits, found = np.empty((length, limbs), np.int32), _Found()
    frames = (len(scales), _scales_address(first, length), _scales_address(last, length))
    cut = (bits, limb_norm, width, limbs)
    if not loop(address(x), length, x.itemsize, *frames, *cut, address(digits), found):
        return None
    unit, exponent, second_exponent, squares, second_squares, *remainders = found[:]
    return digits, unit, [(exponent, squares), (second_exponent, second_squares)], remainders


def unscale(
    y: NDArray[Any],
    x_limbs: int,
    steps: tuple[float, float],
    columns: Floats,
    rows: Floats,
    out: NDArray[Any],
) -> bool:
    """Join the limbs' products `y` and scale them into `out`. Each limb of A, and of X, weighs its
    step times the one before. False if that overflows, or cannot be done here."""
    loop, (height, width) = native.loops.unscale, out.shape
    if loop is None or y.dtype != np.int64 or out.dtype not in _FLOATS:
        return False
    if y.shape[::2] != (height, x_limbs * width) or not y.size:
        return False
    if not (y.flags.c_contiguous and y.flags.aligned and out.flags.carray):
        return False
    scales = _scales_address(columns, width), _scales_address(rows, height)
    limbs = y.shape[1], x_limbs
    return bool(
        loop(address(y), height, width, *limbs, *steps, *scales, out.itemsize, address(out))
    )


def _scales_address(scales: Floats | None, count: int) -> int | None:
    if scales is None:
        return None
    if scales.shape != (count,) or scales.strides != (8,) or scales.dtype.char != "d":
        raise ValueError(f"{scales.dtype} {scales.shape} is not a row of {count} scales")
    return address(scales)


def _by_column(matrix: NDArray[Any]) -> bool:
    return matrix.strides[1] != matrix.itemsize or matrix.shape[1] == 1


def _scales(scales: Floats | None, count: int) -> Floats:
    if scales is None:
        return np.ones(count)
    if scales.shape != (count,):
        raise ValueError(f"there are {scales.shape} scales for {count} rows or columns")
    return np.ascontiguousarray(scales, np.float64)

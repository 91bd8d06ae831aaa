"""rounding.c's loops, for arrays that they can read as they are."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel import native
from sc3._core.kernel.native import address

Floats = NDArray[np.float64]

_FLOATS = frozenset(map(np.dtype, ("f4", "f8")))
_Found = ctypes.c_int64 * 4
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
    x: NDArray[Any], bits: int, limb_norm: float
) -> tuple[NDArray[np.int32], list[int]] | None:
    """A column's first limb and what rounding.c finds of it, or None if C cannot do this."""
    loop, flags = native.loops.cut_vector, x.flags
    if loop is None or x.dtype not in _FLOATS or not (flags.c_contiguous and flags.aligned):
        return None
    digits, found = np.empty(x.shape, np.int32), _Found()
    if not loop(address(x), x.size, x.itemsize, bits, limb_norm, address(digits), found):
        return None
    return digits, found[:]


def unscale(y: NDArray[Any], columns: Floats, rows: Floats, out: NDArray[Any]) -> bool:
    """Set `out` to the scaled integers `y`. False if that overflows, or cannot be done here."""
    loop = native.loops.unscale
    if loop is None or y.dtype != np.int64 or out.dtype not in _FLOATS or out.shape != y.shape:
        return False
    if not (y.flags.c_contiguous and y.flags.aligned and out.flags.carray):
        return False
    scales = _scales(columns, y.shape[1]), _scales(rows, len(y))
    addresses = (address(each) for each in scales)
    return bool(loop(address(y), *y.shape, *addresses, out.itemsize, address(out)))


def _by_column(matrix: NDArray[Any]) -> bool:
    return matrix.strides[1] != matrix.itemsize or matrix.shape[1] == 1


def _scales(scales: Floats | None, count: int) -> Floats:
    if scales is None:
        return np.ones(count)
    if scales.shape != (count,):
        raise ValueError(f"there are {scales.shape} scales for {count} rows or columns")
    return np.ascontiguousarray(scales, np.float64)

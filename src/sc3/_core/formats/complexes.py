"""A complex product as a real one, whose result has each entry's two parts side by side.

A complex matrix keeps its rows, with each entry as two columns (re, im). A column x then becomes
the two columns (re, -im) and (im, re). A real matrix just meets the two parts of x as two columns.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.norms import Floats
from sc3._core.formats.settings import ignore_float_errors

_FACTOR_GRID = 2.0**16


def real_shape(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, int]:
    rows, columns = shape
    return rows, columns * (2 if dtype.kind == "c" else 1)


def side_by_side(array: NDArray[Any]) -> NDArray[Any]:
    """A 2-D array, with each complex entry as two reals. A C-contiguous one is not copied."""
    if array.dtype.kind != "c":
        return array
    return np.ascontiguousarray(array).view(array.real.dtype)


def real_columns(a: NDArray[Any], columns: slice) -> NDArray[Any]:
    """`side_by_side(a)[:, columns]`, without reading the rest."""
    if a.dtype.kind != "c":
        return a[:, columns]
    left, right, _ = columns.indices(2 * a.shape[1])
    return side_by_side(a[:, left // 2 : (right + 1) // 2])[:, left % 2 :][:, : right - left]


def real_operand(x: NDArray[Any], matrix_dtype: np.dtype[Any]) -> NDArray[Any]:
    if matrix_dtype.kind != "c":
        return side_by_side(x)
    rows, batch = x.shape
    out = np.zeros((rows, 2, batch, 2), x.real.dtype.newbyteorder("="))
    out[:, 0, :, 0] = out[:, 1, :, 1] = x.real
    if x.dtype.kind == "c":
        out[:, 0, :, 1], out[:, 1, :, 0] = x.imag, -x.imag
    return out.reshape(2 * rows, 2 * batch)


@ignore_float_errors
def column_factors(factors: Floats, matrix_dtype: np.dtype[Any]) -> Floats:
    """The factors that bound the modulus of each entry's error, from those of its two parts."""
    if matrix_dtype.kind == "c":
        # Both columns are cut alike, so they are one rounded complex vector, and the bound on
        # either part is Cauchy–Schwarz's bound on the whole.
        return factors[::2]
    hypotenuse = np.logaddexp2(2 * factors[::2], 2 * factors[1::2]) / 2
    # The factors have room for this rounding, which removes what differs between machines.
    rounded: Floats = np.rint(hypotenuse * _FACTOR_GRID) / _FACTOR_GRID
    return rounded

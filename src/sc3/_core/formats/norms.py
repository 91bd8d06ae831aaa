"""Norms of a matrix's rows that never overflow, and have the same bits on every machine.

A float sum depends on its order, which BLAS, SIMD and the memory layout all change. So each row is
scaled by a power of two and rounded to integers whose squares add up exactly, in any order. The
rounding moves the norm by at most √columns / 2, which gives a lower and an upper bound.

Throughout, `shifts` are exponents for the columns: the matrix meant is `matrix * 2**shifts`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.tiles import tiles, working_order
from sc3._core.kernel.rounding import Scaled
from sc3._errors import InputError

Floats = NDArray[np.float64]
Exponents = NDArray[np.int32]

GRID_BITS = 18
"""Squares of integers up to 2**18 sum exactly: a tile's in float64, and a whole row's in int64."""

_SAFE_EXPONENT = 400
_SAFE_PEAK = 2.0**-900
_NO_EXPONENT = -(1 << 20)


class Powers:
    """Exponents, and their powers of two if two such factors can be applied one after the other."""

    __slots__ = ("exponents", "values")

    def __init__(self, exponents: Exponents) -> None:
        self.exponents = exponents
        in_range = np.maximum.reduce(np.abs(exponents), initial=0) <= _SAFE_EXPONENT
        self.values: Floats | None = np.ldexp(1.0, exponents) if in_range else None

    @classmethod
    def of_one(cls, exponent: int) -> "Powers":
        """The same for one exponent, in a fraction of the time."""
        self = cls.__new__(cls)
        self.exponents = np.array([exponent], np.int32)
        self.values = np.array([2.0**exponent]) if abs(exponent) <= _SAFE_EXPONENT else None
        return self


def scaled(
    tile: NDArray[Any], where: tuple[slice, slice], by_row: Powers, by_column: Powers | None
) -> Floats:
    """A float64 copy of the tile at `where`, times its rows' and its columns' powers of two."""
    rows, columns = where
    copy = tile.astype(np.float64, order=working_order(tile))
    if by_row.values is None or (by_column is not None and by_column.values is None):
        exponents = by_row.exponents[rows, None]
        if by_column is not None:
            exponents = exponents + by_column.exponents[columns]
        return np.ldexp(copy, exponents, out=copy)  # the same bits as below, but slower
    if by_column is not None and by_column.values is not None:
        copy *= by_column.values[columns]
    copy *= by_row.values[rows, None]
    return copy


def compiled(
    matrix: NDArray[Any], by_row: Powers | None, by_column: Powers | None
) -> Scaled | None:
    """The whole of `matrix`, as `scaled` would give it, if the compiled loops can stand in."""
    out_of_range = (by_row and by_row.values is None) or (by_column and by_column.values is None)
    if out_of_range or not Scaled.reads(matrix):
        return None
    return Scaled(
        matrix, by_column.values if by_column else None, by_row.values if by_row else None
    )


def peaks(matrix: NDArray[Any]) -> Floats:
    """The largest magnitude in each row, or NaN if the row holds one."""
    if whole := compiled(matrix, None, None):
        return whole.peaks()
    result = np.zeros(len(matrix))
    for rows, columns in tiles(matrix):
        found = np.maximum.reduce(_magnitudes(matrix[rows, columns]), axis=1)
        np.maximum(result[rows], found, out=result[rows])
    return result


def check_finite(
    matrix: NDArray[Any], row_peaks: Floats, name: str, first_column: int | None = None
) -> None:
    """Refuse NaN and infinity. With `first_column`, the rows are an array's columns from there."""
    if math.isfinite(np.maximum.reduce(row_peaks, initial=0)):
        return
    line = int(np.argmin(np.isfinite(row_peaks)))
    place = int(np.argmin(np.isfinite(matrix[line])))
    row, column = (line, place) if first_column is None else (place, first_column + line)
    what = "NaN" if np.isnan(matrix[line, place]) else "infinity"
    raise InputError(
        f"{name} holds {what} at row {row}, column {column}: only finite numbers can be "
        "multiplied, so replace or remove it"
    )


@dataclass(frozen=True, slots=True)
class Norms:
    """Each row's norm lies from `low * 2**exponent` to `high * 2**exponent`.

    `low` is 0 just for a row of zeros, and otherwise within 4% of `high`, which is never 0.
    """

    low: Floats
    high: Floats
    exponent: Exponents


def measure(matrix: NDArray[Any], row_peaks: Floats) -> Norms:
    return _measure(matrix, np.frexp(row_peaks)[1], None)


def measure_shifted(matrix: NDArray[Any], shifts: Powers) -> Norms:
    whole = compiled(matrix, None, shifts)
    if whole and (largest := whole.peaks()).min(initial=1) > _SAFE_PEAK:
        return _measure(matrix, np.frexp(largest)[1], shifts)
    tops = np.full(len(matrix), _NO_EXPONENT, np.int32)
    for rows, columns in tiles(matrix):
        found = _top_exponents(_magnitudes(matrix[rows, columns]), shifts, columns)
        np.maximum(tops[rows], found, out=tops[rows])
    tops[tops == _NO_EXPONENT] = 0
    return _measure(matrix, tops, shifts)


def peaks_on_grid(matrix: NDArray[Any], shifts: Powers | None, norms: Norms) -> Floats:
    """The largest magnitude in each row, in the unit in which the row was measured."""
    to_grid = Powers(-norms.exponent)
    if whole := compiled(matrix, to_grid, shifts):
        return whole.peaks()
    result = np.zeros(len(matrix))
    for where in tiles(matrix):
        found = np.abs(scaled(matrix[where], where, to_grid, shifts)).max(axis=1)
        np.maximum(result[where[0]], found, out=result[where[0]])
    return result


def add_squares(total: NDArray[np.int64], tile: Floats) -> None:
    """Round `tile`, whose entries are within ±2**GRID_BITS, in place. Add up its rows' squares."""
    np.rint(tile, out=tile)
    total += np.einsum("ij,ij->i", tile, tile).astype(np.int64)


def rounding_norm(columns: int) -> float:
    """The most that rounding each entry to an integer moves a row."""
    return math.sqrt(columns or 1) / 2


def _measure(matrix: NDArray[Any], tops: Exponents, shifts: Powers | None) -> Norms:
    exponent = tops - GRID_BITS
    to_grid = Powers(-exponent)
    if whole := compiled(matrix, to_grid, shifts):
        squares = whole.squares()
    else:
        squares = np.zeros(len(matrix), np.int64)
        for where in tiles(matrix):
            add_squares(squares[where[0]], scaled(matrix[where], where, to_grid, shifts))
    root, margin = np.sqrt(squares), rounding_norm(matrix.shape[1])
    return Norms(np.maximum(root - margin, 0.0), root + margin, exponent)


def _magnitudes(tile: NDArray[Any]) -> NDArray[Any]:
    # abs wraps at an integer type's minimum, and NumPy's float16 loops are slow.
    native = tile.dtype.kind == "f" and tile.itemsize >= 4
    result: NDArray[Any] = np.abs(
        tile if native else tile.astype(np.float64), order=working_order(tile)
    )
    return result


def _top_exponents(magnitudes: NDArray[Any], shifts: Powers, columns: slice) -> Exponents:
    if shifts.values is not None:
        found = (magnitudes * shifts.values[columns]).max(axis=1)
        if found.min() > _SAFE_PEAK:  # so nothing that matters has underflowed
            return np.asarray(np.frexp(found)[1], np.int32)
    exponents = np.frexp(magnitudes)[1] + shifts.exponents[columns]
    tops: Exponents = exponents.max(axis=1, where=magnitudes > 0, initial=_NO_EXPONENT)
    return tops

"""Floats as fixed point: row i ≈ 2**unitᵢ · Σ limbₖ · 2**(-k·width), with a measured remainder.

This module cuts the rows of a matrix; X is given to it transposed. Every step is exact: scaling by
a power of two, rounding to an integer, and subtracting that integer.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.norms import (
    GRID_BITS,
    Exponents,
    Floats,
    Norms,
    Powers,
    add_squares,
    compiled,
    peaks_on_grid,
    rounding_norm,
    scaled,
)
from sc3._core.formats.tiles import tiles

REMAINDER_SCALE = 2.0 ** (GRID_BITS + 1)  # a remainder is at most 1/2


def limb_width(limb_norm: float, columns: int) -> int:
    """The bits that each limb after the first adds, if its norm may reach `limb_norm`."""
    return math.frexp(limb_norm / rounding_norm(columns))[1] - 1


def units(norms: Norms, limb_norm: float, columns: int) -> Exponents:
    """For each row, the smallest unit in which its rounded norm is at most `limb_norm`."""
    room = np.frexp((limb_norm - rounding_norm(columns)) / norms.high)[1]
    result: Exponents = norms.exponent + 1 - room
    return result


def int16_units(matrix: NDArray[Any], shifts: Powers | None, norms: Norms) -> Exponents:
    """For each row, the smallest unit in which its rounded entries fit int16."""
    bits = GRID_BITS - 15
    rounds_up = peaks_on_grid(matrix, shifts, norms) >= (2**15 - 0.5) * 2**bits
    result: Exponents = norms.exponent + bits + rounds_up
    return result


def remainders(
    matrix: NDArray[Any],
    shifts: Powers | None,
    unit: Exponents,
    width: int,
    limb: int,
    *,
    out: NDArray[np.int32] | None = None,
    weights: Floats | None = None,
) -> list[Floats]:
    """Upper bounds on the norm of what limbs 0 to `limb` leave of each row, in the last's unit.

    A second array gives the same with the columns multiplied by `weights`, which are at most 1.
    The last limb is written to `out`.
    """
    # What the earlier limbs leave is the fractional part in the previous limb's unit.
    to_unit, margin = Powers(max(limb - 1, 0) * width - unit), rounding_norm(matrix.shape[1])
    if weights is None and (whole := compiled(matrix, to_unit, shifts)):
        total = whole.cut(2.0**width if limb else 0, REMAINDER_SCALE, out)
        return [(np.sqrt(total) + margin) / REMAINDER_SCALE]
    squares = [np.zeros(len(matrix), np.int64) for _ in range(1 if weights is None else 2)]
    for where in tiles(matrix):
        rest = scaled(matrix[where], where, to_unit, shifts)
        if limb:
            take_limb(rest, 2.0**width)
        digit = take_limb(rest, REMAINDER_SCALE)
        if out is not None:
            out[where] = digit
        if weights is not None:
            add_squares(squares[1][where[0]], rest * weights[where[1]])
        add_squares(squares[0][where[0]], rest)
    return [(np.sqrt(total) + margin) / REMAINDER_SCALE for total in squares]


@dataclass(frozen=True, slots=True)
class FixedPoint:
    """How to cut a float matrix, after multiplying its columns by `2**shifts`."""

    shifts: Powers | None
    unit: Exponents
    width: int
    limbs: int
    narrow: bool
    """Whether its one limb fits int16."""

    def dtype(self, terms: int = 1) -> np.dtype[Any]:
        """The narrowest signed type for a sum of `terms` limb entries."""
        return np.dtype(np.int16 if self.narrow and terms == 1 else np.int32)

    def encode(self, block: NDArray[Any], start: int, among: slice) -> NDArray[np.int32]:
        """The limbs of the rows from `start` on and the columns `among`, in the shape (rows, limbs,
        columns)."""
        out = np.empty((len(block), self.limbs, block.shape[1]), np.int32)
        unit = self.unit[start : start + len(block)]
        to_unit, shifts = Powers(-unit), self.shifts and Powers(self.shifts.exponents[among])
        if compiled(block, to_unit, shifts):
            for limb in range(self.limbs):
                remainders(block, shifts, unit, self.width, limb, out=out[:, limb])
            return out
        for rows, columns in tiles(block):
            rest = scaled(block[rows, columns], (rows, columns), to_unit, shifts)
            for limb in range(self.limbs - 1):
                out[rows, limb, columns] = take_limb(rest, 2.0**self.width)
            out[rows, -1, columns] = np.rint(rest, out=rest)
        return out


def take_limb(rest: Floats, scale: float) -> Floats:
    """The nearest integers to `rest`, which keeps the remainder times `scale`."""
    digit: Floats = np.rint(rest)
    rest -= digit
    rest *= scale
    return digit

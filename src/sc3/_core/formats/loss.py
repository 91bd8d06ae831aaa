"""Finding an entry of a float result that has lost digits which NumPy would have kept.

NumPy's error in an entry follows the size of its terms, S = Σ|aⱼxⱼ|, and ours follows ‖a‖·‖x‖,
which can be far larger. An entry is *in doubt* if its bound is above 10·√rtol·S. A result has *lost
digits* if such an entry's error is that large too, or if more than a few have errors above √rtol·S.
A few are allowed, because among many entries some have small terms by chance.

S costs as much as the product, so cheaper lower limits on it come first:

1. `Screen` clears all of a product at once, if A and X are dense. It runs with every product.
2. S is at least the entry itself.
3. S is at least the terms of X's largest entries.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.norms import Floats, Norms, Powers, scaled
from sc3._core.formats.settings import ignore_float_errors
from sc3._core.formats.tiles import bands, tiles

_FEWEST_SCREENED = 64
_HIGHEST_LEVEL = 1 / 8  # of a typical entry; nine in ten Gaussian entries are larger
_PAIRED_SHARE = 1 / 8
_LARGEST_TERMS = 32
_CHANCE_SHARE = 1 / 64  # of a column of the result
_BAND_ENTRIES = 1 << 17
_ALWAYS_READ, _SHARE_READ = 1 << 22, 1 / 16  # of A's entries, in the rows that are read whole


def doubt_limit(rtol: float) -> float:
    """An entry is in no doubt if its bound is at most this share of S."""
    return min(10 * math.sqrt(rtol), 0.5)


@dataclass(frozen=True, slots=True)
class Screen:
    """Every row of A has few small entries among its first `length`. So if a column of X has
    `enough` entries above `level` there, some terms have two large factors, and S is large."""

    length: int
    level: int  # in X's first limb
    enough: int

    @classmethod
    def of(
        cls, a: NDArray[Any], shifts: Powers | None, size: Norms, operand_norm: float, floor: float
    ) -> "Screen":
        """One that proves S ≥ floor·‖a‖·‖x‖, in the frame in which `size` was measured."""
        columns = max(a.shape[1], 1)
        wanted = math.ceil(floor * columns / (_PAIRED_SHARE * _HIGHEST_LEVEL**2))
        length = min(max(wanted, _FEWEST_SCREENED), columns)
        pairs = math.ceil(_PAIRED_SHARE * length)
        level = math.sqrt(floor / pairs)  # relative to the norm, on both sides
        first, to_grid, small = a[:, :length], Powers(-size.exponent), np.zeros(len(a), np.int32)
        shifts = shifts and Powers(shifts.exponents[:length])
        for rows, among in tiles(first):
            tile = scaled(first[rows, among], (rows, among), to_grid, shifts)
            small[rows] += (np.abs(tile, out=tile) < level * size.high[rows, None]).sum(axis=1)
        most_small = int(small.max(where=size.low > 0, initial=0))
        return cls(length, math.ceil(level * operand_norm), most_small + pairs)

    def clears(self, limbs: NDArray[np.int32], batch: int) -> bool:
        large = np.abs(limbs[: self.length, :batch]) > self.level
        if batch == 1:
            return bool(np.count_nonzero(large) >= self.enough)
        return bool((large.sum(axis=0) >= self.enough).all())


@ignore_float_errors
def has_lost_digits(
    a: NDArray[Any], x: NDArray[Any], value: NDArray[Any], factors: Sequence[Floats], rtol: float
) -> bool:
    """`value` is the result of `a @ x`, and `factors` are those of its bound."""
    wide = np.complex128 if value.dtype.kind == "c" else np.float64
    precision, budget = np.finfo(value.dtype), max(_ALWAYS_READ, _SHARE_READ * a.size)
    limit, poor = doubt_limit(rtol), np.zeros(value.shape[1], np.int32)
    for rows, columns, needed in _in_doubt(a, x, value, factors, limit):
        used = np.flatnonzero(x[:, columns].any(axis=1))
        operand = x[used[:, None], columns].astype(wide, copy=False)
        magnitudes, dense = np.abs(operand), 4 * len(used) > len(x)
        for band in bands(len(rows), len(used)):
            block = a[rows[band]].take(used, axis=1) if dense else a[rows[band, None], used]
            block = block.astype(wide, copy=False)
            error = np.abs(value[rows[band, None], columns] - block @ operand)
            terms = np.abs(block) @ magnitudes
            # NumPy too has the last rounding, and underflow.
            error -= float(precision.eps) * terms + float(precision.smallest_subnormal)
            error -= len(used) * 2.0**-1074
            doubtful = np.log2(terms) < needed[band]
            poor[columns] += (doubtful & (error > math.sqrt(rtol) * terms)).sum(axis=0)
            if (error > limit * terms).any() or poor[columns].max() > _CHANCE_SHARE * len(a):
                return True
            if (budget := budget - block.size) < 0:
                return False
    return False


def _in_doubt(
    a: NDArray[Any], x: NDArray[Any], value: NDArray[Any], factors: Sequence[Floats], limit: float
) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp], Floats]]:
    """Rows and columns that steps 2 and 3 leave, and log₂ of the S that would clear each entry."""
    row_factors, column_factors = factors
    for left in range(0, value.shape[1], _BAND_ENTRIES):
        among = slice(left, left + _BAND_ENTRIES)
        own, largest = column_factors[among] - math.log2(limit), None
        height = _BAND_ENTRIES // max(len(own), _LARGEST_TERMS // 4)
        for top in range(0, len(value), height):
            band = slice(top, top + height)
            needed = row_factors[band, :1] + own[:, 0]
            if own.shape[1] > 1:
                np.minimum(needed, row_factors[band, 1:] + own[:, 1], out=needed)
            # The value may exceed the true entry by its bound, which the 1 allows for.
            unclear = np.log2(np.abs(value[band, among])) < needed + 1
            if not len(rows := np.flatnonzero(unclear.any(axis=1))):
                continue
            largest = _largest_rows(x[:, among]) if largest is None else largest
            terms = _absolute(a[top + rows[:, None], largest]) @ _absolute(x[largest, among])
            unclear = unclear[rows] & (np.log2(terms) < needed[rows])
            rows, columns = rows[unclear.any(axis=1)], np.flatnonzero(unclear.any(axis=0))
            if len(rows):
                yield top + rows, left + columns, needed[rows[:, None], columns]


def _largest_rows(x: NDArray[Any]) -> NDArray[np.intp]:
    if len(x) <= _LARGEST_TERMS:
        return np.arange(len(x))
    return np.argpartition(_absolute(x).sum(axis=1), -_LARGEST_TERMS)[-_LARGEST_TERMS:]


def _absolute(array: NDArray[Any]) -> Floats:
    result: Floats = np.abs(array.astype(np.promote_types(array.dtype, np.float64), copy=False))
    return result

"""Integers and residues, cut exactly into balanced digits: value = Σ limbₖ · 2**(k·width)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.settings import LIMB_LIMIT, NORM_PRODUCT_LIMIT
from sc3._core.formats.tiles import tiles
from sc3._core.kernel import digits as compiled

_MIN_OPERAND_DIGIT = 1 << 9
"""A always leaves X digits of this size, which bounds the number of X's limbs."""

_MAX_LIMBS = 8
_INT32_MAX = 2**31 - 1


@dataclass(frozen=True, slots=True)
class Digits:
    """How to cut values from `least` to `most`, which are centred first if there is a modulus."""

    least: int
    most: int
    limbs: int
    modulus: int | None
    offset: int = 0
    """Taken from each entry of a lone limb, so that unsigned bytes and words need no wider type."""

    @property
    def peak(self) -> int:
        return max(-self.least, self.most)

    @property
    def width(self) -> int:
        return -(-(self.peak.bit_length() + 1) // self.limbs)

    @property
    def digit_peak(self) -> int:
        return self.peak if self.limbs == 1 else 1 << (self.width - 1)

    def dtype(self, terms: int = 1) -> np.dtype[Any]:
        """The narrowest signed type for a sum of `terms` digits."""
        # A signed type that holds -n - 1 holds n.
        if self.limbs == 1:
            least, most = self.least - self.offset, self.most - self.offset
            return np.min_scalar_type(min(least * terms, -most * terms - 1))
        # Only the top digit can be +digit_peak, and then only by a carry.
        top = (self.most >> self.width * (self.limbs - 1)) + 1
        return np.min_scalar_type(-self.digit_peak * terms - (top >= self.digit_peak))

    def operand_digit_limit(self, columns: int) -> int:
        """The largest digit of X that a matrix with these digits can meet."""
        return min((NORM_PRODUCT_LIMIT - 1) // max(self.digit_peak * columns, 1), _INT32_MAX)

    def limb_norm(self, columns: int) -> float:
        return max(self.digit_peak * math.sqrt(columns), 1.0)

    def encode(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """The limbs, in the shape (rows, limbs, columns)."""
        out = np.empty((len(matrix), self.limbs, matrix.shape[1]), self.dtype())
        plain = not self.offset and compiled.reads(matrix)
        if plain and (not self.modulus or compiled.extremes(matrix, self.modulus)):
            compiled.split(matrix, self.modulus, self.width, out)
            return out
        for rows, columns in tiles(matrix):
            for limb, digit in enumerate(self._cut(_centred(matrix[rows, columns], self.modulus))):
                out[rows, limb, columns] = digit
        return out

    def _cut(self, values: NDArray[Any]) -> Iterator[NDArray[Any]]:
        width = self.width
        for _ in range(self.limbs - 1):
            values = _widened(values)
            # The low bits, sign-extended. Adding half a digit first could overflow.
            digit = (values.view(np.int64) << (64 - width)) >> (64 - width)
            yield digit
            values = (values >> width).view(np.int64) + (digit < 0)
        yield values.astype(np.int32) - self.offset if self.offset else values


def for_matrix(a: NDArray[Any], modulus: int | None) -> Digits:
    least, most = _extremes(a, modulus)
    widest = max(-least, most) if modulus is None else modulus // 2
    digits = cheapest(least, most, widest, a.shape[1], modulus, _MAX_LIMBS)
    return replace(digits, offset=_offset(least, most)) if digits.limbs == 1 else digits


def cheapest(
    least: int, most: int, widest: int, columns: int, modulus: int | None, most_limbs: int
) -> Digits:
    """A's digits that need the fewest limb products if X reaches ±`widest`; then the fewest."""
    options = []
    for limbs in range(1, most_limbs + 1):
        digits = Digits(least, most, limbs, modulus)
        limit = digits.operand_digit_limit(columns)
        if digits.digit_peak < LIMB_LIMIT and limit >= _MIN_OPERAND_DIGIT:
            x_limbs = fewest(-widest, widest, limit, modulus, most_limbs).limbs
            options.append((limbs * x_limbs, digits))
    return min(options, key=lambda option: option[0])[1]


def _offset(least: int, most: int) -> int:
    """The smallest shift that brings the values into 8 bits, or else 16. It never adds to their
    peak, so the limits on norms still hold."""
    for half in (1 << 7, 1 << 15):
        if most - least < 2 * half:
            return max(most - (half - 1), 0) + min(least + half, 0)
    return 0


def for_operand(x: NDArray[Any], matrix: Digits) -> Digits:
    least, most = _extremes(x, matrix.modulus)
    return fewest(least, most, matrix.operand_digit_limit(len(x)), matrix.modulus, _MAX_LIMBS)


def fewest(least: int, most: int, digit_limit: int, modulus: int | None, most_limbs: int) -> Digits:
    options = (Digits(least, most, limbs, modulus) for limbs in range(1, most_limbs + 1))
    return next(digits for digits in options if digits.digit_peak <= digit_limit)


def _extremes(matrix: NDArray[Any], modulus: int | None) -> tuple[int, int]:
    if modulus and compiled.reads(matrix) and (found := compiled.extremes(matrix, modulus)):
        return found
    least = most = 0
    for where in tiles(matrix):
        tile = _centred(matrix[where], modulus)
        least, most = min(least, int(tile.min())), max(most, int(tile.max()))
    return least, most


def _centred(tile: NDArray[Any], modulus: int | None) -> NDArray[Any]:
    """The residues from -(modulus - 1) // 2 to modulus // 2, which need one bit fewer."""
    if modulus is None:
        return tile
    least, most, half = int(tile.min()), int(tile.max()), modulus // 2
    if half - modulus < least and most <= half:
        return tile
    tile = _widened(tile)
    if least < 0 or most >= modulus:
        tile = tile % modulus
    residues = tile.view(np.int64)
    centred: NDArray[Any] = residues - (residues > half) * modulus
    return centred


def _widened(tile: NDArray[Any]) -> NDArray[Any]:
    return tile.astype(np.uint64 if tile.dtype.kind == "u" else np.int64, copy=False)

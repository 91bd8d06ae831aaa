"""rtol=0: floats cut with no remainder, and their product rounded once.

Each row is a row of long integers times one power of two, its *unit*, which is the lowest bit that
any of its entries has set. The long integers are cut into digits as in integers.py. X is given to
this module transposed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats import complexes, integers, norms
from sc3._core.formats.integers import Digits
from sc3._core.formats.norms import Exponents
from sc3._core.formats.settings import ignore_float_errors
from sc3._core.formats.tiles import bands, tiles
from sc3._errors import LimitError

Integers = NDArray[np.int64]

MAX_SPAN = 1200
"""The most bits in a long integer. It lets float64 decay from 1e37 to its smallest subnormal."""

_MAX_LIMBS = 128  # enough for MAX_SPAN in the narrowest digits
_LONE_LIMB_RADIX = 30
_NO_BIT = 1 << 20


@dataclass(frozen=True, slots=True)
class ScaledDigits:
    """Row i = 2**unitᵢ · Σ limbₖ · 2**(k·width), exactly."""

    digits: Digits
    unit: Exponents

    @property
    def limbs(self) -> int:
        return self.digits.limbs

    def dtype(self, terms: int = 1) -> np.dtype[Any]:
        return self.digits.dtype(terms)

    def encode(self, block: NDArray[Any], start: int, _: slice = slice(None)) -> NDArray[Any]:
        """The limbs of the rows from `start` on, in the shape (rows, limbs, columns)."""
        out = np.empty((len(block), self.limbs, block.shape[1]), self.dtype())
        unit, width = self.unit[start : start + len(block)], self.digits.width
        for rows, columns in tiles(block):
            tile = block[rows, columns]
            magnitude, exponent = _magnitudes(tile)
            place, sign = exponent - unit[rows, None], np.where(tile < 0, -1, 1)
            carry = np.zeros(tile.shape, np.int64)
            for limb in range(self.limbs):
                bits = _shifted(magnitude, place - limb * width) & np.uint64(2**width - 1)
                digit = sign * bits.view(np.int64) + carry
                if limb < self.limbs - 1:
                    carry = (digit + 2 ** (width - 1)) >> width
                    digit -= carry << width
                out[rows, limb, columns] = digit
        return out


def for_matrix(a: NDArray[Any]) -> ScaledDigits:
    given, a = a, complexes.side_by_side(a)
    norms.check_finite(given, norms.peaks(a), "the matrix")
    unit, peak = _measure(a, "row {} of the matrix", 0)
    like_a = max(peak, 2 ** (np.finfo(a.dtype).nmant + 1) - 1)
    return ScaledDigits(integers.cheapest(-peak, peak, like_a, a.shape[1], None, _MAX_LIMBS), unit)


def for_operand(x: NDArray[Any], matrix: Digits, first_column: int, parts: int) -> ScaledDigits:
    """`parts` of X's columns stand for each of the user's."""
    unit, peak = _measure(x.T, "column {} of x", first_column, parts)
    limit = matrix.operand_digit_limit(len(x))
    return ScaledDigits(integers.fewest(-peak, peak, limit, None, _MAX_LIMBS), unit)


@ignore_float_errors
def join(y: NDArray[Any], a: ScaledDigits, x: ScaledDigits, out: NDArray[Any]) -> None:
    """Round the sum of the limbs' products into `out`. What overflows becomes infinity."""
    y = y.reshape(len(y), a.limbs, x.limbs, out.shape[1])
    radix = a.digits.width if a.limbs > 1 else _LONE_LIMB_RADIX
    places = a.limbs + ((x.limbs - 1) * x.digits.width + 64) // radix + 1
    for columns in bands(out.shape[1], places):
        for rows in bands(len(out), places * len(x.unit[columns])):
            products = y[rows, :, :, columns].astype(np.int64, copy=False).transpose(2, 1, 0, 3)
            total = _long_sum(products, x.digits.width, radix, places)
            unit = a.unit[rows, None] + x.unit[columns]
            out[rows, columns] = _nearest(total, radix, unit, np.finfo(out.dtype))


def _measure(matrix: NDArray[Any], line: str, first: int, parts: int = 1) -> tuple[Exponents, int]:
    """Each row's unit, and a limit on the long integers. The entries must be finite."""
    unit = np.full(len(matrix), _NO_BIT, np.int32)
    for rows, columns in tiles(matrix):
        magnitude, exponent = _magnitudes(matrix[rows, columns])
        lowest = exponent + np.frexp((magnitude & -magnitude).astype(np.float64))[1] - 1
        found = lowest.min(axis=1, where=magnitude > 0, initial=_NO_BIT)
        np.minimum(unit[rows], found, out=unit[rows])
    unit[unit == _NO_BIT] = 0
    top = np.frexp(norms.peaks(matrix))[1]
    span = int((top - unit).max(initial=0))
    if span > MAX_SPAN:
        worst = int(np.argmax(top - unit))
        raise LimitError(
            f"{line.format(first + worst // parts)} spans {span:,} bits, from 2**{top[worst] - 1} "
            f"down to 2**{unit[worst]}, past the limit of {MAX_SPAN:,} for rtol=0; set its "
            "smallest entries to 0, or give an rtol above 0"
        )
    return unit, 2**span - 1


def _magnitudes(tile: NDArray[Any]) -> tuple[NDArray[np.uint64], Exponents]:
    """Integers and exponents, such that |tile| = integer · 2**exponent."""
    if tile.dtype.kind == "f":
        mantissa, exponent = np.frexp(np.abs(tile, dtype=np.float64))
        return (mantissa * 2.0**53).astype(np.int64).view(np.uint64), exponent - 53
    wrapped = tile.astype(np.uint64)
    return np.where(tile < 0, -wrapped, wrapped), np.zeros(tile.shape, np.int32)


def _shifted(values: NDArray[Any], left: NDArray[Any]) -> NDArray[Any]:
    """A negative count shifts to the right. NumPy gives 0 for counts of 64 and more."""
    up, down = np.maximum(left, 0).astype(values.dtype), np.maximum(-left, 0).astype(values.dtype)
    result: NDArray[Any] = values >> down << up
    return result


def _long_sum(products: Integers, x_width: int, radix: int, places: int) -> Integers:
    """Σ products[j, i] · 2**(j·x_width + i·radix), as one term for each power of 2**radix."""
    total = np.zeros((places, *products.shape[2:]), np.int64)
    for limb, terms in enumerate(products):
        place, shift = divmod(limb * x_width, radix)
        total[place : place + len(terms)] += (terms & 2 ** (radix - shift) - 1) << shift
        total[place + 1 : place + 1 + len(terms)] += terms >> (radix - shift)
    return total


def _carry(total: Integers, radix: int) -> None:
    """Bring every term but the last, which keeps the sign, into 0 to 2**radix - 1."""
    for place in range(len(total) - 1):
        total[place + 1] += total[place] >> radix
    total[:-1] &= 2**radix - 1


def _nearest(
    total: Integers, radix: int, unit: Exponents, target: "np.finfo[Any]"
) -> NDArray[np.float64]:
    """The `target` floats nearest to `total · 2**unit`, with ties going to the even one."""
    _carry(total, radix)
    sign = np.where(total[-1] < 0, -1, 1)
    total *= sign
    _carry(total, radix)
    weights = radix * np.arange(len(total))[:, None, None]
    length = (weights + np.frexp(total)[1]).max(axis=0, where=total > 0, initial=0)
    last_bit = np.maximum(length - 1, target.minexp - unit) - target.nmant
    shifts = weights - (last_bit - 1)  # which keeps one bit more, the half
    kept = _shifted(total, shifts)
    beyond_half = (_shifted(kept, -shifts) != total).any(axis=0)
    halves = kept.sum(axis=0)
    mantissa = halves >> 1
    mantissa += halves & (beyond_half | mantissa) & 1
    value: NDArray[np.float64] = np.ldexp(mantissa, (last_bit + unit).astype(np.int32)) * sign
    return value

"""Joining the products of limbs into the user's result.

Each function takes `y` in the shape (rows, A's limbs, limb columns of X).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.float_operand import FloatOperand
from sc3._core.formats.integers import Digits
from sc3._core.formats.norms import Floats, Powers, scaled
from sc3._core.formats.settings import ignore_float_errors
from sc3._core.formats.tiles import bands
from sc3._core.kernel import digits, rounding
from sc3._errors import InputError

Integers = NDArray[np.int64]

_ESTIMATE_ERROR = 2.0**-46
"""Of a float64 sum of up to 64 terms, relative to the sum of their magnitudes."""


@ignore_float_errors
def exact(y: NDArray[Any], a: Digits, x: Digits, length: int, first_column: int) -> Integers:
    """The sum modulo 2**64, which is the true sum unless that overflows."""
    out = np.zeros((len(y), y.shape[2] // x.limbs), np.int64)
    may_overflow = a.peak * x.peak * length >= 2**63
    for rows, products in _integer_bands(y, x.limbs):
        terms = [
            (products[:, i, j], i * a.width + j * x.width)
            for i in range(a.limbs)
            for j in range(x.limbs)
        ]
        wrapped = out[rows]
        for term, shift in terms:
            if shift < 64:
                wrapped += term << shift
        if may_overflow:
            _check_int64(wrapped, terms, rows.start, first_column)
    return out


@ignore_float_errors
def modular(y: NDArray[Any], a: Digits, x: Digits, modulus: int) -> Integers:
    """Horner's rule over X's limbs and then over A's, reducing at each step."""
    columns = y.shape[2] // x.limbs
    if a.limbs * x.limbs > 1 and digits.reads(y):
        return digits.join(y.reshape(len(y), a.limbs, x.limbs, columns), a.width, x.width, modulus)
    out = np.empty((len(y), columns), np.int64)
    for rows, products in _integer_bands(y, x.limbs):
        inner = products[:, :, -1]
        for limb in reversed(range(x.limbs - 1)):
            inner = _shift_add(inner, x.width, products[:, :, limb], modulus)
        total = inner[:, -1]
        for limb in reversed(range(a.limbs - 1)):
            total = _shift_add(total, a.width, inner[:, limb], modulus)
        if a.limbs == 1 and x.limbs == 1:
            total = total - total // modulus * modulus  # NumPy vectorises // but not %
        out[rows] = total + (total >> 63 & modulus)
    return out


def rounded(
    y: NDArray[Any], row_units: Powers, row_width: int, x: FloatOperand, out: NDArray[Any]
) -> bool:
    """Set `out` to the float result, for A's limbs in units of 2**(row_units - limb·row_width).
    False if it is yet to be checked for overflow."""
    column_units, even = x.unit, x.counts[-1] == x.counts[0]  # every column has every limb
    if even and column_units.values is not None and row_units.values is not None:
        steps = 2.0**-row_width, 2.0**-x.width
        if rounding.unscale(y, len(x.counts), steps, column_units.values, row_units.values, out):
            return True
    _join_and_scale(y, row_units, row_width, x, out)
    return False


def check_overflow(value: NDArray[Any], first_column: int) -> None:
    for rows in bands(*value.shape):
        if not np.isfinite(value[rows]).all():
            row, column = np.argwhere(~np.isfinite(value[rows]))[0]
            dtype, wider = value.dtype, np.promote_types(value.dtype, np.float64)
            cure = "scale the data down" if dtype == wider else f"give x as {wider.name}"
            raise InputError(
                f"{dtype.name} overflow: the result at row {rows.start + row}, column "
                f"{first_column + column} is beyond ±{float(np.finfo(dtype).max):.4g}; {cure}"
            )


@ignore_float_errors
def _join_and_scale(
    y: NDArray[Any], row_units: Powers, row_width: int, x: FloatOperand, out: NDArray[Any]
) -> None:
    for rows in bands(len(y), y.shape[1] * y.shape[2]):
        total = y[rows, -1]
        for limb in reversed(range(y.shape[1] - 1)):
            total = total * 2.0**-row_width + y[rows, limb]
        if x.parents:
            total = _join_operand_limbs(total.astype(np.float64), x)
        # Adding 0 drops the sign of a zero, which depends on how y was computed.
        np.add(scaled(total, (rows, slice(None)), row_units, x.unit), 0.0, out=out[rows])


def _join_operand_limbs(products: Floats, x: FloatOperand) -> Floats:
    limbs = np.split(products, np.cumsum(x.counts[:-1]), axis=1)
    for limb in reversed(range(len(x.parents))):
        limbs[limb][:, x.parents[limb]] += limbs[limb + 1] * 2.0**-x.width
    return limbs[0]


def _integer_bands(y: NDArray[Any], x_limbs: int) -> Iterator[tuple[slice, Integers]]:
    """Runs of rows, in the shape (rows, A's limbs, X's limbs, columns)."""
    _, a_limbs, width = y.shape
    for rows in bands(len(y), a_limbs * width // x_limbs):
        band = y[rows].astype(np.int64, copy=False)
        yield rows, band.reshape(len(band), a_limbs, x_limbs, width // x_limbs)


def _shift_add(high: Integers, shift: int, low: Integers, modulus: int) -> Integers:
    """`high * 2**shift + low`, reduced to a magnitude below the modulus.

    The float quotient is off by little more than 1/2, so the remainder fits int64 and arithmetic
    that wraps at 2**64 finds it exactly. That needs a quotient below 2**49: `high` is a residue or
    a limb product, and a digit is never wider than the modulus.
    """
    estimate = high * 2.0**shift
    estimate += low
    estimate *= 1 / modulus
    multiple = np.rint(estimate, out=estimate).astype(np.int64)
    multiple *= modulus
    result: Integers = high << shift
    result += low
    result -= multiple
    return result


def _check_int64(
    wrapped: Integers, terms: list[tuple[Integers, int]], first_row: int, first_column: int
) -> None:
    """A wrong `wrapped` is at least 2**64 from the truth, so a rough estimate clears most."""
    gap, size = -wrapped.astype(np.float64), np.zeros(wrapped.shape)
    for term, shift in terms:
        part = term * 2.0**shift
        gap += part
        size += np.abs(part)
    for row, column in np.argwhere(np.abs(gap) + size * _ESTIMATE_ERROR >= 2.0**63):
        value = sum(int(term[row, column]) << shift for term, shift in terms)
        if value != int(wrapped[row, column]):
            raise InputError(
                f"int64 overflow: the result at row {first_row + row}, column "
                f"{first_column + column} is {value}; use floats or a modulus"
            )

"""Error bounds, kept as one factor for each row and one for each column of the result.

The factors are base-2 logarithms, because a norm can lie outside float64's range when the result
does not. docs/precision.md gives their layout.
"""

import bisect
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats.norms import Exponents, Floats
from sc3._errors import InputError

_STEPS = 256
# A table, since log2 differs between machines in its last bit. Rounding the table to float32
# removes the same difference from exp2.
_LOGS = np.arange(-_STEPS, 1) / _STEPS
_MANTISSAS = np.concatenate([[0.0], np.exp2(_LOGS).astype(np.float32)])
# Half a step more pays for every rounding in the bound's own arithmetic, here and in a client.
_LOGS_ABOVE = np.concatenate([[-np.inf], _LOGS + 0.5 / _STEPS])
_MANTISSA_LIST: list[float] = _MANTISSAS.tolist()
_LOGS_ABOVE_LIST: list[float] = _LOGS_ABOVE.tolist()

HEADROOM = 0.99
"""The share of rtol that may be spent, so that the rounded-up factors stay within it too."""


def log2_above(values: Floats | float, exponents: Exponents | int) -> Floats:
    """The logarithms of numbers 0.1% to 0.5% above `values * 2**exponents`, or -inf for 0."""
    mantissas, own = np.frexp(values)
    logs: Floats = _LOGS_ABOVE[_MANTISSAS.searchsorted(mantissas)] + (own + exponents)
    return logs


def scalar_log2_above(value: float, exponent: int) -> float:
    """`log2_above` for one number, without the cost of NumPy's calls."""
    mantissa, own = math.frexp(value)
    return _LOGS_ABOVE_LIST[bisect.bisect_left(_MANTISSA_LIST, mantissa)] + (own + exponent)


def bound_from_factors(factors: Floats, value: NDArray[Any]) -> Floats:
    """For each entry of the float result `value`, a bound on its distance from the truth."""
    if value.ndim == 1:
        return bound_from_factors(factors, value[:, None])[:, 0]
    rows, columns = value.shape
    if factors.ndim != 2 or len(factors) != rows + columns or not factors.shape[1]:
        raise InputError(
            f"error bound factors of shape {factors.shape} "
            f"do not belong to a result of shape {value.shape}"
        )
    bound: Floats = factors[:rows, 0, None] + factors[rows:, 0]
    for other in factors.T[1:]:
        np.minimum(bound, other[:rows, None] + other[rows:], out=bound)
    precision = np.finfo(value.dtype)
    with np.errstate(over="ignore", under="ignore"):
        np.exp2(bound, out=bound)
        if value.dtype.kind == "c":  # scaled first, since a modulus can overflow
            bound += np.abs(value.astype(np.complex128) * float(precision.eps))
        else:
            bound += np.abs(value, dtype=np.float64) * float(precision.eps)
        bound += 2 * float(precision.smallest_subnormal)
    return bound

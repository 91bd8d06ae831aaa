"""The limits that every format shares, and the user's two settings: `rtol` and `modulus`."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sc3._errors import InputError

EXACT_LIMIT = 2**53
"""float64 holds every integer below this, and no sum that a worker makes reaches it."""

NORM_PRODUCT_LIMIT = 2**47
"""‖limb row of A‖·‖limb column of X‖ stays below this, if a packet may sum limb rows."""

LIMB_LIMIT = 2**25
"""The entries of A's limbs stay below this in magnitude, if a packet may sum limb rows."""

MAX_COLUMNS = 2**24

MIN_RTOL = 1e-13
"""Below this, the float64 sum that joins the limbs could use up the whole tolerance."""

_WIDE_COLUMNS, _WIDE_RATIO, _WIDE_ROWS = 8192, 32, 2048

ignore_float_errors = np.errstate(all="ignore")
"""NaN and overflow are looked for and reported by name, and the bounds allow for underflow."""


def is_wide(rows: int, columns: int) -> bool:
    """Whether a matrix of this shape is cut into blocks of columns, and not of rows.

    A worker then needs only its blocks' part of X, but each block gives a whole column of partial
    sums, so the rows must be few. Such blocks cannot be added up into repair packets.
    """
    return rows <= _WIDE_ROWS and columns >= max(_WIDE_COLUMNS, _WIDE_RATIO * rows)


def default_rtol(dtype: np.dtype[Any]) -> float:
    return 1e-10 if dtype.char in "dD" else 1e-5


def check_settings(dtype: DTypeLike, rtol: float | None, modulus: int | None) -> None:
    """Raise InputError unless an array of `dtype` can be used with these settings."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biufc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputError(
            f"cannot multiply {dtype} values: use bool, integers, float16/32/64 or complex64/128"
        )
    if rtol is not None:
        _check_rtol(rtol)
    if modulus is None:
        return
    check_modulus(modulus)
    if rtol is not None:
        raise InputError("a product with a modulus is exact and has no rtol: give only one of them")
    if dtype.kind in "fc":
        raise InputError(
            f"a modulus needs integers, not {dtype.name} values: "
            "convert them to an integer type, or leave the modulus out"
        )


def check_modulus(modulus: object) -> None:
    if not isinstance(modulus, int | np.integer) or not 2 <= int(modulus) < 2**63:
        raise InputError(f"modulus must be an integer from 2 to 2**63 - 1, not {modulus!r}")


def _check_rtol(rtol: Any) -> None:
    allowed = f"rtol must be 0, or a number from {MIN_RTOL:g} up to but not including 1"
    is_number = isinstance(rtol, numbers.Real) and not isinstance(rtol, bool)
    if not is_number or not 0 <= rtol < 1:
        raise InputError(f"{allowed}, not {rtol!r}")
    if rtol and float(rtol) < MIN_RTOL:
        raise InputError(f"{allowed}, not {rtol!r}; rtol=0 rounds every entry correctly")

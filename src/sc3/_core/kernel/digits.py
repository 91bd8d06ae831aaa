"""digits.c's loops, for arrays that they can read as they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.kernel import native
from sc3._core.kernel.native import address

Integers = NDArray[np.int64]


def reads(array: NDArray[Any]) -> bool:
    flags = array.flags
    plain = array.dtype == np.int64 and flags.c_contiguous and flags.aligned
    return plain and native.loops.split is not None


def extremes(values: Integers, modulus: int) -> tuple[int, int] | None:
    """The least and the most of 0 and the centred values, or None if any needs reducing first."""
    assert native.loops.extremes
    out = np.zeros(4, np.int64)
    native.loops.extremes(address(values), values.size, modulus, address(out))
    low, high, least, most = out.tolist()
    return (least, most) if modulus // 2 - modulus < low and high < modulus else None


def split(values: Integers, modulus: int | None, width: int, out: NDArray[Any]) -> None:
    """Fill the new `out`, (rows, limbs, columns), with digits of values that need no reducing."""
    assert native.loops.split
    rows, limbs, columns = out.shape
    if values.shape != (rows, columns):
        raise ValueError(f"cannot cut shape {values.shape} into {out.shape}")
    layout = (limbs, width, out.itemsize, address(out))
    native.loops.split(address(values), rows, columns, modulus or 0, *layout)


def join(y: Integers, a_width: int, x_width: int, modulus: int) -> Integers:
    """The residues, from `y` of (rows, A's limbs, X's limbs, columns) with several products."""
    assert native.loops.join
    rows, a_limbs, x_limbs, columns = y.shape
    out = np.empty((rows, columns), np.int64)
    cuts = (a_limbs, a_width, x_limbs, x_width)
    native.loops.join(address(y), rows, columns, *cuts, modulus, address(out))
    return out

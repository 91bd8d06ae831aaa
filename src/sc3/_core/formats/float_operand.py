"""Cutting X for a float result, by the rule that accuracy.py derives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sc3._core.formats import floats, norms
from sc3._core.formats.accuracy import MAX_LIMBS, UNREACHABLE, Accuracy
from sc3._core.formats.bounds import HEADROOM, log2_above, scalar_log2_above
from sc3._core.formats.norms import GRID_BITS, Floats, Powers
from sc3._core.formats.settings import ignore_float_errors
from sc3._core.kernel import rounding
from sc3._errors import InputError


@dataclass(slots=True)
class FloatOperand:
    """X's limbs lie side by side: the first for all columns, later ones for those that need it."""

    unit: Powers
    width: int
    counts: list[int]  # columns in each limb
    parents: Sequence[NDArray[np.intp] | slice]  # each later limb's columns among the previous's
    column_factors: Floats  # (columns, frames)


@ignore_float_errors
def cut_operand(
    x: NDArray[Any], accuracy: Accuracy, rtol: float, first_column: int
) -> tuple[NDArray[np.int32], FloatOperand]:
    """X's limbs. Each column gets its own number of them, so none depends on its neighbours."""
    vectors, length, frames = x.T, len(x), accuracy.frames
    peaks = norms.peaks(vectors)
    norms.check_finite(vectors, peaks, "x", first_column)
    sizes = [
        norms.measure(vectors, peaks)
        if frame.operand_shifts is None
        else norms.measure_shifted(vectors, frame.operand_shifts)
        for frame in frames
    ]
    unit = floats.units(sizes[0], accuracy.operand_norm, length)
    width = floats.limb_width(accuracy.operand_norm, length)

    nonzero = peaks > 0
    factors = np.empty((len(vectors), len(frames)))
    limbs: list[NDArray[np.int32]] = []
    parents: list[NDArray[np.intp] | slice] = []
    active: NDArray[np.intp] | slice = slice(None)
    for limb in range(MAX_LIMBS):
        limbs.append(np.empty((length, len(vectors)), np.int32))
        (left,) = floats.remainders(
            vectors, frames[0].operand_shifts, unit[active], width, limb, out=limbs[-1].T
        )
        last_unit, unmet = unit[active] - limb * width, np.zeros(len(vectors), bool)
        for index, (frame, size) in enumerate(zip(frames, sizes, strict=True)):
            exponent = size.exponent[active]
            spent = np.ldexp(frame.gain * left, last_unit - exponent)
            spent += frame.error * size.high[active]
            spent *= nonzero[active]
            factors[active, index] = log2_above(spent, exponent)
            unmet |= spent > HEADROOM * rtol * size.low[active]
        (again,) = unmet.nonzero()
        if not len(again):
            counts = [part.shape[1] for part in limbs]
            integers = np.concatenate(limbs, axis=1) if limb else limbs[0]
            return integers, FloatOperand(Powers(unit), width, counts, parents, factors)
        if len(again) == len(vectors):
            parents.append(slice(None))
        else:
            parents.append(again)
            vectors, active = vectors[again], np.arange(len(unit))[active][again]
    raise InputError(UNREACHABLE.format(rtol, "x"))


def cut_vector(
    x: NDArray[Any], accuracy: Accuracy, rtol: float
) -> tuple[NDArray[np.int32], FloatOperand] | None:
    """`cut_operand` for one column of an ordinary size, or None for any other X. The bits are the
    same. A vector's time goes on calling NumPy, so this does with a compiled call or two."""
    if x.shape[1] != 1 or (scales := accuracy.operand_scales) is None:
        return None
    margin, width = norms.rounding_norm(len(x)), floats.limb_width(accuracy.operand_norm, len(x))
    # The limbs that the last vector needed are the best guess at this one's.
    for limbs in (accuracy.last_limbs, rounding.MOST_LIMBS):
        cut = rounding.cut_vector(x, scales, GRID_BITS, accuracy.operand_norm, width, limbs)
        if cut is None:
            return None
        digits, unit, sizes, remainders = cut
        for limb in range(limbs):
            left = (math.sqrt(remainders[limb]) + margin) / floats.REMAINDER_SCALE
            factors = []
            for frame, (exponent, squares) in zip(accuracy.frames, sizes, strict=False):
                root = math.sqrt(squares)
                spent = math.ldexp(frame.gain * left, unit - limb * width - exponent)
                spent += frame.error * (root + margin)
                if spent > HEADROOM * rtol * (root - margin):
                    break
                factors.append(scalar_log2_above(spent, exponent))
            else:
                count = accuracy.last_limbs = limb + 1
                parents = [slice(None)] * limb
                operand = FloatOperand(
                    Powers.of_one(unit), width, [1] * count, parents, np.array([factors])
                )
                return digits if count == limbs else digits[:, :count].copy(), operand
    return None
